"""What the methods and the loop need to know of an eigenproblem a(u, v) = λ b(u, v)."""

from abc import ABC, abstractmethod

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import DTypeLike

from stekfem._algebra.matrices import Matrix
from stekfem._errors import InputError
from stekfem._meshes.domain import Domain
from stekfem._spaces.space import Element, Space, lagrange_space

type Expr = ufl.core.expr.Expr


class Problem(ABC):
    """The base of all problems. The underscores keep its members out of the public interface.

    Attributes:
        _equation: The problem in words, for the user.
        _parameters: What is needed to pose it again, for the JSON record.
        _order: Of the differential operator.
        _families: The elements that it can use. The first is its paper's, the last is for high degrees.
        _estimators: The papers' estimators that it has.
        _sign: The user's eigenvalue over the one of a and b.
        _by_distance: Whether eigenvalues are ordered by their distance from a target, and not ascending.
        _definite: Whether a is known to be positive definite.
        _semidefinite: Whether a is known to have no negative eigenvalue.
        _fixed: The numbers of the boundary conditions under which u = 0.
        _has_sampled_coefficients: Whether a coefficient is seen only at points, and so might jump inside a cell.
    """

    _domain: Domain
    _equation: str
    _parameters: dict[str, object]
    _order = 2
    _families: tuple[str, ...] = ("lagrange",)
    _estimators: tuple[str, ...] = ("residual",)
    _dtype: DTypeLike = np.float64
    _sign = 1
    _by_distance = False
    _definite = False
    _semidefinite = True
    _fixed: tuple[int, ...] = ()
    _has_sampled_coefficients = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._equation}>"

    def _space(self, domain: Domain, element: Element) -> Space:
        return lagrange_space(domain, element, self._dtype, self._fixed)

    @abstractmethod
    def _forms(self, space: Space) -> tuple[ufl.Form, ufl.Form]:
        """a and b."""

    def _stiffness(self, space: Space, a: ufl.Form) -> Matrix:
        """The matrix of a on the coefficients."""
        return space.assemble(a)

    def _coercive_form(self, space: Space) -> ufl.Form | None:
        """A real, definite form with a's leading part, if shifting a gives none."""
        return None

    @abstractmethod
    def _energy(self, space: Space, u: fem.Function, cell: ufl.Argument) -> ufl.Form:
        """The leading part of a(u, u) on each cell."""

    @abstractmethod
    def _residual(self, space: Space, u: fem.Function, eigenvalue: fem.Constant, cell: ufl.Argument) -> ufl.Form:
        """The squared residual indicator of each cell."""

    def _corner_exponent(self, angle: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """About the α for which the energy within r of a corner between two boundary conditions is O(r^2α)."""
        return np.pi / angle / np.where(np.isin(first, self._fixed) == np.isin(second, self._fixed), 1, 2)

    def _frequencies(self, eigenvalues: np.ndarray) -> np.ndarray | None:
        return None


def squared(expression: Expr) -> Expr:
    return ufl.inner(expression, expression)


def both_cells(cell: ufl.Argument) -> Expr:
    """Gives an interior facet's integral to each of its cells."""
    return ufl.conj(cell("+") + cell("-"))


def check_number(name: str, value: object, least: float = -np.inf, strictly: bool = False) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not np.isfinite(value)
    ):
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    if value < least or (strictly and value == least):
        raise InputError(f"{name} must be {'greater than' if strictly else 'at least'} {least:g}, not {value:g}")
    return float(value)
