"""A problem on one mesh: its space, its matrices and approximate eigenpairs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl

from stekfem._algebra.eigensolver import small_step
from stekfem._algebra.factors import negative_eigenvalues
from stekfem._algebra.matrices import Matrix, gram
from stekfem._algebra.pencil import Pencil
from stekfem._errors import InputError
from stekfem._spaces import forms
from stekfem._spaces.space import Space
from stekfem._statements.statement import Statement


@dataclass(frozen=True)
class Modes:
    """Eigenpairs of a pencil, with xᵢᵀ B xⱼ = δᵢⱼ.

    Attributes:
        algebraic: An estimate of each value's distance from the eigenvalue of the discrete problem.
        iterations: The smoothing steps or Krylov iterations taken for one vector.
        shift: One that suits them, if an eigensolver chose it.
    """

    values: np.ndarray
    vectors: np.ndarray
    algebraic: np.ndarray | float = 0.0
    iterations: int = 0
    shift: complex | None = None

    def __getitem__(self, chosen: slice | np.ndarray) -> "Modes":
        algebraic = np.broadcast_to(self.algebraic, self.values.shape)[chosen]
        return replace(self, values=self.values[chosen], vectors=self.vectors[:, chosen], algebraic=algebraic)


@dataclass(frozen=True)
class System:
    """All methods are collective.

    Attributes:
        full_mass: b on all coefficients, which also serves functions from outside a non-nested space.
    """

    statement: Statement
    space: Space
    pencil: Pencil
    full_mass: Matrix

    @classmethod
    def assemble(cls, statement: Statement, space: Space, shift: complex, target: complex | None) -> "System":
        a, b = statement.forms(space)
        stiffness, mass = space.reduce_matrix(statement.stiffness(space, a)), space.assemble(b)
        pencil = Pencil(stiffness, space.reduce_matrix(mass), shift, target, statement.indefinite_mass)
        return cls(statement, space, pencil, mass)

    def with_shift(self, shift: complex | None) -> "System":
        return self if shift is None else replace(self, pencil=replace(self.pencil, shift=shift))

    def with_shift_below(self) -> "System":
        """If a may have negative eigenvalues, a finer space can bring one that lies below the shift. Move it then."""
        if self.statement.semidefinite or self.pencil.target is not None:
            return self
        shift, step = self.pencil.shift, max(abs(self.pencil.shift), small_step(self.pencil))
        while negative_eigenvalues(self.pencil.shifted(shift)):
            shift, step = shift - step, 8 * step
            if step > 1e18 * small_step(self.pencil):
                raise InputError("a + σb is not positive for any σ, so there is no lowest eigenvalue; check a's sign")
        return self if shift == self.pencil.shift else self.with_shift(shift - step / 8)

    def coercive_shift(self) -> complex:
        """The papers invert A itself. Where that may be singular, the pencil's shift is the nearest safe one."""
        return 0.0 if self.statement.definite else self.pencil.shift

    def coercive_matrix(self) -> Matrix:
        real = replace(self.space, dtype=np.float64)
        form = self.statement.coercive_form(real)
        if form is None:
            return self.pencil.shifted(self.coercive_shift())
        return real.reduce_matrix(real.assemble(form))

    def residuals(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return self.pencil.stiffness @ vectors - (self.pencil.mass @ vectors) * values

    def polish(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rayleigh–Ritz with a evaluated by quadrature, so that round-off enters the values only squared.

        Returns:
            The values, the vectors, and their residuals.
        """
        stiff, heavy = self.space.apply(self.statement.forms(self.space)[0], vectors), self.pencil.mass @ vectors
        values, mixture = self.pencil.small_eigenpairs(*(gram(self.space.comm, vectors, x) for x in (stiff, heavy)))
        return values, vectors @ mixture, stiff @ mixture - (heavy @ mixture) * values

    def residual_indicators(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The problem's squared residual indicators, as (owned cells, eigenpairs)."""
        return self._on_cells(self.statement.residual, values, vectors)

    def energies(self, vectors: np.ndarray) -> np.ndarray:
        """The energy of each vector on each owned cell."""
        return self._on_cells(
            lambda space, u, _, cell: self.statement.energy(space, u, cell), np.zeros(vectors.shape[1]), vectors
        )

    def _on_cells(self, make: Callable[..., ufl.Form], values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        space, cells = self.space, forms.CellIntegrals(self.space.mesh)
        u, eigenvalue = space.function(), space.constant(0)
        form = space.compiled(make(space, u, eigenvalue, cells.test))
        integrals = []
        for value, coefficients in zip(values, space.expand(vectors).T, strict=True):
            eigenvalue.value = value
            forms.fill(u, coefficients)
            integrals.append(cells(form))
        return np.array(integrals).T
