"""Lehmann's lower bounds from residuals, for a PDE's eigenvalues and for a matrix's."""

import numpy as np

from stekfem._algebra.eigensolver import eigenpairs
from stekfem._algebra.factors import Factor, negative_eigenvalues
from stekfem._algebra.matrices import gram
from stekfem._algebra.pencil import Pencil
from stekfem._errors import Breakdown


def lehmann(values: np.ndarray, residual_gram: np.ndarray, separation: float, shift: float) -> np.ndarray:
    """Lower bounds of the first m eigenvalues, ascending; `shift` where there is none.

    Args:
        values: The m Ritz values of a conforming space.
        residual_gram: At least the Gram matrix of their residuals in the dual norm of a − shift·b.
        separation: ρ, at most eigenvalue m + 1.
        shift: Such that a − shift·b is definite.
    """
    values, rho = values - shift, separation - shift
    lower = np.zeros(len(values))
    if rho > 0 and np.all(values != rho):
        # (A₀ − ρA₁) x = ν (A₀ − 2ρA₁ + ρ²A₂) x, with A₀ = Λ, A₁ = I and A₂ = Λ⁻¹(Λ + G)Λ⁻¹
        right = np.diag((values - rho) ** 2 / values) + rho**2 * residual_gram / np.outer(values, values)
        root = np.linalg.inv(np.linalg.cholesky(right))
        nu = np.linalg.eigvalsh((root * (values - rho)) @ root.T)
        negative = nu[nu < 0]
        lower[len(values) - len(negative) :] = (rho * negative / (negative - 1))[::-1]
    return lower + shift


def discrete_lower_bounds(pencil: Pencil, count: int, known: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
    """Lower bounds of a real pencil's first eigenvalues that hold whatever the eigensolver missed. Collective.

    `known` holds more than `count` eigenvalues and their vectors, to be tried first.
    """
    most = pencil.finite_eigenvalues() // 2
    asked = count + 2
    while True:
        values, vectors = known or eigenpairs(pencil, min(asked, most))[:2]
        known = None
        gaps = np.diff(values)[count - 1 :]
        below = count + int(gaps.argmax())
        separation = (values[below - 1] + values[below]) / 2
        # By inertia, the next eigenvalue lies above the separation.
        if gaps.max() > 1e-3 * separation and negative_eigenvalues(pencil.shifted(separation)) == below:
            break
        if asked >= min(most, 4 * count + 40):
            raise Breakdown("round-off spoilt the count of the eigenvalues")
        asked += 4 + asked // 2
    values, vectors = values[:below], vectors[:, :below]
    shift = -separation / 4
    residuals = pencil.stiffness @ vectors - (pencil.mass @ vectors) * values
    with Factor(pencil.shifted(shift)) as factor:
        products = gram(pencil.comm, residuals, factor.solve(residuals))
    lower = lehmann(values, (products + products.T) / 2, separation, shift)
    return pencil.comm.bcast((lower - 10 * pencil.noise(vectors).max())[:count].clip(min=0))
