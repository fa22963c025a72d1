"""Gmsh's element types, and the order in which it lists their nodes."""

import math

import numpy as np

from stekfem._readers import elements as el
from stekfem._readers.elements import NO_GROUP, Block, Shape, unsupported
from stekfem._readers.simplices import node_weights

SHAPES = {15: el.POINT, 1: el.LINE, 8: el.LINE3, 2: el.TRIANGLE, 9: el.TRIANGLE6, 3: el.QUAD, 16: el.QUAD8}
SHAPES |= {10: el.QUAD9, 4: el.TETRA, 11: el.TETRA10, 5: el.HEXA, 17: el.HEXA20, 12: el.HEXA27, 6: el.PRISM}
SHAPES |= {18: el.PRISM15, 13: el.PRISM18, 7: el.PYRAMID, 19: el.PYRAMID13, 14: el.PYRAMID14}
# The types of the orders 3 to 10.
_HIGH = {
    (1, 2): [26, 27, 28, *range(62, 67)],
    (2, 3): [21, 23, 25, *range(42, 47)],
    (2, 4): [36, 37, 38, *range(47, 52)],
    (3, 4): [29, 30, 31, *range(71, 76)],
}
_DEGREES = {code: degree for codes in _HIGH.values() for degree, code in enumerate(codes, 3)}
SHAPES |= {
    code: Shape(dim, corners, math.comb(degree + dim, dim) if corners == dim + 1 else (degree + 1) ** 2)
    for (dim, corners), codes in _HIGH.items()
    for degree, code in enumerate(codes, 3)
}
_EDGE_NODES = {4: [4, 5, 6, 7, 9, 8], 5: [5, 8, 10, 6, 7, 9, 11, 12], 6: [6, 9, 7, 12, 14, 13, 8, 10, 11]}
_EDGE_NODES[8] = [8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_TETRA_EDGES = [(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)]
_TETRA_FACES = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [3, 1, 2]]


def shape_of(code: int) -> Shape:
    """The shape of a Gmsh type."""
    if code not in SHAPES:
        raise unsupported(
            f"elements of Gmsh type {code} (incomplete ones, or hexahedra, prisms or pyramids above second order)"
        )
    return SHAPES[code]


def _simplex_lattice(corners: int, degree: int) -> np.ndarray:
    """Barycentric coordinates times the degree: corners, edges, faces, and then the inside as a smaller simplex."""
    unit = np.eye(corners, dtype=int)
    if degree <= 0:
        return np.zeros((int(degree == 0), corners), dtype=int)
    steps = np.arange(1, degree)[:, None]
    edges = [(degree - steps) * unit[i] + steps * unit[j] for i, j in _TETRA_EDGES[: math.comb(corners, 2)]]
    faces = [(_simplex_lattice(3, degree - 3) + 1) @ unit[face] for face in _TETRA_FACES if corners == 4]
    return np.vstack([degree * unit, *edges, *faces, _simplex_lattice(corners, degree - corners) + 1])


def _square_lattice(degree: int) -> np.ndarray:
    if degree <= 0:
        return np.zeros((int(degree == 0), 2), dtype=int)
    unit, steps = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), np.arange(1, degree)[:, None]
    edges = [(degree - steps) * unit[k] + steps * unit[(k + 1) % 4] for k in range(4)]
    return np.vstack([degree * unit, *edges, _square_lattice(degree - 2) + 1])


def _basix_columns(shape: Shape, degree: int) -> np.ndarray:
    """The nodes of the simplex, or of both halves of a quadrilateral, a row each."""
    wanted = np.rint(degree * node_weights(shape.dim, degree))[None]
    if shape.corners == shape.dim + 1:
        given = _simplex_lattice(shape.corners, degree)
    else:
        given, wanted = _square_lattice(degree), wanted @ [[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]]
    return (wanted[:, :, None] == given).all(axis=3).argmax(axis=2)


def gmsh_block(code: int, nodes: np.ndarray, numbers: np.ndarray, groups: np.ndarray) -> Block:
    """Elements of one type, with their nodes in the order of `Shape`."""
    shape = SHAPES[code]
    # A negative number is the same group with the element reversed.
    groups = np.where(groups == 0, NO_GROUP, np.abs(groups))
    if code in _DEGREES and shape.dim > 1:
        columns = _basix_columns(shape, _DEGREES[code])
        parts, width = columns.shape
        nodes = nodes[:, columns].reshape(-1, width)
        return Block(Shape(shape.dim, shape.dim + 1, width), nodes, numbers.repeat(parts), groups.repeat(parts))
    if shape.dim == 3 and shape.nodes > shape.corners:
        nodes = nodes[:, [*range(shape.corners), *_EDGE_NODES[shape.corners]]]
        shape = Shape(3, shape.corners, nodes.shape[1])
    return Block(shape, nodes, numbers, groups)
