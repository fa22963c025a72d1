"""The strategy of `auto`: grade the mesh from what is known, then raise the degree and the layers together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from stekfem._control.resources import Memory, Stopwatch, trim_heap
from stekfem._control.settings import HIGHEST_DEGREE, Settings
from stekfem._control.stopping import Progress
from stekfem._errors import Breakdown, InputError
from stekfem._estimates.assessment import Assessment, Goal, first_nonzero
from stekfem._hp.discrete import Discrete
from stekfem._hp.eigenpairs import Eigenpairs, Search, eigenpairs, iterates
from stekfem._hp.estimate import assess, richer_degree
from stekfem._hp.footprint import footprint
from stekfem._hp.kinks import penalised
from stekfem._hp.numbering import Numbering
from stekfem._hp.unseen import with_unseen
from stekfem._meshes.domain import Domain, owned_cells, total_cells
from stekfem._meshes.layout import Graded
from stekfem._spaces.eigenfunctions import Eigenfunctions
from stekfem._spaces.space import Element
from stekfem._statements.statement import Statement
from stekfem._strategies.carrying import are_apart, carried
from stekfem._strategies.foresight import foresee
from stekfem._strategies.planning import Step, plan
from stekfem._strategies.rods import is_like_a_rod
from stekfem._strategies.tapering import LOWEST

# The first level is no finer. In 3D it then costs a tenth of the last, and makes that one's plan much surer.
_FIRST_ACCURACY = {(2, 2): 1e-11, (2, 4): 1e-10, (3, 2): 1e-3, (3, 4): 1e-2}  # by dimension and order
_WITHOUT_TOLERANCE = 1e-3
_LEAST_EXPONENT = 1e-5  # the estimate is divided by α, and would be noise below this
_ZERO_BAR = 1e-10  # near a resonance an eigenvalue is small but not zero, and in the plane it is cheap to find out
_IDLE = 0.3  # of the error; a plan aims at less than half the tolerance
_FEW_CELLS = 50  # on two triangles one more degree removed under half of a plate's error
_VERY_SINGULAR = 0.25  # below this α an eigenvalue may lag behind the energy at the corner, by a factor of up to 2


@dataclass(frozen=True)
class Stage:
    """Attributes:
    start: The last level's vectors, if they can serve.
    """

    graded: Graded
    discrete: Discrete
    start: np.ndarray | None = None


@dataclass(frozen=True)
class Solved:
    graded: Graded
    discrete: Discrete
    found: Eigenpairs
    goal: Goal

    @property
    def domain(self) -> Domain:
        return self.graded.domain

    @property
    def dofs(self) -> int:
        return self.discrete.numbering.size

    @property
    def degree(self) -> int:
        return self.discrete.degree

    def fields(self, vectors: np.ndarray) -> tuple[Callable[[np.ndarray], Eigenfunctions], np.ndarray]:
        return self.discrete.fields(vectors)


type Marks = tuple[Step, Graded, Numbering, np.ndarray, bool]


def discrete_on(statement: Statement, graded: Graded, degree: int) -> Discrete:
    """Of this degree, unless the cells have their own. Collective."""
    drops = None
    if graded.degrees is not None:
        degree = graded.domain.comm.allreduce(int(graded.degrees.max(initial=0)), MPI.MAX)
        drops = degree - graded.degrees
    # The two degrees of the estimate must share one penalty.
    richer = richer_degree(degree, graded.domain.topology.dim, statement.order)
    return Discrete.of(statement, graded.domain, Element(statement.families[-1], degree, richer), drops)


class Hp:
    def __init__(self, statement: Statement, settings: Settings, watch: Stopwatch) -> None:
        self._statement, self._settings, self._watch = statement, settings, watch
        self._dimension, self._memory = statement.domain.topology.dim, Memory(statement.domain.outline.comm)
        self._highest = settings.degree or HIGHEST_DEGREE[self._dimension] - 1
        self._tolerance = settings.tol or _WITHOUT_TOLERANCE
        target = None if settings.target is None else statement.sign * settings.target
        self._search = Search(settings.last, settings.last + 2 + settings.last // 16, target, self._tolerance)
        self._earlier = 0, np.inf  # the last level's degree and worst error
        self.progress = Progress(settings, 2 * self._highest / self._dimension, planned=True)

    def first_stage(self) -> Stage:
        statement, search = self._statement, self._search
        accuracy = max(self._tolerance, _FIRST_ACCURACY[self._dimension, statement.order])
        degrees = range(statement.order // 2, self._highest + 1)
        self._require_room(total_cells(statement.domain), degrees[0])
        with self._watch("refine"):
            self._foresight = foresee(statement, search.last, search.target, accuracy, self._tolerance, degrees)
            self._search = replace(search, in_skin=self._foresight.has_skin, scouts=self._foresight.scouts)
            if self._search.in_skin and self._dimension == 3:  # no cluster ends there, and each mode is dear
                self._search = replace(self._search, spare=6)
            stage = self._stage(self._foresight.layout.graded(), self._foresight.degree)
            while (available := stage.discrete.available_eigenvalues()) < 2 * search.count + 2:
                if available == 0 and total_cells(stage.graded.domain) > 5000:
                    raise InputError("the weight, or the form b, is zero everywhere; it must be positive on some part")
                layout = stage.graded.layout
                stage = self._stage(layout.bisected(np.ones(owned_cells(layout.base))).graded(), self._foresight.degree)
        return stage

    def _stage(self, graded: Graded, degree: int) -> Stage:
        self._search = replace(self._search, in_layers=bool(graded.ancestries))
        if graded.degrees is None:
            self._require_room(total_cells(graded.domain), degree)
        discrete = discrete_on(self._statement, graded, degree)
        if graded.degrees is not None:
            full = total_cells(graded.domain) * discrete.degree**3 / 6
            self._require_room(total_cells(graded.domain), discrete.degree, discrete.numbering.size / full)
        return Stage(replace(graded, layout=graded.layout.traced(False)), discrete)

    def _require_room(self, cells: float, degree: int, share: float = 1.0) -> None:
        """`share` is that of the unknowns which lower degrees in some cells leave."""
        needed = footprint(self._statement, share * cells, degree, self._search)
        self._memory.require(needed, f"{cells:,.0f} cells of degree {degree}")

    def solve(self, stage: Stage) -> Solved:
        with self._watch("assemble"):
            stage.discrete.assemble()
        found, settings = eigenpairs(stage.discrete, self._search, stage.start), self._settings
        self._search = replace(self._search, count=len(found.values), shift=found.shift, scouts=False)
        unit = 0.0 if self._statement.definite else first_nonzero(found.values, 1e-11 * np.abs(found.values).max())
        by_chance = not self._statement.semidefinite and self._dimension == 2
        goal = Goal(
            settings.first, settings.last, settings.tol, self._search.target, unit, _ZERO_BAR if by_chance else np.inf
        )
        return Solved(stage.graded, stage.discrete, found, goal)

    def estimate(self, solution: Solved) -> Assessment:
        discrete, graded, goal = solution.discrete, solution.graded, solution.goal
        trim_heap(above=3e8)  # the estimate sets the peak
        richer = richer_degree(solution.degree, self._dimension, self._statement.order)
        if not discrete.couples_cells and is_like_a_rod(graded.layout.base, self._foresight.frequency):
            richer += 1
        exponents = self._exponents(solution, richer - solution.degree)
        assessment = assess(discrete, richer, solution.found, goal.target, exponents)
        deepest = discrete.cells.comm.allreduce(assessment.indicators[graded.cut & (graded.room == 0)].sum(axis=0))
        return with_unseen(assessment, goal, discrete, assessment.modes.vectors, self._foresight.rough, deepest)

    def _exponents(self, solution: Solved, steps: int) -> np.ndarray:
        """For each owned cell, the α with which its error falls like p^(−4α), if the estimate adds so many degrees."""
        # Where materials meet in a vertex of a solid, it may fall as slowly as at a crack. On few cells one more
        # degree may, by symmetry, remove as little.
        few = steps == 1 and total_cells(solution.domain) < _FEW_CELLS
        regular = 0.5 if self._foresight.has_jumps and self._dimension == 3 or few else 1.0
        exponents = np.where(solution.graded.exponents > 0, solution.graded.exponents, regular).clip(max=regular)
        if self._statement.order == 2:
            exponents /= 2 - exponents.clip(max=_VERY_SINGULAR) / _VERY_SINGULAR
        else:
            exponents = penalised(solution.domain, exponents)
        return exponents.clip(min=_LEAST_EXPONENT)

    def mark(self, solution: Solved, assessment: Assessment) -> Marks:
        degree = solution.graded.even_degree or solution.degree
        worst = solution.goal.worst(assessment.values, assessment.errors)
        # If the last plan kept the degree and gained little, bisection is not what these modes need.
        idle = degree == self._earlier[0] and worst > _IDLE * self._earlier[1]
        self._earlier, allowed = (degree, worst), range(min(degree + idle, self._highest), self._highest + 1)
        graded, order = solution.graded, self._statement.order
        layered = self._dimension == 3 and self._search.in_layers and not self._search.in_skin
        may_taper = layered and order == 2 and not solution.discrete.couples_cells
        step = plan(graded, assessment, solution.goal, degree, allowed, order, self._foresight.ample, may_taper)
        if step.growth == 1 and step.degree == degree:
            raise Breakdown("round-off in the coordinates allows no smaller cells")
        if self._settings.tol is None:
            self._search = replace(self._search, accuracy=0.02 * worst)
        apart = are_apart(assessment, self._search)
        return step, solution.graded, solution.discrete.numbering, assessment.modes.vectors, apart

    def refine(self, marks: Marks) -> Stage:
        step, graded, numbering, vectors, apart = marks
        self._require_room(step.growth * total_cells(graded.domain), LOWEST if step.taper else step.degree)
        if step.growth > 1:
            finer = step.graded()
            if total_cells(finer.domain) != total_cells(graded.domain):
                stage = self._stage(finer, step.degree)
                new = stage.discrete.numbering
                if not apart or iterates(self._statement, self._search, new.degree, new.size):
                    return stage
                return replace(stage, start=carried(graded, numbering, vectors, finer, new))
            higher = max(step.degree, min(self._earlier[0] + 1, self._highest))
            step = replace(step, degree=higher, taper=None)  # no whole layer was added
        if graded.degrees is not None:  # their model has missed, and the indicators do not show what pins a neighbour
            degrees = (graded.degrees + step.degree - graded.even_degree).clip(max=self._highest)
            graded = replace(graded, degrees=degrees, even_degree=step.degree)
        elif step.taper:
            graded = step.taper.applied(replace(graded, layout=step.layout))
        stage = self._stage(graded, step.degree)
        return replace(stage, start=stage.discrete.numbering.taken_from(numbering, vectors))
