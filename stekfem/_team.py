"""Work that rank 0 hands to the ranks that wait for it. The mesher's process loads this, and must not load MPI."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi4py import MPI

_TEAM: ContextVar["MPI.Comm | None"] = ContextVar("team", default=None)


@contextmanager
def leading(comm: "MPI.Comm") -> Iterator[None]:
    """For rank 0, while the others `serve`."""
    token = _TEAM.set(comm)
    try:
        yield
    finally:
        _TEAM.reset(token)
        comm.scatter([None] * comm.size)


def serve(comm: "MPI.Comm") -> None:
    while (calls := comm.scatter(None)) is not None:
        comm.gather(_outcomes(calls))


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
            outcomes.append(portable(error))
    return outcomes


def portable(error: Exception) -> Exception:
    """It, or a likeness that can be sent to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
