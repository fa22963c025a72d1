"""The unknowns of hierarchical elements, and how ranks share them."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import common, la
from numpy.typing import DTypeLike

from stekfem._algebra.fronts import ranges
from stekfem._collective import count_before
from stekfem._hp import basis
from stekfem._meshes.domain import Domain, cell_entities, global_numbers, owned_cells, shared_max, shared_sum
from stekfem._meshes.simplices import cell_type

_TAG = 7103  # of the messages by which an index map finds its neighbours


class Cells:
    """A domain's cells with their vertices in ascending global order. Collective.

    Attributes:
        order: Which of DOLFINx's vertices each of them is, as (cells, d + 1).
        entities: For each dimension, the local numbers of each cell's entities.
        free: For each dimension, a mask of the entities that lie on no fixed facet and are no pin.
        drops: For each dimension, how far each entity's degree lies below the highest.
        depth: The number of drops, from 0 to the greatest on any rank.
    """

    def __init__(self, domain: Domain, fixed: np.ndarray, drops: np.ndarray | None = None) -> None:
        """`fixed` is a mask (cells, d + 1) of the facets on which functions vanish. `drops` are the owned cells'."""
        self.domain, self.comm, self.dimension = domain, domain.outline.comm, domain.topology.dim
        self.owned = owned_cells(domain)
        numbers = global_numbers(domain.topology.index_map(0))[cell_entities(domain, 0)]
        self.order = np.argsort(numbers, axis=1).astype(np.int8)
        fixed, bits = np.take_along_axis(fixed, self.order, axis=1), 1 << self.order
        self.entities, self.free = [], []
        for dimension, group in enumerate(basix.topology(cell_type(self.dimension))[:-1]):
            by_vertices = np.zeros(16, np.int8)
            by_vertices[(1 << np.array(group)).sum(axis=1)] = range(len(group))
            local = by_vertices[bits[:, group].sum(axis=2, dtype=np.int8)]
            self.entities.append(np.take_along_axis(cell_entities(domain, dimension), local, axis=1))
            index_map = domain.topology.index_map(dimension)
            marks = np.zeros(index_map.size_local + index_map.num_ghosts)
            for facet in range(self.dimension + 1):
                marks[self.entities[-1][fixed[:, facet]][:, [facet not in entity for entity in group]]] = 1
            if dimension == 0 and domain.data.pins is not None:
                marks[cell_entities(domain, 0)[domain.data.pins > 0]] = 1
            self.free.append(shared_sum(index_map, marks) == 0)
        self.entities.append(np.arange(len(numbers), dtype=np.int32)[:, None])
        self.free.append(np.ones(len(numbers), bool))
        self.drops, self.depth = [np.zeros(len(free), np.int8) for free in self.free], 1
        if drops is not None:
            self.depth += self.comm.allreduce(int(drops.max(initial=0)), MPI.MAX)
            # A facet takes the higher degree that its cells ask for, a cell that of its highest facet, and an edge of a
            # solid that of its lowest cell. With less on a facet, a thin cell would hold back its thick neighbour.
            cell, facet = self.dimension, self.dimension - 1
            self.drops[facet][:] = self.depth - self._greatest(facet, self.depth - drops)
            self.drops[cell][:] = self._greatest(cell, self._on_cells(facet).min(axis=1))
            for edge in range(1, facet):
                self.drops[edge][:] = self._greatest(edge, self.drops[cell][: self.owned])

    def _greatest(self, dimension: int, values: np.ndarray) -> np.ndarray:
        """For each entity, among those of its cells."""
        index_map = self.domain.topology.index_map(dimension)
        return shared_max(index_map, self.entities[dimension][: self.owned], values[:, None])

    def _on_cells(self, dimension: int) -> np.ndarray:
        return self.drops[dimension][self.entities[dimension][: self.owned]]

    @property
    def complete_drops(self) -> np.ndarray:
        """For each owned cell, that of the highest degree of which it has all polynomials."""
        if self.depth == 1:
            return self.drops[-1][: self.owned]
        return np.hstack([self._on_cells(dimension) for dimension in range(1, self.dimension)]).max(axis=1)

    def degrees(self, highest: int) -> list[int]:
        """For each drop."""
        return [max(highest - drop, 1) for drop in range(self.depth)]

    def by_drop(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each drop that occurs, with its positions in `cells`."""
        for drop in range(self.depth):
            if len(alike := np.flatnonzero(self.drops[-1][cells] == drop)):
                yield drop, alike

    def unconstrained(self) -> "Cells":
        twin = copy(self)
        twin.free = [np.ones_like(free) for free in self.free]
        return twin

    def by_order(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each order of vertices that occurs, with its positions in `cells`."""
        keys = self.order[cells].astype(np.int32) @ 4 ** np.arange(self.dimension + 1)
        for key in np.unique(keys):
            alike = np.flatnonzero(keys == key)
            yield self.order[cells[alike[0]]], alike


@dataclass(frozen=True)
class Spread:
    """A local block for reading, in two parts, since a copy of the first would cost much time and memory.

    Attributes:
        is_whole: Whether no cell refers to the rest.
    """

    owned: np.ndarray
    rest: np.ndarray
    is_whole: bool

    def take(self, rows: np.ndarray) -> np.ndarray:
        if not len(self.owned):
            return self.rest.take(rows, axis=0)
        values = self.owned.take(rows, axis=0, mode="clip")
        if not self.is_whole:
            beyond = np.flatnonzero(rows >= len(self.owned))
            values.reshape(rows.size, values.shape[-1])[beyond] = self.rest.take(rows.flat[beyond] - len(self.owned), 0)
        return values


@dataclass(frozen=True)
class Group:
    """The owned free entities of one dimension and drop. Their unknowns, `count` on each, follow each other."""

    entities: np.ndarray
    count: int
    rows: slice

    def of(self, block: np.ndarray) -> np.ndarray:
        """A view of its rows, as (entities, unknowns, columns)."""
        return block[self.rows].reshape(len(self.entities), self.count, block.shape[1])


class Numbering:
    """So many unknowns on each free vertex, edge, face and cell. All methods are collective.

    A block has a row for each owned unknown. A local block goes on with the ghosts, and ends with a row of zeros,
    which stands for all fixed functions, and for those that an entity of a lower degree than its cell lacks.

    Attributes:
        counts: By drop and dimension.
        groups: By dimension and drop, in the order of their rows.
        starts, sizes: By dimension, the first row and the number of unknowns of each local entity.
        numbers: The global number of each local unknown.
    """

    @classmethod
    def of(cls, cells: Cells, degree: int) -> "Numbering":
        return cls(cells, np.array([basis.counts(cells.dimension, own) for own in cells.degrees(degree)]))

    def __init__(self, cells: Cells, counts: np.ndarray) -> None:
        self.cells, self.counts, self.comm = cells, counts, cells.comm
        maps = [cells.domain.topology.index_map(dimension) for dimension in range(counts.shape[1])]
        self.groups: list[list[Group]] = []
        self.starts, self.sizes, self.owned = [], [], 0
        for free, drops, index_map, column in zip(cells.free, cells.drops, maps, counts.T, strict=True):
            self.groups.append([])
            self.starts.append(np.zeros(len(free), np.int32))
            self.sizes.append(column.astype(np.int16)[drops] * free)
            for drop, count in enumerate(column.tolist()):
                own = np.flatnonzero((free & (drops == drop))[: index_map.size_local]).astype(np.int32)
                self.starts[-1][own] = self.owned + count * np.arange(len(own))
                self.groups[-1].append(Group(own, count, slice(self.owned, self.owned + count * len(own))))
                self.owned += count * len(own)
        self.local, self.size, first = self.owned, self.comm.allreduce(self.owned), count_before(self.comm, self.owned)
        ghosts, owners = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)]
        for starts, sizes, index_map, column in zip(self.starts, self.sizes, maps, counts.T, strict=True):
            if self.comm.size > 1 and column.any():
                known = index_map.size_local
                told = shared_sum(index_map, (first + starts.astype(float)) * (np.arange(len(starts)) < known))
                ghosts.append(ranges(told[known:].astype(np.int64), sizes[known:]))
                owners.append(np.repeat(index_map.owners, sizes[known:]))
                starts[known:] = self.local + np.cumsum(sizes[known:]) - sizes[known:]
                self.local += len(ghosts[-1])
        self._ghosts, self._owners, self._first = np.concatenate(ghosts), np.concatenate(owners), first
        self._vectors: dict[tuple, la.Vector] = {}
        self._is_whole = self.comm.size == cells.depth == 1 and all(free.all() for free in cells.free)

    @property
    def degree(self) -> int:
        """The highest."""
        return int(self.counts[0, 1]) + 1

    @property
    def numbers(self) -> np.ndarray:
        return np.concatenate([self._first + np.arange(self.owned), self._ghosts])

    def dofs(self, cells: np.ndarray, drop: int = 0) -> np.ndarray:
        """The row in a local block of each function that this drop leaves, on these cells. Not collective."""
        columns = []
        for entities, sizes, starts, count in zip(
            self.cells.entities, self.sizes, self.starts, self.counts[drop], strict=True
        ):
            own, places = entities[cells, :, None], np.arange(count, dtype=np.int32)
            rows = np.where(places < sizes[own], starts[own] + places, np.int32(self.local))
            columns.append(rows.reshape(len(cells), own.shape[1] * count))
        return np.hstack(columns)

    def cell_entities(self, drop: int = 0) -> np.ndarray:
        """Which of a cell's entities each of its functions belongs to. Not collective."""
        counts = np.repeat(self.counts[drop], [entities.shape[1] for entities in self.cells.entities])
        return np.repeat(np.arange(len(counts)), counts)

    def places(self) -> np.ndarray:
        """For each row of a local block, its place among those of its entity. Not collective."""
        places = np.zeros(self.local + 1, np.int32)
        for starts, sizes in zip(self.starts, self.sizes, strict=True):
            rows = ranges(starts, sizes)
            places[rows] = rows - np.repeat(starts, sizes)
        return places

    def taken_from(self, other: "Numbering", block: np.ndarray) -> np.ndarray:
        """A block of other degrees, with the unknowns that both have. Not collective."""
        taken = np.zeros((self.owned, block.shape[1]), block.dtype)
        if other.cells.drops is self.cells.drops:
            for target, source in zip(chain(*self.groups), chain(*other.groups), strict=True):
                target.of(taken)[:, : source.count] = source.of(block)[:, : target.count]
            return taken
        for k, groups in enumerate(self.groups):
            for own in (group.entities for group in groups):
                common = np.minimum(self.sizes[k][own], other.sizes[k][own])
                taken[ranges(self.starts[k][own], common)] = block[ranges(other.starts[k][own], common)]
        return taken

    def zeros(self, columns: int, dtype: DTypeLike = float) -> np.ndarray:
        """A local block to add to. Not collective."""
        return np.zeros((self.local + 1, columns), dtype)

    def spread(self, block: np.ndarray) -> Spread:
        rest = np.zeros((self.local + 1 - self.owned, block.shape[1]), block.dtype)
        if self.comm.size > 1:
            vector, shared = self._vector(block)
            shared[: len(self._shared)] = block[self._shared]
            vector.scatter_forward()
            rest[:-1] = shared[len(self._shared) :]
        return Spread(np.ascontiguousarray(block), rest, self._is_whole)

    def collect(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `spread`, which overwrites the local block."""
        if self.comm.size > 1:
            vector, shared = self._vector(local)
            shared[: len(self._shared)], shared[len(self._shared) :] = 0, local[self.owned : -1]
            vector.scatter_reverse(la.InsertMode.add)
            local[self._shared] += shared[: len(self._shared)]
        return local[: self.owned]

    @cached_property
    def _interface(self) -> common.IndexMap:
        """Of the shared unknowns alone, so that an exchange touches nothing else."""
        asked = self.comm.alltoall([self._ghosts[self._owners == rank] for rank in range(self.comm.size)])
        shared = np.unique(np.concatenate(asked))
        first = count_before(self.comm, len(shared))
        answers = self.comm.alltoall([first + np.searchsorted(shared, numbers) for numbers in asked])
        ghosts = np.empty_like(self._ghosts)
        ghosts[np.argsort(self._owners, kind="stable")] = np.concatenate(answers)
        self._shared = shared - self._first
        return common.IndexMap(self.comm, len(shared), ghosts, self._owners, _TAG)

    def _vector(self, block: np.ndarray) -> tuple[la.Vector, np.ndarray]:
        key = block.shape[1], block.dtype
        if key not in self._vectors:
            self._vectors = {key: la.vector(self._interface, *key)}
        return self._vectors[key], self._vectors[key].array.reshape(-1, block.shape[1])
