"""The least positive eigenvalues of A x = λ B x, for a definite A and a B of either sign.

They give the largest 1 / (λ − σ). A shift σ between 0 and the first of them keeps A − σB definite, and bounds what
the negative eigenvalues give by 1 / σ, however near to 0 these are.
"""

import numpy as np

from stekfem._algebra.block_eigensolvers import lobpcg
from stekfem._algebra.factors import Factor, Singular, negative_eigenvalues
from stekfem._algebra.matrices import Matrix
from stekfem._algebra.pencil import Pencil
from stekfem._errors import Breakdown

_ACCURACY = 1e-13  # of a residual's energy, which is about the relative error of its eigenvalue
_GUARD_ACCURACY = 1e-4  # of the vectors beyond those asked for, which only speed these up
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


def positive_eigenpairs(pencil: Pencil, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` values, and their vectors with xᵢᵀ B xⱼ = δᵢⱼ. Collective."""
    comm, shift = pencil.comm, 0.0
    width = min(count + 2 + count // 4, pencil.stiffness.size)
    accuracies = np.where(np.arange(width) < count, _ACCURACY, _GUARD_ACCURACY)
    block = np.random.default_rng(comm.rank).standard_normal((len(pencil.stiffness.diagonal()), width))
    for attempt in range(_ROUNDS):
        matrix, most = pencil.shifted(shift), _STEPS if attempt else _FIRST_STEPS
        with Factor(matrix) as factor:
            if not attempt:  # noise has so much energy on tiny cells that it would round the rest away
                block = factor.solve(block * np.sqrt(matrix.diagonal())[:, None])
            distances, block, steps = lobpcg(
                comm, matrix.__matmul__, pencil.mass.__matmul__, factor.solve, block, accuracies, most
            )
        if steps < most and np.all(distances[:count] > 0):
            return pencil.ritz(block[:, :count])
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
