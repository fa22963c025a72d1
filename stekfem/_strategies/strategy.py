"""What the loop asks of a strategy."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from stekfem._control.stopping import Progress
from stekfem._estimates.assessment import Assessment, Goal
from stekfem._meshes.domain import Domain
from stekfem._spaces.eigenfunctions import Eigenfunctions


class Solution(Protocol):
    """Eigenpairs on one mesh, with whatever their estimate needs."""

    @property
    def domain(self) -> Domain: ...

    @property
    def dofs(self) -> int: ...

    @property
    def degree(self) -> int: ...

    @property
    def goal(self) -> Goal: ...

    def fields(self, vectors: np.ndarray) -> tuple[Callable[[np.ndarray], Eigenfunctions], np.ndarray]:
        """A function that makes the eigenfunctions at some positions and holds no PETSc object, and each b(u, u)."""


class Strategy[Stage, Solved: Solution, Marks](Protocol):
    """A stage is a mesh with its elements and what the last one hands over. All methods are collective."""

    progress: Progress

    def first_stage(self) -> Stage: ...

    def solve(self, stage: Stage) -> Solved: ...

    def estimate(self, solution: Solved) -> Assessment: ...

    def mark(self, solution: Solved, assessment: Assessment) -> Marks: ...

    def refine(self, marks: Marks) -> Stage: ...
