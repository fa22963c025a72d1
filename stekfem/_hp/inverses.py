"""Exact and approximate inverses of A − σB. All methods are collective."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from stekfem._algebra.algebraic import AlgebraicCycle
from stekfem._algebra.elimination import can_dissect
from stekfem._algebra.factors import Factor, Singular, has_options, negative_eigenvalues
from stekfem._algebra.fronts import Fronts
from stekfem._algebra.matrices import COMPLEX_BUILD, Matrix, column_products, inverted, scale_columns
from stekfem._hp.discrete import Discrete
from stekfem._hp.numbering import Numbering
from stekfem._hp.operators import Condensed, Operator, assembled

_LEAST_CONDENSED = 3  # unknowns inside a cell; with fewer, storing the element matrices costs more than it saves
# Unknowns, in all and for each vertex, edge or face, from which dense fronts outweigh the calls that they take.
_LEAST_IN_FRONTS, _LEAST_IN_A_GROUP = (2000, 2) if COMPLEX_BUILD else (8000, 2.4)
_LARGEST_SPARSE_BLOCK = 6  # up to it, a call of BLAS for each block costs more than the product
_MOST_ROUNDED = 0.003  # the relative energy of the error in the response to a random load
_SETTLED = 0.03  # the share of a solution's energy that two more steps may add when the iteration ends


class Shifted:
    """Attributes:
    outer: What is left of the operator to invert: `whole`, condensed where that pays.
    """

    def __init__(self, discrete: Discrete, shift: complex) -> None:
        self.whole, self.shift = discrete.stiffness.plus(-shift, discrete.mass), shift
        self.couples_cells = discrete.couples_cells
        self.outer: Operator | Condensed = self.whole
        if discrete.numbering.counts[-1] >= _LEAST_CONDENSED and not discrete.couples_cells:
            self.outer = Condensed(self.whole)

    def solve(self, outer_inverse: Callable[[np.ndarray], np.ndarray], loads: np.ndarray) -> np.ndarray:
        if isinstance(self.outer, Condensed):
            return self.outer.extend(outer_inverse(self.outer.reduce(loads)), loads)
        return outer_inverse(loads)

    @cached_property
    def matrix(self) -> Matrix:
        """The outer operator."""
        return assembled(self.outer)

    @cached_property
    def _suits_fronts(self) -> bool:
        numbering, real = self.outer.numbering, self.outer.dtype.kind == "f"
        entities = np.dot(numbering.entity_counts, np.sign(numbering.counts))
        large = numbering.size > max(_LEAST_IN_FRONTS, _LEAST_IN_A_GROUP * entities)
        thick = numbering.cells.dimension == 3 or self.couples_cells
        return real and large and thick and numbering.comm.size == 1 and can_dissect() and not has_options("direct")

    @cached_property
    def fronts(self) -> Fronts | None:
        return self.cholesky(float)

    def cholesky(self, precision: type) -> Fronts | None:
        """The outer operator's factors, if it is definite and they are faster than those of MUMPS."""
        if not self._suits_fronts:
            return None
        cliques = [scatter.dofs for scatter in self.outer.scatters]
        try:
            return Fronts(self.outer.numbering.places()[:-1], cliques, self.outer.blocks(), precision)
        except Singular:
            return None

    def is_definite(self) -> bool:
        inner = isinstance(self.outer, Condensed) and np.any(np.linalg.eigvalsh(self.outer.inner_inverses) <= 0)
        if self._suits_fronts:
            return not inner and self.fronts is not None
        try:
            return not self.whole.numbering.comm.allreduce(int(inner)) and not negative_eigenvalues(self.matrix)
        except Singular:
            return False


class Inverse(Protocol):
    """Of a `Shifted`'s outer operator, on `numbering`."""

    numbering: Numbering

    def __call__(self, loads: np.ndarray) -> np.ndarray: ...


class Assembled:
    """By a factorisation, or roughly by a cycle of algebraic multigrid."""

    def __init__(self, shifted: Shifted, exact: bool = True) -> None:
        self.numbering = shifted.outer.numbering
        if exact and shifted.fronts is not None:
            self._solver: Fronts | Factor | AlgebraicCycle = shifted.fronts
            return
        matrix = shifted.matrix
        # Fronts are small unless facets couple whole cells, so LDLᵀ is as fast as LU, in half the memory.
        kind = "lu" if matrix.solid and shifted.couples_cells else "cholesky"
        self._solver = Factor(matrix, pc_type=kind) if exact else AlgebraicCycle(matrix)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._solver.solve(loads))


class Imprecise(Exception):
    """Single precision did not do."""


class Rounded:
    """By Cholesky factors in single precision, which take half the time and memory. On one rank."""

    def __init__(self, shifted: Shifted) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            fronts = shifted.cholesky(np.float32)
        if fronts is None:
            raise Imprecise
        self.numbering, self._fronts = shifted.outer.numbering, fronts

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        return self._fronts.solve(loads)

    def refined(self, shifted: Shifted, accuracy: float, loads: np.ndarray) -> np.ndarray:
        """With a step of iterative refinement, whose relative energy must be below `accuracy`.

        Rounding may have stiffened a soft mode out of sight. A random load excites that most, so one goes along.
        """
        comm, rows = self.numbering.comm, len(loads)
        noise = np.random.default_rng(0).standard_normal(rows) * np.sqrt(shifted.whole.diagonal()[:rows])
        loads = np.column_stack([loads, noise])
        solutions = self(loads)
        defects = loads - shifted.outer @ solutions
        steps = self(defects)
        allowed = np.append(np.full(loads.shape[1] - 1, accuracy), _MOST_ROUNDED)
        if not np.all(column_products(comm, steps, defects) <= allowed * column_products(comm, solutions, loads)):
            raise Imprecise
        return solutions[:, :-1] + steps[:, :-1]


class TwoLevel:
    """A lower degree's inverse, plus that of the block of each edge, face and cell."""

    def __init__(self, shifted: Shifted, coarse: Inverse, precision: type = float) -> None:
        self.numbering, self._coarse = shifted.outer.numbering, coarse
        self._inverses = {
            dimension: _block_diagonal(inverted(blocks).astype(precision, copy=False))
            for dimension, blocks in _entity_blocks(shifted.outer).items()
        }

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        fine, coarse = self.numbering, self._coarse.numbering
        solutions = self._coarse(coarse.taken_from(fine, loads))
        solutions = fine.taken_from(coarse, solutions.astype(loads.dtype) if loads.dtype == np.float32 else solutions)
        for dimension, inverse in self._inverses.items():
            solutions[fine.span(dimension)] += inverse(loads[fine.span(dimension)])
        return solutions


def _block_diagonal(blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    count, size = blocks.shape[:2]
    if size > _LARGEST_SPARSE_BLOCK or count == 0:
        return lambda rows: (blocks @ rows.reshape(count, size, rows.shape[1])).reshape(rows.shape)
    offsets = np.arange(count + 1, dtype=np.int32)
    return sparse.bsr_array((blocks, offsets[:-1], offsets), shape=(count * size,) * 2).__matmul__


def _entity_blocks(operator: Operator | Condensed) -> dict[int, np.ndarray]:
    """The real parts of the diagonal blocks, for each dimension but the vertices'."""
    numbering = operator.numbering
    width, places = max(numbering.counts), numbering.places()
    # Row r holds the entries between unknown r and the unknowns of its own entity.
    sums = np.zeros((numbering.local + 1) * width)
    for rows, columns, entries in operator.blocks():
        if rows is columns and rows.shape[1] == len(numbering.cell_entities):
            i, j = np.nonzero(numbering.cell_entities[:, None] == numbering.cell_entities)
            np.add.at(sums, (rows[:, i] * np.int64(width) + places[rows[:, j]]).ravel(), entries[:, i, j].real.ravel())
        else:
            cell, i, j = np.nonzero((rows - places[rows])[:, :, None] == (columns - places[columns])[:, None])
            np.add.at(sums, rows[cell, i] * np.int64(width) + places[columns[cell, j]], entries[cell, i, j].real)
    owned = numbering.collect(sums.reshape(-1, width))
    return {k: owned[numbering.span(k), :n].reshape(-1, n, n) for k, n in enumerate(numbering.counts) if k and n}


def conjugate_gradients(
    operator: Operator | Condensed, inverse: Inverse, loads: np.ndarray, negligible: np.ndarray, most_steps: int
) -> np.ndarray | None:
    """Steps for each column until its energy xᵀAx has settled; None if it does not settle.

    Products have no conjugate, so a complex symmetric operator will do. Energies below `negligible` need not settle.
    """
    comm, dtype = operator.numbering.comm, np.result_type(operator.dtype, loads)
    residuals = loads.astype(np.float32 if operator.dtype == np.float32 else dtype, "C")
    directions, solutions, gains = inverse(residuals), np.zeros_like(residuals), []
    products = column_products(comm, residuals, directions)
    for step in range(1, most_steps + 1):
        images = operator @ directions
        lengths = _ratio(products, column_products(comm, directions, images))
        residuals -= scale_columns(images, lengths, out=images)
        solutions += scale_columns(directions, lengths, out=images)
        del images
        gains.append(np.abs(lengths * products))
        if step > 2 and np.all(gains[-1] + gains[-2] <= _SETTLED * np.sum(gains, axis=0) + negligible):
            return solutions
        smoothed = inverse(residuals)
        products, earlier = column_products(comm, residuals, smoothed), products
        scale_columns(directions, _ratio(products, earlier), out=directions)
        directions += smoothed
        del smoothed
    return None


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator == 0, 1, denominator)
