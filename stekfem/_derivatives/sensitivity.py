"""λ′ = (a′ − λb′)(u, u) / b(u, u), for any change of the problem."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Number
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import la

from stekfem._control.settings import Settings
from stekfem._derivatives import functionals
from stekfem._derivatives.clusters import Clusters
from stekfem._derivatives.directions import SHAPE, Sampler, as_list
from stekfem._derivatives.functionals import Functional
from stekfem._derivatives.patches import Solved
from stekfem._derivatives.polynomials import Polynomials
from stekfem._derivatives.rising import by_level
from stekfem._errors import InputError, warn
from stekfem._hp.estimate import richer_degree
from stekfem._hp.integrals import sketch_of
from stekfem._hp.integrands import Uncovered
from stekfem._hp.numbering import Cells
from stekfem._hp.sites import Geometry
from stekfem._loop.level import Level
from stekfem._meshes.domain import CellField, total_cells
from stekfem._spaces.eigenfunctions import Eigenfunctions
from stekfem._spaces.space import Element, facets_with
from stekfem._statements.statement import Statement

_FILL = "fill"
_MORE_DEGREES = {2: (0, 4, 10), 3: (0, 3)}  # tried in turn for a direction that varies faster than the modes
_MOST_CELLS_TO_TRY = {2: 20_000, 3: 5000}  # on more cells a higher degree would cost more than the solve
_VALUES_AT_ONCE = 500_000  # of directions
# With ε the eigenvalues' relative error, a direction is taken again if its doubt, which errs on the high side, exceeds
# ε^0.7, and earns a warning if that stays above ε^0.4.
_RETRY, _WARN = 0.7, 0.4


def modes_on_cells(modes: Eigenfunctions) -> CellField:
    """Collective."""
    dofmap, count = modes.space.dofmap, modes.coefficients.shape[1]
    vector = la.vector(dofmap.index_map, count, modes.coefficients.dtype)
    vector.array[: modes.coefficients.size] = modes.coefficients.ravel()
    vector.scatter_forward()
    return CellField(modes.space.ufl_element().degree, vector.array.reshape(-1, count)[dofmap.list])


@contextmanager
def _explaining(what: str) -> Iterator[None]:
    try:
        yield
    except Uncovered:
        raise InputError(f"this derivative cannot be taken of forms that hold {what}; use differences") from None


class Sensitivity:
    """The derivatives of one level's wanted eigenvalues. All methods are collective."""

    def __init__(self, statement: Statement, settings: Settings, level: Level) -> None:
        row, domain, degree = level.rows[-1], level.domain, level.degree
        dimension, tuned = domain.topology.dim, settings.estimator == "hp"
        element = (
            Element(statement.families[-1], degree, richer_degree(degree, dimension, statement.order))
            if tuned
            else settings.finite_element(dimension)
        )
        cells, clusters = Cells(domain, facets_with(domain)), Clusters.of(row, settings.target)
        modes = Polynomials(cells, modes_on_cells(level.eigenfunctions(clusters.positions)))
        geometry = Geometry(cells, degree + tuned if element.nested else 1)
        self._solved, self._comm = Solved(statement, element, geometry, clusters, modes), cells.comm
        with _explaining("third derivatives"):
            self._masses, noted = functionals.masses(self._solved)
        sizes = {SHAPE: dimension} | {name: len(own) for name, own in noted.arguments.items() if name != SHAPE}
        rising = {} if statement.tank is None else {_FILL: 1}
        self._shapes: dict[str, tuple[int, ...]] = {
            name: (size,) if size > 1 else () for name, size in (sizes | rising).items()
        }
        self._numbers = {*noted.numbers, *rising}
        self._functionals: dict[tuple[str, int], tuple[Functional, Sampler, float]] = {}
        size = np.abs(row.values[row.wanted]).max() or np.abs(row.values).max()
        self._accuracy = float(np.clip(row.errors[row.wanted].max() / size, 1e-13, 1))

    def __call__(self, directions: Mapping[str, Any]) -> np.ndarray:
        if not directions or set(directions) - set(self._shapes):
            unknown = [f"this problem has no derivative by '{name}'" for name in directions if name not in self._shapes]
            raise InputError(f"{(unknown or ['name a direction'])[0]}; choose from {', '.join(self._shapes)}")
        lists = {name: as_list(given, name, self._shapes[name]) for name, given in directions.items()}
        lengths = {len(own) for own in lists.values() if own is not None}
        if len(lengths) > 1:
            raise InputError(f"the lists of directions for {' and '.join(lists)} must be equally long")
        changes = np.zeros((max(lengths, default=1), len(self._masses)), self._masses.dtype)
        if self._solved.statement.by_distance:
            changes = changes.astype(complex)
        for name, own in lists.items():
            changes += self._changes(name, [directions[name]] if own is None else own, changes.dtype)
        slopes = self._solved.clusters.slopes(changes, self._masses) + 0.0
        return slopes if lengths else slopes[0]

    def _changes(self, name: str, directions: list, dtype: np.dtype) -> np.ndarray:
        """As (directions, pairs)."""
        domain = self._solved.geometry.cells.domain
        if name in self._numbers and not all(isinstance(direction, Number) for direction in directions):
            raise InputError(
                f"{name} is one number in this problem, so its direction must be a number; where it may vary in "
                "space, give it to the problem as a callable or by region first"
            )
        if name == _FILL and self._solved.statement.tank is not None:
            return np.outer(self._checked(name, np.array(directions) + 0.0), by_level(self._solved))
        changes, doubts = np.zeros((len(directions), len(self._masses)), dtype), np.full(len(directions), np.inf)
        tries = _MORE_DEGREES[domain.topology.dim]
        for more in tries if total_cells(domain) <= _MOST_CELLS_TO_TRY[domain.topology.dim] else tries[:1]:
            if not len(unsettled := np.flatnonzero(doubts > self._accuracy**_RETRY)):
                break
            functional, sampler, gauge = self._functional(name, more)
            at_once = max(_VALUES_AT_ONCE // self._comm.allreduce(len(functional.weights) + 1, MPI.MAX), 1)
            for chosen in np.array_split(unsettled, -(-len(unsettled) // at_once)):
                values = self._checked(name, np.array([sampler(directions[i], self._shapes[name]) for i in chosen]))
                changes[chosen] = self._comm.allreduce(values.reshape(len(chosen), -1) @ functional.weights)
                sizes = np.max(self._comm.allgather(np.abs(values).max(axis=(1, 2), initial=1e-300)), axis=0)
                doubts[chosen] = self._comm.allreduce(functional.doubt(values / sizes[:, None, None])) / gauge
        if doubts.max(initial=0) > self._accuracy**_WARN:
            warn(
                f"a direction of {name} jumps or varies too fast inside the cells, so its derivatives may be off by "
                f"{doubts.max():.0e} of what a smooth one of its size gives. Start from a finer mesh, or use regions."
            )
        return changes

    def _checked(self, name: str, values: np.ndarray) -> np.ndarray:
        if not self._comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise InputError(f"a direction of {name} is not finite everywhere in the domain, its vertices included")
        if not self._comm.allreduce(bool(np.iscomplexobj(values) and values.imag.any()), MPI.LOR):
            return values.real
        if name == SHAPE or not self._solved.statement.by_distance:
            raise InputError(f"a direction of {name} must be real")
        return values

    def _functional(self, name: str, more: int) -> tuple[Functional, Sampler, float]:
        if (name, more) not in self._functionals:
            solved, degree, dimension = self._solved, self._solved.element.degree, self._shapes[SHAPE][0]
            with _explaining(f"third derivatives, or the gradient of {name}"):
                if name == SHAPE:
                    # With linear elements a linear V is as accurate as they are, and far cheaper.
                    functional = functionals.of_shape(solved, degree + min(degree - 1, 4 - dimension) + more)
                else:
                    functional = functionals.of_coefficient(solved, name, 2 * (degree + more) + min(degree - 1, 3))
            gauge = self._comm.allreduce(functional.gauge) or 1.0
            sketch = replace(sketch_of(solved.statement, solved.geometry.cells, solved.element), dtype=np.complex128)
            self._functionals[name, more] = functional, Sampler(name, functional.points, sketch), gauge
        return self._functionals[name, more]
