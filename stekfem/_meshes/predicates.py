"""Where on the boundary a user's predicate is true."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from dolfinx import mesh as meshes

from stekfem._collective import on_all_ranks
from stekfem._errors import InputError
from stekfem._meshes.domain import (
    CellField,
    Domain,
    bounding_box,
    cell_entities,
    cell_nodes,
    cell_vertices,
    on_boundary,
    shared_sum,
)
from stekfem._meshes.simplices import barycentric, barycentric_gradients, basis_at, lagrange
from stekfem._readers.checks import place
from stekfem._readers.topology import OPPOSITE

type Predicate = Callable[[np.ndarray], np.ndarray]

AT_VERTEX = 1e-6  # a change this near to a vertex, as a share of the facet, is at the vertex
_EQUALITY = 5e-5  # np.isclose allows 1e-5 of a coordinate, and its band may cross a facet aslant
_SAMPLES = 2**15  # on the whole boundary, unless it has so many facets that each gets its least number
_ARC_BEND = 0.1  # 1 − cos of half the turn between two chords of an arc: an octagon's is less, a hexagon's more
_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Selection:
    """A part of the boundary.

    Attributes:
        mask: Whether it holds each facet of each cell, as (cells, d + 1); for a facet with changes, its start.
        facets: For each place where it begins or ends inside a facet, the facet's position in the flat `mask`.
        changes: How far along that facet, from 0 at its first vertex in the cell to 1.
        warnings: The same on all ranks.
    """

    mask: np.ndarray
    facets: np.ndarray
    changes: np.ndarray
    warnings: tuple[str, ...] = ()


class _Boundary:
    """The boundary facets of the owned cells, with their true shape. Collective to make."""

    def __init__(self, mesh: meshes.Mesh) -> None:
        self.mesh, self.outer, dimension = mesh, on_boundary(mesh), mesh.topology.dim
        self.cells, self.opposite = np.nonzero(self.outer)
        self.all = np.arange(len(self.cells))
        self._own, vertices = OPPOSITE[dimension][self.opposite], cell_vertices(mesh, self.cells).astype(float)
        self.corners = vertices[self.all[:, None], self._own]
        self.vertices = cell_entities(mesh, 0)[self.cells[:, None], self._own]
        inward = barycentric_gradients(vertices)[self.all, self.opposite]
        self.normals = inward / np.linalg.norm(inward, axis=1, keepdims=True)
        sides = self.corners - np.roll(self.corners, 1, axis=1)
        self.widths = np.linalg.norm(sides, axis=2).max(axis=1)
        if dimension == 3:
            self.widths = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / self.widths
        low, high = bounding_box(mesh)
        self.extent, self.reach = (high - low).max(), np.abs([low, high, high - low]).max()
        self._field, self._shape = _curvature(mesh, self.cells)

    def points(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """At barycentric `weights` (rows, points, d). A coordinate that is constant on a facet is exactly so."""
        corners = self.corners[rows]
        straight = corners[:, :1] + weights[..., 1:] @ (corners[:, 1:] - corners[:, :1])
        straight = np.where((weights == 1).any(axis=2, keepdims=True), weights @ corners, straight)
        if self._field is None or len(rows) == 0:
            return straight
        in_cells = weights @ np.eye(corners.shape[1] + 1)[self._own[rows]]
        true = self._shape(CellField(self._field.degree, self._field.values[rows]).at(in_cells))
        return np.where(np.abs(true - straight) > _ROUNDING * self.reach, true, straight)

    def bends(self, chosen: np.ndarray) -> np.ndarray:
        """At each facet's vertices, 1 − the length of the mean normal of the chosen facets there. Collective."""
        vertex_map = self.mesh.topology.index_map(0)
        sums = np.zeros((vertex_map.size_local + vertex_map.num_ghosts, 1 + self.normals.shape[1]))
        np.add.at(sums, self.vertices[chosen], np.insert(self.normals, 0, 1, axis=1)[chosen, None])
        sums = shared_sum(vertex_map, sums)[self.vertices]
        return (sums[..., 0] - np.linalg.norm(sums[..., 1:], axis=2)) / sums[..., 0].clip(min=1)

    def first_place(self, chosen: np.ndarray) -> str | None:
        """The middle of one chosen facet, in words. Collective."""
        found = self.mesh.comm.allgather(self.corners[chosen][:1].mean(axis=1))
        return next((place(points[0]) for points in found if len(points)), None)


def _curvature(mesh: meshes.Mesh, cells: np.ndarray) -> tuple[CellField | None, Callable[[np.ndarray], np.ndarray]]:
    if isinstance(mesh, Domain) and mesh.data.shape is not None and mesh.outline.shape is not None:
        return CellField(mesh.data.shape.degree, mesh.data.shape.values[cells]), mesh.outline.shape
    dimension, degree = mesh.topology.dim, mesh.geometry.cmaps[0].degree
    if degree == 1:
        return None, np.asarray
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = basis_at(element, barycentric(lagrange(dimension, degree).points))
    return CellField(degree, basis @ mesh.geometry.x[cell_nodes(mesh)[cells], :dimension].astype(float)), np.asarray


@cache
def _lattice(dimension: int, steps: int) -> np.ndarray:
    """Barycentric points on a facet; on an edge, in order from its first vertex."""
    counts = np.array([c for c in product(range(steps + 1), repeat=dimension - 1) if sum(c) <= steps])
    return np.column_stack([steps - counts.sum(axis=1), counts]) / steps


def _shrunk(lattice: np.ndarray, insets: np.ndarray) -> np.ndarray:
    """The lattice on each facet, whose vertices have moved inwards by `insets` (facets, d)."""
    dimension = lattice.shape[1]
    return lattice @ (np.eye(dimension) * (1 - dimension * insets[..., None]) + insets[..., None])


def _truths(predicate: Predicate, points: np.ndarray) -> np.ndarray:
    if points.size == 0:
        return np.zeros(points.shape[:-1], bool)
    x = np.zeros((3, points[..., 0].size))
    x[: points.shape[-1]] = points.reshape(-1, points.shape[-1]).T
    with np.errstate(all="ignore"):  # some points lie just outside the domain
        truths = np.asarray(predicate(x), bool)
    if truths.shape != x.shape[1:]:
        raise InputError("a boundary predicate must map points x of shape (3, n) to n truth values")
    return truths.reshape(points.shape[:-1])


class _Samples:
    """A predicate's values on a lattice in each facet, clear of the tolerances with which it finds other facets."""

    def __init__(self, boundary: _Boundary, predicate: Predicate, steps: int, at_corner: np.ndarray) -> None:
        self._boundary, self._predicate = boundary, predicate
        dimension, rows, widths = boundary.corners.shape[1], boundary.all, boundary.widths[:, None]
        lattice = _lattice(dimension, steps)
        # x < 1e-6 means the side x = 0 however short the facets beside it are.
        near = 1.001 * AT_VERTEX * np.where(at_corner, boundary.extent / widths, 1).clip(1, 1e4)
        self.bands = np.maximum(near, (_EQUALITY * (boundary.reach + 1e-3) / widths).clip(max=0.05))
        # A test of equality holds in a thin band on both sides of a facet's rim.
        coarse = _lattice(dimension, min(steps, 4))
        rim = coarse[coarse.min(axis=1) == 0]
        on, close, inside = (boundary.points(rows, _shrunk(rim, insets)) for insets in (0 * near, near, self.bands))
        close, inside, beyond = (_truths(predicate, points) for points in (close, inside, 2 * on - inside))
        banded = (close != inside).any(axis=1) & ((close == inside) | (beyond == inside)).all(axis=1)
        self.weights = _shrunk(lattice, np.where(banded[:, None], self.bands, near))
        self.points = boundary.points(rows, self.weights)
        self.truths = _truths(predicate, self.points)
        self._vertices = boundary.points(rows, _shrunk(np.eye(dimension), 0 * near))
        self.at_vertices = _truths(predicate, self._vertices)
        self.shares = self.truths.mean(axis=1)
        self.mixed = (self.shares > 0) & (self.shares < 1)

    def _across(self, points: np.ndarray, rows: np.ndarray, distances: np.ndarray | float) -> list[np.ndarray]:
        step = (self._boundary.normals * np.reshape(distances, (-1, 1)))[rows, None]
        return [_truths(self._predicate, points[rows] + sign * step) for sign in (1, -1)]

    def flickering(self) -> np.ndarray:
        """The facets on which round-off decides, as for x + y <= 1 on the side x + y = 1."""
        boundary, found = self._boundary, np.zeros(len(self.mixed), bool)
        exact = (np.ptp(self.points, axis=1) == 0).any(axis=1)
        rows = np.flatnonzero(self.mixed & ~exact)
        inner, outer = self._across(self.points, rows, _ROUNDING * boundary.reach)
        undecided = (inner != self.truths[rows]) | (outer != self.truths[rows])
        found[rows] = undecided.mean(axis=1) > (0.3 if boundary.corners.shape[1] == 3 else 0)
        found[rows] &= undecided.sum(axis=1) > 2
        return found

    def hanging(self) -> np.ndarray:
        """The facets that hold it at all their vertices, but only just, and not everywhere between them."""
        found = self.at_vertices.all(axis=1) & (self.shares < 1)
        rows = np.flatnonzero(found)
        inner, outer = self._across(self._vertices, rows, 0.01 * self._boundary.widths)
        found[rows] = ~(inner & outer).any(axis=1)
        return found

    def grazed(self, chosen: np.ndarray) -> np.ndarray:
        """Of the chosen facets, those that leave the set where it holds by a hair, to one side."""
        found, rows, widths = chosen.copy(), np.flatnonzero(chosen), self._boundary.widths
        gaps = self.points[self._boundary.all, self.truths.argmin(axis=1)][:, None]
        found[rows] = False
        for share in 1.5 ** -np.arange(8, 70 if len(rows) else 0):
            found[rows] |= np.any(self._across(gaps, rows, share * widths), axis=(0, 2))
        return found

    def changes(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row of each change on the chosen edges, and its place, by bisection."""
        rows, steps = np.nonzero(np.diff(self.truths, axis=1) & chosen[:, None])
        low, high, before = self.weights[rows, steps, 1], self.weights[rows, steps + 1, 1], self.truths[rows, steps]
        for _ in range(50 if len(rows) else 0):
            middle = (low + high) / 2
            points = self._boundary.points(rows, barycentric(middle[:, None])[:, None])
            same = _truths(self._predicate, points)[:, 0] == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        # The band of a test of equality may also cross a facet in its middle.
        kept = np.ones(len(rows), bool)
        for k in np.flatnonzero((np.diff(rows) == 0) & (np.diff(high) < self.bands[rows[1:], 0])):
            kept[k : k + 2] = kept[k : k + 2] & ~kept[k]
        return rows[kept], high[kept]


def select(mesh: meshes.Mesh, predicate: Predicate, cut: bool) -> Selection:
    """Unless facets may be `cut`, one that the predicate divides goes with its greater part. Collective."""
    boundary, comm, dimension = _Boundary(mesh), mesh.comm, mesh.topology.dim
    each = (_SAMPLES / comm.allreduce(len(boundary.all))) ** (1 / (dimension - 1))
    steps = 2 ** int(np.log2(max(each, 16 if dimension == 2 else 4)))
    at_corner = boundary.bends(boundary.all) > 0.01

    def sample() -> tuple[_Samples, np.ndarray, np.ndarray, np.ndarray]:
        samples = _Samples(boundary, predicate, steps, at_corner)
        hanging = samples.hanging()
        return samples, samples.flickering(), hanging, samples.grazed(hanging & samples.mixed)

    samples, flickering, hanging, grazed = on_all_ranks(comm, sample)
    # The equation of a circle holds only at the vertices of its mesh, or near them if the mesh is fine.
    bends = boundary.bends(hanging)
    in_chain = ((bends > 1e-12) & (bends < _ARC_BEND)).any(axis=1)
    chords = hanging & ~flickering & (in_chain | grazed)
    divided = samples.mixed & ~chords & ~flickering
    held = samples.truths[:, 0] if cut else samples.shares > 0.5
    held = np.where(flickering, samples.at_vertices.all(axis=1), held) | chords
    rows, changes = on_all_ranks(comm, lambda: samples.changes(divided)) if cut else (boundary.all[:0], np.zeros(0))

    doubts = {
        "holds at the vertices of the facets near {} but not between them. They are taken whole, as the chords of "
        "the curve that it describes": chords,
        "is decided by round-off on the facet near {}, which is left out. Give it a tolerance, as np.isclose "
        "does": flickering & samples.at_vertices.any(axis=1) & ~held,
        "changes inside the facet near {}. Such facets go whole with their greater part, and the error bars do not "
        "cover that: mesh the domain so that facets end where the part does": divided & (not cut),
    }
    places = {text: boundary.first_place(chosen) for text, chosen in doubts.items()}
    mask = boundary.outer.copy()
    mask[boundary.cells, boundary.opposite] = held
    return Selection(
        mask,
        (dimension + 1) * boundary.cells[rows] + boundary.opposite[rows],
        changes,
        tuple(f"a boundary predicate {text.format(where)}." for text, where in places.items() if where),
    )
