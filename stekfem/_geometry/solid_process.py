"""Native meshers crash, hang and print. So they run in a child process with limits on its time and memory."""

import importlib
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from stekfem._errors import InputError

MAX_SECONDS = 300  # of processor time
MAX_BYTES = 8 * 2**30  # of address space
WAITING = 4  # the clock may run so many times longer than the processor, for a machine that is shared

# Importing stekfem starts MPI if it can, and under mpirun the child would then pose as its parent's rank.
_START = f"import sys; sys.modules['mpi4py'] = None; from {__name__} import serve; serve()"
_SIMPLIFY = "Remove small details in the program that made it, or mesh it there and give the mesh."


def run_limited(module: str, function: str, *arguments: object) -> Any:
    """Call a function in a new interpreter, whose working folder is temporary and whose output is dropped.

    The function is given by name, so that only the child loads its libraries.
    """
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, [str(Path(__file__).parents[2]), *sys.path])),
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    }
    too_slow = InputError(f"meshing it takes longer than the limit of {MAX_SECONDS} s. {_SIMPLIFY}")
    with tempfile.TemporaryDirectory(prefix="stekfem-") as folder:
        try:
            status = subprocess.run(
                [sys.executable, "-P", "-c", _START],
                input=pickle.dumps((MAX_SECONDS, MAX_BYTES, module, function, arguments)),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=folder,
                env=environment,
                timeout=WAITING * MAX_SECONDS,
            ).returncode
        except subprocess.TimeoutExpired:
            raise too_slow from None
        if status == -signal.SIGXCPU:
            raise too_slow
        if status != 0:
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise InputError(
                f"the mesher crashed on it ({cause}): it is damaged, or needs more than "
                f"{MAX_BYTES / 2**30:g} GiB of memory. {_SIMPLIFY}"
            )
        outcome = pickle.loads(Path(folder, "outcome").read_bytes())
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def serve() -> None:
    """The child's side."""
    seconds, memory, module, function, arguments = pickle.load(sys.stdin.buffer)
    for kind, limit in ((resource.RLIMIT_CPU, seconds), (resource.RLIMIT_AS, memory), (resource.RLIMIT_CORE, 0)):
        soft, hard = resource.getrlimit(kind)
        resource.setrlimit(kind, (limit if soft == resource.RLIM_INFINITY else min(limit, soft), hard))
    try:
        outcome = getattr(importlib.import_module(module), function)(*arguments)
    except InputError as error:
        outcome = error
    except MemoryError:
        outcome = InputError(f"meshing it needs more memory than the limit of {memory / 2**30:g} GiB. {_SIMPLIFY}")
    except ImportError as error:
        outcome = InputError(f"the mesher cannot be loaded ({error}). Install it again: pip install 'stekfem[cad]'")
    except Exception as error:
        outcome = InputError(f"the mesher failed on it ({type(error).__name__}: {str(error)[:200]}). {_SIMPLIFY}")
    Path("outcome").write_bytes(pickle.dumps(outcome))
    os._exit(0)  # the libraries' destructors can only lose time, or crash
