"""Start a point from the mesh and degree on which its neighbour ended."""

from dataclasses import dataclass, fields, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from stekfem._meshes.domain import CellField, Domain, cell_nodes, total_cells, true_points
from stekfem._meshes.layout import Graded
from stekfem._statements.statement import Statement
from stekfem._strategies.hp import Hp, Solved, Stage, discrete_on


@dataclass(frozen=True)
class Neighbour:
    """Attributes:
    given: Its statement's domain.
    foreseen: The cells and the degree that were planned for it before any solve.
    """

    given: Domain
    foreseen: tuple[int, int]
    graded: Graded
    degree: int


class Continued:
    """The strategy of `auto`, less the levels that led the neighbour to its last one.

    The plan for this point must be the one that the neighbour had, or else the problem has a length scale that the
    neighbour's mesh may not show. The modes start afresh: by symmetry an iteration from the old ones may never see
    one that has come in from above.
    """

    def __init__(self, statement: Statement, neighbour: Neighbour | None) -> None:
        self._statement, self.latest = statement, neighbour

    def wrapping(self, strategy: Hp) -> Any:
        self._strategy, self.progress, self.estimate = strategy, strategy.progress, strategy.estimate
        self.mark, self.refine = strategy.mark, strategy.refine
        return self

    def first_stage(self) -> Stage:
        stage, statement, old = self._strategy.first_stage(), self._statement, self.latest
        self._foreseen = total_cells(stage.graded.domain), stage.discrete.degree
        if old is None or old.foreseen != self._foreseen or statement.sampled or not _same(old.given, statement.domain):
            return stage
        return replace(stage, graded=old.graded, discrete=discrete_on(statement, old.graded, old.degree))

    def solve(self, stage: Stage) -> Solved:
        self.latest = Neighbour(self._statement.domain, self._foreseen, stage.graded, stage.discrete.degree)
        return self._strategy.solve(stage)


def _same(first: Domain, second: Domain) -> bool:
    """Collective."""

    def arrays(domain: Domain) -> list[Any]:
        size = domain.topology.dim + 1
        inside = true_points(domain, np.array([np.arange(1, size + 1) / sum(range(size + 1))]))
        data = [getattr(domain.data, field.name) for field in fields(domain.data)]
        data = [each for own in data for each in (own if isinstance(own, tuple) else (own,))]
        return [
            domain.geometry.x,
            cell_nodes(domain),
            inside,
            *(x.values if isinstance(x, CellField) else x for x in data),
        ]

    own, other = arrays(first), arrays(second)
    same = len(own) == len(other) and all(map(np.array_equal, own, other))
    return second.comm.allreduce(same and first.comm.size == second.comm.size, MPI.LAND)
