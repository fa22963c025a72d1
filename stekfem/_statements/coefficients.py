"""A scalar coefficient of a PDE, in any of the forms that users may give it."""

from collections.abc import Callable, Mapping
from numbers import Complex

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from stekfem._collective import on_all_ranks
from stekfem._errors import InputError
from stekfem._meshes.domain import CellField, Domain, true_points
from stekfem._meshes.simplices import barycentric, interior_element
from stekfem._meshes.tags import Annotations
from stekfem._spaces.elements import make_space
from stekfem._spaces.space import Element, Space
from stekfem._statements.expressions import Terminals
from stekfem._statements.statement import Expr

type CoefficientLike = complex | Expr | Callable[[np.ndarray], np.ndarray] | Mapping[str | int, complex]


class Coefficient:
    """A number, a UFL expression or `Function`, a callable of x, or a number for each region. Collective.

    Attributes:
        number: Its value if it is the same everywhere, or else None.
    """

    def __init__(self, name: str, given: CoefficientLike, annotations: Annotations) -> None:
        self.name, self._given = name, given
        self.number: complex | None = None
        if isinstance(given, fem.Constant) and given.ufl_shape == ():
            given = given.value.item()
        if isinstance(given, Complex) and not isinstance(given, ufl.core.expr.Expr):
            self.number = self._finite(given)
        elif isinstance(given, Mapping):
            self._given = {str(tag): self._finite(value) for tag, value in given.items()}
            self._field = annotations.carry(annotations.by_region(self._given, name))
        elif isinstance(given, ufl.core.expr.Expr) and given.ufl_shape == ():
            self._terminals = Terminals([given], annotations)
        elif isinstance(given, ufl.core.expr.Expr) or not callable(given):
            raise InputError(
                f"{name} must be a number, a scalar UFL expression or Function, a callable of x or a dict by region"
            )

    def _finite(self, value: object) -> complex:
        if isinstance(value, bool) or not isinstance(value, Complex) or not np.isfinite(complex(value)):
            raise InputError(f"{self.name} must be a finite number, not {value!r}")
        number = complex(value)
        return number if number.imag else number.real

    @property
    def sampled(self) -> bool:
        return self.number is None and not isinstance(self._given, Mapping | fem.Function)

    def describe(self) -> object:
        """A number, a dict of them by region, or a word."""
        if self.number is not None:
            return self.number
        return self._given if isinstance(self._given, dict) else "variable"

    def on(self, space: Space) -> Expr:
        return space.named(self.name, self._expression(space))

    def _expression(self, space: Space) -> Expr:
        if self.number is not None:
            return space.constant(self.number)
        if isinstance(self._given, Mapping):
            return space.cellwise(space.domain.data.coefficients[self._field])
        if isinstance(self._given, ufl.core.expr.Expr):
            return ufl.replace(self._given, self._terminals.on(space))
        return space.sampled(self._call)

    def samples(self, domain: Domain, points: np.ndarray | None = None) -> np.ndarray:
        """Its values at these reference points of each cell, or at a few inner ones, to check them by."""
        points = interior_element(domain.topology.dim, 2).basix_element.points if points is None else points
        if self.number is not None:
            return np.array([self.number])
        if isinstance(self._given, Mapping):
            field: CellField = domain.data.coefficients[self._field]
            return field.values.ravel()
        if not isinstance(self._given, ufl.core.expr.Expr):
            places = true_points(domain, barycentric(points))
            return on_all_ranks(domain.comm, lambda: self._call(places)).ravel()
        space = make_space(domain, Element("lagrange", 1), np.complex128 if self._terminals.complex else np.float64)
        expression = fem.Expression(self.on(space), points, domain.comm, dtype=space.dtype)
        cells = np.arange(len(space.functions.dofmap.list), dtype=np.int32)
        values = expression.eval(space.mesh, cells).ravel()
        return on_all_ranks(domain.comm, lambda: self._checked(values))

    def _call(self, points: np.ndarray) -> np.ndarray:
        """Not collective."""
        x = np.zeros((3, points.shape[0] * points.shape[1]))
        x[: points.shape[2]] = points.reshape(-1, points.shape[2]).T
        values = np.asarray(self._given(x) if x.size else x[0])  # type: ignore[operator]
        if values.shape not in ((), x.shape[1:]):
            raise InputError(f"the callable for {self.name} must map points x of shape (3, n) to n values")
        return self._checked(np.broadcast_to(values + 0.0, x.shape[1:]).reshape(points.shape[:2]))

    def _checked(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} is not finite everywhere in the domain")
        return values

    def is_complex(self, domain: Domain) -> bool:
        return domain.comm.allreduce(bool(np.any(self.samples(domain).imag)), MPI.LOR)

    def real_range(self, domain: Domain) -> tuple[float, float]:
        if self.is_complex(domain):
            raise InputError(f"{self.name} must be real; complex coefficients belong to the scattering problem")
        values = self.samples(domain).real.astype(float)
        return (
            domain.comm.allreduce(values.min(initial=np.inf), MPI.MIN),
            domain.comm.allreduce(values.max(initial=-np.inf), MPI.MAX),
        )
