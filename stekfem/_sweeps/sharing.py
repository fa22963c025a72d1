"""Small problems are solved sooner on one rank each than by all ranks together."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from stekfem._control.settings import Settings
from stekfem._meshes.domain import Domain, total_cells
from stekfem._meshes.gathering import gathered
from stekfem._statements.statement import Statement

# Up to here a solve at the default tolerance takes seconds and well under a gigabyte.
_MOST_CELLS = {2: 20_000, 3: 3000}
_MOST_DOFS = 200_000


def is_small(statement: Statement, settings: Settings) -> bool:
    few = total_cells(statement.domain) <= _MOST_CELLS[statement.domain.topology.dim]
    return few and (settings.max_dofs or 0) <= _MOST_DOFS and not settings.uniform


def on_one_rank(statement: Statement, root: int) -> Statement | None:
    """Collective."""
    copies: dict[int, Domain | None] = {}

    def copy(value: Any) -> Any:
        if isinstance(value, Domain):
            if id(value) not in copies:
                copies[id(value)] = gathered(value, root)
            return copies[id(value)]
        if not is_dataclass(value) or isinstance(value, type):
            return value
        old = {field.name: getattr(value, field.name) for field in fields(value)}
        new = {name: own for name in old if (own := copy(old[name])) is not old[name]}
        return replace(value, **new) if new else value

    own = copy(statement)
    return own if statement.domain.comm.rank == root else None
