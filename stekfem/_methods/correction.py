"""Multilevel and cascadic correction: a source problem on the fine mesh, then a small eigenproblem.

Lin and Xie's Algorithm C solves the source problem; Algorithms 1 and 2 of Xu et al. only smooth it.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from stekfem._algebra.eigensolver import eigenpairs
from stekfem._algebra.factors import Factor
from stekfem._algebra.iterative import Hierarchy, Multigrid, smooth
from stekfem._algebra.matrices import Matrix, column_products, gram
from stekfem._errors import InputError
from stekfem._flags import Flag, check_choice
from stekfem._methods.method import Handover, Launch, Recipe, prefers_multigrid
from stekfem._statements.statement import Statement
from stekfem._statements.system import Modes, System

_REDUCTION = 0.02  # of the energy error; its square is far below what one refinement gains
_FINAL_STEPS = 2  # m_ℓ of Xu et al.
_MOST_STEPS = 2000  # (4.18) asks for more only on meshes so coarse that these solve exactly


class Correction:
    """With a smoother ("cg", "jacobi" or "ssor") it is the cascadic method."""

    def __init__(self, launch: Launch) -> None:
        first, self._window, self._smoother = launch.system, launch.window, launch.options.get("smoother")
        self._hierarchy = Hierarchy([first.coercive_matrix()])
        # Where every mesh integrates the same form exactly, its coarse matrices are those of the first.
        statement = first.statement
        exact = statement.order == 2 and not statement.sampled and statement.domain.outline.shape is None
        self._coarse = first.pencil if exact else None
        self._size = first.space.size
        self._algebraic = np.zeros(1)
        self._final_steps = _FINAL_STEPS

    def advance(self, system: System, previous: Handover) -> Modes:
        assert previous.coefficients is not None and previous.transfer is not None
        coercive = system.coercive_matrix()
        self._hierarchy.extend(coercive, previous.transfer.unknowns)
        old = system.space.reduce_loads(previous.coefficients)
        # With S the coercive matrix, the papers' source problem S w = λBu + (S − A)u reads S(u − w) = Au − λBu.
        residuals = system.residuals(previous.values, old)
        with ExitStack() as solvers:
            corrections, iterations = None, 0
            energies: Callable[[np.ndarray], np.ndarray]
            if self._smoother or prefers_multigrid(system):
                multigrid = solvers.enter_context(Multigrid(self._hierarchy))
                energies = partial(multigrid.energies, alike=system.space.element.degree == 1)
                if self._smoother:
                    iterations = self._smoothing_steps(system, previous)
                    corrections = smooth(coercive, residuals, self._smoother, iterations)
                else:
                    corrections, iterations = multigrid.solve(residuals, _REDUCTION), multigrid.iterations
            if corrections is None:
                factor = solvers.enter_context(Factor(coercive))
                corrections, energies = factor.solve(residuals), factor.energies
            values, vectors = self._small_eigenproblem(system, old - corrections)
            # The residual is orthogonal to the coarse space, so its energy is what the values still lack.
            self._algebraic = energies(system.residuals(values, vectors))
        return Modes(values, vectors, self._algebraic, iterations)

    def _smoothing_steps(self, system: System, previous: Handover) -> int:
        """(4.17) and (4.18): m = m_ℓ (η / TOL · (n_old / n_new)^(1/d))^(1/α), with α = 1 for CG and ½ otherwise."""
        # The formula assumes that the smoother keeps up. Where it does not, the tolerance would never be met.
        if np.any(self._algebraic > 0.06 * previous.errors):
            self._final_steps *= 2
        rate = system.space.element.degree / system.space.mesh.topology.dim
        ratio = max(previous.remaining * (self._size / system.space.size) ** rate, 1.0)
        self._size = system.space.size
        return int(min(np.ceil(self._final_steps * ratio ** (1 if self._smoother == "cg" else 2)), _MOST_STEPS))

    def _small_eigenproblem(self, system: System, solutions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rayleigh–Ritz on the first mesh's space plus the span of the solutions and their adjoints."""
        hierarchy, pencil, count = self._hierarchy, system.pencil, solutions.shape[1]
        extra = np.hstack([solutions.real, solutions.imag]) if np.iscomplexobj(solutions) else solutions
        # The solutions lie very near the coarse space. Where little more than round-off is left, take it out again.
        with Factor(hierarchy.matrices[0]) as coarse:
            for _ in range(2):
                part = coarse.solve(hierarchy.to_coarsest(hierarchy.matrices[-1] @ extra))
                rest = extra - hierarchy.from_coarsest(part).real
                left, whole = (column_products(pencil.comm, x, x) for x in (rest, extra))
                extra = pencil.orthonormalised(rest)
                if extra.shape == rest.shape and np.all(left > 1e-10 * whole):
                    break

        def project(matrix: Matrix, coarse: Matrix | None) -> Matrix:
            image, coarse = matrix @ extra, coarse or hierarchy.on_coarsest(matrix)
            return coarse.bordered(hierarchy.to_coarsest(image), gram(pencil.comm, extra, image))

        stiffness, mass = (self._coarse.stiffness, self._coarse.mass) if self._coarse else (None, None)
        small = replace(pencil, stiffness=project(pencil.stiffness, stiffness), mass=project(pencil.mass, mass))
        chosen = slice(self._window.first, self._window.first + count)
        values, vectors, _ = eigenpairs(small, chosen.stop)
        coarse_rows = hierarchy.matrices[0].petsc.getLocalSize()[0]
        weights = pencil.comm.bcast(vectors[coarse_rows:, chosen], root=pencil.comm.size - 1)
        return values[chosen], hierarchy.from_coarsest(vectors[:coarse_rows, chosen]) + extra @ weights


def _multilevel_options(given: dict, _: Statement, element: str) -> dict:
    if element == "morley":
        raise InputError(
            "Morley spaces are not nested, as multilevel needs; use the element c0ip or the method shifted"
        )
    return given


def _cascadic_options(given: dict, statement: Statement, _: str) -> dict:
    if statement.order == 4:
        raise InputError("cascadic needs a second-order problem, as its smoothers do; use shifted")
    return {"smoother": check_choice("smoother", given.get("smoother") or "cg", ("cg", "jacobi", "ssor"))}


MULTILEVEL = Recipe(Correction, complete=_multilevel_options)
CASCADIC = Recipe(
    Correction,
    estimator="flux",
    flags={Flag("smoother", "cg (default), jacobi or ssor", "S", str): None},
    complete=_cascadic_options,
)
