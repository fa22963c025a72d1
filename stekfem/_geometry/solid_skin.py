"""The curved faces of a solid as polynomials on its boundary triangles, and their way into the cells.

On a triangle x = (the flat triangle) + (a bend of each edge) + (a bend of the inside). A bend of the edge or triangle
S is b = q Π λᵢ over the vertices of S, with a polynomial q. It enters a cell as q(π λ) Π λᵢ, where π shares the other
barycentric coordinates equally among those of S. That vanishes on the facets without S and depends on nothing but S,
so neighbours agree, and it keeps the degree of each term, so the map is as smooth as the face is.

Vertices are in ascending order in every edge, triangle and cell. So all who share an edge see it alike.
"""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from stekfem._geometry.solid_cells import twins
from stekfem._readers.topology import EDGES, OPPOSITE, number_sets

FLAT = 1e-10  # over the extent of the solid; CAD files have about 12 digits
CUSP = 0.02  # radians between two edges of a face that count as tangent
KNIFE = 1e-3  # and between two faces; their polynomials' slopes are good to about 1e-4

_SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


@cache
def element(dimension: int, degree: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(basix.ElementFamily.P, _SIMPLICES[dimension], degree, basix.LagrangeVariant.gll_warped)


def barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - points.sum(axis=1), points])


def nodes_of(dimension: int, degree: int) -> np.ndarray:
    """The barycentric coordinates of the element's nodes."""
    return barycentric(element(dimension, degree).points)


def interpolation(degree: int, points: np.ndarray) -> np.ndarray:
    """The matrix from values at the nodes to values at barycentric points."""
    return element(points.shape[1] - 1, degree).tabulate(0, np.ascontiguousarray(points[:, 1:]))[0, :, :, 0]


def keys(simplices: np.ndarray) -> np.ndarray:
    """One number for each row of up to three ascending vertices."""
    return simplices @ (1 << 21 * np.arange(simplices.shape[-1])[::-1])


def look_up(table: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The row of the sorted table that equals each wanted row, or −1."""
    known, asked = np.append(keys(table), np.iinfo(np.int64).max), keys(wanted)
    rows = np.searchsorted(known, asked)
    return np.where(known[rows] == asked, rows, -1)


@cache
def _extension(dimension: int, degree: int, vertices: tuple[int, ...]) -> np.ndarray:
    """The matrix from a bend at the inner nodes of an edge or triangle to all nodes of a simplex that has it."""
    count = len(vertices)
    own = element(count - 1, degree)
    inner = barycentric(own.points[own.entity_dofs[-1][0]])
    outer = nodes_of(dimension, degree)[:, vertices]

    def bends(at: np.ndarray) -> np.ndarray:
        shared = np.ascontiguousarray((at + (1 - at.sum(axis=1, keepdims=True)) / count)[:, 1:])
        basis = basix.tabulate_polynomials(basix.PolynomialType.legendre, own.cell_type, degree - count, shared)
        return basis * at.prod(axis=1)

    return np.linalg.solve(bends(inner), bends(outer)).T


@dataclass(frozen=True)
class Skin:
    """The triangles on the faces of a solid, and their edges. Both are sorted.

    Attributes:
        degree: At least 3.
        edges: Their vertices.
        edge_bends: At the inner nodes of each edge. Exactly 0 on straight ones.
        triangles: Their vertices.
        triangle_bends: At the inner nodes of each triangle. Exactly 0 on plane ones.
        faces: The face of the solid that each triangle lies on.
        planes: For each triangle the normal of its face if that is plane, else 0.
        seams: The edges that lie on edges of the solid.
    """

    degree: int
    edges: np.ndarray
    edge_bends: np.ndarray
    triangles: np.ndarray
    triangle_bends: np.ndarray
    faces: np.ndarray
    planes: np.ndarray
    seams: np.ndarray

    def bends(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that are bent, and by how much at each of their nodes."""
        parts = []
        for table, bends, local in (
            (self.edges, self.edge_bends, EDGES[3]),
            (self.triangles, self.triangle_bends, OPPOSITE[3]),
        ):
            bent = np.append(bends.any(axis=(1, 2)), False)
            for vertices in local:
                rows = look_up(table, cells[:, vertices])
                parts.append((np.flatnonzero(bent[rows]), bends[rows[bent[rows]]], tuple(vertices)))
        curved = np.unique(np.concatenate([part[0] for part in parts]))
        total = np.zeros((len(curved), element(3, self.degree).dim, 3))
        for where, bends, vertices in parts:
            total[np.searchsorted(curved, where)] += _extension(3, self.degree, vertices) @ bends
        return curved, total

    def tangents(self, points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The unit vectors in which edges of the skin leave their starts."""
        slopes = element(1, self.degree).tabulate(1, np.array([[0.0], [1.0]]))[1, :, 2:, 0] * np.array([[1], [-1]])
        rows = look_up(self.edges, np.stack([np.minimum(starts, ends), np.maximum(starts, ends)], axis=-1))
        tangents = points[ends] - points[starts] + (slopes @ self.edge_bends)[rows, (starts > ends).astype(int)]
        return tangents / np.linalg.norm(tangents, axis=-1, keepdims=True)

    def cusps(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The corners (cells, 4) from which two edges of the solid leave in one direction. No map is regular there."""
        starts, ends = np.broadcast_arrays(cells[:, :, None], cells[:, OPPOSITE[3]])
        on_seam = look_up(self.seams, np.sort(np.stack([starts, ends], axis=-1))) >= 0
        leaving = np.full((*ends.shape, 3), np.nan)
        leaving[on_seam] = self.tangents(points, starts[on_seam], ends[on_seam])
        return (np.linalg.norm(leaving - np.roll(leaving, 1, axis=2), axis=3) < CUSP).any(axis=2)


def skin_of(triangles: np.ndarray, patches: np.ndarray, degree: int, faces: np.ndarray, seams: np.ndarray) -> Skin:
    """Split sorted triangles, given by their points at the nodes of this degree, into their bends."""
    flat = FLAT * np.ptp(patches[:, :3].reshape(-1, 3), axis=0).max()
    planes = _planes(patches, faces, flat)
    curved = ~planes.any(axis=1)
    edges, sides = np.unique(triangles[:, EDGES[2]].reshape(-1, 2), axis=0, return_inverse=True)
    sides = sides.reshape(-1, 3)
    dofs = element(2, degree).entity_dofs
    offsets = patches - nodes_of(2, degree) @ patches[:, :3]
    edge_bends = np.zeros((len(edges), degree - 1, 3))
    edge_bends[sides] = offsets[:, np.array(dofs[1])]

    # An edge between plane faces may be straight and yet run through unevenly, which is of no use.
    chords = np.zeros((len(edges), 1, 3))
    chords[sides, 0] = np.diff(patches[:, EDGES[2]], axis=2)[:, :, 0]
    across = np.cross(edge_bends, chords / np.linalg.norm(chords, axis=2, keepdims=True))
    on_curved = np.isin(np.arange(len(edges)), sides[curved])[:, None, None]
    edge_bends[np.abs(np.where(on_curved, edge_bends, across)).max(axis=(1, 2)) <= flat] = 0

    for side, vertices in enumerate(EDGES[2]):
        offsets -= _extension(2, degree, tuple(vertices)) @ edge_bends[sides[:, side]]
    triangle_bends = offsets[:, dofs[2][0]] * curved[:, None, None]
    return Skin(degree, edges, edge_bends, triangles, triangle_bends, faces, planes, seams[look_up(edges, seams) >= 0])


def _planes(patches: np.ndarray, faces: np.ndarray, flat: float) -> np.ndarray:
    planes = np.zeros((len(patches), 3))
    order = np.argsort(faces, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(faces[order])) + 1):
        points = patches[members].reshape(-1, 3)
        points = points - points.mean(axis=0)
        normal = np.linalg.svd(points, full_matrices=False)[2][2]
        if np.abs(points @ normal).max() <= flat:
            planes[members] = normal
    return planes


def knife_edges(triangles: np.ndarray, patches: np.ndarray, degree: int) -> np.ndarray:
    """The edges from whose middle two triangles leave in one direction."""
    slopes = element(2, degree).tabulate(1, np.array([[0.5, 0.5], [0.0, 0.5], [0.5, 0.0]]))[1:, :, :, 0]
    by_vertex = np.concatenate([0 * slopes[:1], slopes]).transpose(1, 0, 2)  # side, vertex, node
    sides = np.arange(3)
    start, end = (by_vertex[sides, ends] for ends in EDGES[2].T)
    along, across = ((weights @ patches).reshape(-1, 3) for weights in (end - start, by_vertex[sides, sides] - start))
    normals = np.cross(along, across)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    edges = triangles[:, EDGES[2]].reshape(-1, 2)
    pairs = twins(number_sets(edges))
    return edges[pairs[np.linalg.norm(np.diff(normals[pairs], axis=1), axis=(1, 2)) < KNIFE, 0]]


def turns(patches: np.ndarray, degree: int) -> np.ndarray:
    """The largest angle between each triangle's mean normal and its normals inside."""
    points, _ = basix.make_quadrature(basix.CellType.triangle, degree)
    normals = np.cross(*(slopes @ patches for slopes in element(2, degree).tabulate(1, points)[1:, :, :, 0]))
    mean = normals.mean(axis=1, keepdims=True)
    return np.arctan2(np.linalg.norm(np.cross(normals, mean), axis=2), (normals * mean).sum(axis=2)).max(axis=1)


def misplaced_volumes(patches: np.ndarray, degree: int, lower: int) -> np.ndarray:
    """The volume between each triangle and its interpolant of a lower degree, with both sides counted as positive."""
    points, weights = basix.make_quadrature(basix.CellType.triangle, 2 * degree)
    values, *slopes = element(2, degree).tabulate(1, points)[..., 0]
    loss = values - interpolation(lower, barycentric(points)) @ interpolation(degree, nodes_of(2, lower))
    patches = patches - patches[:, :1]
    normals = np.cross(slopes[0] @ patches, slopes[1] @ patches)
    return np.abs(((loss @ patches) * normals).sum(axis=2)) @ weights
