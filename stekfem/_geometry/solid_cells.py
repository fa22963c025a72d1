"""From a mesher's tetrahedra to a checked and tagged mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.build import from_arrays
from stekfem._readers.data import MeshData
from stekfem._readers.pieces import settle_pieces
from stekfem._readers.topology import facets_of, number_sets

MAX_CELLS = 2_000_000
REGULAR_VOLUME = 1 / (6 * 2**0.5)  # of a tetrahedron with edges of length 1


@dataclass(frozen=True)
class Solid:
    """A first mesh, and its true shape if that is curved.

    Attributes:
        data: The straight cells.
        degree: That of the polynomial which maps each of them onto the solid.
        nodes: Its values at Basix's GLL-warped Lagrange nodes, as (cells, nodes, 3). None if all cells are straight.
    """

    data: MeshData
    degree: int = 1
    nodes: np.ndarray | None = None


def check_size(size: float | None, volume: float) -> None:
    """Refuse a mesh size that implies too many cells."""
    if size is not None and size < (least := np.cbrt(volume / (REGULAR_VOLUME * MAX_CELLS))):
        raise InputError(f"this size needs more than {MAX_CELLS:,} cells. Give one above {least:.2g}, or none.")


def volumes(vertices: np.ndarray) -> np.ndarray:
    """The signed volumes of tetrahedra (cells, 4, 3)."""
    return np.linalg.det(vertices[:, 1:] - vertices[:, :1]) / 6


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """Number the sets of items that the pairs join, in the order of their first items."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def twins(numbers: np.ndarray) -> np.ndarray:
    """The pairs of positions of the numbers that occur exactly twice."""
    twice = np.flatnonzero(np.bincount(numbers)[numbers] == 2)
    return twice[np.argsort(numbers[twice], kind="stable")].reshape(-1, 2)


def facet_values(cells: np.ndarray, triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each facet of each cell, the value of the triangle that it is, or else −1."""
    numbers = number_sets(np.vstack([facets_of(cells), triangles]))
    found = np.full(numbers.max() + 1, -1)
    found[numbers[cells.size :]] = values
    return found[numbers[: cells.size]].reshape(cells.shape)


def numbered_tags(names: Sequence[str | None]) -> dict[str, list[int]]:
    """Tag each item with its number from 1, and with its name unless that is a number or a placeholder."""
    tags = {str(item + 1): [item] for item in range(len(names))}
    return tags | named_tags(names)


def named_tags(names: Sequence[str | None]) -> dict[str, list[int]]:
    """The items of each name that can serve as a tag."""
    tags: dict[str, list[int]] = {}
    for item, name in enumerate(names):
        name = "".join(filter(str.isprintable, name or "")).strip()
        if name.lower() not in ("", "none", "default") and not name.isdigit():
            tags.setdefault(name, []).append(item)
    return tags


def tagged_mesh(
    points: np.ndarray,
    cells: np.ndarray,
    faces: np.ndarray,
    face_tags: Mapping[str, Sequence[int]],
    bodies: np.ndarray,
    body_tags: Mapping[str, Sequence[int]],
) -> MeshData:
    """The checked mesh, with its cells and their vertices in the order given.

    Args:
        points: The vertices.
        cells: Shape (cells, 4).
        faces: Shape (cells, 4): the face that each facet lies on, or −1.
        face_tags: The faces of each tag.
        bodies: The body that each cell lies in.
        body_tags: The bodies of each tag.
    """
    facets = facets_of(cells)
    boundaries = {tag: facets[members] for tag, members in _members(faces.ravel(), face_tags).items()}
    return settle_pieces(from_arrays(points, cells, boundaries, _members(bodies, body_tags)))


def _members(values: np.ndarray, tags: Mapping[str, Sequence[int]]) -> dict[str, np.ndarray]:
    order = np.argsort(values, kind="stable")
    starts = np.searchsorted(values[order], np.arange(max(map(max, tags.values()), default=0) + 2))
    return {tag: np.concatenate([order[starts[k] : starts[k + 1]] for k in held]) for tag, held in tags.items()}
