"""A direction, in any of the forms that users may give a coefficient, as values at points."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from stekfem._collective import on_all_ranks
from stekfem._derivatives.points import Points
from stekfem._derivatives.rarities import plain_values, without_bessel_functions
from stekfem._errors import InputError
from stekfem._hp.integrals import lowered
from stekfem._hp.integrands import Sketch, Uncovered
from stekfem._meshes.tags import labels_of
from stekfem._statements.statement import Expr

SHAPE = "shape"


def as_list(given: Any, name: str, shape: tuple[int, ...]) -> list | None:
    """The directions of a list, or None if this is a single one, which may be a list of components."""
    if not isinstance(given, list | tuple | np.ndarray) or isinstance(given, np.ndarray) and not given.ndim:
        return None
    if shape and any(_is_scalar(item) for item in given):
        return None
    by_components = shape and name != SHAPE and isinstance(given, tuple) and _is_row(given, shape[0])
    return None if by_components and all(callable(item) and not _is_ufl(item) for item in given) else list(given)


def _is_ufl(given: object) -> bool:
    return isinstance(given, ufl.core.expr.Expr)


def _is_scalar(given: Any) -> bool:
    return not given.ufl_shape if _is_ufl(given) else isinstance(given, Number) or _by_numbers(given)


def _by_numbers(given: object) -> bool:
    return isinstance(given, Mapping) and all(isinstance(value, Number) for value in given.values())


def _completed(components: Any, size: int) -> list:
    """Of the six entries of a rigidity, the last two may be left out."""
    components = list(components)
    return components + [0.0, 0.0] * ((len(components), size) == (4, 6))


def _is_row(given: object, size: int) -> bool:
    return isinstance(given, list | tuple | np.ndarray) and len(_completed(given, size)) == size


class Sampler:
    """Evaluates the directions of one argument. Collective."""

    def __init__(self, name: str, points: Points, sketch: Sketch) -> None:
        self._name, self._points, self._sketch = name, points, sketch
        self._x = np.pad(points.x.T, ((0, 3 - points.x.shape[1]), (0, 0))).copy()

    def __call__(self, given: Any, shape: tuple[int, ...]) -> np.ndarray:
        """As (components, points)."""
        size, count, comm = int(np.prod(shape)), self._x.shape[1], self._points.domain.comm
        if isinstance(given, np.ndarray) and not given.ndim:
            given = given.item()
        if _is_ufl(given):
            return self._expression(given, shape)
        if shape and _is_row(given, size):
            return np.concatenate([self(item, ()) for item in _completed(given, size)])
        if (
            shape
            and self._name != SHAPE
            and isinstance(given, Mapping)
            and all(_is_row(r, size) for r in given.values())
        ):
            rows = {region: _completed(row, size) for region, row in given.items()}
            return np.concatenate([self._by_region({key: row[i] for key, row in rows.items()}) for i in range(size)])
        if not shape and isinstance(given, Number) and not isinstance(given, bool):
            return np.full((1, count), given + 0.0)  # type: ignore[operator]
        if not shape and isinstance(given, Mapping):
            return self._by_region(given)
        if callable(given):
            return on_all_ranks(comm, lambda: self._called(given, size) if count else np.zeros((size, 0)))
        forms = f"{size} numbers" if shape else "a number, a dict of numbers by region"
        raise InputError(f"a direction of {self._name} must be {forms}, a callable of x or a UFL expression")

    def _called(self, function: Any, size: int) -> np.ndarray:
        count, rows = self._x.shape[1], function(self._x.copy())
        try:
            rows = [np.asarray(row) + 0.0 for row in ([rows] if size == 1 else _completed(rows, size))]
        except (TypeError, ValueError):
            rows = []
        rows = rows[:size] if self._name == SHAPE and len(rows) == 3 else rows  # as x itself has in the plane
        if len(rows) != size or any(row.shape not in ((), (count,)) for row in rows):
            wanted = "n values" if size == 1 else f"{size} rows of n values"
            raise InputError(f"the callable for {self._name} must map points x of shape (3, n) to {wanted}")
        return np.array([row if row.shape else np.full(count, row) for row in rows])

    def _by_region(self, given: Mapping) -> np.ndarray:
        """Regions that are not named do not change."""
        domain, values = self._points.domain, np.zeros(len(self._points.cells))
        for region, value in given.items():
            if isinstance(value, bool) or not isinstance(value, Number):
                raise InputError(f"the direction of {self._name} in the region '{region}' must be a number")
            labels = labels_of(domain.outline, region, facets=False)
            assert domain.data.regions is not None
            values = np.where(np.isin(domain.data.regions[self._points.cells], labels), value, values)  # type: ignore[call-overload]
        return values[None]

    def _expression(self, given: Expr, shape: tuple[int, ...]) -> np.ndarray:
        if shape and len(given.ufl_shape) == 1:
            given = ufl.as_vector(_completed(given, shape[0])) if given.ufl_shape != shape else given
        if given.ufl_shape != shape or given.ufl_free_indices:
            raise InputError(f"a direction of {self._name} must have the shape {shape}, not {given.ufl_shape}")
        points, replacements, terminals = self._points, {}, list(traverse_unique_terminals(given))
        for function in sorted((t for t in terminals if isinstance(t, fem.Function)), key=lambda t: t.count()):
            values = points.values_of(function, self._name != SHAPE)[None]
            replacements[function] = self._sketch.given(lambda _, values=values: values, function.ufl_shape)  # type: ignore[misc]

        def rows(expression: Expr) -> np.ndarray:
            sites: Any = _Anywhere(points.x[None])
            own = [plain_values(expression[i] if i else expression, sites) for i in np.ndindex(shape)]
            return np.concatenate([np.broadcast_to(row, (1, len(points.x))) for row in own])

        foreign = ufl.Argument | ufl.classes.GeometricQuantity
        if not any(isinstance(t, foreign) and not isinstance(t, ufl.SpatialCoordinate) for t in terminals):
            expression = ufl.replace(given, replacements) if replacements else given
            with suppress(Uncovered):  # most need no lowering, which takes longer than all the rest
                return rows(expression)
            with suppress(Uncovered):
                return rows(without_bessel_functions(lowered(expression), self._sketch))
        raise InputError(
            f"a UFL direction of {self._name} may hold x, constants and Functions, but no normal, cell size or "
            "derivative of a Function; interpolate it into a Function"
        )


class _Anywhere:
    """Sites of which only the coordinates are known."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x
