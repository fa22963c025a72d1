"""Which cell each cell of a new mesh came from, wherever that cell lives."""

from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh as meshes

from stekfem._meshes.domain import CellData, CellField, cell_nodes, cell_vertices, owned_cells
from stekfem._meshes.simplices import cell_type, locate


class Origins:
    """Fetches, for each cell of a new mesh, a row of an array that some rank holds. Collective.

    DOLFINx renumbers and moves the cells that it is given. `original_cell_index` counts them as given, rank after rank.
    """

    def __init__(self, comm: MPI.Comm, mesh: meshes.Mesh, rows: np.ndarray, table_size: int) -> None:
        """Take `rows[i]`, the row that belongs to the i-th cell that this rank gave, in arrays of `table_size` rows."""
        self._comm, self._table_size = comm, table_size
        original = np.asarray(mesh.topology.original_cell_index)
        if comm.size == 1:
            self.row = rows[original]
            return
        starts = np.concatenate([[0], np.cumsum(comm.allgather(len(rows)))])
        local = original - starts[comm.rank]
        remote = np.flatnonzero((local < 0) | (local >= len(rows)))
        remote = remote[np.argsort(original[remote], kind="stable")]
        self._sources = np.searchsorted(original[remote], starts[1:-1])
        requests = np.split(original[remote], self._sources)
        self._requested = [rows[request - starts[comm.rank]] for request in comm.alltoall(requests)]
        local[remote] = 0
        self.row = rows[local] if len(rows) else local
        self.row[remote] = table_size + np.arange(len(remote))

    def table(self, array: np.ndarray) -> np.ndarray:
        """The array followed by the rows needed from other ranks, to be indexed with `row`."""
        if self._comm.size == 1:
            return array
        return np.concatenate([array, *self._comm.alltoall([array[rows] for rows in self._requested])])

    def fetch(self, array: np.ndarray) -> np.ndarray:
        """The row of each new cell."""
        return self.table(array)[self.row]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `table`: for each row, the sum of the values of the new owned cells that took it."""
        sums = np.zeros((max(self._table_size, self.row.max(initial=0) + 1), *values.shape[1:]))
        np.add.at(sums, self.row[: len(values)], values)
        if self._comm.size > 1:
            returned = self._comm.alltoall(np.split(sums[self._table_size :], self._sources))
            for rows, part in zip(self._requested, returned, strict=True):
                np.add.at(sums, rows, part)
        return sums[: self._table_size]


class Ancestry(Origins):
    """Relates a mesh to its parent through cells, never through points: a slit has two vertices in one place."""

    def __init__(
        self,
        comm: MPI.Comm,
        parent: meshes.Mesh,
        child: meshes.Mesh,
        parent_cells: np.ndarray,
        places: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`places` holds barycentric points, and for each vertex of each child the number of its own.

        Without it, the children's vertices must be their parents' vertices or midpoints.
        """
        super().__init__(comm, child, parent_cells, len(cell_nodes(parent)))
        self._child, self._places, self.owned_parents = child, places, owned_cells(parent)
        if places is None:
            self._parent_vertices = self.table(cell_vertices(parent))

    def fetch_owned(self, array: np.ndarray) -> np.ndarray:
        """`fetch`, from the owned parents to the owned children."""
        ghosts = np.zeros((self._table_size - len(array), *array.shape[1:]), array.dtype)
        return self.fetch(np.concatenate([array, ghosts]))[: owned_cells(self._child)]

    def vertex_positions(self, cells: np.ndarray, corners: np.ndarray | int) -> np.ndarray:
        """Barycentric coordinates in the parent of one vertex of each of these cells, with exact zeros and ones."""
        if self._places is not None:
            return self._places[0].take(self._places[1][cells, corners], axis=0)
        child = self._child
        points = child.geometry.x.take(cell_nodes(child)[cells, corners], axis=0)[:, : child.topology.dim]
        return np.round(2 * locate(self._parent_vertices.take(self.row[cells], axis=0), points)) / 2

    def positions(self, cells: np.ndarray) -> np.ndarray:
        """The same for all their vertices, as (cells, child's vertex, parent's coordinate)."""
        return np.stack([self.vertex_positions(cells, j) for j in range(self._child.topology.dim + 1)], axis=1)

    @cached_property
    def all_positions(self) -> np.ndarray:
        return self.positions(np.arange(len(self.row)))

    @property
    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The few distinct `positions` of halved cells, and the number of each child's."""
        digits = 2 * self.all_positions.reshape(len(self.row), (self._child.topology.dim + 1) ** 2)
        _, first, kinds = np.unique(digits @ 3.0 ** np.arange(digits.shape[1]), return_index=True, return_inverse=True)
        return self.all_positions[first], kinds

    def inherit(self, data: CellData) -> CellData:
        return CellData(
            regions=None if data.regions is None else self.fetch(data.regions),
            parts=None if data.parts is None else self.on_entities(data.parts, 1),
            conditions=None if data.conditions is None else self.on_entities(data.conditions, 1),
            exponents=None if data.exponents is None else self.on_entities(data.exponents, 2),
            shape=data.shape and self._field(data.shape),
            coefficients=tuple(map(self._field, data.coefficients)),
            pins=None if data.pins is None else self.on_entities(data.pins, 2),
        )

    def on_entities(self, values: np.ndarray, codimension: int) -> np.ndarray:
        """From a value for each facet, hinge between facets or vertex of the parents; 0 at the new ones."""
        table = self.table(values)
        cells = np.flatnonzero(table.any(axis=1)[self.row])
        dimension = self._child.topology.dim
        ends = np.array(
            [
                np.eye(dimension + 1)[own].sum(axis=0)
                for own in basix.topology(cell_type(dimension))[dimension - codimension]
            ]
        )
        # A child's entity lies in its parent's if, at its vertices, the other coordinates vanish.
        same = ends @ self.positions(cells) @ (1 - ends).T == 0
        inherited = np.zeros((len(self.row), values.shape[1]), values.dtype)
        inherited[cells] = (same * table[self.row[cells], None, :]).sum(axis=2)
        return inherited

    def _field(self, field: CellField) -> CellField:
        return CellField(field.degree, self.fetch(field.values)).restricted(self.all_positions)
