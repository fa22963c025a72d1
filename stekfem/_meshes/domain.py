"""A mesh together with all that must follow it through refinement."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from dolfinx import mesh as meshes

from stekfem._meshes.simplices import barycentric, basis_at, heights, lagrange


@dataclass(frozen=True)
class CellField:
    """A polynomial on each cell, by its values (cells, nodes, components) at the nodes of `lagrange`."""

    degree: int
    values: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """Values at barycentric points, (points, d + 1) for all cells alike or (cells, points, d + 1)."""
        return basis_at(lagrange(points.shape[-1] - 1, self.degree), points) @ self.values

    def restricted(self, positions: np.ndarray) -> "CellField":
        """On a simplex in each cell, given by its barycentric vertices (cells, d + 1, d + 1)."""
        if self.degree <= 1:
            return CellField(self.degree, positions @ self.values if self.degree else self.values)
        element, values = lagrange(positions.shape[1] - 1, self.degree), np.empty_like(self.values)
        # They take few distinct places, which a sum with unrelated factors tells apart.
        keys = np.einsum("cij,ij->c", positions, np.random.default_rng(0).random(positions.shape[1:]))
        order = np.argsort(keys, kind="stable")
        for cells in np.split(order, 1 + np.flatnonzero(np.diff(keys[order]))) if len(order) else ():
            values[cells] = basis_at(element, barycentric(element.points) @ positions[cells[0]]) @ self.values[cells]
        return CellField(self.degree, values)


@dataclass(frozen=True)
class CellData:
    """Arrays with a row for each cell of this rank, ghosts included. Children inherit them from their parents.

    Attributes:
        regions: The label of each cell.
        parts: The label of each facet of a cell; 0 on the facets that refinement adds inside it.
        conditions: Likewise the number of its boundary condition, unless all are 0.
        exponents: The singular exponent at each vertex of a triangle or edge of a tetrahedron; 0 where there is none.
        shape: For a curved domain, what `Outline.shape` maps to true points.
        coefficients: Polynomials, which the children hold exactly.
        pins: 1 at the vertices of a triangle at which functions vanish.
    """

    regions: np.ndarray | None = None
    parts: np.ndarray | None = None
    conditions: np.ndarray | None = None
    exponents: np.ndarray | None = None
    shape: CellField | None = None
    coefficients: tuple[CellField, ...] = ()
    pins: np.ndarray | None = None

    @property
    def condition_numbers(self) -> np.ndarray | int:
        return 0 if self.conditions is None else self.conditions


@dataclass(frozen=True)
class Outline:
    """What refinement leaves as it is.

    Attributes:
        comm: The communicator of all PETSc objects of a run. `owner` keeps it alive.
        regions: The values of `CellData.regions` that make up each tag.
        boundaries: The values of `CellData.parts` that make up each tag.
        shape: For a curved domain, the map from the values of `CellData.shape` to true points.
        unit: Of the coordinates in a file, if it stated one.
        scale: What they were multiplied by.
        precision: How far rounding in a file may have moved them.
        warnings: What was doubtful about that file.
        refiner: "dolfinx" or "arrays".
    """

    comm: MPI.Comm
    regions: dict[str, tuple[int, ...]] = field(default_factory=dict)
    boundaries: dict[str, tuple[int, ...]] = field(default_factory=dict)
    shape: Callable[[np.ndarray], np.ndarray] | None = None
    owner: object = None
    unit: str | None = None
    scale: float = 1.0
    precision: float = 0.0
    warnings: tuple[str, ...] = ()
    refiner: str = "dolfinx"


class Domain(meshes.Mesh):
    """A DOLFINx mesh of straight simplices, ghosted across facets, that carries tags and the true geometry."""

    def __init__(self, mesh: meshes.Mesh, data: CellData, outline: Outline) -> None:
        self.__dict__ = dict(vars(mesh))
        self.data, self.outline = data, outline

    def carrying(self, **data: Any) -> "Domain":
        """The same mesh with these fields of its data replaced."""
        return Domain(self, replace(self.data, **data), self.outline)


def owned_cells(mesh: meshes.Mesh) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local


def total_cells(mesh: meshes.Mesh) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_global


def cell_nodes(mesh: meshes.Mesh) -> np.ndarray:
    return mesh.geometry.dofmaps[0]


def cell_vertices(mesh: meshes.Mesh, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Coordinates, as (cells, d + 1, d)."""
    dimension = mesh.topology.dim
    return np.ascontiguousarray(mesh.geometry.x[:, :dimension]).take(cell_nodes(mesh)[cells, : dimension + 1], axis=0)


def vertex_points(mesh: meshes.Mesh) -> np.ndarray:
    """Coordinates in the order of the topology's vertices, as (vertices, d)."""
    dimension, vertex_map = mesh.topology.dim, mesh.topology.index_map(0)
    nodes = np.zeros(vertex_map.size_local + vertex_map.num_ghosts, np.int32)
    nodes[cell_entities(mesh, 0)] = cell_nodes(mesh)[:, : dimension + 1]
    return np.ascontiguousarray(mesh.geometry.x.take(nodes, axis=0)[:, :dimension])


def global_numbers(index_map: Any) -> np.ndarray:
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def cell_entities(mesh: meshes.Mesh, dimension: int) -> np.ndarray:
    """The local numbers of each cell's vertices, edges or facets. Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim, dimension)
    width = 6 if (topology.dim, dimension) == (3, 1) else topology.dim + 1
    return topology.connectivity(topology.dim, dimension).array.reshape(-1, width)


def diameters(mesh: meshes.Mesh) -> np.ndarray:
    return mesh.h(mesh.topology.dim, np.arange(len(cell_nodes(mesh)), dtype=np.int32))


def volumes(mesh: meshes.Mesh) -> np.ndarray:
    """Of the owned cells as straight ones, times d!."""
    vertices = cell_vertices(mesh, slice(owned_cells(mesh)))
    return np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1]))


def slenderness(mesh: meshes.Mesh) -> np.ndarray:
    """Of the owned cells: the diameter over the least height."""
    owned = slice(owned_cells(mesh))
    return diameters(mesh)[owned] / heights(cell_vertices(mesh, owned)).min(axis=1)


def on_boundary(mesh: meshes.Mesh) -> np.ndarray:
    """Which facets of each cell lie on the boundary, as a mask (cells, d + 1); False on ghost cells. Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facet_map = topology.index_map(topology.dim - 1)
    outer = np.zeros(facet_map.size_local + facet_map.num_ghosts)
    outer[meshes.exterior_facet_indices(topology)] = 1
    mask = (shared_sum(facet_map, outer) > 0)[cell_entities(mesh, topology.dim - 1)]
    mask[owned_cells(mesh) :] = False
    return mask


def shared_sum(index_map: Any, local: np.ndarray) -> np.ndarray:
    """Add up what the ranks hold for the same entities or dofs, and tell each of them. Collective."""
    if index_map.comm.size == 1:
        return local.astype(float)
    vector = la.vector(index_map, int(np.prod(local.shape[1:])), np.float64)
    vector.array[:] = local.ravel()
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(local.shape).copy()


def shared_max(index_map: Any, entities: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each local entity, the largest of the values, 0 or more, that any rank gives it. Collective."""
    largest = np.zeros(index_map.size_local + index_map.num_ghosts)
    np.maximum.at(largest, entities.ravel(), np.broadcast_to(values, entities.shape).astype(float).ravel())
    if index_map.comm.size == 1:
        return largest
    ghosts, owners = index_map.ghosts, index_map.owners
    mail = [
        (ghosts[owners == rank], largest[index_map.size_local :][owners == rank]) for rank in range(index_map.comm.size)
    ]
    for numbers, told in index_map.comm.alltoall(mail):
        np.maximum.at(largest, numbers - index_map.local_range[0], told)
    largest[index_map.size_local :] = 0
    return shared_sum(index_map, largest)


def bounding_box(mesh: meshes.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Collective."""
    axes = mesh.geometry.x.T[: mesh.topology.dim]
    extremes = np.array([[-x.min(initial=np.inf) for x in axes], [x.max(initial=-np.inf) for x in axes]], float)
    mesh.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    return -extremes[0], extremes[1]


def true_points(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Where barycentric points (points, d + 1) of each cell lie in the domain, curved or not."""
    if domain.outline.shape is None or domain.data.shape is None:
        return points @ cell_vertices(domain)
    return domain.outline.shape(domain.data.shape.at(points))


def shaped(domain: Domain, degree: int) -> meshes.Mesh:
    """The mesh to compute on: for a curved domain, its geometry interpolated at this degree. Collective."""
    if domain.outline.shape is None:
        return domain
    dimension = domain.topology.dim
    element = lagrange(dimension, degree)
    mesh = fem.interpolate_geometry(domain, fem.coordinate_element(element))
    mesh.geometry.x[cell_nodes(mesh), :dimension] = true_points(domain, barycentric(element.points))
    return mesh


def misplaced_shares(domain: Domain) -> np.ndarray:
    """About the share of a curved domain's volume that each owned cell misses by being straight. Collective."""
    dimension, owned = domain.topology.dim, owned_cells(domain)
    centres = (1 - np.eye(dimension + 1)) / dimension
    vertices = true_points(domain, np.eye(dimension + 1))
    gaps = np.linalg.norm(true_points(domain, centres) - centres @ vertices, axis=2) * on_boundary(domain)
    volumes = np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1]))
    slivers = dimension * volumes * (gaps / heights(vertices)).sum(axis=1)
    return slivers[:owned] / domain.comm.allreduce(volumes[:owned].sum())
