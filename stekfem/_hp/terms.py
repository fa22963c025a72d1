"""Element matrices. Each is Σ Φᵀ W Φ over quadrature points, with Φ the reference derivatives of the basis.

Where W is the same at all points, the matrices of all cells are one product of W with a few reference matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from stekfem._errors import InputError
from stekfem._hp import basis
from stekfem._hp.integrals import Integral
from stekfem._hp.integrands import Uncovered, evaluate
from stekfem._hp.sites import Geometry

ENTRIES_AT_ONCE = 400_000  # of element matrices, so that they stay in the processor's cache
_WEIGHTS_AT_ONCE = 4096
_MOST_KEPT = 1e8  # entries of matrices that take a quadrature to make
_LARGE = 1000  # functions times points, from which a matrix costs more than the factors of its W
_ROUNDING = 2e-14  # of an entry of W, over the largest
_EXTRA_QUADRATURE = 3  # degrees beyond the product of two basis functions, for what varies in a cell


@dataclass(frozen=True)
class Table:
    """Attributes:
    values: As (jets, points, functions), times the roots of the quadrature weights.
    columns: Which functions of a cell these are.
    orders: Of the derivatives.
    """

    values: np.ndarray
    columns: np.ndarray | slice
    orders: tuple[int, ...]

    @cached_property
    def by_point(self) -> np.ndarray:
        """As (points, jets, functions)."""
        return np.ascontiguousarray(self.values.swapaxes(0, 1))

    @cached_property
    def single(self) -> "Table":
        return replace(self, values=self.values.astype(np.float32))

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.values))

    def references(self, used: np.ndarray) -> np.ndarray:
        """Φᵢᵀ Φⱼ + Φⱼᵀ Φᵢ for a mask of `pairs`, and half of that where i = j."""
        if (key := used.tobytes()) not in self._references:
            first, second = (own[used] for own in self.pairs)
            products = self.values[first].transpose(0, 2, 1) @ self.values[second]
            products = products + products.transpose(0, 2, 1)
            products[first == second] /= 2
            self._references[key] = products.reshape(len(first), self.values.shape[2] ** 2)
        return self._references[key]

    @cached_property
    def _references(self) -> dict[bytes, np.ndarray]:
        return {}


@dataclass(frozen=True)
class Term:
    """A symmetric integral over some cells or facets.

    Attributes:
        cells: As (entities, sides).
        weights: W, as (entities, points or 1, jets of all sides, the same).
        inside: Whether the entities are cells.
        drop: That of its cells.
        matrices: Those of a term with one side, if they are kept.
    """

    cells: np.ndarray
    tables: tuple[Table, ...]
    weights: np.ndarray
    inside: bool
    drop: int
    matrices: np.ndarray | None = None

    @property
    def uniform(self) -> bool:
        """Whether its matrices are mixtures of reference matrices."""
        return self.weights.shape[1] == 1 and len(self.tables) == 1

    @cached_property
    def mixtures(self) -> tuple[np.ndarray, np.ndarray]:
        """L and R with W = Lᵀ R and few rows, by elimination with full pivoting.

        Interior penalty weighs only two mixtures of the derivatives: the jump of the slope, and the mean moment.
        """
        size = self.weights.shape[-1]
        rest = self.weights.reshape(-1, size, size).copy()
        left: list[np.ndarray] = []
        right: list[np.ndarray] = []
        each, negligible = np.arange(len(rest)), _ROUNDING * np.abs(rest).max(axis=(1, 2))
        for _ in range(size):
            row, column = np.divmod(np.abs(rest).reshape(len(rest), -1).argmax(axis=1), size)
            pivots = rest[each, row, column]
            if not (kept := np.abs(pivots) > negligible).any() and left:
                break
            left.append(rest[each, :, column] * (kept / np.where(kept, pivots, 1))[:, None])
            right.append(rest[each, row])
            rest -= left[-1][:, :, None] * right[-1][:, None]
        shape = (*self.weights.shape[:2], -1, size)
        return np.stack(left, axis=1).reshape(shape), np.stack(right, axis=1).reshape(shape)

    def _weighed(self, derivatives: np.ndarray, exact: bool) -> np.ndarray:
        if not exact or len(self.tables) == 1:
            return self.weights @ derivatives
        left, right = self.mixtures  # the slopes of the two sides must cancel before they meet the penalty
        return left.swapaxes(2, 3) @ (right @ derivatives)

    def scaled(self, factor: complex) -> "Term":
        return replace(
            self, weights=factor * self.weights, matrices=None if self.matrices is None else factor * self.matrices
        )

    def single(self) -> "Term":
        """A real term in single precision."""
        matrices = None if self.matrices is None else self.matrices.astype(np.float32)
        tables = tuple(table.single for table in self.tables)
        return replace(self, tables=tables, weights=self.weights.astype(np.float32), matrices=matrices)

    def absolute(self) -> "Term":
        """A semidefinite term of the same size, in which values and derivatives cannot cancel."""
        weights = np.abs(self.weights) * np.sign(self.weights.real)
        if self.tables[0].orders[0] == 0:
            weights[..., 0, 1:] = weights[..., 1:, 0] = 0
            weights[..., 0, 0] = np.abs(self.weights[..., 0, 0])
        return self if np.array_equal(weights, self.weights) else replace(self, weights=weights, matrices=None)

    def blocks(self, row: int = 0, column: int = 0) -> np.ndarray:
        """The matrices between the functions of two sides."""
        if self.matrices is not None:
            return self.matrices
        left, right = self.tables[row].values, self.tables[column].values
        jets, points, size = right.shape
        if self.uniform:
            mixtures = self.weights[:, 0, self.tables[0].pairs[0], self.tables[0].pairs[1]]
            # Values seldom meet derivatives. Other zeros are by chance, and not worth references of their own.
            first, second = self.tables[0].pairs
            used = mixtures.any(axis=0) | (first == second) | (first > 0)
            return (mixtures[:, used] @ self.tables[0].references(used)).reshape(-1, size, size)
        rows, columns = (slice(side * jets, (side + 1) * jets) for side in (row, column))
        weights = self.weights[..., rows, columns]
        if weights.shape[1] == 1 and size * points > _LARGE:
            left, right = (
                (mixture[..., own].reshape(-1, jets) @ table.reshape(jets, -1)).reshape(len(weights), -1, size)
                for mixture, own, table in zip(self.mixtures, (rows, columns), (left, right), strict=True)
            )
            return left.swapaxes(1, 2) @ right
        if weights.shape[1] == 1:
            weighted = weights.reshape(-1, jets) @ right.reshape(jets, -1)
        else:
            weighted, left = weights @ self.tables[column].by_point, self.tables[row].by_point
        return left.reshape(jets * points, -1).T @ weighted.reshape(len(weights), jets * points, size)

    def diagonals(self, side: int) -> np.ndarray:
        """About the moduli of the matrices' diagonals, and zero exactly where these are."""
        squares = (self.tables[side].values ** 2).sum(axis=1)
        sizes = np.abs(np.einsum("epjj->epj", self.weights)).mean(axis=1)
        return sizes[:, side * len(squares) : (side + 1) * len(squares)] @ squares

    def times(self, local: np.ndarray, exact: bool = False) -> np.ndarray:
        """The matrices times (entities, functions of all sides, vectors).

        With `exact` the derivatives are formed first. Large entries then meet no constants, and their rounding
        enters an energy only squared.
        """
        if (self.uniform or self.matrices is not None) and not exact:
            return self.blocks() @ local
        entities, count, sides = len(local), local.shape[2], len(self.tables)
        (jets, points, size), varies = self.tables[0].values.shape, self.weights.shape[1] > 1
        flat = [(table.by_point if varies else table.values).reshape(-1, size) for table in self.tables]
        if varies:
            shape, axis = (entities, points, jets, count), 2
            parts = [(table @ own).reshape(shape) for table, own in zip(flat, np.split(local, sides, 1), strict=True)]
            fluxes = np.split(self._weighed(np.concatenate(parts, axis) if sides > 1 else parts[0], exact), sides, axis)
            images = [table.T @ flux.reshape(entities, -1, count) for table, flux in zip(flat, fluxes, strict=True)]
            return np.hstack(images) if sides > 1 else images[0]
        # With the vectors as rows, each table meets all entities in one product.
        rows = np.ascontiguousarray(local.swapaxes(1, 2)).reshape(entities * count, sides, size)
        derivatives = np.empty((entities * count, sides, jets * points), local.dtype)
        for side, table in enumerate(flat):
            np.matmul(rows[:, side], table.T, out=derivatives[:, side])
        weighed = self._weighed(derivatives.reshape(entities, count, -1, points), exact).reshape(derivatives.shape)
        images = [weighed[:, side] @ table for side, table in enumerate(flat)]
        return (np.hstack(images) if sides > 1 else images[0]).reshape(entities, count, -1).swapaxes(1, 2)


def terms_of(integrals: list[Integral], geometry: Geometry, degree: int, dtype: np.dtype) -> list[Term]:
    """Not collective."""
    tables: dict[tuple, Table] = {}
    degrees = geometry.cells.degrees(degree)
    terms = [
        term
        for each in integrals
        for drop, alike in geometry.cells.by_drop(each.cells[:, 0])
        for term in _terms(each, alike, geometry, degrees[drop], drop, tables)
    ]
    terms = terms if dtype.kind == "c" else [replace(term, weights=term.weights.real) for term in terms]
    dear = [not term.uniform and len(term.tables) == 1 for term in terms]
    if sum(len(term.cells) * term.tables[0].values.shape[2] ** 2 for term in compress(terms, dear)) > _MOST_KEPT:
        return terms
    return [replace(term, matrices=term.blocks()) if keep else term for term, keep in zip(terms, dear, strict=True)]


def _terms(
    integral: Integral, alike: np.ndarray, geometry: Geometry, degree: int, drop: int, tables: dict[tuple, Table]
) -> Iterator[Term]:
    """For those rows of an integral which have this drop and degree."""
    dimension, probe = geometry.cells.dimension, integral.probe(geometry)
    used = {len(slot[1]) for slots in probe for slot in slots if slot}
    varies = any(np.ndim(factor) and factor.shape[1] > 1 for factor in probe.values())
    bent = geometry.bent[integral.cells].any(axis=1)
    for curved in (False, True):
        if not used or not len(rows := alike[bent[alike] == curved]):
            continue
        orders = tuple(sorted(used | ({1} if curved and 2 in used else set())))
        rule = 2 * degree + _EXTRA_QUADRATURE if curved or varies else 2 * (degree - min(orders))
        by_moments = integral.facets[0] is None and not (curved or varies)
        points, weights = basis.quadrature(integral.dimension(geometry), 1 if by_moments else rule)
        for sites in integral.sites(geometry, rows[:0], points):
            if (key := (degree, sites.facet, orders, len(points), by_moments)) not in tables:
                values = (
                    basis.moments(dimension, degree, orders)
                    if by_moments
                    else _tabulated(degree, sites.points, weights, orders)
                )
                columns = (
                    basis.on_facet(dimension, degree, sites.facet)
                    if sites.facet is not None and orders == (0,)
                    else slice(None)
                )
                tables[key] = Table(np.ascontiguousarray(values[..., columns]), columns, orders)
        own = tuple(tables[degree, facet, orders, len(points), by_moments] for facet in integral.facets)
        at_once = max(ENTRIES_AT_ONCE // own[0].values[0, 0].size ** 2, 8)
        cells, weigh = integral.cells[rows], partial(_weights, integral, geometry, points=points, orders=orders)
        if curved or varies:
            batches = (weigh(rows[part]) for part in slices(len(rows), at_once))
        else:
            known = [] if bent.any() else integral.weights
            if not known:
                straight = np.flatnonzero(~bent)
                known.append(
                    np.concatenate([weigh(straight[some]) for some in slices(len(straight), _WEIGHTS_AT_ONCE)])
                )
            chosen = known[0] if len(rows) == len(known[0]) else known[0][np.cumsum(~bent)[rows] - 1]
            batches = (chosen[part] for part in slices(len(rows), at_once))
        for part, batch in zip(slices(len(rows), at_once), batches, strict=True):
            yield Term(cells[part], own, batch, integral.facets[0] is None, drop)


def slices(count: int, length: int) -> Iterator[slice]:
    return (slice(start, min(start + length, count)) for start in range(0, count, length))


def _tabulated(degree: int, points: np.ndarray, weights: np.ndarray, orders: tuple[int, ...]) -> np.ndarray:
    return np.sqrt(weights)[:, None] * basis.tabulate(degree, points, orders)


def _weights(
    integral: Integral, geometry: Geometry, rows: np.ndarray, points: np.ndarray, orders: tuple[int, ...]
) -> np.ndarray:
    sides, jets = integral.sites(geometry, rows, points), basis.jets_of(geometry.cells.dimension, orders)
    factors, scale = evaluate(integral.integrand, sides), sides[0].scale
    rules = [sites.chain_rule(orders) for sites in sides]
    shape = np.broadcast_shapes(*(np.shape(x) for x in factors.values()), *(rule.shape[:2] for rule in rules))
    places = {(side, jet): side * len(jets) + k for side in range(len(sides)) for k, jet in enumerate(jets)}
    physical = np.zeros((*shape, len(places), len(places)), np.result_type(float, *factors.values()))
    for (test, trial), factor in factors.items():
        assert test and trial
        physical[..., places[test], places[trial]] = factor * scale
    if not np.isfinite(physical).all():
        raise InputError("a coefficient is not finite everywhere in the domain")
    if np.any(
        np.abs(physical - physical.swapaxes(2, 3)).sum(axis=(1, 2, 3)) > 1e-12 * np.abs(physical).sum(axis=(1, 2, 3))
    ):
        raise Uncovered  # its symmetry, if it has any, takes an integration by parts
    rule = np.zeros((*max(rule.shape[:2] for rule in rules), len(places), len(places)))
    for side, own in enumerate(rules):
        block = slice(side * len(jets), (side + 1) * len(jets))
        rule[..., block, block] = own
    return rule.swapaxes(2, 3) @ physical @ rule
