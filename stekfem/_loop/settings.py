"""The options of a run, checked, with the defaults that depend on the problem filled in."""

from dataclasses import dataclass, replace
from math import factorial
from numbers import Complex

import numpy as np

from stekfem._errors import InputError
from stekfem._estimates.hierarchical import richer_degree
from stekfem._meshes.domain import total_cells
from stekfem._problems.problem import Problem, check_number
from stekfem._spaces.space import Element

METHODS = ("auto", "direct", "inverse", "shifted", "fixed-shift", "multilevel", "cascadic")
ESTIMATORS = ("hierarchical", "residual", "flux")
SMOOTHERS = ("cg", "jacobi", "ssor")
MOST_EIGENVALUES = 2000
_HIGHEST_DEGREE = {2: 14, 3: 10}


@dataclass(frozen=True)
class Settings:
    """`stekfem.solve` documents the fields."""

    count: int | None = None
    index: int | None = None
    tol: float | None = None
    target: complex | None = None
    method: str = "auto"
    element: str | None = None
    degree: int | None = None
    estimator: str | None = None
    flux_order: int | None = None
    theta: float | None = None
    uniform: bool = False
    levels: int | None = None
    max_dofs: int | None = None
    freeze_after: int | None = None
    drift: bool = False
    smoother: str | None = None
    grading_bound: float | None = None
    grading_exponent: float | None = None
    bounds: bool = False

    @property
    def last(self) -> int:
        """The number, from 1, of the last eigenvalue asked for."""
        return self.index or self.count or 6

    @property
    def first(self) -> int:
        """The number of eigenvalues before those asked for."""
        return self.last - 1 if self.index else 0

    def finite_element(self, dimension: int) -> Element:
        assert self.element is not None and self.degree is not None
        # The two degrees of the hierarchical estimate must share one form.
        hierarchical = self.estimator == "hierarchical"
        return Element(self.element, self.degree, richer_degree(self.degree, dimension) if hierarchical else 0)


def complete(given: Settings, problem: Problem) -> Settings:
    """Check the settings against each other and the problem, and replace None by the defaults that apply."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"the problem must be a Steklov, Scattering, Plate or Eigenproblem, not {type(problem).__name__}"
        )
    _check_values(given)
    method, dimension = given.method, problem._domain.topology.dim
    automatic = method == "auto" and not (given.bounds and problem._order == 4)
    element = given.element or problem._families[-1 if automatic else 0]
    _choice("element", element, problem._families)
    tol = given.tol
    if tol is None and given.levels is None and given.max_dofs is None:
        tol = _default_tolerance(problem, automatic and element != "morley")
    degree = given.degree or _default_degree(problem, element, tol, automatic)
    lowest, highest = (2, 2) if element == "morley" else (problem._order // 2, _HIGHEST_DEGREE[dimension])
    if not lowest <= degree <= highest:
        allowed = f"{lowest}" if lowest == highest else f"from {lowest} to {highest}"
        raise InputError(f"the degree of {element} in {dimension}D must be {allowed}, not {degree}")

    offered = (*problem._estimators, *(() if element == "morley" else ("hierarchical",)))
    estimator = given.estimator or ("hierarchical" if automatic and element != "morley" else offered[0])
    if given.estimator is None and method == "cascadic" and "flux" in offered:
        estimator = "flux"
    _choice("estimator", estimator, offered)
    _check_combination(given, problem, element, estimator)
    if given.bounds:
        estimator = "flux" if problem._order == 2 else "residual"
    planned = method == "auto" and estimator != "residual" and (estimator != "flux" or given.bounds)
    return replace(
        given,
        count=None if given.index else given.last,
        tol=tol,
        target=complex(given.target or 0) if problem._by_distance else None,
        element=element,
        degree=degree,
        estimator=estimator,
        flux_order=_either(given.flux_order, degree) if estimator == "flux" else None,
        theta=given.theta or (None if planned or given.uniform else 0.7 if method == "auto" else 0.5),
        freeze_after=_either(given.freeze_after, 0) if method == "fixed-shift" else None,
        smoother=(given.smoother or "cg") if method == "cascadic" else None,
        grading_exponent=(given.grading_exponent or 0.5) if given.grading_bound else None,
    )


def _either(value: int | None, default: int) -> int:
    return default if value is None else value


def _choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)} here, not {value!r}")


def _check_values(given: Settings) -> None:
    _choice("method", given.method, METHODS)
    _choice("smoother", given.smoother or "cg", SMOOTHERS)
    ranges = {
        "count": (1, MOST_EIGENVALUES),
        "index": (1, MOST_EIGENVALUES),
        "flux_order": (0, 14),
        "freeze_after": (0, np.inf),
    }
    for name in ("count", "index", "degree", "flux_order", "levels", "max_dofs", "freeze_after"):
        value, (least, most) = getattr(given, name), ranges.get(name, (1, np.inf))
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most
        ):
            limits = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
            raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    for name in ("tol", "theta", "grading_bound", "grading_exponent"):
        if getattr(given, name) is not None:
            check_number(name, getattr(given, name), 0, strictly=True)
    if (given.tol or 0) >= 1:
        raise InputError(f"tol is a relative error and must be below 1, not {given.tol:g}")
    if (given.theta or 0) > 1:
        raise InputError(f"theta is a fraction and must be at most 1, not {given.theta:g}")
    if given.target is not None and not (isinstance(given.target, Complex) and np.isfinite(complex(given.target))):
        raise InputError(f"target must be a finite number, not {given.target!r}")


def _check_combination(given: Settings, problem: Problem, element: str, estimator: str) -> None:
    method = given.method
    conflicts = {
        "give count or index, not both": given.count and given.index,
        "target belongs to the scattering problem; the others count from the lowest eigenvalue": (
            given.target is not None and not problem._by_distance
        ),
        "freeze_after belongs to the method fixed-shift": given.freeze_after is not None and method != "fixed-shift",
        "smoother belongs to the method cascadic": given.smoother and method != "cascadic",
        "flux_order belongs to the estimator flux": given.flux_order is not None and estimator != "flux",
        "grading_exponent needs a grading_bound": given.grading_exponent and not given.grading_bound,
        "drift belongs to the method inverse": given.drift and method != "inverse",
        "drift loses the eigenvalue, so it meets no tolerance; give levels or max_dofs and no tol": (
            given.drift and (given.tol or not (given.levels or given.max_dofs))
        ),
        "Morley spaces are not nested, as multilevel needs; use the element c0ip or the method shifted": (
            method == "multilevel" and element == "morley"
        ),
        "cascadic needs a second-order problem, as its smoothers do; use shifted": (
            method == "cascadic" and problem._order == 4
        ),
        "bounds need the method auto or direct, and choose their own estimator": (
            given.bounds and (method not in ("auto", "direct") or given.estimator)
        ),
        "interior penalty values are not bounds; use the element morley": given.bounds and element == "c0ip",
    }
    for message, arises in conflicts.items():
        if arises:
            raise InputError(message)


def _default_tolerance(problem: Problem, high_degree: bool) -> float:
    """What takes seconds."""
    plane, plate = problem._domain.topology.dim == 2, problem._order == 4
    if high_degree:
        return (1e-6 if plate else 1e-8) if plane else (1e-1 if plate else 1e-3)
    return (1e-2 if plate else 1e-3) if plane else (2e-1 if plate else 1e-2)


def _default_degree(problem: Problem, element: str, tol: float | None, automatic: bool) -> int:
    lowest, dimension = problem._order // 2, problem._domain.topology.dim
    if element == "morley" or not automatic:
        return lowest
    tol = tol or 1e-6
    if dimension == 2:
        degree = 6 if problem._order == 4 else 7 if tol < 1e-6 else 4
    else:
        degree = 6 if tol < (1e-2 if problem._order == 4 else 1e-6) else 4 if problem._order == 4 or tol < 1e-3 else 3
    # A fine mesh from the user leaves less room for the degree.
    cells = total_cells(problem._domain)
    while degree > lowest + 1 and cells * degree**dimension / factorial(dimension) > (3e5 if dimension == 2 else 4e4):
        degree -= 1
    return degree
