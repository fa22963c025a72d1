"""An eigensolve on every mesh: Algorithm 4.1 of Bi, Li and Yang."""

import numpy as np

from stekfem._algebra.eigensolver import available_eigenvalues, eigenpairs
from stekfem._algebra.pencil import Pencil
from stekfem._methods.method import Handover, Launch, Recipe
from stekfem._statements.system import Modes, System


class Direct:
    def __init__(self, launch: Launch) -> None:
        self._last = launch.last

    def advance(self, system: System, previous: Handover) -> Modes:
        return past_cluster(system.with_shift_below().pencil, self._last, len(previous.values))


DIRECT = Recipe(Direct, eigensolves=True)


def past_cluster(pencil: Pencil, last: int, count: int) -> Modes:
    """`count` eigenpairs, or more until they reach clearly past number `last`."""
    while True:
        values, vectors, shift = eigenpairs(pencil, count)
        keys = pencil.keys(values)
        noise = 100 * pencil.noise(vectors).max()
        clear = keys[-1] - keys[last - 1] > 0.02 * np.abs(keys).max() + noise
        if clear or count >= min(most := available_eigenvalues(pencil) - 2, 2 * last + 40):
            return Modes(values, vectors, shift=shift)
        count = min(max(len(values) + 2, len(values) * 9 // 8), most)
