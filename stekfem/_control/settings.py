"""The options of a run, checked, with the defaults that depend on the problem filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from math import factorial
from numbers import Complex
from typing import Any

import numpy as np

from stekfem._errors import InputError
from stekfem._estimates.hierarchical import richer_degree
from stekfem._flags import check_choice, check_number, check_whole
from stekfem._hp.discrete import covers
from stekfem._meshes.domain import total_cells
from stekfem._methods.registry import METHODS
from stekfem._spaces.space import Element
from stekfem._statements.statement import Statement

MOST_EIGENVALUES = 2000
HIGHEST_DEGREE = {2: 14, 3: 10}  # beyond these, Basix takes longer to make the element than the run takes
_UNUSED = {flag.name: unused for recipe in METHODS.values() for flag, unused in recipe.flags.items()}


@dataclass(frozen=True)
class Settings:
    """`stekfem.solve` documents the fields. `own` holds the options of the method."""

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
    grading_bound: float | None = None
    grading_exponent: float | None = None
    bounds: bool = False
    refiner: str = "dolfinx"
    own: Mapping[str, Any] = field(default_factory=dict)

    def as_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COMMON} | _UNUSED | dict(self.own)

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


_COMMON = [option.name for option in fields(Settings) if option.name != "own"]


def complete(options: Mapping[str, Any], statement: Statement) -> Settings:
    """Check the options against each other and the problem, and replace None by the defaults that apply."""
    if unknown := sorted(set(options) - {*_COMMON, *_UNUSED}):
        raise InputError(f"unknown option '{unknown[0]}'; the options are {', '.join([*_COMMON, *_UNUSED])}")
    own = {name: value for name, value in options.items() if name in _UNUSED and value not in (None, _UNUSED[name])}
    given = Settings(**{name: options[name] for name in _COMMON if name in options}, own=own)
    _check_values(given)
    method, dimension = given.method, statement.domain.topology.dim
    automatic = method == "auto" and not (given.bounds and statement.order == 4)
    element = given.element or statement.families[-1 if automatic else 0]
    check_choice("element", element, statement.families)
    tol = given.tol
    if tol is None and given.levels is None and given.max_dofs is None:
        tol = _default_tolerance(statement, automatic and element != "morley")
    target = complex(given.target or 0) if statement.by_distance else None
    common: dict = {"count": None if given.index else given.last, "tol": tol, "target": target, "element": element}
    if _takes_hp(given, statement, element):
        _check_combination(given, statement, element, "hp")
        degree = given.degree and check_whole("degree", given.degree, statement.order // 2, HIGHEST_DEGREE[dimension])
        return replace(given, **common, estimator="hp", degree=degree)
    degree = given.degree or _default_degree(statement, element, tol, automatic)
    lowest, highest = (2, 2) if element == "morley" else (statement.order // 2, HIGHEST_DEGREE[dimension])
    if not lowest <= degree <= highest:
        allowed = f"{lowest}" if lowest == highest else f"from {lowest} to {highest}"
        raise InputError(f"the degree of {element} in {dimension}D must be {allowed}, not {degree}")

    offered = (*statement.estimators, *(() if element == "morley" else ("hierarchical",)))
    estimator = given.estimator or ("hierarchical" if automatic and element != "morley" else offered[0])
    if given.estimator is None and estimator == "residual" and METHODS[method].estimator in offered:
        estimator = METHODS[method].estimator
    check_choice("estimator", estimator, offered)
    _check_combination(given, statement, element, estimator)
    if given.bounds:
        estimator = "flux" if statement.order == 2 else "residual"
    planned = (
        method == "auto"
        and not given.grading_bound
        and estimator != "residual"
        and (estimator != "flux" or given.bounds)
    )
    return replace(
        given,
        **common,
        degree=degree,
        estimator=estimator,
        flux_order=(degree if given.flux_order is None else given.flux_order) if estimator == "flux" else None,
        theta=given.theta or (None if planned or given.uniform else 0.7 if method == "auto" else 0.5),
        own=METHODS[method].complete(own, statement, element),
        grading_exponent=(given.grading_exponent or 0.5) if given.grading_bound else None,
    )


def _takes_hp(given: Settings, statement: Statement, element: str) -> bool:
    """It chooses its own degree and meshes, so any option that would fix these asks for the papers' way."""
    fixed = given.theta or given.uniform or given.grading_bound or given.bounds or element == "morley"
    free = given.method == "auto" and not fixed and (given.estimator == "hp" or not (given.estimator or given.degree))
    if given.estimator == "hp" and not free:
        raise InputError("the estimator hp belongs to the method auto, with its own element and refinement")
    return free and covers(statement)


def _check_values(given: Settings) -> None:
    check_choice("method", given.method, tuple(METHODS))
    check_choice("refiner", given.refiner, ("dolfinx", "arrays"))
    ranges = {"count": (1, MOST_EIGENVALUES), "index": (1, MOST_EIGENVALUES), "flux_order": (0, 14)}
    for name in ("count", "index", "degree", "flux_order", "levels", "max_dofs"):
        if getattr(given, name) is not None:
            check_whole(name, getattr(given, name), *ranges.get(name, ()))
    for method, recipe in METHODS.items():
        for flag in recipe.flags:
            if flag.name in given.own and flag not in METHODS[given.method].flags:
                raise InputError(f"{flag.name} belongs to the method {method}")
    for name in ("tol", "theta", "grading_bound", "grading_exponent"):
        if getattr(given, name) is not None:
            check_number(name, getattr(given, name), 0, strictly=True)
    if (given.tol or 0) >= 1:
        raise InputError(f"tol is a relative error and must be below 1, not {given.tol:g}")
    if (given.theta or 0) > 1:
        raise InputError(f"theta is a fraction and must be at most 1, not {given.theta:g}")
    if given.target is not None and not (isinstance(given.target, Complex) and np.isfinite(complex(given.target))):
        raise InputError(f"target must be a finite number, not {given.target!r}")


def _check_combination(given: Settings, statement: Statement, element: str, estimator: str) -> None:
    method = given.method
    conflicts = {
        "give count or index, not both": given.count and given.index,
        "target belongs to the scattering problem; the others count from the lowest eigenvalue": (
            given.target is not None and not statement.by_distance
        ),
        "flux_order belongs to the estimator flux": given.flux_order is not None and estimator != "flux",
        "grading_exponent needs a grading_bound": given.grading_exponent and not given.grading_bound,
        "drift loses the eigenvalue, so it meets no tolerance; give levels or max_dofs and no tol": (
            given.own.get("drift") and (given.tol or not (given.levels or given.max_dofs))
        ),
        "bounds need the method auto or direct, and choose their own estimator": (
            given.bounds and (method not in ("auto", "direct") or given.estimator)
        ),
        "interior penalty values are not bounds; use the element morley": given.bounds and element == "c0ip",
    }
    for message, arises in conflicts.items():
        if arises:
            raise InputError(message)


def _default_tolerance(statement: Statement, high_degree: bool) -> float:
    """What takes seconds."""
    plane, plate = statement.domain.topology.dim == 2, statement.order == 4
    if high_degree:
        return (1e-6 if plate else 1e-8) if plane else (1e-1 if plate else 1e-3)
    return (1e-2 if plate else 1e-3) if plane else (2e-1 if plate else 1e-2)


def _default_degree(statement: Statement, element: str, tol: float | None, automatic: bool) -> int:
    lowest, dimension = statement.order // 2, statement.domain.topology.dim
    if element == "morley" or not automatic:
        return lowest
    tol = tol or 1e-6
    if dimension == 2:
        degree = 6 if statement.order == 4 else 7 if tol < 1e-6 else 4
    else:
        degree = 6 if tol < (1e-2 if statement.order == 4 else 1e-6) else 4 if statement.order == 4 or tol < 1e-3 else 3
    # A fine mesh from the user leaves less room for the degree.
    cells = total_cells(statement.domain)
    while degree > lowest + 1 and cells * degree**dimension / factorial(dimension) > (3e5 if dimension == 2 else 4e4):
        degree -= 1
    return degree
