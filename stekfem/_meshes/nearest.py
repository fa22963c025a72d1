"""The cell nearest to each of some points that all ranks know."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import geometry
from dolfinx import mesh as meshes

from stekfem._meshes.domain import cell_vertices, owned_cells
from stekfem._meshes.simplices import locate


@dataclass(frozen=True)
class Nearest:
    """Attributes:
    mine: A mask of the points that this rank answers for.
    cells: Their cells.
    """

    comm: MPI.Comm
    mine: np.ndarray
    cells: np.ndarray

    def places(self, mesh: meshes.Mesh, points: np.ndarray) -> np.ndarray:
        """The barycentric coordinates of this rank's points, moved onto their cells if they lie outside."""
        places = locate(cell_vertices(mesh, self.cells), points[self.mine]).clip(min=0)
        return places / places.sum(axis=1, keepdims=True)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a row for each of this rank's points to one for every point. Collective."""
        rows = np.zeros((len(self.mine), values.shape[1]), values.dtype)
        rows[self.mine] = values
        return self.comm.allreduce(rows)


class Search:
    """Calling it is collective."""

    def __init__(self, mesh: meshes.Mesh) -> None:
        self._mesh, self._owned = mesh, np.arange(owned_cells(mesh), dtype=np.int32)
        self._boxes = geometry.bb_tree(mesh, mesh.topology.dim, entities=self._owned)
        self._midpoints = geometry.create_midpoint_tree(mesh, mesh.topology.dim, self._owned)

    def __call__(self, points: np.ndarray) -> Nearest:
        mesh, comm = self._mesh, self._mesh.comm
        padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).astype(mesh.geometry.x.dtype)
        cells, distances = np.zeros(len(points), np.int32), np.full(len(points), np.inf)
        if len(self._owned):
            cells = geometry.compute_closest_entity(self._boxes, self._midpoints, mesh, padded)
            if comm.size > 1:
                distances[:] = geometry.squared_distance(mesh, mesh.topology.dim, cells, padded)
        least = distances.copy()
        comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        ranks = np.where(distances == least, comm.rank, comm.size)
        comm.Allreduce(MPI.IN_PLACE, ranks, MPI.MIN)
        return Nearest(comm, ranks == comm.rank, cells[ranks == comm.rank])
