"""Sparse symmetric factorisations, and the count of negative eigenvalues that they give."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from stekfem._algebra.matrices import COMPLEX_BUILD, Matrix, column_products, on_dense
from stekfem._errors import Breakdown, OutOfMemory

PREFIX = "stekfem_"


class Singular(Breakdown):
    """A factorisation met a zero pivot."""


@contextmanager
def default_options(prefix: str, **options: object) -> Iterator[None]:
    """Set PETSc options for a while, unless the user has set them."""
    database = PETSc.Options(prefix)
    added = [name for name in options if not database.hasName(name)]
    for name in added:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)


def use_factors(ksp: PETSc.KSP, matrix: Matrix, package: str = "mumps", counting: bool = False) -> None:
    """LDLᵀ, but LU in 3D: on large fronts OpenBLAS does its work, twice as much, in half the time."""
    ksp.setType("preonly")
    ksp.getPC().setType("lu" if matrix.solid and not counting else "cholesky")
    ksp.getPC().setFactorSolverType(package)


def mumps_options(matrix: Matrix) -> dict[str, object]:
    """Minimum degree orders plane problems soonest. In 3D nested dissection, MUMPS's own choice, pays."""
    ordering = {} if matrix.solid else {"mat_mumps_icntl_7": 2}
    # The extra workspace is for the delayed pivots of indefinite matrices.
    return {"mat_mumps_icntl_14": 50, **ordering}


def check_factorised(ksp: PETSc.KSP) -> None:
    reason = ksp.getPC().getFailedReason()
    if reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
        raise OutOfMemory("a factorisation ran out of memory")
    if reason != PETSc.PC.FailedReason.NOERROR:
        raise Singular("round-off made a matrix singular")


class Factor:
    """The factors of a symmetric matrix, which may be indefinite or complex. Collective."""

    def __init__(self, matrix: Matrix, package: str = "mumps", counting: bool = False, **options: object) -> None:
        self.matrix = matrix
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(f"{PREFIX}direct_")
        self.ksp.setOperators(matrix.petsc)
        use_factors(self.ksp, matrix, package, counting)
        with default_options(f"{PREFIX}direct_", **(mumps_options(matrix) | options)):
            self.ksp.setFromOptions()
            self.ksp.setUp()
        check_factorised(self.ksp)

    def __enter__(self) -> "Factor":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        # After an error the other ranks may be elsewhere, and destroying is collective.
        if error is None:
            self.ksp.destroy()

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self.matrix.in_pairs(self._solve, loads)

    def energies(self, loads: np.ndarray) -> np.ndarray:
        """|rᴴ A⁻¹ r| for each column r."""
        return np.abs(column_products(self.matrix.comm, loads.conj(), self.solve(loads)))

    def _solve(self, loads: np.ndarray) -> np.ndarray:
        return on_dense(self.matrix.comm, self.ksp.matSolve, loads, len(loads))


def negative_eigenvalues(matrix: Matrix) -> int:
    """The number of negative eigenvalues of a real symmetric matrix, by Sylvester's law of inertia."""
    matrix.petsc.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    if COMPLEX_BUILD:  # complex MUMPS counts no pivots
        factor = Factor(
            matrix, "superlu_dist", True, mat_superlu_dist_rowperm="NOROWPERM", mat_superlu_dist_equil=False
        )
    else:  # ScaLAPACK on the root front would leave its pivots out
        factor = Factor(matrix, counting=True, mat_mumps_icntl_13=1)
    with factor:
        factors = factor.ksp.getPC().getFactorMatrix()
        return int(factors.getInertia()[0] if COMPLEX_BUILD else factors.getMumpsInfog(12))
