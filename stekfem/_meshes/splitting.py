"""Plaza and Carey's refinement of simplices, on arrays.

A face with a halved edge also has its longest edge halved, and each cell is cut at these edges, the longest first.
DOLFINx's `refine` has the same rule, but then builds the new mesh as if from a file, which takes most of its time.
"""

from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import basix
import numpy as np

from stekfem._meshes.domain import Domain, cell_entities, global_numbers, shared_sum, vertex_points
from stekfem._meshes.simplices import EDGE_ENDS, cell_type

_PLUMP = np.sqrt(2) / 2  # the least ratio of edges at which DOLFINx cuts a triangle into four similar ones
_SIMILAR = 7**6  # the key of that cut


@dataclass(frozen=True)
class Split:
    """The children of a rank's cells, ghosts included, in the order of their parents.

    Attributes:
        halved: The numbers of the halved edges.
        points: The old vertices, and then the midpoints of these edges.
        cells: The children's vertices among `points`.
        parents: Their cells in the old mesh.
        places: Their vertices among `nodes` of the parent.
    """

    halved: np.ndarray
    points: np.ndarray
    cells: np.ndarray
    parents: np.ndarray
    places: np.ndarray


@cache
def nodes(dimension: int) -> np.ndarray:
    """The barycentric coordinates of a cell's vertices, and then of its edges' midpoints."""
    vertices = np.eye(dimension + 1)
    return np.vstack([vertices, vertices[EDGE_ENDS[dimension]].mean(axis=1)])


def split(domain: Domain, chosen: np.ndarray, similar: bool = False) -> Split:
    """Halve the edges with these numbers, and those that conformity needs. Collective.

    With `similar`, any triangle with three halved edges is cut into four similar ones.
    """
    dimension, edges, points = domain.topology.dim, cell_entities(domain, 1), vertex_points(domain)
    first, second = (points.take(end, axis=0) for end in domain.topology.connectivity(1, 0).array.reshape(-1, 2).T)
    squares = np.einsum("ij,ij->i", second - first, second - first)
    # Positive doubles are ordered as their bits are. The edge's number breaks ties alike on all ranks.
    ranks = squares.view(np.int64) >> 32 << 32 | global_numbers(domain.topology.index_map(1)) & 0xFFFFFFFF
    marks = _closure(domain, chosen, ranks)
    halved = np.flatnonzero(marks)

    marked = marks[edges]
    cut = np.flatnonzero(marked @ np.ones(edges.shape[1], np.int8))
    marked, cut_edges = marked[cut], edges[cut]
    order = np.argsort(-ranks[cut_edges] * marked, axis=1)
    keys = np.zeros(len(edges), np.int64)
    keys[cut] = ((order + 1) * np.take_along_axis(marked, order, axis=1)) @ 7 ** np.arange(edges.shape[1])
    if dimension == 2:
        a, b, c = np.sqrt(squares[cut_edges]).T
        plump = np.minimum(np.minimum(a, b), c) / np.maximum(np.maximum(a, b), c) >= _PLUMP
        keys[cut[(plump | similar) & (keys[cut] >= 7**2)]] = _SIMILAR

    present = np.unique(np.append(keys[cut], 0))
    patterns = [_children(dimension, key) for key in present.tolist()]
    sizes, kinds = np.array([len(pattern) for pattern in patterns]), np.searchsorted(present, keys)
    counts = sizes[kinds]
    parents = np.repeat(np.arange(len(edges)), counts)
    rows = np.arange(len(parents)) + np.repeat(np.cumsum(sizes)[kinds] - np.cumsum(counts), counts)
    places = np.concatenate(patterns).take(rows, axis=0)
    midpoints = np.cumsum(marks, dtype=np.int32) + np.int32(len(points) - 1)
    at_nodes = np.hstack([cell_entities(domain, 0), midpoints[edges]])
    cells = at_nodes.take(places + at_nodes.shape[1] * parents[:, None])
    return Split(halved, np.vstack([points, (first[halved] + second[halved]) / 2]), cells, parents, places)


def _closure(domain: Domain, chosen: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """A mask of the edges that holds the chosen ones, and the longest of each face that has one."""
    edges, edge_map = cell_entities(domain, 1), domain.topology.index_map(1)
    faces = np.array([face[1] for face in basix.cell.sub_entity_connectivity(cell_type(domain.topology.dim))[2]])
    marks, fresh = np.zeros(len(ranks), bool), np.zeros(len(ranks), bool)
    fresh[chosen] = True
    while True:
        while fresh.any():
            marks |= fresh
            touched = np.flatnonzero(fresh[edges] @ np.ones(edges.shape[1], np.int8))
            on_faces = edges[touched][:, faces].reshape(-1, 3)
            on_faces = on_faces[marks[on_faces] @ np.ones(3, np.int8) > 0]
            fresh[:] = False
            fresh[on_faces[np.arange(len(on_faces)), ranks[on_faces].argmax(axis=1)]] = True
            fresh &= ~marks
        if domain.comm.size > 1:
            fresh = (shared_sum(edge_map, marks) > 0) & ~marks
        if not domain.comm.allreduce(bool(fresh.any()), MPI.LOR):
            return marks


@cache
def _children(dimension: int, key: int) -> np.ndarray:
    """Their vertices among `nodes`. The key's digits in base 7 are the edges to halve, counted from 1."""
    if key == _SIMILAR:
        return np.array([(0, 5, 4), (5, 1, 3), (4, 3, 2), (3, 4, 5)], np.int8)
    children = [list(range(dimension + 1))]
    while key:
        key, digit = divmod(key, 7)
        ends = EDGE_ENDS[dimension][digit - 1].tolist()
        children = [
            [dimension + digit if vertex == end else vertex for vertex in child]
            for child in children
            for end in (ends[::-1] if set(ends) <= set(child) else [None])
        ]
    return np.array(children, np.int8)
