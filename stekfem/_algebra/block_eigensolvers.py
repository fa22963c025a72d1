"""Eigensolvers that work on whole blocks, so that they keep every copy of a multiple eigenvalue.

SLEPc's apply their operator to one column at a time, where a solve for eight costs little more than for one.
All functions are collective. K stands for A − σB.
"""

from collections.abc import Callable
from contextlib import suppress

from mpi4py import MPI

import numpy as np
from scipy.linalg import solve_triangular

from stekfem._algebra.matrices import column_products, gram
from stekfem._algebra.pencil import ordering_keys

type Map = Callable[[np.ndarray], np.ndarray]

_PLAINLY_INDEPENDENT = 1e-3  # the sine of a column's angle with those before it
_ROWS_AT_ONCE = 4096
_DEPENDENT = 1e-14  # squared length, relative, of a direction that only round-off spans


def _orthonormalising(products: np.ndarray) -> np.ndarray:
    """C with Cᴴ G C = I, for a semidefinite Gram matrix G, without its null space."""
    norms = np.sqrt(np.abs(products.diagonal()))
    norms[norms == 0] = 1
    cosines = products / np.outer(norms, norms)
    with suppress(np.linalg.LinAlgError):
        if np.abs((root := np.linalg.cholesky(cosines)).diagonal()).min(initial=1) > _PLAINLY_INDEPENDENT:
            return solve_triangular(root, np.diag(1 / norms), lower=True, check_finite=False).conj().T
    squares, directions = np.linalg.eigh(cosines)
    kept = squares > _DEPENDENT * len(squares)
    return directions[:, kept] / np.sqrt(squares[kept]) / norms[:, None]


def lanczos(
    comm: MPI.Comm,
    inverse: Map,
    mass: Map,
    start: np.ndarray,
    shift: complex,
    target: complex | None,
    count: int,
    allowed: Map,
    most_steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The block Krylov method for K⁻¹B, orthogonal in B. A start that spans everything makes it LAPACK's dense solve.

    Returns:
        So many values, their vectors, their relative residuals, and whether these are as `allowed` for those λ − σ.
    """
    basis, duals, block = start[:, :0], start[:, :0], start
    projection, check_at, rows = np.zeros((0, 0)), 3, comm.allreduce(len(start))
    for step in range(most_steps + 1):
        image, block = block, block if basis.shape[1] < rows else block[:, :0]
        for _ in range(2):  # twice is enough
            block = block - basis @ gram(comm, duals.conj(), block)
            loads = mass(block)
            mixture = comm.bcast(_orthonormalising(gram(comm, block.conj(), loads)))
            block, loads = block @ mixture, loads @ mixture
        # What is left of a block that the basis spans is round-off, and is no longer orthogonal to it.
        new = np.abs(gram(comm, duals.conj(), block)).max(axis=0, initial=0) < 1e-10
        block, loads = block[:, new], loads[:, new]
        basis, duals, known = np.hstack([basis, block]), np.hstack([duals, loads]), basis.shape[1]
        if step:
            projection = np.hstack([np.pad(projection, ((0, block.shape[1]), (0, 0))), gram(comm, duals.conj(), image)])
        else:
            projection = np.zeros((block.shape[1], 0))
        if step and (step >= min(check_at, most_steps) or not new.any()):
            values, vectors, defects = comm.bcast(_ritz_pairs(projection, count, shift, target))
            excess = (defects / allowed(values - shift)).max()
            if (settled := bool(excess <= 1)) or step == most_steps:
                return values, basis[:, :known] @ vectors, defects, settled
            check_at = step + (1 if excess < 1e3 else 2) + step // 8
        block = inverse(loads)
    raise AssertionError("the last step returns")


def _ritz_pairs(projection: np.ndarray, count: int, shift: complex, target: complex | None) -> tuple[np.ndarray, ...]:
    square, rest = np.vsplit(projection, [projection.shape[1]])
    inverses, vectors = np.linalg.eig(square) if np.iscomplexobj(square) else np.linalg.eigh((square + square.T) / 2)
    values = shift + 1 / np.where(inverses == 0, 1e-300, inverses)
    # Round-off gives the huge eigenvalues either sign.
    first = np.argsort(-inverses if target is None else ordering_keys(values, target), kind="stable")[:count]
    return values[first], vectors[:, first], np.linalg.norm(rest @ vectors[:, first], axis=0) / np.abs(inverses[first])


def lobpcg(
    comm: MPI.Comm, shifted: Map, mass: Map, inverse: Map, start: np.ndarray, allowed: Map, most_steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Knyazev's method for the least positive λ − σ of a real pencil with K definite, given an approximate inverse.

    It ends when the relative residuals, in the energy norm, are as `allowed` for these λ − σ. It overwrites `start`.

    Returns:
        λ − σ, the vectors with xᵀKx = 1, their relative residuals, and the number of steps.
    """
    blocks, images, count, step = [start], [shifted(start)], start.shape[1], 0
    while True:
        stiffness = np.block([[gram(comm, block, image) for image in images] for block in blocks])
        heavy = np.hstack([np.vstack([gram(comm, block, load) for block in blocks]) for load in map(mass, blocks)])
        root = _orthonormalising((stiffness + stiffness.T) / 2)
        inverses, mixture = comm.bcast(np.linalg.eigh(root.T @ (heavy + heavy.T) @ root / 2))
        inverses, mixture = inverses[::-1][:count], comm.bcast(root) @ mixture[:, ::-1][:, :count]
        parts = np.vsplit(mixture, np.cumsum([block.shape[1] for block in blocks])[:-1])
        _mix(blocks, parts)
        _mix(images, parts)
        residuals = mass(blocks[0])
        residuals -= images[0] * inverses
        corrections = inverse(residuals)
        defects = np.sqrt(np.abs(column_products(comm, residuals, corrections))) / np.abs(inverses)
        active = defects > allowed(1 / inverses)
        del residuals
        if not active.any() or step == most_steps:
            return 1 / inverses, blocks[0], defects, step
        blocks[1:], images[1:] = ([block[:, active] for block in group[1:]] for group in (blocks, images))
        blocks.append(corrections[:, active])
        del corrections
        images.append(shifted(blocks[-1]))
        step += 1


def _mix(blocks: list[np.ndarray], parts: list[np.ndarray]) -> None:
    """Replace the blocks by the new vectors and the step that led to them. A few rows at a time need no spare block."""
    vectors, *others = blocks
    step = np.empty_like(vectors) if others else None
    for start in range(0, len(vectors), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        vectors[rows] = vectors[rows] @ parts[0]
        if step is not None:
            step[rows] = sum(block[rows] @ part for block, part in zip(others, parts[1:], strict=True))
            vectors[rows] += step[rows]
    blocks[1:] = [] if step is None else [step]
