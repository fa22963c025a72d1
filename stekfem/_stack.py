"""Check that the numerical stack is there, in a version that works."""

import re
from functools import cache

VERSION = "0.1.0"
_DOLFINX = (0, 11)  # each minor release changes its interface
_REMEDY = (
    "On Linux x86-64 run `make setup` in the checkout, or `pip install '.[complex]'` (or '.[real]') in a new "
    "environment. Elsewhere use the Docker image, or install DOLFINx 0.11 with petsc4py and slepc4py."
)


@cache
def require() -> None:
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"stekfem needs DOLFINx 0.11 ({error}). {_REMEDY}") from None
    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) != _DOLFINX:
        raise ImportError(f"stekfem needs DOLFINx 0.11, and this is {dolfinx.__version__}. {_REMEDY}")
    try:
        from petsc4py import PETSc
        from slepc4py import SLEPc  # noqa: F401
    except ImportError as error:
        raise ImportError(f"stekfem needs petsc4py and slepc4py ({error}). {_REMEDY}") from None
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise ImportError(f"stekfem needs a PETSc that was built with MUMPS. {_REMEDY}")


def versions() -> dict[str, str]:
    import platform

    import dolfinx
    import numpy
    from petsc4py import PETSc
    from slepc4py import SLEPc

    return {
        "stekfem": VERSION,
        "python": platform.python_version(),
        "numpy": numpy.__version__,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "scalar": numpy.dtype(PETSc.ScalarType).name,
    }
