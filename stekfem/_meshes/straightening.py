"""Straighten the sides of a plane domain whose points are collinear to the digits in its file."""

from collections import defaultdict
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from stekfem._meshes.conditions import held_inside, outer_with
from stekfem._meshes.distribution import adopt
from stekfem._meshes.domain import Domain, cell_entities, cell_nodes, cell_vertices, global_numbers, on_boundary
from stekfem._readers.topology import OPPOSITE

_OFF_LINE = 2 * np.sqrt(2)  # precisions: a point and the ends of its chord may each be off in both coordinates


def straightened(domain: Domain, condition: int) -> Domain:
    """Move the vertices of the facets with this condition, by no more than rounding may have. Collective."""
    if domain.topology.dim != 2 or domain.outline.shape is not None or not domain.outline.precision:
        return domain
    comm, numbers = domain.comm, global_numbers(domain.topology.index_map(0))[cell_entities(domain, 0)]
    given = cell_vertices(domain) @ [1, 1j]

    def gathered(mask: np.ndarray) -> list[np.ndarray]:
        cells, facets = np.nonzero(mask)
        return [np.concatenate(comm.allgather(x[cells[:, None], OPPOSITE[2][facets]])) for x in (numbers, given)]

    moved: dict[int, complex] = {}
    rim = set(gathered(on_boundary(domain))[0].ravel().tolist())
    for mask, anchors in ((outer_with(domain, condition), set()), (held_inside(domain, condition), rim)):
        edges, ends = gathered(mask)
        points = dict(zip(edges.ravel().tolist(), ends.ravel().tolist(), strict=True)) | moved
        for chain in _chains(edges, points, anchors):
            old = np.array([points[vertex] for vertex in chain])
            new = _on_chords(old, _OFF_LINE * domain.outline.precision)
            noticeable = np.abs(new - old) > 8 * np.finfo(float).eps * np.abs(old).max()
            moved |= dict(zip(np.array(chain)[noticeable].tolist(), new[noticeable].tolist(), strict=True))
    if not moved:
        return domain

    copy = adopt(domain, domain.data, domain.outline)
    before = cell_vertices(copy) @ [1, 1j]
    vertices, inputs = np.array(sorted(moved)), np.asarray(copy.geometry.input_global_indices)
    nodes = np.flatnonzero(np.isin(inputs, vertices))
    targets = np.array([moved[vertex] for vertex in inputs[nodes].tolist()], complex)
    copy.geometry.x[nodes, :2] = np.column_stack([targets.real, targets.imag])
    kept = _areas(copy.geometry.x[cell_nodes(copy), :2] @ [1, 1j]) / _areas(before)
    return Domain(copy, copy.data, domain.outline) if comm.allreduce(bool(np.all(kept > 0.3)), MPI.LAND) else domain


def _areas(triangles: np.ndarray) -> np.ndarray:
    return ((triangles[:, 1] - triangles[:, 0]).conj() * (triangles[:, 2] - triangles[:, 0])).imag


def _chains(edges: np.ndarray, points: dict[int, complex], anchors: set[int]) -> Iterator[list[int]]:
    """The paths between ends, forks and anchors, and then the loops, each from a point of its convex hull."""
    neighbours = defaultdict(set)
    for a, b in edges.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    stops = anchors | {vertex for vertex, others in neighbours.items() if len(others) != 2}
    centre = np.mean(list(points.values()) or 0)
    for start in sorted(neighbours, key=lambda vertex: (vertex not in stops, -abs(points[vertex] - centre))):
        while neighbours[start]:
            chain = [start]
            while len(chain) == 1 or chain[-1] not in stops and chain[-1] != start:
                chain.append(neighbours[chain[-1]].pop())
                neighbours[chain[-1]].remove(chain[-2])
            yield chain


def _feet(points: np.ndarray) -> np.ndarray:
    """The nearest points on the segment from the first to the last."""
    chord = points[-1] - points[0]
    return points[0] + chord * (((points - points[0]) / chord).real.clip(0, 1) if chord else 0 * points.real)


def _on_chords(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Douglas and Peucker's simplification, with the dropped points put on its sides."""

    def gaps(first: int, last: int) -> np.ndarray:
        return np.abs(points[first : last + 1] - _feet(points[first : last + 1]))

    corners, ahead = [0], [len(points) - 1]
    while ahead:
        if (off := gaps(corners[-1], ahead[-1])).max() > tolerance:
            ahead.append(corners[-1] + int(off.argmax()))
            continue
        # The farthest point from a chord may lie in the middle of a side that is parallel to it.
        if len(corners) > 1 and gaps(corners[-2], ahead[-1]).max() <= tolerance:
            corners.pop()
        corners.append(ahead.pop())
    result = points.copy()
    for first, last in zip(corners[:-1], corners[1:], strict=True):
        result[first + 1 : last] = _feet(points[first : last + 1])[1:-1]
    return result
