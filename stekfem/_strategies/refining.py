"""Decide from an assessment which cells to refine, and refine them."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from stekfem._control.settings import Settings
from stekfem._estimates.assessment import Assessment, Goal
from stekfem._meshes.ancestry import Ancestry
from stekfem._meshes.domain import Domain, diameters, owned_cells, total_cells
from stekfem._meshes.marking import doerfler, equidistribute
from stekfem._meshes.refinement import halvings_left, refine_cells, refine_uniformly
from stekfem._meshes.rings import grade_with_rings
from stekfem._statements.statement import Statement
from stekfem._strategies.solids import plan_solid

_AIM = 0.35  # of the tolerance, so that the next mesh is likely to be the last
_RESOLVED = 0.04  # relative error; about a tenth of the gaps between the first eigenvalues


@dataclass(frozen=True)
class Plan:
    """Attributes:
    apply: Makes the next mesh, and its ancestry if it is one step away.
    growth: The expected ratio of the new number of cells to the old; 1 if nothing can be refined.
    """

    apply: Callable[[], tuple[Domain, Ancestry | None]]
    growth: float


@dataclass(frozen=True)
class Rule:
    """Attributes:
    aims: Whether it weighs each mode by the error that this may keep.
    """

    statement: Statement
    settings: Settings
    aims: bool

    @property
    def planned(self) -> bool:
        return self.aims and self.settings.theta is None

    def plan(self, domain: Domain, assessment: Assessment, goal: Goal) -> Plan:
        """Collective."""
        statement, settings = self.statement, self.settings
        comm, children = domain.comm, 2**domain.topology.dim
        sizes = diameters(domain)[: owned_cells(domain)]
        left = halvings_left(domain, sizes)

        def growth(added_cells: float | np.integer) -> float:
            return 1 + comm.allreduce(float(added_cells)) / total_cells(domain)

        def with_forced(marked: np.ndarray) -> np.ndarray:
            marked = marked if assessment.forced is None else np.union1d(marked, assessment.forced)
            return marked[left[marked] > 0]

        if settings.uniform or _too_graded(comm, sizes, settings):
            return Plan(lambda: refine_uniformly(domain), children if comm.allreduce(bool(left.all()), MPI.LAND) else 1)
        indicators = _weighted(assessment, goal, self.aims)
        if settings.theta is not None:
            marked = with_forced(doerfler(comm, indicators.sum(axis=1), settings.theta))
            return Plan(lambda: refine_cells(domain, marked), growth(1.3 * (children - 1) * len(marked)))

        if domain.topology.dim == 3:
            step = plan_solid(domain, indicators, left, statement.corner_exponent)
            return Plan(lambda: (step.apply(), None), step.growth)

        excess = comm.allreduce(indicators.sum(axis=0)).max()
        assert settings.degree is not None and domain.data.exponents is not None
        # A run that is still going has missed its goal, whatever the indicators say.
        aim = min(_AIM, excess / 2) or _AIM
        exponents = domain.data.exponents[: len(sizes)]
        degree = settings.degree + 1 - statement.order // 2  # of the second-order problem that converges alike
        marked, depths = equidistribute(comm, indicators, exponents, degree, left, aim)
        marked = with_forced(marked)
        return Plan(
            lambda: (grade_with_rings(domain, marked, depths, degree), None), growth(4 * len(marked) + 3 * depths.sum())
        )


def _weighted(assessment: Assessment, goal: Goal, aims: bool) -> np.ndarray:
    """The indicators relative to their eigenvalues or to the errors that these may keep."""
    values, errors, floors = assessment.values, assessment.errors, assessment.floors
    scales = goal.scales(values, errors)
    if not aims:
        return assessment.indicators / scales[assessment.assessed]
    worst = goal.worst(values, errors)
    # Until the modes are resolved, it is not known which of them will be the wanted ones.
    tolerance = max(goal.tolerance or 0.02 * worst, min(worst / 30, 0.02) if worst > _RESOLVED else 0)
    allowed = np.minimum(tolerance * scales + goal.clearances(values) / 4, assessment.limits)
    return assessment.indicators / np.maximum(allowed - floors, floors)[assessment.assessed]


def _too_graded(comm: MPI.Comm, sizes: np.ndarray, settings: Settings) -> bool:
    """h / h_min^α ≥ C_r, the rule of the Morley paper's Algorithms 1M to 3M."""
    if settings.grading_bound is None:
        return False
    largest = comm.allreduce(sizes.max(initial=0), MPI.MAX)
    smallest = comm.allreduce(sizes.min(initial=np.inf), MPI.MIN)
    return largest / smallest**settings.grading_exponent >= settings.grading_bound
