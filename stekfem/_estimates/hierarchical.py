"""Estimate each eigenvalue's error by how far a space of higher degree, on the same mesh, would move it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from stekfem._algebra.factors import Factor
from stekfem._algebra.matrices import column_products, gram, total
from stekfem._algebra.pencil import Pencil, quotients
from stekfem._errors import Breakdown
from stekfem._estimates.assessment import ROUND_OFF, Assessment, matching, round_off_floors, saturation
from stekfem._spaces.space import Element, Space
from stekfem._spaces.transfer import change_degree
from stekfem._statements.system import Modes, System

_MARGIN = 1.4  # the least that kept every bar above the true error on the test polygons
_CURVED_SHARE = 0.2  # the values are those of the richer geometry, which is far closer than the difference
_LARGEST_FACTOR = 100  # a larger measured one comes from modes that changed places


def richer_degree(degree: int, dimension: int) -> int:
    return degree + (2 if dimension == 2 else 1)


class Hierarchical:
    def __init__(self) -> None:
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

    def assess(self, system: System, modes: Modes) -> Assessment:
        rich, values, vectors, residuals = _enriched(system, modes)
        corrections, changes = _corrections(rich, values, vectors, residuals)
        comm, degrees = system.space.comm, (system.space.element.degree, rich.space.element.degree)
        energies = np.abs(column_products(comm, corrections.conj(), residuals))
        shares = _shares(system.space, rich, corrections)

        # The richer space removes only a part of the error: the less, the stronger the singularity.
        indicators = shares * _MARGIN * saturation(*degrees, _weakest_exponents(system, len(shares)))[:, None]
        foreseen = total(comm, indicators.sum(axis=0))
        factors = np.maximum(foreseen, self._observed_factors(values, changes, ROUND_OFF[system.statement.order]))
        errors = factors * changes
        if system.pencil.target is not None:  # complex errors may cancel in the change, though not in what it misses
            unseen = total(comm, _unseen_shares(system, degrees[1], len(shares)) @ shares) * energies
            errors = np.maximum(errors, changes + unseen)

        # The two degrees see a curved boundary and a varying coefficient differently.
        inconsistency = (np.abs(values - modes.values) - system.pencil.noise(modes.vectors)).clip(min=0)
        inconsistency *= _MARGIN if system.statement.sampled else _CURVED_SHARE
        # A mode that others are about to overtake has a wide bar, but needs no refinement of its own.
        indicators *= (np.minimum(errors, 2 * factors * energies) + inconsistency) / foreseen.clip(min=1e-300)
        floors = round_off_floors(system.statement, values, system.pencil.shift)
        modes = replace(modes, values=values, vectors=change_degree(rich.space, system.space, vectors))
        errors += inconsistency + floors
        return Assessment(values, errors, floors, modes, energies, indicators, np.arange(len(values)))

    def _observed_factors(self, values: np.ndarray, changes: np.ndarray, round_off: float) -> np.ndarray:
        """How far the last refinement moved each value for the change foreseen: this reveals unknown singularities."""
        factors = np.zeros(len(values))
        if self._previous is not None:
            old_values, old_changes = self._previous
            common = slice(min(len(values), len(old_values)))
            drop = old_changes[common] - changes[common]
            # After a large drop the old mesh says nothing of the new one.
            telling = (drop > 0.1 * old_changes[common]) & (changes[common] > 0.01 * old_changes[common])
            telling &= drop > 10 * round_off * np.abs(values[common])
            np.divide(_MARGIN * np.abs(old_values[common] - values[common]), drop, out=factors[common], where=telling)
        self._previous = values, changes
        return factors.clip(max=_LARGEST_FACTOR)


def _enriched(system: System, modes: Modes) -> tuple[System, np.ndarray, np.ndarray, np.ndarray]:
    """The richer system, and in it the modes' values, vectors and residuals."""
    space, statement, pencil = system.space, system.statement, system.pencil
    element = Element(space.element.family, richer_degree(space.element.degree, space.mesh.topology.dim))
    rich = System.assemble(statement, statement.space(space.domain, element), pencil.shift, pencil.target)
    values, vectors, residuals = rich.polish(change_degree(space, rich.space, modes.vectors))
    order = slice(None) if pencil.target is None else matching(modes.values, values)
    return rich.with_shift_below(), values[order], vectors[:, order], residuals[:, order]


def _corrections(
    rich: System, values: np.ndarray, vectors: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the richer space adds to each vector, and how far that moves its value."""
    pencil = rich.pencil
    with Factor(pencil.shifted(pencil.shift)) as factor:
        duals = pencil.mass @ vectors
        corrections = _beside(pencil.comm, vectors, duals, factor.solve(residuals))
        # A second step finds the error in the next few modes, which the shifted inverse underrates.
        smoothed = _beside(pencil.comm, vectors, duals, factor.solve(pencil.mass @ corrections))
    changes = _changes(pencil, values, residuals, np.hstack([corrections, smoothed]))
    if not np.isfinite(changes).all():
        raise Breakdown("round-off overwhelmed the error estimate")
    return corrections, changes


def _shares(space: Space, rich: System, corrections: np.ndarray) -> np.ndarray:
    """Each cell's share of each correction. What the lower degree holds of it is pollution from elsewhere."""
    lower = change_degree(space, rich.space, change_degree(rich.space, space, corrections))
    energies = rich.energies(corrections - lower)
    return energies / total(space.comm, energies.sum(axis=0)).clip(min=1e-300)


def _weakest_exponents(system: System, cells: int) -> np.ndarray:
    """For each cell, α of its strongest corner singularity, and at most a crack's, for those that nobody announced."""
    data = system.space.domain.data
    # With an interior penalty the richer degree removes more: its non-conformity works against its error.
    regular = 1.0 if system.space.element.family == "c0ip" else 0.5
    if data.exponents is None:
        return np.full(cells, 0.3 if data.conditions is not None else regular)
    exponents = data.exponents[:cells]
    return np.where((exponents > 0) & (exponents < 0.5), exponents, regular).min(axis=1, initial=regular)


def _unseen_shares(system: System, richer: int, cells: int) -> np.ndarray:
    """For each cell, the error that the richer degree leaves over that which it removes, with the margin."""
    exponents = system.space.domain.data.exponents
    if exponents is None:
        return np.ones(cells)
    weakest = np.where(exponents > 0, exponents, 1)[:cells].min(axis=1, initial=1)
    return _MARGIN * (saturation(system.space.element.degree, richer, weakest) - 1)


def _beside(comm: MPI.Comm, vectors: np.ndarray, duals: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The part of a block that is b-orthogonal to the eigenvectors."""
    for _ in range(2):
        block = block - vectors @ gram(comm, duals, block)
    return block


def _changes(pencil: Pencil, values: np.ndarray, residuals: np.ndarray, block: np.ndarray) -> np.ndarray:
    """How far the Ritz values move when the block joins their vectors, computed free of cancellation."""
    block = pencil.orthonormalised(block)
    count, extra = len(values), block.shape[1]
    coupling = gram(pencil.comm, block, residuals)
    stiffness = np.block(
        [[np.diag(values), coupling.T], [coupling, gram(pencil.comm, block, pencil.stiffness @ block)]]
    )
    mass = np.block(
        [
            [np.eye(count), np.zeros((count, extra))],
            [np.zeros((extra, count)), gram(pencil.comm, block, pencil.mass @ block)],
        ]
    )
    # The mass may be singular, so work with the shifted inverse.
    try:
        shifted = stiffness - pencil.shift * mass
        if pencil.target is None:
            root = np.linalg.inv(np.linalg.cholesky(shifted)).T
            mixtures = root @ np.linalg.eigh(root.T @ mass @ root)[1][:, : -count - 1 : -1]
        else:
            inverses, mixtures = np.linalg.eig(np.linalg.solve(shifted, mass))
            finite = np.abs(inverses) > 1e-8 / np.abs(values - pencil.shift).max()
            moved = pencil.shift + 1 / inverses[finite]
            return pencil.comm.bcast(np.abs(moved[matching(values, moved)[:count]] - values))
    except np.linalg.LinAlgError as error:
        raise Breakdown("round-off overwhelmed the error estimate") from error
    changes = [quotients(stiffness - value * mass, mass, mixtures[:, [j]])[0] for j, value in enumerate(values)]
    return pencil.comm.bcast(np.abs(changes))
