"""The algebraic eigenproblem A x = λ B x, and its Rayleigh–Ritz projections."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from stekfem._algebra.matrices import EPSILON, Matrix, gram, total
from stekfem._errors import Breakdown


@dataclass(frozen=True)
class Pencil:
    """Symmetric A, real or complex, and real semidefinite B.

    Attributes:
        shift: A point near the wanted eigenvalues at which A − shift·B is safely invertible.
        target: Eigenvalues are ordered by their distance from it. With None they ascend, and the shift is below all.
        indefinite: Whether B may be negative instead, with A definite. Only the positive eigenvalues count then.
    """

    stiffness: Matrix
    mass: Matrix
    shift: complex = 0.0
    target: complex | None = None
    indefinite: bool = False

    @property
    def comm(self) -> MPI.Comm:
        return self.stiffness.comm

    def shifted(self, shift: complex) -> Matrix:
        return self.stiffness.plus(-shift, self.mass)

    def keys(self, values: np.ndarray) -> np.ndarray:
        return ordering_keys(values, self.target)

    def finite_eigenvalues(self) -> int:
        """About the rank of B."""
        return int(total(self.comm, np.count_nonzero(self.mass.diagonal() > 0)))

    def noise(self, vectors: np.ndarray) -> np.ndarray:
        """How far the rounding of A's entries may move the Rayleigh quotients of normalised vectors."""
        return 4 * EPSILON * total(self.comm, self.stiffness.diagonal() @ np.abs(vectors) ** 2)

    def orthonormalised(self, block: np.ndarray) -> np.ndarray:
        """A well-conditioned basis of the block's span, without the directions that only round-off spans."""
        weighted = self.stiffness.diagonal()[:, None] * block
        products = gram(self.comm, block.conj(), weighted)
        norms = np.sqrt(products.diagonal().real)
        norms[norms == 0] = 1
        squares, directions = np.linalg.eigh(products / np.outer(norms, norms))
        kept = squares > 1e-13
        return block @ (directions[:, kept] / np.sqrt(squares[kept]) / norms[:, None])

    def ritz(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Ritz values of the block's span, in order, and their vectors with xᵢᵀ B xⱼ = δᵢⱼ."""
        stiffness, mass = (gram(self.comm, block, matrix @ block) for matrix in (self.stiffness, self.mass))
        values, mixture = self.small_eigenpairs(stiffness, mass)
        return values, block @ mixture

    def small_eigenpairs(self, stiffness: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return small_eigenpairs(self.comm, stiffness, mass, self.target)


def small_eigenpairs(
    comm: MPI.Comm, stiffness: np.ndarray, mass: np.ndarray, target: complex | None
) -> tuple[np.ndarray, np.ndarray]:
    """Solve a dense projection of a pencil with a definite `mass`. Every rank gets the same answer."""
    stiffness, mass = (stiffness + stiffness.T) / 2, (mass + mass.T) / 2
    try:
        basis = inverse_root(mass)
        reduced = basis.T @ stiffness @ basis
        if np.iscomplexobj(reduced):
            mixture = basis @ _complex_symmetric_eigenvectors(reduced)
        else:
            mixture = basis @ np.linalg.eigh(reduced)[1]
    except np.linalg.LinAlgError as error:
        raise Breakdown("round-off made the eigenvectors dependent") from error
    # Rayleigh quotients keep the relative accuracy of small eigenvalues beside large ones.
    values = quotients(stiffness, mass, mixture)
    order = np.argsort(ordering_keys(values, target), kind="stable")
    return comm.bcast((values[order], mixture[:, order]))


def ordering_keys(values: np.ndarray, target: complex | None) -> np.ndarray:
    """The real numbers by which eigenvalues are ordered."""
    return values.real if target is None else np.abs(values - target)


def quotients(stiffness: np.ndarray, mass: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.sum(vectors * (stiffness @ vectors), axis=0) / np.sum(vectors * (mass @ vectors), axis=0)


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """X with Xᵀ M X = I, for M real and positive definite, or complex symmetric and invertible."""
    if not np.iscomplexobj(matrix):
        return np.linalg.inv(np.linalg.cholesky(matrix)).T
    # Takagi's factorisation, from the positive half of the spectrum of M's real form.
    size = len(matrix)
    values, vectors = np.linalg.eigh(np.block([[matrix.real, -matrix.imag], [-matrix.imag, -matrix.real]]))
    if not values[size] > 0:
        raise np.linalg.LinAlgError("singular")
    return (vectors[:size, size:] + 1j * vectors[size:, size:]) / np.sqrt(values[size:])


def _complex_symmetric_eigenvectors(matrix: np.ndarray) -> np.ndarray:
    """Eigenvectors with YᵀY = I. Those of distinct eigenvalues are so already; a multiple one needs a basis."""
    values, vectors = np.linalg.eig(matrix)
    waiting = np.ones(len(values), bool)
    for i, value in enumerate(values):
        if waiting[i]:
            group = waiting & (np.abs(values - value) <= 1e-12 * np.abs(values).max())
            vectors[:, group] = vectors[:, group] @ inverse_root(vectors[:, group].T @ vectors[:, group])
            waiting &= ~group
    for _ in range(2):  # Newton–Schulz steps, for eigenvalues that are nearly equal
        vectors = vectors @ (3 * np.eye(len(values)) - vectors.T @ vectors) / 2
    return vectors
