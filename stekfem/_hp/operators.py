"""Sums of element matrices: applied to blocks, condensed, or assembled for PETSc."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from stekfem._algebra.fronts import Blocks
from stekfem._algebra.matrices import Matrix, inverted
from stekfem._hp.numbering import Numbering, Spread
from stekfem._hp.terms import ENTRIES_AT_ONCE, Term, slices

_ENTRIES_IN_A_SUM = 8_000_000  # the indices of a sparse sum take 12 bytes for each


class Scatter:
    """Moves values between a local block and the functions of some cells, (cells, functions, vectors)."""

    def __init__(self, dofs: np.ndarray, scratch: np.ndarray) -> None:
        # Distinct rows without a sort: of equal ones, the last that was written stays.
        self._shape, flat, positions = dofs.shape, dofs.ravel(), np.arange(dofs.size, dtype=np.int32)
        scratch[flat] = positions
        self._rows = flat[scratch[flat] == positions]
        scratch[self._rows] = positions[: len(self._rows)]
        ones, offsets = _ones(dofs.size, np.dtype(float)), _offsets(dofs.size)
        self._sum = sparse.csc_array((ones, scratch[flat], offsets), shape=(len(self._rows), dofs.size))

    @property
    def dofs(self) -> np.ndarray:
        return self._rows[self._sum.indices].reshape(self._shape)

    def take(self, local: Spread) -> np.ndarray:
        return local.take(self.dofs)

    def add(self, local: np.ndarray, values: np.ndarray) -> None:
        sums = local.take(self._rows, axis=0)
        self._sum.data = _ones(len(self._sum.indices), values.real.dtype)  # SciPy would convert to the wider type
        sums += self._sum @ values.reshape(-1, values.shape[2])
        whole_row = np.dtype(
            (np.void, sums.itemsize * sums.shape[1])
        )  # NumPy stores such items several times faster than rows
        local.view(whole_row)[:, 0][self._rows] = sums.view(whole_row)[:, 0]


@lru_cache(maxsize=16)
def _ones(size: int, dtype: np.dtype) -> np.ndarray:
    return np.ones(size, dtype)


@lru_cache(maxsize=16)
def _offsets(size: int) -> np.ndarray:
    return np.arange(size + 1, dtype=np.int32)


class Operator:
    """A sum of terms on a numbering. It is never assembled unless asked. All methods are collective."""

    def __init__(
        self, terms: list[Term], numbering: Numbering, dtype: np.dtype, scatters: list[Scatter] | None = None
    ) -> None:
        self.terms, self.numbering, self.dtype = terms, numbering, dtype
        scratch = np.empty(numbering.local + 1, np.int32)
        self.scatters = scatters or [Scatter(np.hstack(self._dofs(term)), scratch) for term in terms]

    def _dofs(self, term: Term) -> list[np.ndarray]:
        sides = zip(term.cells.T, term.tables, strict=True)
        return [self.numbering.dofs(cells, term.drop)[:, table.columns] for cells, table in sides]

    def plus(self, factor: complex, other: "Operator") -> "Operator":
        if factor == 0:
            return self
        terms = self.terms + [term.scaled(factor) for term in other.terms]
        return Operator(terms, self.numbering, np.result_type(self.dtype, factor), self.scatters + other.scatters)

    def single(self) -> "Operator":
        """A real operator, for products in single precision."""
        return Operator([term.single() for term in self.terms], self.numbering, np.dtype(np.float32), self.scatters)

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        return self.times(block)

    def times(self, block: np.ndarray, exact: bool = False) -> np.ndarray:
        local = self.numbering.spread(block)
        image = self.numbering.zeros(block.shape[1], np.result_type(self.dtype, block))
        for term, scatter in zip(self.terms, self.scatters, strict=True):
            scatter.add(image, term.times(scatter.take(local), exact))
        return self.numbering.collect(image)

    def energies(self, block: np.ndarray, part: Callable[[Term, np.ndarray], np.ndarray] | None = None) -> np.ndarray:
        """On each owned cell, those of the cell terms without cancellation, or of a part of the functions there."""
        local, energies = self.numbering.spread(block), np.zeros((self.numbering.cells.owned, block.shape[1]))
        for term, scatter in zip(self.terms, self.scatters, strict=True):
            if term.inside:
                values = scatter.take(local) if part is None else part(term, scatter.take(local))
                energies[term.cells[:, 0]] += np.abs(
                    np.einsum("cim,cim->cm", values.conj(), term.absolute().times(values))
                )
        return energies

    def blocks(self) -> Iterator[Blocks]:
        """Not collective."""
        pairs = list(zip(self.terms, self.scatters, strict=True))
        if all(len(term.tables) == 1 for term in self.terms):
            yield from ((dofs := scatter.dofs, dofs, term.blocks()) for term, scatter in pairs)
            return
        # Each cell has a block in the terms of all its facets, and adding these up first halves the entries.
        dofs, matrices = self.numbering.dofs(np.arange(len(self.numbering.cells.order))), self.cell_matrices()
        at_once = max(ENTRIES_AT_ONCE // dofs.shape[1] ** 2, 1)
        for start in range(0, len(dofs), at_once):
            yield (own := dofs[start : start + at_once]), own, matrices[start : start + at_once]
        del matrices
        for term, scatter in (pair for pair in pairs if len(pair[0].tables) == 2):
            (first, second), coupling = np.split(scatter.dofs, 2, axis=1), term.blocks(0, 1)
            yield first, second, coupling
            yield second, first, coupling.swapaxes(1, 2)

    def cell_matrices(self, drop: int = 0) -> np.ndarray:
        """For each cell with this drop, the sum of all blocks between its functions. Not collective."""
        size, alike = len(self.numbering.cell_entities(drop)), self.numbering.cells.drops[-1] == drop
        matrices, places = np.zeros((np.count_nonzero(alike), size, size), self.dtype), np.cumsum(alike) - 1
        for term in (term for term in self.terms if term.drop == drop):
            for side, (own, table) in enumerate(zip(places[term.cells.T], term.tables, strict=True)):
                if isinstance(table.columns, np.ndarray):
                    matrices[own[:, None, None], table.columns[:, None], table.columns] += term.blocks(side, side)
                else:
                    matrices[slice(own[0], own[-1] + 1) if np.all(np.diff(own) == 1) else own] += term.blocks(
                        side, side
                    )
        return matrices

    def on_rows(self, rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The operator on blocks of these owned rows, outside which it must vanish."""
        if self.numbering.comm.size == 1:
            return _local_sum(self)[rows][:, rows].__matmul__
        return assembled(self).restricted(rows, rows).__matmul__

    def diagonal(self) -> np.ndarray:
        """About the moduli of the owned diagonal entries, and zero exactly where these are."""
        diagonal = self.numbering.zeros(1)
        for term, scatter in zip(self.terms, self.scatters, strict=True):
            scatter.add(diagonal, np.hstack([term.diagonals(side) for side in range(len(term.tables))])[..., None])
        return self.numbering.collect(diagonal)[:, 0]


@dataclass(frozen=True)
class _Part:
    """Some owned cells with one drop, and a matrix for each."""

    cells: np.ndarray
    drop: int
    matrices: np.ndarray


class Stored:
    """A sum of given matrices, one for each owned cell. Collective."""

    def __init__(self, numbering: Numbering, parts: list[_Part], dtype: np.dtype) -> None:
        self.numbering, self.dtype, self._parts = numbering, dtype, parts
        scratch = np.empty(numbering.local + 1, np.int32)
        self.scatters = [Scatter(numbering.dofs(part.cells, part.drop), scratch) for part in parts]

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        local = self.numbering.spread(block)
        image = self.numbering.zeros(block.shape[1], np.result_type(self.dtype, block))
        for part, scatter in zip(self._parts, self.scatters, strict=True):
            scatter.add(image, part.matrices @ scatter.take(local))
        return self.numbering.collect(image)

    def blocks(self) -> Iterator[Blocks]:
        for part, scatter in zip(self._parts, self.scatters, strict=True):
            dofs = scatter.dofs
            yield dofs, dofs, part.matrices

    def beyond(self, lower: Numbering) -> "Stored":
        """Its part between the functions that a lower degree lacks."""
        cells, counts = self.numbering.cells, self.numbering.counts
        added, parts = Numbering(cells, (counts - lower.counts).clip(min=0)), []
        dimensions = np.repeat(range(len(cells.entities)), [entities.shape[1] for entities in cells.entities])
        for drop in sorted({part.drop for part in self._parts}):
            owners = added.cell_entities(drop)
            firsts = np.cumsum(counts[drop, dimensions]) - counts[drop, dimensions]
            alike = [part for part in self._parts if part.drop == drop]
            own = np.concatenate([part.cells for part in alike])
            # On each entity, the added functions follow those of the lower degree there.
            known = np.hstack([lower.counts[cells.drops[k][e[own]], k] for k, e in enumerate(cells.entities)])
            kept = (firsts + known)[:, owners] + np.arange(len(owners)) - np.searchsorted(owners, owners)
            taken = [
                part.matrices[np.arange(len(rows))[:, None, None], rows[:, :, None], rows[:, None]]
                for part, rows in zip(alike, np.split(kept, np.cumsum([len(p.cells) for p in alike])), strict=False)
            ]
            matrices = np.concatenate(taken)
            parts += [_Part(own[some], drop, matrices[some]) for some in _slices(len(own), len(owners))]
        return Stored(added, parts, self.dtype)


def _slices(cells: int, functions: int) -> Iterator[slice]:
    return slices(cells, max(ENTRIES_AT_ONCE // functions**2, 4))


class Condensed(Stored):
    """An operator without terms between cells, with the unknowns inside each cell eliminated. Collective.

    Attributes:
        numbering: Of the remaining unknowns. They come first in the whole numbering too.
    """

    def __init__(self, whole: Operator) -> None:
        parts, counts = [], whole.numbering.counts
        self._insides: list[tuple[slice, np.ndarray, np.ndarray]] = []
        for drop, group in enumerate(whole.numbering.groups[-1]):
            matrices = whole.cell_matrices(drop)
            outer, start = matrices.shape[1] - group.count, group.rows.start
            # Each cell's matrix becomes [[S, ·], [K⁻¹ C, K⁻¹]], with K its inner block and S = A − Cᵀ K⁻¹ C.
            for some in _slices(len(group.entities), matrices.shape[1]):
                matrix = matrices[some].astype(np.result_type(matrices, float), copy=False)  # K⁻¹ needs all digits
                matrix[:, outer:, outer:] = inverted(matrix[:, outer:, outer:])
                matrix[:, outer:, :outer] = matrix[:, outer:, outer:] @ matrix[:, outer:, :outer]
                matrix[:, :outer, :outer] -= matrix[:, :outer, outer:] @ matrix[:, outer:, :outer]
                matrices[some] = matrix
                parts.append(_Part(group.entities[some], drop, matrices[some, :outer, :outer]))
                rows = slice(start + group.count * some.start, start + group.count * some.stop)
                self._insides.append((rows, matrices[some, outer:, :outer], matrices[some, outer:, outer:]))
        outside = np.arange(counts.shape[1]) < whole.numbering.cells.dimension
        super().__init__(Numbering(whole.numbering.cells, counts * outside), parts, whole.dtype)

    def is_definite_inside(self) -> bool:
        """Not collective."""
        return all(np.all(np.linalg.eigvalsh(inverses) > 0) for *_, inverses in self._insides)

    def reduce(self, loads: np.ndarray) -> np.ndarray:
        """The loads of the condensed system."""
        image = self.numbering.zeros(loads.shape[1], np.result_type(self.dtype, loads))
        for (rows, lifts, _), scatter in zip(self._insides, self.scatters, strict=True):
            scatter.add(image, lifts.swapaxes(1, 2) @ loads[rows].reshape(*lifts.shape[:2], loads.shape[1]))
        return loads[: self.numbering.owned] - self.numbering.collect(image)

    def extend(self, solutions: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The whole solutions, from those of the condensed system."""
        local, whole = self.numbering.spread(solutions), np.empty(loads.shape, solutions.dtype)
        whole[: len(solutions)], columns = solutions, loads.shape[1]
        for (rows, lifts, inverses), scatter in zip(self._insides, self.scatters, strict=True):
            inner = inverses @ loads[rows].reshape(*lifts.shape[:2], columns) - lifts @ scatter.take(local)
            whole[rows] = inner.reshape(-1, columns)
        return whole


def assembled(operator: Operator | Stored) -> Matrix:
    """Collective."""
    numbering = operator.numbering
    comm, local = numbering.comm, _local_sum(operator)
    if comm.size > 1:  # rows of ghosts go to their owners
        numbers, entries = numbering.numbers.astype(PETSc.IntType), local[numbering.owned :].tocoo()
        starts, shape = np.append(0, np.cumsum(comm.allgather(numbering.owned))), (numbering.owned, numbering.size)
        rows, columns = numbers[numbering.owned + entries.row], numbers[entries.col]
        owners = np.searchsorted(starts, rows, side="right") - 1
        mail = comm.alltoall(
            [(rows[own := owners == rank], columns[own], entries.data[own]) for rank in range(comm.size)]
        )
        rows, columns, values = map(np.concatenate, zip(*mail, strict=True))
        end = local.indptr[numbering.owned]
        local = sparse.csr_array((local.data[:end], numbers[local.indices[:end]], local.indptr[: shape[0] + 1]), shape)
        local.sort_indices()  # or else the sum would take room for a whole row
        local = local + sparse.csr_array((values, (rows - int(starts[comm.rank]), columns)), shape)
    local.sort_indices()
    matrix = Matrix.from_csr(comm, numbering.owned, local.indptr, local.indices, local.data)
    matrix.petsc.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return replace(matrix, solid=numbering.cells.dimension == 3)


def _local_sum(operator: Operator | Stored) -> sparse.csr_array:
    size = operator.numbering.local + 1
    sums = [_summed(batch, size) for batch in _batches(operator.blocks())] or [
        sparse.csr_array((size, size), dtype=operator.dtype)
    ]
    while len(sums) > 1:
        sums = [*sums[2:], sums[0] + sums[1]]
    return sums.pop()[:-1, :-1]


def _batches(blocks: Iterable[Blocks]) -> Iterator[list[Blocks]]:
    batch: list[Blocks] = []
    for each in blocks:
        batch.append(each)
        if sum(entries.size for *_, entries in batch) > _ENTRIES_IN_A_SUM:
            yield batch
            batch = []
    if batch:
        yield batch


def _summed(batch: list[Blocks], size: int) -> sparse.csr_array:
    """All rows of all blocks are stacked, and a product adds those that belong together. That needs no sort."""
    targets = np.concatenate([rows.ravel() for rows, *_ in batch])
    lengths = np.concatenate([np.full(rows.size, columns.shape[1], np.int32) for rows, columns, _ in batch])
    offsets = np.append(np.int32(0), np.cumsum(lengths, dtype=np.int32))
    indices, values = (
        np.empty(offsets[-1], np.int32),
        np.empty(offsets[-1], np.result_type(*{x.dtype for *_, x in batch})),
    )
    start = 0
    for _, columns, entries in batch:
        indices[start : start + entries.size].reshape(entries.shape)[:] = columns[:, None]
        values[start : start + entries.size].reshape(entries.shape)[:] = entries
        start += entries.size
    stacked = sparse.csr_array((values, indices, offsets), shape=(len(targets), size))
    adding = sparse.csc_array(
        (np.ones(len(targets)), targets, np.arange(len(targets) + 1, dtype=np.int32)), shape=(size, len(targets))
    )
    return adding.tocsr() @ stacked
