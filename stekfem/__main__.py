"""The `stekfem` command: exit codes, threads, and ending all ranks together."""

import contextlib
import importlib
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from typing import Any

from stekfem._cli.arguments import parse
from stekfem._errors import Breakdown, InputError, InputWarning, is_out_of_memory, printable


def main(words: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    comm = getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)
    comm = None if comm is None else comm.Dup()  # its barrier must not meet the solver's collective calls
    if comm is not None and comm.size > 1:
        # BLAS starts a thread for every core on every rank, as soon as it is loaded.
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
    try:
        with contextlib.redirect_stdout(io.StringIO() if comm is not None and comm.rank else sys.stdout):
            given = parse(sys.argv[1:] if words is None else words)
        command = given.pop("command")
        run = getattr(importlib.import_module(f"stekfem._cli.{command}"), command)
        with _warnings_as_lines(comm is None or comm.rank == 0):
            return run(given)
    except InputError as error:
        return _fail(comm, f"stekfem: {error}", 2)
    except Breakdown as error:
        return _fail(comm, f"stekfem: no mesh could be finished: {error}; ask for less", 3)
    except KeyboardInterrupt:
        return _fail(comm, "stekfem: interrupted", 3)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _fail(comm, "stekfem: standard output was closed", 1)
    except Exception as error:
        if is_out_of_memory(error):
            return _fail(comm, "stekfem: out of memory; ask for less", 3)
        return _fail(comm, traceback.format_exc(), 1)


@contextlib.contextmanager
def _warnings_as_lines(speaks: bool) -> Iterator[None]:
    """Every rank raises each warning about the input. One prints it, without the line of code that raised it."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place)
        elif speaks:
            print(f"stekfem: warning: {printable(str(message))}", file=sys.stderr, flush=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _fail(comm: Any, message: str, code: int) -> int:
    """Print the message once. If other ranks did not fail too, they are waiting for this one: end them."""
    together = True
    if comm is not None and comm.size > 1:
        request, deadline = comm.Ibarrier(), time.monotonic() + 3
        while not (together := request.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
    if comm is None or comm.rank == 0 or not together:
        print(message, file=sys.stderr, flush=True)
    if not together:
        time.sleep(0.2)  # for mpirun to pass the message on
        comm.Abort(code)
    return code


if __name__ == "__main__":
    sys.exit(main())
