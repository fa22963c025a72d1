"""Geometric multigrid on the meshes of a run, and the Krylov methods and smoothers built on it."""

from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from stekfem._algebra.factors import PREFIX, default_options, use_factors
from stekfem._algebra.matrices import Matrix, dense, gram

_LEAST_GROWTH = 3.0
_SMOOTHERS = {"cg": ("cg", "jacobi"), "jacobi": ("richardson", "jacobi"), "ssor": ("richardson", "sor")}


@dataclass
class Hierarchy:
    """Definite matrices on nested spaces, coarsest first, and the prolongations between them."""

    matrices: list[Matrix]
    prolongations: list[Matrix] = field(default_factory=list)

    def extend(self, matrix: Matrix, prolongation: Matrix) -> None:
        """Add a finer space. Spaces of nearly equal size merge, so that a cycle costs O(N)."""
        if self.prolongations and self.matrices[-1].size < _LEAST_GROWTH * self.matrices[-2].size:
            self.matrices.pop()
            prolongation = prolongation.times(self.prolongations.pop())
        self.matrices.append(matrix)
        self.prolongations.append(prolongation)

    def from_coarsest(self, block: np.ndarray) -> np.ndarray:
        for prolongation in self.prolongations:
            block = prolongation @ block
        return block

    def to_coarsest(self, loads: np.ndarray) -> np.ndarray:
        for prolongation in reversed(self.prolongations):
            loads = prolongation.transposed_times(loads)
        return loads

    def on_coarsest(self, matrix: Matrix) -> Matrix:
        for prolongation in reversed(self.prolongations):
            matrix = matrix.projected(prolongation)
        return matrix


class Multigrid:
    """A V-cycle for the finest matrix of a hierarchy, alone or inside a Krylov method. Collective."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.matrix = hierarchy.matrices[-1]
        self.iterations = 0
        self._ksp = PETSc.KSP().create(self.matrix.comm)
        self._ksp.setOptionsPrefix(f"{PREFIX}multigrid_")
        self._ksp.setOperators(self.matrix.petsc)
        cycle = self._ksp.getPC()
        cycle.setType("mg")
        cycle.setMGLevels(len(hierarchy.matrices))
        for level, matrix in enumerate(hierarchy.matrices):
            cycle.getMGSmoother(level).setOperators(matrix.petsc)
        for level, prolongation in enumerate(hierarchy.prolongations, start=1):
            cycle.setMGInterpolation(level, prolongation.petsc)
        use_factors(cycle.getMGCoarseSolve(), hierarchy.matrices[0])
        with default_options(f"{PREFIX}multigrid_mg_levels_", ksp_type="richardson", ksp_max_it=1, pc_type="sor"):
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def __enter__(self) -> "Multigrid":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self._ksp.destroy()

    def energies(self, loads: np.ndarray, alike: bool) -> np.ndarray:
        """About rᴴ A⁻¹ r for each column r, by conjugate gradients to one digit.

        If the columns are `alike`, each gets one cycle, and a mixture of them shows how much that misses.
        """
        self._ksp.setType("preonly")
        self._ksp.setNormType(PETSc.KSP.NormType.NONE)
        cycled = self._products(loads) if alike and loads.shape[1] > 2 else np.zeros((1, 1))
        self._ksp.setType("cg")
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=0.1, max_it=30)
        if (energies := np.abs(cycled.diagonal())).all():
            weights = np.random.default_rng(0).uniform(0.5, 1, len(energies)) / np.sqrt(energies)
            factor = abs(self._products(loads @ weights[:, None]).item() / (weights @ cycled @ weights))
            if factor < 2:
                return energies * max(factor, 1)
        return np.abs(self._products(loads).diagonal())

    def _products(self, loads: np.ndarray) -> np.ndarray:
        return gram(self.matrix.comm, loads.conj(), solve_columns(self._ksp, self.matrix, loads)[0])

    def solve(self, loads: np.ndarray, tolerance: float) -> np.ndarray | None:
        """Conjugate gradients, until the energy error has fallen by `tolerance`; None if it does not."""
        self._ksp.setType("cg")
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        return self._iterate(loads, tolerance)

    def solve_indefinite(
        self, matrix: Matrix, update: np.ndarray, loads: np.ndarray, tolerance: float
    ) -> np.ndarray | None:
        """MINRES for the real system (matrix + update·updateᵀ) x = loads; None if it does not converge."""
        columns = dense(matrix.comm, update)
        self._ksp.getPC().setReusePreconditioner(True)
        self._ksp.getPC().setUseAmat(False)
        self._ksp.setOperators(PETSc.Mat().createLRC(matrix.petsc, columns, None, None), self.matrix.petsc)
        self._ksp.setType("minres")
        self._ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
        return self._iterate(loads, tolerance)

    def _iterate(self, loads: np.ndarray, tolerance: float) -> np.ndarray | None:
        self._ksp.setTolerances(rtol=tolerance, max_it=150)
        solutions, iterations, converged = solve_columns(self._ksp, self.matrix, loads)
        self.iterations = max(self.iterations, iterations)
        return solutions if converged else None


def smooth(matrix: Matrix, loads: np.ndarray, smoother: str, steps: int) -> np.ndarray:
    """Take `steps` steps from zero towards the solution of a definite system."""
    method, preconditioner = _SMOOTHERS[smoother]
    prefix = f"{PREFIX}smoother_"
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix.petsc)
    ksp.setType(method)
    ksp.getPC().setType(preconditioner)
    ksp.setTolerances(rtol=1e-10, max_it=steps)
    # Dividing by the rows' absolute sums damps Jacobi's method enough on any mesh and degree.
    with default_options(prefix, **({"pc_jacobi_type": "rowl1"} if smoother == "jacobi" else {})):
        ksp.setFromOptions()
    solutions = solve_columns(ksp, matrix, loads)[0]
    ksp.destroy()
    return solutions


def solve_columns(ksp: PETSc.KSP, matrix: Matrix, loads: np.ndarray) -> tuple[np.ndarray, int, bool]:
    solution, load = matrix.petsc.createVecs()
    solutions = np.empty(loads.shape, PETSc.ScalarType, order="F")
    iterations, converged = 0, True
    for j in range(loads.shape[1]):
        load.array[:] = loads[:, j]
        ksp.solve(load, solution)
        solutions[:, j] = solution.array_r
        iterations = max(iterations, ksp.getIterationNumber())
        converged = converged and ksp.getConvergedReason() > 0
    return matrix.narrowed(solutions, loads), iterations, converged
