"""A small domain, whole on one rank."""

from dataclasses import fields, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from stekfem._meshes.distribution import create, same_vertices
from stekfem._meshes.domain import (
    CellData,
    CellField,
    Domain,
    cell_entities,
    global_numbers,
    owned_cells,
    vertex_points,
)
from stekfem._meshes.simplices import barycentric, lagrange


def gathered(domain: Domain, root: int) -> Domain | None:
    """The same domain on the root's own communicator, and None elsewhere. Collective."""
    comm, owned, vertex_map = domain.comm, owned_cells(domain), domain.topology.index_map(0)

    def whole(rows: np.ndarray) -> Any:
        pieces = comm.gather(rows, root)
        return pieces and np.concatenate(pieces)

    cells = whole(global_numbers(vertex_map)[cell_entities(domain, 0)[:owned]])
    points = whole(vertex_points(domain)[: vertex_map.size_local])
    if comm.rank == root:
        mesh = create(MPI.COMM_SELF, cells, points)
        original = np.asarray(mesh.topology.original_cell_index)
        same = same_vertices(mesh, cells[original])

    def moved(data: Any) -> Any:
        if data is None or isinstance(data, tuple):
            return data and tuple(map(moved, data))
        rows = whole((data.values if isinstance(data, CellField) else data)[:owned])
        if comm.rank != root:
            return None
        rows = rows[original]
        if not isinstance(data, CellField):  # a number for each cell, or for each of its vertices or facets
            return rows if rows.ndim == 1 else np.take_along_axis(rows, same.argmax(axis=2), axis=1)
        nodes = barycentric(lagrange(domain.topology.dim, data.degree).points)
        return CellField(data.degree, CellField(data.degree, rows).at(nodes @ same) if data.degree else rows)

    data = CellData(**{field.name: moved(getattr(domain.data, field.name)) for field in fields(CellData)})
    return Domain(mesh, data, replace(domain.outline, comm=mesh.comm, owner=mesh)) if comm.rank == root else None
