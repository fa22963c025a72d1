"""Make a distributed `Domain` from arrays on one rank, or from a user's own mesh."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from stekfem._collective import with_help
from stekfem._dolfinx_internals import set_original_cell_index
from stekfem._errors import InputError, InputWarning
from stekfem._meshes.ancestry import Ancestry, Origins
from stekfem._meshes.domain import (
    CellData,
    CellField,
    Domain,
    Outline,
    cell_entities,
    cell_nodes,
    cell_vertices,
    owned_cells,
    total_cells,
    vertex_points,
)
from stekfem._meshes.simplices import barycentric, basis_at, cell_type, lagrange
from stekfem._readers.checks import check_finite
from stekfem._readers.data import MeshData
from stekfem._readers.simplices import degree_of, lagrange_element

type Shape = Callable[[np.ndarray], np.ndarray]
# A curved mesh comes with a field of its true points, or of what a shape maps to them. This shape is pickled.
type Made = MeshData | tuple[MeshData, CellField] | tuple[MeshData, CellField, Shape]

_LEAST_DEALT = 20_000  # cells; fewer take DOLFINx under a tenth of a second
_BITS = 16  # of a coordinate


def partitioner(comm: MPI.Comm) -> Callable | None:
    """Balances the cells, and ghosts them across facets as `dS` integrals need."""
    return meshes.create_cell_partitioner(meshes.GhostMode.shared_facet, 2) if comm.size > 1 else None


def create(comm: MPI.Comm, cells: np.ndarray, points: np.ndarray) -> meshes.Mesh:
    """A balanced mesh. The points are numbered rank after rank. Collective."""
    dimension = points.shape[1]
    element = basix.ufl.element("Lagrange", cell_type(dimension), 1, shape=(dimension,))
    return meshes.create_mesh(comm, cells, element, points.astype(np.float64), partitioner(comm))


def _dealt_out(comm: MPI.Comm, cells: np.ndarray, points: np.ndarray) -> meshes.Mesh:
    """`create` for arrays on rank 0. With neighbours close in the list and a share on each rank, it scales."""
    if comm.allreduce(len(cells)) < _LEAST_DEALT:
        return create(comm, cells, points)
    order = np.argsort(_z_order(points)[cells[:, 0]], kind="stable") if len(cells) else np.zeros(0, np.int64)
    shares = np.array_split(cells.take(order, axis=0), comm.size)
    mesh = create(comm, comm.scatter(shares) if comm.size > 1 else shares[0], points)
    set_original_cell_index(mesh, Origins(comm, mesh, np.arange(len(order)), len(order)).fetch(order))
    return mesh


def _z_order(points: np.ndarray) -> np.ndarray:
    """The place of each point on Morton's curve, which interleaves the bits of the coordinates."""
    dimension, low = points.shape[1], points.min(axis=0)
    whole = ((points - low) / (points - low).max() * (2**_BITS - 1)).astype(np.int64)
    spread = sum((whole >> bit & 1) << dimension * bit for bit in range(_BITS))
    return spread @ (1 << np.arange(dimension))


def same_vertices(mesh: meshes.Mesh, given: np.ndarray) -> np.ndarray:
    """[c, i, j] tells whether vertex i of cell c was given to `create` as its vertex j."""
    return np.asarray(mesh.geometry.input_global_indices)[cell_nodes(mesh)][:, :, None] == given[:, None, :]


def _identity(values: np.ndarray) -> np.ndarray:
    return values


def _scaled(scale: float, shape: Shape, values: np.ndarray) -> np.ndarray:
    return scale * shape(values)


def _through(nodes: np.ndarray) -> CellField:
    """The field that takes a file's values at its equispaced nodes."""
    dimension, degree = nodes.shape[2], degree_of(*nodes.shape[1:])
    if degree > 2:
        nodes = basis_at(lagrange_element(dimension, degree), barycentric(lagrange(dimension, degree).points)) @ nodes
    return CellField(degree, nodes)


def distribute(comm: MPI.Comm, make: Callable[[], Made], shape: Shape | None = None, scale: float = 1.0) -> Domain:
    """Call `make` on rank 0 and spread its mesh, times `scale`, over the ranks. Every rank raises its warnings."""

    def arrays() -> tuple[dict[str, np.ndarray], tuple]:
        made = make()
        parts: Any = made if isinstance(made, tuple) else (made,)
        data, field, own_shape = parts + (None,) * (3 - len(parts))
        if field is None and data.nodes is not None:
            field = _through(data.nodes)
        if scale != 1:
            data = replace(data, points=scale * data.points, precision=scale * data.precision)
            check_finite(data.points, np.arange(len(data.points)), "after scaling, vertex")
        columns = {"points": data.points, "cells": data.cells, "cell": data.cell_labels, "facet": data.facet_labels}
        columns |= {"shape": field.values} if field else {}
        facts = {name: getattr(data, name) for name in ("regions", "boundaries", "unit", "precision", "warnings")}
        return columns, ({name: array[:0] for name, array in columns.items()}, facts, field and field.degree, own_shape)

    made = with_help(comm, arrays)
    header = made and made[1]
    empty, facts, degree, own_shape = comm.bcast(header) if comm.size > 1 else header  # type: ignore[misc]
    columns = made[0] if made else empty
    mesh = _dealt_out(comm, columns["cells"], columns["points"])

    given = len(columns["cells"])
    origins = Origins(comm, mesh, np.arange(given), given)
    rows = {name: origins.fetch(array) for name, array in columns.items() if name != "points"}
    same = same_vertices(mesh, rows["cells"])
    data = CellData(
        regions=rows["cell"] if facts["regions"] else None,
        parts=(same * rows["facet"][:, None, :]).sum(axis=2, dtype=np.int32) if facts["boundaries"] else None,
    )
    if degree:
        data = replace(data, shape=CellField(degree, rows["shape"]).restricted(1.0 * same))
        shape = own_shape or shape or _identity
        shape = shape if scale == 1 else partial(_scaled, scale, shape)
    for message in facts["warnings"]:
        warnings.warn(message, InputWarning, stacklevel=3)
    return Domain(mesh, data, Outline(mesh.comm, shape=shape, owner=mesh, scale=scale, **facts))


def check_mesh(mesh: object) -> meshes.Mesh:
    """Refuse what is not a mesh of proper triangles in the plane or tetrahedra in space. Collective."""
    if not isinstance(mesh, meshes.Mesh):
        raise InputError(
            f"the domain must be a dolfinx.mesh.Mesh, not {type(mesh).__name__}; stekfem.domains makes and reads them"
        )
    dimension, name = mesh.topology.dim, mesh.topology.cell_name()
    if name not in ("triangle", "tetrahedron") or mesh.geometry.dim != dimension:
        raise InputError(
            f"the mesh has {name} cells in {mesh.geometry.dim}D; give triangles in the plane or tetrahedra in space"
        )
    vertices = cell_vertices(mesh).astype(float)
    sides = vertices[:, 1:] - vertices[:, :1]
    proper = np.isfinite(sides).all() and np.all(
        np.abs(np.linalg.det(sides)) > 1e-13 * np.linalg.norm(sides, axis=2).prod(axis=1)
    )
    if total_cells(mesh) == 0 or not mesh.comm.allreduce(bool(proper), MPI.LAND):
        raise InputError("the mesh is empty, or has a cell of zero size or a coordinate that is not finite; repair it")
    return mesh


def adopt(mesh: meshes.Mesh, data: CellData, outline: Outline) -> Domain:
    """Copy a user's mesh into a balanced and ghosted `Domain`, leaving theirs as it is. Collective."""
    topology, dimension = mesh.topology, mesh.topology.dim
    shape = None
    geometry = mesh.geometry.cmaps[0]
    if geometry.degree > 1:
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        basis = basis_at(element, barycentric(lagrange(dimension, geometry.degree).points))
        values = basis @ mesh.geometry.x[cell_nodes(mesh), :dimension].astype(float)
        data, shape = replace(data, shape=CellField(geometry.degree, values)), _identity

    vertex_map, vertices = topology.index_map(0), cell_entities(mesh, 0)
    points = vertex_points(mesh)
    owned = vertices[: owned_cells(mesh)]
    copy = create(
        mesh.comm, vertex_map.local_to_global(owned.ravel()).reshape(owned.shape), points[: vertex_map.size_local]
    )
    inherited = Ancestry(copy.comm, mesh, copy, np.arange(len(owned))).inherit(data)
    return Domain(copy, inherited, Outline(copy.comm, outline.regions, outline.boundaries, shape, copy))


def field_of(function: fem.Function) -> CellField:
    """A function of Lagrange type, continuous or not, as a polynomial on each cell."""
    space = function.function_space
    element = space.ufl_element()
    if element.is_mixed or element.is_quadrature or element.is_symmetric or element.family_name != "P":
        raise InputError(f"a coefficient must be a Lagrange or DG function, not {element}; interpolate it into one")
    degree = element.embedded_superdegree
    basis = basis_at(element.basix_element, barycentric(lagrange(space.mesh.topology.dim, degree).points))
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs)
    if not space.mesh.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
        raise InputError(f"the coefficient function '{function.name}' has values that are not finite")
    ghosted = function.copy()
    ghosted.x.scatter_forward()
    return CellField(degree, basis @ ghosted.x.array.reshape(values.shape)[space.dofmap.list])
