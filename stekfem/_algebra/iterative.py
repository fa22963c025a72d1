"""Geometric multigrid on the meshes of a run, and the Krylov methods and smoothers built on it."""

from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from stekfem._algebra.factors import PREFIX, check_factorised, default_options, factor_options, with_enough_workspace
from stekfem._algebra.matrices import Matrix, dense, gram

_LEAST_GROWTH = 3.0
_MOST_STEPS = 150  # beyond these a factorisation is the better way
_MULTIGRID = f"{PREFIX}multigrid_"
_COARSE = f"{_MULTIGRID}mg_coarse_"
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
        self._given = PETSc.Options(_MULTIGRID)
        self._own_method = not (self._given.hasName("ksp_type") or self._given.hasName("ksp_norm_type"))
        with_enough_workspace(_COARSE, lambda: self._set_up(hierarchy))

    def _set_up(self, hierarchy: Hierarchy) -> None:
        self._ksp = PETSc.KSP().create(self.matrix.comm)
        self._ksp.setOptionsPrefix(_MULTIGRID)
        self._ksp.setOperators(self.matrix.petsc)
        self._ksp.setType("cg")
        cycle = self._ksp.getPC()
        cycle.setType("mg")
        cycle.setMGLevels(len(hierarchy.matrices))
        for level, matrix in enumerate(hierarchy.matrices):
            cycle.getMGSmoother(level).setOperators(matrix.petsc)
        for level, prolongation in enumerate(hierarchy.prolongations, start=1):
            cycle.setMGInterpolation(level, prolongation.petsc)
        cycle.getMGCoarseSolve().setOptionsPrefix(_COARSE)  # PETSc would take a lone level for a smoother
        with (
            default_options(f"{_MULTIGRID}mg_levels_", ksp_type="richardson", ksp_max_it=1, pc_type="sor"),
            default_options(_COARSE, **factor_options(_COARSE, hierarchy.matrices[0])),
        ):
            self._ksp.setFromOptions()
            self._ksp.setUp()
        if cycle.getType() == "mg":
            check_factorised(cycle.getMGCoarseSolve())

    def _use(self, method: str, norm: int, tolerance: float, steps: int) -> None:
        """As far as the user's options leave these open."""
        if not self._given.hasName("ksp_type"):
            self._ksp.setType(method)
        if self._own_method:
            self._ksp.setNormType(norm)
        self._ksp.setTolerances(
            self._given.getReal("ksp_rtol", tolerance), max_it=self._given.getInt("ksp_max_it", steps)
        )

    def __enter__(self) -> "Multigrid":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self._ksp.destroy()

    def energies(self, loads: np.ndarray, alike: bool) -> np.ndarray:
        """About rᴴ A⁻¹ r for each column r, by conjugate gradients to one digit.

        If the columns are `alike`, each gets one cycle, and a mixture of them shows how much that misses.
        """
        cycled = np.zeros((1, 1))
        if alike and loads.shape[1] > 2 and self._own_method:
            self._use("preonly", PETSc.KSP.NormType.NONE, 0.1, 1)
            cycled = self._products(loads)
        self._use("cg", PETSc.KSP.NormType.NATURAL, 0.1, 30)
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
        self._use("cg", PETSc.KSP.NormType.NATURAL, tolerance, _MOST_STEPS)
        return self._iterate(loads)

    def solve_indefinite(
        self, matrix: Matrix, update: np.ndarray, loads: np.ndarray, tolerance: float
    ) -> np.ndarray | None:
        """MINRES for the real system (matrix + update·updateᵀ) x = loads; None if it does not converge."""
        columns = dense(matrix.comm, update)
        self._ksp.getPC().setReusePreconditioner(True)
        self._ksp.getPC().setUseAmat(False)
        self._ksp.setOperators(PETSc.Mat().createLRC(matrix.petsc, columns, None, None), self.matrix.petsc)
        self._use("minres", PETSc.KSP.NormType.PRECONDITIONED, tolerance, _MOST_STEPS)
        return self._iterate(loads)

    def _iterate(self, loads: np.ndarray) -> np.ndarray | None:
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
