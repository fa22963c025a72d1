"""Cut the tetrahedra along singular edges into layers that thin geometrically towards them.

Halving cells towards an edge doubles their number at each step. A layer keeps its length, and adds a fixed number.

Take a cell with the vertices sᵢ on such edges and tⱼ off them, and cut it through the points sᵢ + κᵏ(tⱼ − sᵢ). Each
piece is a product of simplices in i, j and k. Its monotone paths are tetrahedra, and they fit those of the neighbours
because i and j follow the global order of the vertices.
"""

from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np

from stekfem._collective import count_before
from stekfem._meshes.ancestry import Ancestry, Origins
from stekfem._meshes.corners import Exponent, edge_exponents
from stekfem._meshes.distribution import create, same_vertices
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    cell_nodes,
    cell_vertices,
    owned_cells,
    shared_sum,
    vertex_points,
)
from stekfem._meshes.simplices import EDGE_ENDS

RATIO = 0.3  # κ
_SINGULAR = 0.9  # an edge with a larger exponent is left to bisection
_ENDS = EDGE_ENDS[3]


@dataclass(frozen=True)
class Layers:
    """How a layered domain was made. The next one is cut afresh, because bisection would spoil thin cells."""

    base: Domain
    cuts: int
    ancestry: Ancestry


class LayeredDomain(Domain):
    layers: Layers


def singular_vertices(domain: Domain, exponent: Exponent) -> np.ndarray:
    """The exponent of the singular edges through each vertex, as (cells, 4) with 0 elsewhere. Collective."""
    if domain.outline.shape is not None:  # the angles of its straight cells are not its own
        return np.zeros(cell_nodes(domain).shape)
    exponents, vertex_map = edge_exponents(domain, exponent), domain.topology.index_map(0)
    vertices = cell_entities(domain, 0)
    cell, edge = np.nonzero((exponents > 0) & (exponents < _SINGULAR))
    sums = np.zeros((vertex_map.size_local + vertex_map.num_ghosts, 2))
    for end in _ENDS[edge].T:
        sums[vertices[cell, end]] = np.column_stack([exponents[cell, edge], np.ones(len(cell))])
    summed, ranks = shared_sum(vertex_map, sums).T
    return (summed / ranks.clip(min=1))[vertices]


def layered(base: Domain, singular: np.ndarray, cuts: int) -> LayeredDomain:
    """Cut towards the vertices in the mask `singular` (cells, 4). Collective."""
    points, numbers = _points(base, singular, cuts)
    singular = singular[: len(numbers)]
    order = np.lexsort((numbers.diagonal(axis1=1, axis2=2), ~singular))
    cells, parents, positions = [], [], []
    for count in range(5):
        alike = np.flatnonzero(singular.sum(axis=1) == count)
        i, j, k = _pieces(count, cuts)
        near, far = order[alike][:, i], order[alike][:, j]
        cells.append((numbers[alike[:, None, None], near, far] + k).reshape(-1, 4))
        parents.append(np.repeat(alike, len(k)))
        start, end = np.eye(4)[near], np.eye(4)[far]
        positions.append((start + RATIO ** (k[..., None] + 1) * (end - start)).reshape(-1, 4, 4))
    comm, given = base.outline.comm, np.concatenate(cells)
    child = create(comm, given, points)
    # The coordinates of thin cells would not tell their positions exactly.
    origins = Origins(comm, child, np.arange(len(given)), len(given))
    same = same_vertices(child, origins.fetch(given))
    placed = (same @ origins.fetch(np.concatenate(positions))).reshape(-1, 4)
    ancestry = Ancestry(comm, base, child, np.concatenate(parents), (placed, np.arange(len(placed)).reshape(-1, 4)))
    domain = LayeredDomain(child, ancestry.inherit(base.data), base.outline)
    domain.layers = Layers(base, cuts, ancestry)
    return domain


def _points(base: Domain, singular: np.ndarray, cuts: int) -> tuple[np.ndarray, np.ndarray]:
    """This rank's old and new points, and their global numbers as (owned cells, i, j).

    Such a number is that of vertex i if j = i, or else of the outermost new point between the vertices i and j.
    """
    vertices, edges, corners = cell_entities(base, 0), cell_entities(base, 1), cell_vertices(base)
    vertex_map, edge_map, owned = base.topology.index_map(0), base.topology.index_map(1), owned_cells(base)
    old = vertex_points(base)
    cell, edge = np.nonzero(singular[:, _ENDS].sum(axis=2) == 1)
    cut, first = np.unique(edges[cell, edge], return_index=True)
    cut, first = cut[cut < edge_map.size_local], first[cut < edge_map.size_local]
    cell, ends = cell[first], _ENDS[edge[first]]
    near, far = corners[cell, np.where(singular[cell, ends[:, 0], None], ends, ends[:, ::-1]).T]
    new = near[:, None] + RATIO ** np.arange(1, cuts + 1)[:, None] * (far - near)[:, None]
    points = np.concatenate([old[: vertex_map.size_local], new.reshape(-1, 3)])

    start = count_before(base.comm, len(points))
    at_vertices, at_edges = np.zeros(len(old)), np.zeros(edge_map.size_local + edge_map.num_ghosts)
    at_vertices[: vertex_map.size_local] = start + np.arange(vertex_map.size_local)
    at_edges[cut] = start + vertex_map.size_local + cuts * np.arange(len(cut))
    numbers = np.zeros((owned, 4, 4), np.int64)
    numbers[:, *_ENDS.T] = numbers[:, *_ENDS.T[::-1]] = shared_sum(edge_map, at_edges)[edges[:owned]]
    numbers[:, range(4), range(4)] = shared_sum(vertex_map, at_vertices)[vertices[:owned]]
    return points, numbers


@cache
def _pieces(singular: int, cuts: int) -> np.ndarray:
    """(i, j, k) of the vertices of each piece, as (3, pieces, 4), when the first vertices of a cell are singular."""
    if singular in (0, 4):
        return np.array([[(i, i, 0) for i in range(4)]]).transpose(2, 0, 1)
    pieces = []
    steps = [0] * (singular - 1) + [1] * (3 - singular) + [2]
    for level, path in product(range(-1, cuts), sorted(set(permutations(steps)))):
        walk = np.cumsum([(0, singular, level), *np.eye(3, dtype=int)[list(path)]], axis=0).tolist()
        # The outermost level is the far vertices themselves, and the innermost the singular ones.
        piece = [(j, j, 0) if k < 0 else (i, i, 0) if k == cuts else (i, j, k) for i, j, k in walk]
        if len(set(piece)) == 4:
            pieces.append(piece)
    return np.array(pieces).transpose(2, 0, 1)
