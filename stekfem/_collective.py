"""Small collective steps. Code that may fail on some ranks only runs so that no rank is left waiting."""

from collections.abc import Callable

from mpi4py import MPI

from stekfem._team import leading, portable, serve


def on_all_ranks[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task that does not communicate. If it fails anywhere, every rank raises."""
    try:
        outcome = task()
    except Exception as error:
        comm.allgather(portable(error))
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
    if comm.rank:
        serve(comm)
    return on_first_rank(comm, leading(comm)(task) if comm.size > 1 else task)


def count_before(comm: MPI.Comm, count: int) -> int:
    """The sum of the counts of the lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])
