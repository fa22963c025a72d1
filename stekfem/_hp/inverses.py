"""Exact and approximate inverses of A − σB. All methods are collective."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from stekfem._algebra.algebraic import AlgebraicCycle
from stekfem._algebra.elimination import can_dissect
from stekfem._algebra.factors import Factor, Singular, has_options, negative_eigenvalues
from stekfem._algebra.fronts import Fronts
from stekfem._algebra.matrices import COMPLEX_BUILD, Matrix, column_products
from stekfem._hp.discrete import Discrete
from stekfem._hp.numbering import Numbering
from stekfem._hp.operators import Condensed, Operator, assembled

_LEAST_CONDENSED = 3  # unknowns inside a cell; with fewer, storing the element matrices costs more than it saves
# Unknowns, in all and for each vertex, edge or face, from which dense fronts outweigh the calls that they take.
_LEAST_IN_FRONTS, _LEAST_IN_A_GROUP = (2000, 2) if COMPLEX_BUILD else (5000, 2.4)
_MOST_ROUNDED = 0.003  # the relative energy of the error in the response to a random load


class Shifted:
    """Attributes:
    outer: What is left of the operator to invert: `whole`, condensed where that pays.
    """

    def __init__(self, discrete: Discrete, shift: complex, single: bool = False) -> None:
        whole = discrete.stiffness.plus(-shift, discrete.mass)
        self.whole, self.shift = whole.single() if single else whole, shift
        self.couples_cells = discrete.couples_cells
        self.outer: Operator | Condensed = self.whole
        if discrete.numbering.counts[0, -1] >= _LEAST_CONDENSED and not discrete.couples_cells:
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
        entities = sum(len(group.entities) for groups in numbering.groups for group in groups if group.count)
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
        inner = isinstance(self.outer, Condensed) and not self.outer.is_definite_inside()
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
