"""Hexahedra, prisms and pyramids as tetrahedra that fit those of their neighbours.

Each quadrilateral face is cut through its lowest corner, so both its cells cut it alike. A cell is then the cone from
its own lowest corner over its faces.
"""

import itertools

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.checks import place
from stekfem._readers.elements import FACES, SOLID_EDGES, TETRA, TETRA10, TRIANGLE, Block, Shape

# Height is taken along a direction that no lattice has. Unlike numbers, it is the same in pieces yet to be glued.
UP = np.array([1, 0.7548776662466927, 0.5698402909980532])
FAIR = 1e-3  # the least share of its cell's volume in a tetrahedron; below it, the cone starts from the centre


def ranks_of(points: np.ndarray) -> np.ndarray:
    """The place of each point in the order of height."""
    return np.argsort(np.argsort(points @ UP[: points.shape[1]], kind="stable"))


def _halves(ranks: np.ndarray, face: list[int]) -> np.ndarray:
    """The triangles (cells, 1 or 2, 3) of one face, as columns of `ranks`."""
    columns = np.array(face, dtype=np.int8)
    if len(face) == 3:
        return np.broadcast_to(columns, (len(ranks), 1, 3))
    return columns[(ranks[:, face].argmin(axis=1)[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4]


def _distinct(nodes: np.ndarray) -> np.ndarray:
    pairs = itertools.combinations(range(nodes.shape[-1]), 2)
    return np.logical_and.reduce([nodes[..., i] != nodes[..., j] for i, j in pairs])


def _rows(block: Block, shape: Shape, nodes: np.ndarray, rows: np.ndarray) -> Block:
    return Block(shape, nodes, block.numbers[rows], None if block.groups is None else block.groups[rows])


def split_faces(ranks: np.ndarray, quads: Block) -> Block:
    """The triangles into which `split_solids` cuts these faces."""
    every = np.arange(len(quads.nodes))[:, None, None]
    nodes = quads.nodes[every, _halves(ranks[quads.nodes[:, :4]], [0, 1, 2, 3])]
    real = _distinct(nodes)
    return _rows(quads, TRIANGLE, nodes[real], np.nonzero(real)[0])


def _middles(shape: Shape, straight: bool = False) -> np.ndarray:
    """[i, j] weights a second-order cell's nodes to give the point half way from corner i to corner j or the centre."""
    count, edges = shape.corners, SOLID_EDGES[shape.corners]
    ends = np.vstack([np.eye(count, shape.nodes), np.eye(count, shape.nodes).mean(axis=0)])
    weights = (ends[:, None] + ends) / 2
    if straight:
        return weights
    # The serendipity element's value at the centre of a hexahedron, of a face and of an edge.
    if count == 8:
        weights[:8, :8] = np.r_[[-0.25] * 8, [0.25] * 12]
    for face in (face for face in FACES[3, count] if len(face) == 4):
        on_face = [count + k for k, edge in enumerate(edges) if set(edge) <= set(face)]
        weights[np.ix_(face, face)] = np.eye(shape.nodes)[on_face].sum(axis=0) / 2 - ends[face].sum(axis=0) / 4
    for k, (i, j) in enumerate(edges):
        weights[i, j] = weights[j, i] = np.eye(shape.nodes)[count + k]
    return weights


def _edge_nodes(points: np.ndarray, solids: Block, rows: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The six edge nodes of each tetrahedron. They are midpoints if the solids have straight edges."""
    count, weights = solids.shape.corners, _middles(solids.shape)
    nodes = points[solids.nodes]
    start, end = np.array(SOLID_EDGES[count]).T
    bulge = np.abs(nodes[:, count:] - (nodes[:, start] + nodes[:, end]) / 2).max()
    if bulge <= 1e-9 * np.abs(nodes[:, start] - nodes[:, end]).max():
        weights = _middles(solids.shape, straight=True)
    middles = np.zeros((len(rows), 6, 3))
    start, end = np.array(SOLID_EDGES[4]).T
    for k in range(solids.shape.nodes):
        middles += weights[local[:, start], local[:, end], k][..., None] * nodes[rows, None, k]
    return middles


def split_solids(points: np.ndarray, ranks: np.ndarray, solids: Block) -> tuple[np.ndarray, Block]:
    """The points with those that are added, and the tetrahedra. Corners that are listed twice are fine."""
    count = solids.shape.corners
    corners, every = solids.nodes[:, :count], np.arange(len(solids.nodes))
    own = ranks[corners]
    local = np.concatenate([_halves(own, face) for face in FACES[3, count]], axis=1)
    triangles = corners[every[:, None, None], local]

    def shares(cells: np.ndarray, apex: np.ndarray) -> np.ndarray:
        sides = (points[triangle] - apex[:, None] for triangle in triangles[cells].transpose(1, 0, 2))
        volumes = np.column_stack([np.einsum("nd,nd->n", s[:, 0], np.cross(s[:, 1], s[:, 2])) for s in sides])
        total = volumes.sum(axis=1, keepdims=True)
        return np.divide(volumes, total, out=np.zeros_like(volumes), where=total != 0)

    lowest = own.argmin(axis=1)
    apex, proper = corners[every, lowest], _distinct(triangles)
    real = proper & (triangles != apex[:, None, None]).all(axis=2)
    warped = np.flatnonzero((real & (shares(every, points[apex]) < FAIR)).any(axis=1) | ~real.any(axis=1))
    # A cell that is listed once for each of its groups must get one centre.
    distinct, copy_of = np.unique(corners[warped], axis=0, return_inverse=True)
    centres = points[distinct].mean(axis=1)
    lowest[warped], apex[warped], real[warped] = count, len(points) + copy_of, proper[warped]
    folded = (real[warped] & (shares(warped, centres[copy_of]) <= 0)).any(axis=1) | ~real[warped].any(axis=1)
    for row in warped[folded][:1]:
        raise InputError(
            f"cell {solids.numbers[row]} with the vertices {place(points[corners[row]])} is flat, folded or too "
            "distorted to be cut into tetrahedra. Check the order of its vertices, or mesh again."
        )
    rows, points = np.nonzero(real)[0], np.vstack([points, centres])
    nodes = np.column_stack([apex[rows], triangles[real]])
    if solids.shape.nodes == count:
        return points, _rows(solids, TETRA, nodes, rows)
    middles = _edge_nodes(points, solids, rows, np.column_stack([lowest[rows], local[real]]))
    nodes = np.column_stack([nodes, len(points) + np.arange(6 * len(rows)).reshape(-1, 6)])
    return np.vstack([points, middles.reshape(-1, 3)]), _rows(solids, TETRA10, nodes, rows)
