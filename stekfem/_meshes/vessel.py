"""A tank's whole mesh on one rank, as arrays: where its points truly lie, and how high its walls reach."""

from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import numpy as np

from stekfem._meshes.ancestry import Origins
from stekfem._meshes.distribution import Shape, create, same_vertices
from stekfem._meshes.domain import (
    CellData,
    CellField,
    Domain,
    Outline,
    cell_entities,
    global_numbers,
    on_boundary,
    owned_cells,
    true_points,
    vertex_points,
)
from stekfem._meshes.lattices import subdivision
from stekfem._meshes.simplices import barycentric, basis_at, lagrange
from stekfem._readers.topology import OPPOSITE

_ZOOMS = 24  # each halves the window round an extreme, whose height is then exact to round-off


@dataclass(frozen=True)
class Arrays:
    """A mesh that can be sent to other ranks. `parts` and `field` are as in `CellData`."""

    points: np.ndarray
    cells: np.ndarray
    parts: np.ndarray | None
    field: CellField | None

    def none_of_it(self) -> "Arrays":
        parts = None if self.parts is None else self.parts[:0]
        field = self.field and CellField(self.field.degree, self.field.values[:0])
        return Arrays(self.points[:0], self.cells[:0], parts, field)


def gathered(domain: Domain) -> Arrays | None:
    """On rank 0. Collective."""
    comm, owned, vertex_map = domain.comm, owned_cells(domain), domain.topology.index_map(0)
    parts, field = domain.data.parts, domain.data.shape
    own = [
        vertex_points(domain)[: vertex_map.size_local],
        global_numbers(vertex_map)[cell_entities(domain, 0)[:owned]],
        None if parts is None else parts[:owned],
        field and field.values[:owned],
    ]
    if (shares := comm.gather(own)) is None:
        return None
    points, cells, parts, values = (None if x[0] is None else np.concatenate(x) for x in zip(*shares, strict=True))
    assert points is not None and cells is not None
    return Arrays(points, cells, parts, None if field is None or values is None else CellField(field.degree, values))


def spread(comm: MPI.Comm, arrays: Arrays | None, shape: Shape | None) -> Domain:
    """The reverse of `gathered`. Collective."""
    nothing = comm.bcast(arrays and arrays.none_of_it())
    own = arrays or nothing
    mesh = create(comm, own.cells.astype(np.int64), own.points)
    origins = Origins(comm, mesh, np.arange(len(own.cells)), len(own.cells))
    same = same_vertices(mesh, origins.fetch(own.cells))
    parts = None if own.parts is None else (same * origins.fetch(own.parts)[:, None]).sum(axis=2, dtype=np.int32)
    field = own.field and CellField(own.field.degree, origins.fetch(own.field.values))
    field = field and restricted(field, np.arange(len(same)), same.astype(float), field.degree)
    return Domain(mesh, CellData(parts=parts, shape=field), Outline(mesh.comm, shape=shape, owner=mesh))


def restricted(field: CellField, parents: np.ndarray, positions: np.ndarray, degree: int) -> CellField:
    """On the simplices whose vertices have these barycentric coordinates in these cells."""
    width = positions.shape[1]
    nodes, element = barycentric(lagrange(width - 1, degree).points), lagrange(width - 1, field.degree)
    if field.degree == 1:
        return CellField(degree, nodes @ positions @ field.values[parents])
    values = np.empty((len(parents), len(nodes), field.values.shape[2]))
    distinct, kinds = np.unique(positions.reshape(-1, width**2), axis=0, return_inverse=True)
    for kind, position in enumerate(distinct):
        values[kinds == kind] = (
            basis_at(element, nodes @ position.reshape(width, width)) @ field.values[parents[kinds == kind]]
        )
    return CellField(degree, values)


@dataclass(frozen=True)
class Vessel:
    """Attributes:
    points: The true vertices, without `moves`.
    moves: Of each vertex. The points of its cells follow in proportion.
    outer: Which facets of each cell are walls.
    """

    domain: Domain
    points: np.ndarray
    cells: np.ndarray
    moves: np.ndarray
    outer: np.ndarray

    @classmethod
    def of(cls, domain: Domain) -> "Vessel":
        points, cells = vertex_points(domain), cell_entities(domain, 0)
        points[cells] = true_points(domain, np.eye(cells.shape[1]))
        return cls(domain, points, cells, np.zeros_like(points), on_boundary(domain))

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def curved(self) -> bool:
        return self.domain.outline.shape is not None

    def at(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The true points at barycentric places, (points, d + 1) for all these cells or (cells, points, d + 1)."""
        field, shape, vertices = self.domain.data.shape, self.domain.outline.shape, self.cells[cells]
        if field is None or shape is None or not len(cells):
            return places @ (self.points[vertices] + self.moves[vertices])
        values = field.values[cells]
        values = places @ values if field.degree == 1 else CellField(field.degree, values).at(places)
        return shape(values) + places @ self.moves[vertices]

    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each wall facet, and the facet's vertices in it as (facets, d, d + 1)."""
        cells, facets = np.nonzero(self.outer)
        return cells, np.eye(self.dimension + 1)[OPPOSITE[self.dimension][facets]]

    def reach(self, cells: np.ndarray, corners: np.ndarray, sign: int, beyond: float | None = None) -> np.ndarray:
        """The greatest of sign · z on each of these facets.

        It is exact wherever it may come near to `beyond`, which by default is the greatest of all.
        """
        grid = lattice(self.dimension - 1, 4)
        heights = sign * self.at(cells, grid @ corners)[..., -1]
        greatest = heights.max(axis=1)
        bends = np.abs(heights - sign * grid.dot((corners @ self.points[self.cells[cells]])[..., -1].T).T).max(axis=1)
        beyond = greatest.max(initial=-np.inf) if beyond is None else beyond
        close = np.flatnonzero((np.abs(greatest - beyond) < bends / 2) & (bends > 1e-14 * np.abs(self.points).max()))
        best = grid[heights[close].argmax(axis=1)]
        window = np.vstack([0 * grid[:1], grid - grid.mean(axis=0)])
        for zoom in range(_ZOOMS if len(close) else 0):
            trials = (best[:, None] + 0.5**zoom * window).clip(min=0)
            trials /= trials.sum(axis=2, keepdims=True)
            heights = sign * self.at(cells[close], trials @ corners[close])[..., -1]
            best, greatest[close] = trials[np.arange(len(close)), heights.argmax(axis=1)], heights.max(axis=1)
        return greatest


@cache
def lattice(dimension: int, steps: int) -> np.ndarray:
    """Evenly spaced barycentric points of a simplex."""
    if dimension == 1:
        return barycentric(np.linspace(0, 1, steps + 1)[:, None])
    return subdivision(steps, dimension)[0]


def jacobians(nodes: np.ndarray, degree: int) -> np.ndarray:
    """At some points of each cell, from the true points at the nodes of `lagrange`."""
    dimension = nodes.shape[2]
    points = np.ascontiguousarray(lattice(dimension, min(degree, 5))[:, 1:], dtype=float)
    slopes = lagrange(dimension, degree).tabulate(1, points)[1:, :, :, 0]
    return np.linalg.det(np.tensordot(nodes - nodes[:, :1], slopes, (1, 2)).transpose(0, 3, 1, 2))
