"""Preconditioners over degrees, and conjugate gradients. All methods are collective."""

from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from stekfem._algebra.elimination import can_dissect
from stekfem._algebra.factors import Factor
from stekfem._algebra.fronts import Fronts
from stekfem._algebra.matrices import column_products, inverted, scale_columns
from stekfem._hp.inverses import Inverse, Shifted
from stekfem._hp.numbering import Numbering
from stekfem._hp.operators import Operator, Stored, assembled

type Smoother = Callable[[np.ndarray], np.ndarray]

_LARGEST_SPARSE_BLOCK = 6  # up to it, a call of BLAS for each block costs more than the product
_SETTLED = 0.03  # the share of a solution's energy that the last steps may have added when the iteration ends


class Split:
    """A lower degree's inverse, and the exact one on the functions that this degree adds.

    Thin cells tie those functions together across many faces, which slows `TwoLevel` down. It raises `Singular`.
    """

    def __init__(self, operator: Stored, coarse: Inverse) -> None:
        self.numbering, self._coarse, added = operator.numbering, coarse, operator.beyond(coarse.numbering)
        self._rows = np.flatnonzero(
            self.numbering.taken_from(coarse.numbering, np.ones((coarse.numbering.owned, 1))) == 0
        )
        if self.numbering.comm.size == 1 and can_dissect():
            cliques, places = [scatter.dofs for scatter in added.scatters], added.numbering.places()[:-1]
            self._added: Fronts | Factor = Fronts(places, cliques, added.blocks(), added.dtype.type)
        else:
            self._added = Factor(assembled(added), pc_type="cholesky")

    @property
    def halves(self) -> list[Smoother]:
        """To apply in turn. A step leaves nearly no residual in its own half, so their sum would gain no more."""
        return [self._on_added, partial(_from_below, self.numbering, self._coarse)]

    def _on_added(self, loads: np.ndarray) -> np.ndarray:
        solutions = np.zeros_like(loads)
        solutions[self._rows] = self._added.solve(loads[self._rows])
        return solutions


def _from_below(fine: Numbering, coarse: Inverse, loads: np.ndarray) -> np.ndarray:
    solutions = coarse(coarse.numbering.taken_from(fine, loads))
    return fine.taken_from(coarse.numbering, solutions.astype(loads.dtype) if loads.dtype == np.float32 else solutions)


class TwoLevel:
    """A lower degree's inverse, plus that of the block of each edge, face and cell."""

    def __init__(self, shifted: Shifted, coarse: Inverse) -> None:
        self.numbering, self._coarse = shifted.outer.numbering, coarse
        precision = np.finfo(shifted.outer.dtype).dtype
        self._inverses = [
            (rows, _block_diagonal(inverted(blocks).astype(precision, copy=False)))
            for rows, blocks in _entity_blocks(shifted.outer)
        ]

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        solutions = _from_below(self.numbering, self._coarse, loads)
        for rows, inverse in self._inverses:
            solutions[rows] += inverse(loads[rows])
        return solutions


def _block_diagonal(blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    count, size = blocks.shape[:2]
    if size > _LARGEST_SPARSE_BLOCK or count == 0:
        return lambda rows: (blocks @ rows.reshape(count, size, rows.shape[1])).reshape(rows.shape)
    offsets = np.arange(count + 1, dtype=np.int32)
    return sparse.bsr_array((blocks, offsets[:-1], offsets), shape=(count * size,) * 2).__matmul__


def _entity_blocks(operator: Operator | Stored) -> list[tuple[slice, np.ndarray]]:
    """The rows and the real parts of the diagonal blocks, for each group but that of the vertices."""
    numbering = operator.numbering
    width, places = int(numbering.counts.max()), numbering.places()
    by_size = {len(own): own for own in map(numbering.cell_entities, range(numbering.cells.depth))}
    # Row r holds the entries between unknown r and the unknowns of its own entity.
    sums = np.zeros((numbering.local + 1) * width)
    for rows, columns, entries in operator.blocks():
        # The functions of a facet are never as many as those of a cell of degree 3 to 10.
        if rows is columns and (entities := by_size.get(rows.shape[1])) is not None:
            i, j = np.nonzero(entities[:, None] == entities)
            targets, values = (
                rows[:, i] * np.int64(width) + (j - np.searchsorted(entities, entities)[j]),
                entries[:, i, j],
            )
        else:
            cell, i, j = np.nonzero((rows - places[rows])[:, :, None] == (columns - places[columns])[:, None])
            targets, values = rows[cell, i] * np.int64(width) + places[columns[cell, j]], entries[cell, i, j]
        np.add.at(sums, targets.ravel(), values.real.astype(float, copy=False).ravel())  # mixed types are far slower
    owned = numbering.collect(sums.reshape(-1, width))
    return [(group.rows, group.of(owned)[..., : group.count]) for group in chain(*numbering.groups[1:]) if group.count]


def conjugate_gradients(
    operator: Operator | Stored, smoothers: list[Smoother], loads: np.ndarray, negligible: np.ndarray, most_steps: int
) -> np.ndarray | None:
    """Steps for each column until its energy xᵀAx has settled; None if it does not settle.

    The smoothers take turns. Products have no conjugate, so a complex symmetric operator will do. Energies below
    `negligible` need not settle.
    """
    comm, dtype = operator.numbering.comm, np.result_type(operator.dtype, loads)
    residuals = loads.astype(np.float32 if operator.dtype == np.float32 else dtype, "C")
    directions, solutions, gains = smoothers[0](residuals), np.zeros_like(residuals), []
    products = column_products(comm, residuals, directions)
    for step in range(1, most_steps + 1):
        images = operator @ directions
        lengths = _ratio(products, column_products(comm, directions, images))
        residuals -= scale_columns(images, lengths, out=images)
        solutions += scale_columns(directions, lengths, out=images)
        del images
        gains.append(np.abs(lengths * products))
        if step > 2 and np.all(sum(gains[-2:]) <= _SETTLED * np.sum(gains, axis=0) + negligible):
            return solutions
        smoothed = smoothers[step % len(smoothers)](residuals)
        products, earlier = column_products(comm, residuals, smoothed), products
        scale_columns(directions, _ratio(products, earlier), out=directions)
        directions += smoothed
        del smoothed
    return None


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator == 0, 1, denominator)
