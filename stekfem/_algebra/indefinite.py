"""The least positive eigenvalues of A x = λ B x, for a definite A and a B of either sign.

They give the largest 1 / (λ − σ). A shift σ between 0 and the first of them keeps A − σB definite, and bounds what
the negative eigenvalues give by 1 / σ, however near to 0 these are.
"""

import numpy as np

from stekfem._algebra.block_eigensolvers import Map, lobpcg
from stekfem._algebra.factors import Factor, Singular, negative_eigenvalues
from stekfem._algebra.matrices import Matrix
from stekfem._algebra.pencil import Pencil
from stekfem._errors import Breakdown

_ACCURACY = 1e-13  # of a residual's energy, which is about the relative error of its eigenvalue
_GUARD_ACCURACY = 1e-4  # of the vectors beyond those asked for, which only speed these up
_NOISE_SHARE = 1e-3  # of the bound on what rounding does to an eigenvalue; the error bars hold that bound
_FIRST_STEPS, _STEPS = 12, 50  # with the first shift, and with each better one
_ROUNDS = 12
_REACH = 1e3  # times the quotient of the smoothest basis function; a mesh resolves no mode beyond it


def positive_eigenvalues(pencil: Pencil) -> int:
    """How many there are, but for those that are nearly infinite. Collective."""
    diagonal = pencil.stiffness.diagonal()
    # The diagonal of B may vanish, as under shear, so random signs measure its rows.
    signs = np.random.default_rng(pencil.comm.rank).choice([-1.0, 1.0], (len(diagonal), 4))
    sizes = np.abs(pencil.mass @ signs).mean(axis=1)
    heaviest = max(pencil.comm.allgather(float((sizes / diagonal).max(initial=0))))
    return negative_eigenvalues(pencil.shifted(_REACH / heaviest)) if heaviest else 0


def positive_eigenpairs(
    pencil: Pencil, count: int, accuracy: float = _ACCURACY, stiffness: Map | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` values, and their vectors with xᵢᵀ B xⱼ = δᵢⱼ. Collective.

    `stiffness` applies A with less rounding than its matrix, whose factors then only precondition.
    """
    comm, mass, shift = pencil.comm, pencil.mass.__matmul__, 0.0
    times, diagonal = stiffness or pencil.stiffness.__matmul__, pencil.stiffness.diagonal()
    width = min(count + 2 + count // 4, pencil.stiffness.size)
    accuracies = np.where(np.arange(width) < count, accuracy, max(accuracy, _GUARD_ACCURACY))
    block = np.random.default_rng(comm.rank).standard_normal((len(diagonal), width))

    def shifted(vectors: np.ndarray) -> np.ndarray:
        return times(vectors) - shift * mass(vectors) if shift else times(vectors)

    def allowed(_: np.ndarray) -> np.ndarray:
        return np.sqrt(accuracies)

    for attempt in range(_ROUNDS):
        most = _STEPS if attempt else _FIRST_STEPS
        with Factor(pencil.shifted(shift)) as factor:
            if not attempt:  # noise has so much energy on tiny cells that it would round the rest away
                block = factor.solve(mass(block))
            distances, block, _, steps = lobpcg(comm, shifted, mass, factor.solve, block, allowed, most)
        if steps < most and np.all(distances[:count] > 0):
            return shift + distances[:count], block[:, :count] * np.sqrt(distances[:count])
        if stiffness is None:  # the matrix does not define its eigenvalues any better
            accuracies = np.maximum(accuracies, _NOISE_SHARE * pencil.noise(block))
        # A positive Ritz value lies above the first eigenvalue. Without one, the negative ones are far nearer.
        wished = 0.8 * (shift + distances[0]) if distances[0] > 0 else 30 * max(shift, -distances[-1])
        while wished > 1.2 * shift and not _is_definite(pencil.shifted(wished)):
            wished /= 2
        shift = wished if wished > 1.2 * shift else shift
    raise Breakdown("round-off kept the eigensolver from converging")


def _is_definite(matrix: Matrix) -> bool:
    try:
        return not negative_eigenvalues(matrix)
    except Singular:
        return False
