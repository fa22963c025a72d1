"""What is kept of one finished mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._estimates.assessment import Assessment
from stekfem._meshes.domain import Domain, total_cells
from stekfem._meshes.refinement import imbalance
from stekfem._spaces.eigenfunctions import Eigenfunctions
from stekfem._statements.statement import Statement
from stekfem._strategies.strategy import Solution


@dataclass(frozen=True)
class Row:
    """The numbers of one mesh, for all carried modes. Each mode keeps its position from row to row."""

    dofs: int
    cells: int
    values: np.ndarray
    errors: np.ndarray
    estimators: np.ndarray
    bounds: np.ndarray | None
    wanted: np.ndarray
    iterations: int
    imbalance: float
    seconds: float
    phases: dict[str, float]


@dataclass(frozen=True)
class Level:
    """A mesh's result. It holds no PETSc object, so that it may outlive the run.

    Attributes:
        rows: Of this mesh and all before it.
        eigenfunctions: Makes those at some positions among the carried modes. Collective.
        indicators: The wanted modes' squared indicators, summed, on each owned cell.
        stopped: A key of `stopping.REASONS`, or None while the run goes on.
    """

    rows: tuple[Row, ...]
    domain: Domain
    degree: int
    eigenfunctions: Callable[[np.ndarray], Eigenfunctions]
    indicators: np.ndarray
    stopped: str | None


def record(
    earlier: tuple[Row, ...],
    statement: Statement,
    solution: Solution,
    assessment: Assessment,
    lap: tuple[float, dict[str, float]],
    stopped: str | None,
    asked: int,
) -> Level:
    """Collective."""
    goal, domain = solution.goal, solution.domain
    values, errors, wanted = assessment.values, assessment.errors, goal.wanted(assessment.values)[-asked:]
    if statement.negative and (values + errors).min() < -1e-9 * np.abs(values).max():  # beyond a rigid motion's noise
        raise InputError(statement.negative)
    if statement.semidefinite and not statement.definite:
        # Constants and rigid motions. The true value lies between 0 and the top of the bar.
        zeros = np.abs(values) < 1e-3 * goal.scales(values, errors)
        values, errors = np.where(zeros, 0.0, values), errors + zeros * np.abs(values)
    eigenfunctions, squares = solution.fields(assessment.modes.vectors)
    row = Row(
        solution.dofs,
        total_cells(domain),
        statement.sign * values + 0.0,
        errors,
        assessment.estimators / squares,  # the papers take b(u, u) = 1
        assessment.bounds,
        wanted,
        assessment.modes.iterations,
        imbalance(domain),
        *lap,
    )
    indicators = assessment.indicators[:, np.isin(assessment.assessed, wanted)].sum(axis=1)
    return Level((*earlier, row), domain, solution.degree, eigenfunctions, indicators, stopped)
