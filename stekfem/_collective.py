"""Small collective steps. Code that may fail on some ranks only runs so that no rank is left waiting."""

import pickle
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from mpi4py import MPI

_TEAM: ContextVar[MPI.Comm | None] = ContextVar("team", default=None)  # the ranks that wait for this one


def on_all_ranks[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task that does not communicate. If it fails anywhere, every rank raises."""
    try:
        outcome = task()
    except Exception as error:
        comm.allgather(_portable(error))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return outcome


def on_first_rank[T](comm: MPI.Comm, task: Callable[[], T]) -> T | None:
    """Run a task on rank 0 alone. If it fails, every rank raises."""
    return on_all_ranks(comm, lambda: task() if comm.rank == 0 else None)


def with_help[T](comm: MPI.Comm, task: Callable[[], T]) -> T | None:
    """Like `on_first_rank`, but the waiting ranks run what the task gives to `shared_out`."""

    def lead() -> T:
        token = _TEAM.set(comm)
        try:
            return task()
        finally:
            _TEAM.reset(token)
            comm.scatter([None] * comm.size)

    while comm.rank and (calls := comm.scatter(None)) is not None:
        comm.gather(_outcomes(calls))
    return on_first_rank(comm, lead if comm.size > 1 else task)


def helping_ranks() -> int:
    """How many calls `shared_out` can run at once."""
    team = _TEAM.get()
    return 1 if team is None else team.size


def shared_out[T](calls: Sequence[Callable[[], T]]) -> list[T]:
    """The results of calls that do not communicate. All but the first may be pickled. The first to fail raises here."""
    if (team := _TEAM.get()) is None or len(calls) < 2:
        return [call() for call in calls]
    team.scatter([calls[rank :: team.size] if rank else [] for rank in range(team.size)])
    shares: Any = team.gather(_outcomes(calls[:: team.size]))
    outcomes = [shares[k % team.size][k // team.size] for k in range(len(calls))]
    for failure in (outcome for outcome in outcomes if isinstance(outcome, Exception)):
        raise failure
    return outcomes


def _outcomes[T](calls: Sequence[Callable[[], T]]) -> list[T | Exception]:
    outcomes: list[T | Exception] = []
    for call in calls:
        try:
            outcomes.append(call())
        except Exception as error:
            outcomes.append(_portable(error))
    return outcomes


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))


def count_before(comm: MPI.Comm, count: int) -> int:
    """The sum of the counts of the lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])
