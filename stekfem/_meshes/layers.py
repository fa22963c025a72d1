"""Cut the cells at some vertices, or along some edges or faces, into layers that thin geometrically towards them.

Halving cells towards an edge doubles their number at each step. A layer keeps its length, and adds a fixed number.

Take a cell with the vertices sᵢ in such a set and tⱼ off it, and cut it through the points sᵢ + κᵏ(tⱼ − sᵢ). Each
piece is a product of simplices in i, j and k. Its monotone paths are simplices, and they fit those of the neighbours
because i and j follow one order of all vertices. Past its own number of cuts, a point is sᵢ itself.

The nearer tⱼ come first, so that each layer is split along its shorter diagonal. The longer one passes closer to the
singularity, which at degree 10 makes the error some fifty times larger.
"""

from functools import cache
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from stekfem._collective import count_before
from stekfem._meshes.ancestry import Ancestry, Origins
from stekfem._meshes.distribution import create, same_vertices
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    global_numbers,
    owned_cells,
    shared_max,
    shared_sum,
    vertex_points,
)
from stekfem._meshes.simplices import EDGE_ENDS


def layered(base: Domain, cuts: np.ndarray, ratio: float) -> tuple[Domain, Ancestry]:
    """Cut `cuts[v]` times towards each local vertex v, on which all ranks agree. κ is `ratio`. Collective."""
    width, vertices = base.topology.dim + 1, cell_entities(base, 0)[: owned_cells(base)]
    points, numbers = _points(base, cuts, ratio)
    depths, deepest = cuts[vertices], cuts[vertices].max(axis=1, initial=0)
    order = np.lexsort((numbers.diagonal(axis1=1, axis2=2), -_closeness(base, cuts), depths == 0))
    kinds = np.count_nonzero(depths, axis=1) + (width + 1) * deepest
    cells, parents, positions = [np.zeros((0, width), np.int64)], [np.zeros(0, int)], [np.zeros((0, width, width))]
    for kind in np.unique(kinds).tolist():
        alike = np.flatnonzero(kinds == kind)
        i, j, k = _pieces(width, kind % (width + 1), kind // (width + 1))
        rows, near, far = alike[:, None, None], order[alike][:, i], order[alike][:, j]
        far = np.where(k >= depths[rows, near], near, far)
        pieces = numbers[rows, near, far] + k * (near != far)
        kept = np.diff(np.sort(pieces), axis=2).all(axis=2)
        cells.append(pieces[kept])
        parents.append(np.broadcast_to(alike[:, None], kept.shape)[kept])
        start, end = np.eye(width)[near[kept]], np.eye(width)[far[kept]]
        positions.append(start + ratio ** (np.broadcast_to(k, near.shape)[kept][..., None] + 1) * (end - start))
    return _child(base, points, *map(np.concatenate, (cells, parents, positions)))


def _closeness(base: Domain, cuts: np.ndarray) -> np.ndarray:
    """For each vertex of each owned cell, 1 / the distance to a vertex or edge with cuts; 0 on those. Collective."""
    vertices, points = cell_entities(base, 0)[: owned_cells(base)], vertex_points(base)
    closeness, near = np.zeros(vertices.shape), cuts[vertices] > 0
    for first, last in combinations_with_replacement(range(vertices.shape[1]), 2):
        cells, far = np.nonzero(near[:, [first]] & near[:, [last]] & ~near)
        offsets, edges = (points[vertices[cells, end]] - points[vertices[cells, first]] for end in (far, last))
        if first != last:
            offsets -= edges * ((offsets * edges).sum(axis=1) / (edges**2).sum(axis=1)).clip(0, 1)[:, None]
        closeness[cells, far] = np.maximum(closeness[cells, far], 1 / np.linalg.norm(offsets, axis=1))
    if base.topology.dim == 2:  # here no neighbour has to agree
        return closeness
    return shared_max(base.topology.index_map(0), vertices, closeness)[vertices]


def shortened(base: Domain, cuts: np.ndarray, ratio: float) -> tuple[Domain, Ancestry]:
    """Cut each local edge e `cuts[e, i]` times towards its end i. No cell may have two such edges. Collective."""
    owned, vertex_map, edge_map = owned_cells(base), base.topology.index_map(0), base.topology.index_map(1)
    vertices, own, old = cell_entities(base, 0)[:owned], cell_entities(base, 1)[:owned], vertex_points(base)
    ends, known = base.topology.connectivity(1, 0).array.reshape(-1, 2), vertex_map.size_local
    ends, cuts = (np.take_along_axis(x, global_numbers(vertex_map)[ends].argsort(axis=1), axis=1) for x in (ends, cuts))
    counts = cuts.sum(axis=1)

    def shares(edge: np.ndarray, step: np.ndarray) -> np.ndarray:
        """How far along an edge its point of this number lies; its first end has the number 0."""
        first, last = cuts[edge, 0], counts[edge]
        inner = np.where(step <= first, ratio ** (1.0 + first - step), 1 - ratio ** (1.0 * step - first))
        return np.where(step == 0, 0, np.where(step > last, 1, inner))

    edge, step = _counted(counts[: edge_map.size_local])
    low, high = old[ends[edge].T]
    points = np.vstack([old[:known], low + shares(edge, step + 1)[:, None] * (high - low)])
    start = count_before(base.comm, len(points))
    numbers = shared_sum(vertex_map, (start + np.arange(len(old))) * (np.arange(len(old)) < known))
    firsts = start + known + np.cumsum(counts) - counts
    firsts = shared_sum(edge_map, firsts * (np.arange(len(ends)) < edge_map.size_local))

    chosen = own[np.arange(owned), counts[own].argmax(axis=1)]
    parents, step = _counted(counts[chosen] + 1)
    edge, cells = chosen[parents], numbers[vertices[parents]].astype(np.int64)
    corners = vertices[parents][:, None] == ends[edge][..., None]  # (pieces, end, vertex)
    positions = np.tile(np.eye(vertices.shape[1]), (len(cells), 1, 1))
    for end, point in enumerate((step, step + 1)):
        share, new = shares(edge, point)[:, None], (point > 0) & (point <= counts[edge])
        positions[corners[:, end]] = (1 - share) * corners[:, 0] + share * corners[:, 1]
        cells[corners[:, end] & new[:, None]] = (firsts[edge] + point - 1)[new]
    return _child(base, points, cells, parents, positions)


def _counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index so many times, and beside it 0, 1, 2, …"""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (np.cumsum(counts) - counts)[indices]


def _child(
    base: Domain, points: np.ndarray, given: np.ndarray, parents: np.ndarray, positions: np.ndarray
) -> tuple[Domain, Ancestry]:
    """From the new cells' global vertices, their owned parents, and the vertices' barycentric positions in those."""
    comm, width = base.outline.comm, base.topology.dim + 1
    child = create(comm, given, points)
    # The coordinates of thin cells would not tell their positions exactly.
    origins = Origins(comm, child, np.arange(len(given)), len(given))
    placed = (same_vertices(child, origins.fetch(given)) @ origins.fetch(positions)).reshape(-1, width)
    new = np.count_nonzero(placed, axis=1) > 1
    place_numbers = np.where(new, width - 1 + np.cumsum(new), placed.argmax(axis=1)).astype(np.int32)
    places = np.vstack([np.eye(width), placed[new]]), place_numbers.reshape(-1, width)
    ancestry = Ancestry(comm, base, child, parents, places)
    return Domain(child, ancestry.inherit(base.data), base.outline), ancestry


def _points(base: Domain, cuts: np.ndarray, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """This rank's old and new points, and their global numbers as (owned cells, i, j).

    Such a number is that of vertex i if j = i, or else of the outermost new point between the vertices i and j.
    """
    owned, width = owned_cells(base), base.topology.dim + 1
    vertices, edges, old = cell_entities(base, 0)[:owned], cell_entities(base, 1)[:owned], vertex_points(base)
    vertex_map, edge_map = base.topology.index_map(0), base.topology.index_map(1)
    ends = base.topology.connectivity(1, 0).array.reshape(-1, 2)
    cut = np.flatnonzero(np.count_nonzero(cuts[ends[: edge_map.size_local]], axis=1) == 1)
    near, far = np.where(cuts[ends[cut, :1]] > 0, ends[cut], ends[cut, ::-1]).T
    firsts, (edge, step) = np.cumsum(cuts[near]) - cuts[near], _counted(cuts[near])
    shares = ratio ** (1 + step)
    points = np.vstack([old[: vertex_map.size_local], old[near[edge]] + shares[:, None] * (old[far] - old[near])[edge]])

    start = count_before(base.comm, len(points))
    at_vertices, at_edges = np.zeros(len(old)), np.zeros(len(ends))
    at_vertices[: vertex_map.size_local] = start + np.arange(vertex_map.size_local)
    at_edges[cut] = start + vertex_map.size_local + firsts
    numbers, pairs = np.zeros((owned, width, width), np.int64), EDGE_ENDS[width - 1].T
    numbers[:, *pairs] = numbers[:, *pairs[::-1]] = shared_sum(edge_map, at_edges)[edges]
    numbers[:, range(width), range(width)] = shared_sum(vertex_map, at_vertices)[vertices]
    return points, numbers


@cache
def _pieces(width: int, singular: int, cuts: int) -> np.ndarray:
    """(i, j, k) of the vertices of each piece, as (3, pieces, d + 1), when the first vertices of a cell are cut."""
    if singular in (0, width):
        return np.array([[(i, i, 0) for i in range(width)]]).transpose(2, 0, 1)
    pieces = []
    steps = [0] * (singular - 1) + [1] * (width - 1 - singular) + [2]
    for level, path in product(range(-1, cuts), sorted(set(permutations(steps)))):
        walk = np.cumsum([(0, singular, level), *np.eye(3, dtype=int)[list(path)]], axis=0).tolist()
        # The outermost level is the far vertices themselves.
        pieces.append([(j, j, 0) if k < 0 else (i, j, k) for i, j, k in walk])
    return np.array(pieces).transpose(2, 0, 1)
