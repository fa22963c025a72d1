"""Make the first mesh fine enough for the modes asked for, solve on it, and choose the modes to carry."""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from stekfem._algebra.eigensolver import available_eigenvalues, eigenpairs, small_step
from stekfem._control.resources import Memory, Stopwatch
from stekfem._control.settings import Settings
from stekfem._errors import InputError
from stekfem._estimates.assessment import Goal, first_nonzero, saturation
from stekfem._estimates.calibrated import typical_constant
from stekfem._estimates.hierarchical import richer_degree
from stekfem._meshes.domain import total_cells
from stekfem._meshes.marking import doerfler
from stekfem._meshes.refinement import refine_cells, refine_uniformly
from stekfem._methods.direct import past_cluster
from stekfem._methods.method import Window
from stekfem._methods.registry import METHODS
from stekfem._spaces.space import Element
from stekfem._statements.statement import Statement
from stekfem._statements.system import Modes, System
from stekfem._strategies.refining import Rule

_LARGEST_REFERENCE = {2: 60_000, 3: 15_000}  # unknowns of the richer solve that checks the first mesh


@dataclass(frozen=True)
class Start:
    """Attributes:
    errors: Of the carried modes, if a richer solve measured them.
    """

    system: System
    modes: Modes
    window: Window
    goal: Goal
    errors: np.ndarray | None = None


def start(statement: Statement, settings: Settings, rule: Rule, watch: Stopwatch, memory: Memory) -> Start:
    """Collective."""
    with watch("refine"):
        domain, dimension = rule.first_domain(), statement.domain.topology.dim
    element, last = settings.finite_element(dimension), settings.last
    eigensolves = METHODS[settings.method].eigensolves
    self_checking = eigensolves and (settings.estimator == "hierarchical" or settings.bounds)
    count = last + 2 if self_checking and not settings.bounds else last + 4 + last // 2
    attempt = 0
    while True:
        marked = None
        memory.require_room(total_cells(domain), element, dimension)
        with watch("assemble"):
            system = System.assemble(statement, statement.space(domain, element), 0.0, _target(statement, settings))
        available = available_eigenvalues(system.pencil)
        if available == 0 and total_cells(domain) > 5000:
            raise InputError("the form b vanishes; it must be positive on a part of the domain or its boundary")
        if available >= max(rule.spare * count + 2, count + 4):
            with watch("solve"):
                modes = past_cluster(system.with_shift(_first_shift(system)).with_shift_below().pencil, last, count)
                system = system.with_shift(modes.shift)
                goal = _goal(system, modes, settings)
                if self_checking:
                    return Start(system, modes, Window(0, modes.values[-1:]), goal)
                if (begun := _separated(system, modes, goal, settings)) is not None:
                    return begun
                if system.space.size >= (settings.max_dofs or np.inf):
                    raise InputError(
                        f"{settings.max_dofs:,} unknowns do not tell these eigenvalues from their neighbours; "
                        "raise max_dofs or use the method auto"
                    )
                memory.require_growth(2**dimension, 1, dimension, total_cells(domain), element)
                # Every third step is uniform, for the modes that the mesh does not show at all.
                if system.space.size > 2000 and attempt % 3 and statement.estimators and not settings.uniform:
                    indicators = system.residual_indicators(modes.values, modes.vectors)
                    marked = doerfler(domain.comm, indicators @ (1 / np.abs(modes.values - system.pencil.shift)), 0.8)
        with watch("refine"):
            domain = (refine_uniformly(domain) if marked is None else refine_cells(domain, marked))[0]
        attempt += 1


def _target(statement: Statement, settings: Settings) -> complex | None:
    return None if settings.target is None else statement.sign * settings.target


def _first_shift(system: System) -> complex:
    pencil = system.pencil
    if pencil.target is not None:
        return pencil.target.real if pencil.stiffness.real else pencil.target
    if system.statement.definite:
        return 0.0
    if not system.statement.semidefinite:
        if not (pencil.stiffness.is_symmetric() and pencil.mass.is_symmetric()):
            raise InputError("the forms a and b must be symmetric")
        if not pencil.mass.is_semidefinite_on_probes():
            raise InputError("the form b must not be negative")
    return -small_step(pencil)


def _goal(system: System, modes: Modes, settings: Settings) -> Goal:
    unit = 0.0 if system.statement.definite else first_nonzero(modes.values, system.pencil.noise(modes.vectors).max())
    return Goal(settings.first, settings.last, settings.tol, system.pencil.target, unit)


def _separated(system: System, modes: Modes, goal: Goal, settings: Settings) -> Start | None:
    """Cut the spectrum at gaps that the errors cannot close, so that the modes between keep their numbers.

    Returns None if the mesh is too coarse to have such gaps.
    """
    reference, errors, measured = _reference(system, modes)
    keys = np.sort(goal.keys(reference))
    gaps = np.diff(keys)
    if system.space.element.nested:
        above, below = np.maximum(4 * errors[:-1], 2 * errors[1:]), np.maximum(2 * errors[:-1], 4 * errors[1:])
    else:  # Morley's values lie low, so only the one before a cut can cross it
        gaps, above, below = np.diff(modes.values), 1.4 * errors[:-1], 2 * errors[:-1]
    # Round-off splits a multiple eigenvalue by more than its errors on a symmetric mesh.
    wide = gaps > 1e-3 * np.abs(keys).max() / len(keys)
    above, below = (1 + np.flatnonzero(wide & (margins < gaps)) for margins in (above, below))
    above, below = above[above >= settings.last].tolist(), below[below <= settings.first].tolist()
    if METHODS[settings.method].eigensolves:
        if not above and settings.tol is not None:
            return None
        first, stop = 0, max(above[0] if above else 0, settings.last + 1)
    elif not above:
        return None
    elif METHODS[settings.method].from_below and not settings.own.get("drift"):
        # Each step contracts by the ratio of the wanted eigenvalue to the first one left out.
        first, stop = 0, above[-1]
    else:
        first, stop = max(below, default=0) if goal.target is None and not system.statement.negative else 0, above[0]
    outside = np.concatenate([reference[max(first - 1, 0) : first], reference[stop:]])
    goal = replace(goal, start=goal.start - first, stop=goal.stop - first)
    return Start(system, modes[first:stop], Window(first, outside), goal, errors[first:stop] if measured else None)


def _reference(system: System, modes: Modes) -> tuple[np.ndarray, np.ndarray, bool]:
    """Better eigenvalues, the errors of the given ones, and whether a richer solve measured these."""
    statement, space, pencil = system.statement, system.space, system.pencil
    dimension = space.mesh.topology.dim
    degree = richer_degree(space.element.degree, dimension) if space.element.nested else 3
    small = total_cells(space.domain) * degree**dimension / factorial(dimension) <= _LARGEST_REFERENCE[dimension]
    if not small and statement.estimators:
        squares = space.comm.allreduce(system.residual_indicators(modes.values, modes.vectors).sum(axis=0))
        return modes.values, typical_constant(system) * squares, False
    richer = statement.space(space.domain, Element(statement.families[-1], degree))
    values = eigenpairs(
        System.assemble(statement, richer, pencil.shift, pencil.target).with_shift_below().pencil, len(modes.values)
    )[0]
    values = values[: len(modes.values)]
    errors = np.abs(pencil.keys(values) - pencil.keys(modes.values))
    if pencil.target is not None:
        # The last values may have other partners, beyond the end.
        errors = np.maximum(errors, np.abs(modes.values[:, None] - values).min(axis=1))
    return values, errors * (saturation(space.element.degree, degree) if space.element.nested else 1), True
