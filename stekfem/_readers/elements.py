"""The elements of a mesh file, as every format's reader hands them over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stekfem._errors import InputError


@dataclass(frozen=True)
class Shape:
    """A kind of element. Its nodes are in VTK's order: the corners, then one on each edge, then those inside.

    Simplices above second order have Basix's order instead.
    """

    dim: int
    corners: int
    nodes: int


POINT, LINE, LINE3 = Shape(0, 1, 1), Shape(1, 2, 2), Shape(1, 2, 3)
TRIANGLE, TRIANGLE6 = Shape(2, 3, 3), Shape(2, 3, 6)
QUAD, QUAD8, QUAD9 = Shape(2, 4, 4), Shape(2, 4, 8), Shape(2, 4, 9)
TETRA, TETRA10 = Shape(3, 4, 4), Shape(3, 4, 10)
PYRAMID, PYRAMID13, PYRAMID14 = Shape(3, 5, 5), Shape(3, 5, 13), Shape(3, 5, 14)
PRISM, PRISM15, PRISM18 = Shape(3, 6, 6), Shape(3, 6, 15), Shape(3, 6, 18)
HEXA, HEXA20, HEXA27 = Shape(3, 8, 8), Shape(3, 8, 20), Shape(3, 8, 27)
_SHAPES = [POINT, LINE, LINE3, TRIANGLE, TRIANGLE6, QUAD, QUAD8, QUAD9, TETRA, TETRA10]
_SHAPES += [PYRAMID, PYRAMID13, PYRAMID14, PRISM, PRISM15, PRISM18, HEXA, HEXA20, HEXA27]

# By dimension and number of corners. All faces of a solid turn the same way.
FACES = {
    (2, 3): [[0, 1], [1, 2], [2, 0]],
    (2, 4): [[0, 1], [1, 2], [2, 3], [3, 0]],
    (3, 4): [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]],
    (3, 5): [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    (3, 6): [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    (3, 8): [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
SOLID_EDGES = {
    4: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    5: [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)],
    6: [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)],
    8: [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)],
}


@dataclass(frozen=True)
class Block:
    """Elements of one shape: a row of node numbers each, what a message calls each, and each one's group if any."""

    shape: Shape
    nodes: np.ndarray
    numbers: np.ndarray
    groups: np.ndarray | None = None


@dataclass(frozen=True)
class Elements:
    """A mesh file's content, unchecked.

    `names` maps a dimension and a group's number to its name, and both are tags. A format whose groups have no
    numbers of their own gives `tags` instead, with the groups of each.
    """

    points: np.ndarray
    point_numbers: np.ndarray
    blocks: list[Block]
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)
    tags: Mapping[str, Sequence[int]] | None = None
    warnings: tuple[str, ...] = ()
    unit: str | None = None


NO_GROUP = -(2**62)


def unsupported(what: str) -> InputError:
    """The refusal of a cell type."""
    return InputError(
        f"it holds {what}, which cannot be used. "
        "Mesh with triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids of first or second order."
    )


def shape_with(dim: int, nodes: int, what: str) -> Shape:
    """The shape of first or second order with so many nodes."""
    for shape in _SHAPES:
        if (shape.dim, shape.nodes) == (dim, nodes):
            return shape
    raise unsupported(what)


def uprights_last(shape: Shape, nodes: np.ndarray) -> np.ndarray:
    """VTK's order from that of Nastran and Exodus, which list the upright edges before those of the top."""
    if shape.corners < 6 or shape.nodes == shape.corners:
        return nodes
    ring, order = shape.corners // 2, np.arange(shape.nodes)
    order[3 * ring : 5 * ring] = np.roll(order[3 * ring : 5 * ring], ring)
    return nodes[:, order]


def counted(count: int, first: int = 1) -> np.ndarray:
    """The numbers of items that a file lists without any."""
    return np.arange(first, first + count)


def rows_at(stream: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The `width` values from each start on."""
    return stream[starts[:, None] + np.arange(width)]


def tag_values(arrays: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """Among the cell arrays of a VTU or XDMF file, the one that holds group numbers."""
    telling = ("physical", "tag", "marker", "ref", "region", "material", "domain", "label", "entityid", "name_to_read")
    ranked = []
    for name, values in arrays.items():
        name = name.lower()
        rank = next((k for k, word in enumerate(telling) if word in name), len(telling))
        whole = values.dtype.kind in "iu" or (rank < len(telling) and np.all(np.abs(values) < 2**31))
        if whole and np.array_equal(values, np.floor(values)) and not name.startswith(("vtk", "gmsh:geom", "global")):
            ranked.append((rank, name, values))
    if not ranked:
        return None
    _, name, values = min(ranked, key=lambda entry: entry[0])
    values = values.astype(np.int64)
    return np.where(values == 0, NO_GROUP, values) if name == "gmsh:physical" else values
