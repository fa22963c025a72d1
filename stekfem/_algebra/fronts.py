"""Static condensation, nested until nothing is left: a Cholesky factorisation of element matrices, on one rank.

MUMPS updates the fronts of LDLᵀ by GEMMT, which OpenBLAS runs column by column, at a sixth of the speed of SYRK. It
also needs the assembled matrix, and in the complex build it factorises a real one in complex arithmetic. Where fronts
are large, handing them to LAPACK directly is several times faster.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from stekfem._algebra.elimination import eliminate
from stekfem._algebra.factors import Singular

type Blocks = tuple[np.ndarray, np.ndarray, np.ndarray]  # the local rows, the columns and the entries of matrices

_ENTRIES_IN_A_SLICE = 1000  # on average, from which adding it is worth a call of its own


@dataclass(frozen=True)
class _Front:
    """The factor's columns for some unknowns. BLAS sees the transposes, which are in Fortran's order.

    Attributes:
        rows: The pivots and then the border, ascending in the order of elimination.
        panel: As (rows, pivots). Only the lower triangle counts.
    """

    rows: np.ndarray
    panel: np.ndarray

    @property
    def count(self) -> int:
        return self.panel.shape[1]

    @property
    def pivots(self) -> slice:
        return slice(self.rows[0], self.rows[0] + self.count)


class Fronts:
    """The factors of a real symmetric matrix. It raises `Singular` unless that is positive definite."""

    def __init__(
        self, places: np.ndarray, cliques: list[np.ndarray], blocks: Iterable[Blocks], precision: type = float
    ) -> None:
        """Args:
        places: For each unknown, its place in a group of consecutive ones that have the same neighbours. The number
            after the last unknown stands for none.
        cliques: Each row names the unknowns, in whole groups, that an element couples.
        blocks: Their sum is the matrix. Each lies within a clique.
        precision: Of the factors and of the solves.
        """
        heads = np.flatnonzero(places == 0)
        groups, sizes = np.append(np.cumsum(places == 0) - 1, len(heads)), np.diff(heads, append=len(places))
        plan = eliminate(_elements(groups, cliques), sizes)
        sizes, starts = sizes[plan.order], np.append(0, np.cumsum(sizes[plan.order]))
        self._order = ranges(heads[plan.order], sizes)
        members = [
            np.append(np.arange(first, end), border)
            for first, end, border in zip([0, *plan.ends], plan.ends, plan.borders, strict=False)
        ]
        counts = np.diff(starts[plan.ends], prepend=0)
        rows = [ranges(starts[own], sizes[own]) for own in members]
        offsets = np.append(0, np.cumsum(counts * [len(own) for own in rows]))

        # Where each front keeps the first entry of each of its groups. What has no place goes past the last front.
        owners = np.repeat(np.arange(len(counts)), np.diff(plan.ends, prepend=0))
        keys = np.concatenate([front * len(groups) + own for front, own in enumerate(members)])
        corners = np.concatenate([offsets[f] + counts[f] * _firsts(sizes[own]) for f, own in enumerate(members)])
        shifts, strides = np.append(starts[:-1] - (starts[plan.ends] - counts)[owners], 0), np.append(counts[owners], 0)
        ranks, owners = np.append(np.argsort(plan.order), len(heads))[groups], np.append(owners, len(counts))
        entries, places = np.zeros(offsets[-1] + sizes.max() * (counts.max() + 1), precision), np.append(places, 0)
        for left, right, values in blocks:
            (first, lengths), (second, widths) = _runs(ranks[left]), _runs(ranks[right])
            wanted = owners[second][:, None] * len(groups) + first[..., None]
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            targets = np.where(keys[found] == wanted, corners[found] + shifts[second][:, None], offsets[-1])
            targets = np.repeat(np.repeat(targets, widths, axis=2) + places[right][:, None], lengths, axis=1)
            targets += places[left][..., None] * strides[ranks[right]][:, None]
            np.add.at(entries, targets.ravel(), values.astype(precision, copy=False).ravel())

        self._dtype, panels = entries.dtype, np.split(entries, offsets[1:])
        self._fronts = [_Front(own, panel.reshape(len(own), -1)) for own, panel in zip(rows, panels, strict=False)]
        self._factorise([owners[border[0]] if len(border) else -1 for border in plan.borders])

    def _factorise(self, parents: list[int]) -> None:
        waiting: list[tuple[int, np.ndarray, np.ndarray]] = []
        trsm, syrk = blas.get_blas_funcs(("trsm", "syrk"), dtype=self._dtype)
        potrf = lapack.get_lapack_funcs("potrf", dtype=self._dtype)
        for number, front in enumerate(self._fronts):
            count = front.count
            update = np.zeros((len(front.rows) - count,) * 2, self._dtype)
            while waiting and waiting[-1][0] == number:
                _, rows, given = waiting.pop()
                places = np.searchsorted(front.rows, rows)
                split = np.searchsorted(places, count)
                _add_lower(front.panel, places, given[:, :split])
                _add_lower(update, places[split:] - count, given[split:, split:])
            top, below = front.panel[:count].T, front.panel[count:].T
            if potrf(top, clean=False, overwrite_a=True)[1] or not np.isfinite(top.diagonal()).all():
                raise Singular("round-off made a matrix singular")
            if len(update):
                trsm(1.0, top, below, trans_a=True, overwrite_b=True)
                syrk(-1.0, below, 1.0, update.T, trans=True, overwrite_c=True)
                waiting.append((parents[number], front.rows[count:], update))

    def solve(self, loads: np.ndarray) -> np.ndarray:
        x = loads.astype(self._dtype, copy=False).take(self._order, axis=0)
        trsm, gemm = blas.get_blas_funcs(("trsm", "gemm"), dtype=self._dtype)
        # With the factor on the left, BLAS streams it once for all columns.
        for front in self._fronts:
            count = front.count
            x[front.pivots] = own = trsm(1.0, front.panel[:count].T, x[front.pivots], trans_a=True)
            if len(border := front.rows[count:]):
                x[border] = x.take(border, axis=0) - gemm(1.0, front.panel[count:].T, own, trans_a=True)
        for front in reversed(self._fronts):
            count, own = front.count, x[front.pivots]
            if len(border := front.rows[count:]):
                own = gemm(-1.0, front.panel[count:].T, x.take(border, axis=0).T, 1.0, own, trans_b=True)
            x[front.pivots] = trsm(1.0, front.panel[:count].T, own)
        solutions = np.empty(x.shape, loads.dtype)
        solutions[self._order] = x
        return solutions


def _elements(groups: np.ndarray, cliques: list[np.ndarray]) -> sparse.csr_array:
    members = [_runs(groups[clique])[0] for clique in cliques]
    offsets = np.append(0, np.cumsum(np.concatenate([np.full(len(own), own.shape[1]) for own in members])))
    incidence = sparse.csr_array(
        (np.ones(offsets[-1], bool), np.concatenate([own.ravel() for own in members]), offsets),
        shape=(len(offsets) - 1, groups[-1] + 1),
    )[:, :-1]
    incidence.sum_duplicates()
    return incidence


def _runs(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each run of equal columns, and the lengths of the runs."""
    heads = np.flatnonzero(np.diff(numbers, axis=1, prepend=-1).any(axis=0))
    return numbers[:, heads], np.diff(heads, append=numbers.shape[1])


def _firsts(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """So many consecutive numbers from each start."""
    return np.arange(lengths.sum()) + np.repeat(starts - _firsts(lengths), lengths)


def _add_lower(target: np.ndarray, places: np.ndarray, given: np.ndarray) -> None:
    """Add the first columns of a symmetric matrix at ascending places. Slices move far faster than single entries."""
    count = given.shape[1]
    heads = np.union1d(np.flatnonzero(np.diff(places, prepend=-2) != 1), [count, len(places)]).tolist()
    runs = [(slice(a, b), slice(places[a], places[a] + b - a)) for a, b in pairwise(heads)]
    for number, (own, placed) in enumerate(runs[: heads.index(count)]):
        if (len(places) - own.start) * (own.stop - own.start) < _ENTRIES_IN_A_SLICE * (len(runs) - number):
            target[places[own.start :], placed] += given[own.start :, own]
            continue
        for rows, placed_rows in runs[number:]:
            target[placed_rows, placed] += given[rows, own]
