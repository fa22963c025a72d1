"""The vertices of a solid in which re-entrant edges meet, and how singular the modes are there."""

from itertools import product

import numpy as np
from scipy import linalg

from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    cell_vertices,
    global_numbers,
    on_boundary,
    owned_cells,
    shared_sum,
    vertex_points,
)

_BENT = 0.5  # the length of the sum of two unit vectors at 150°; a straighter pair of edges is one curved edge
_DIVISIONS = 3  # of each side of a cell's triangle on the sphere; λ is then good to a few per cent


def meeting_points(domain: Domain, edges: np.ndarray) -> np.ndarray:
    """The local vertices, as a mask, in which the local edges of a mask branch or turn. Collective."""
    owned, points = domain.topology.index_map(1).size_local, vertex_points(domain)
    ends = domain.topology.connectivity(1, 0).array.reshape(-1, 2)[:owned][edges[:owned]]
    directions, sums = points[ends[:, ::-1]] - points[ends], np.zeros((len(points), 4))
    np.add.at(sums[:, :3], ends, directions / np.linalg.norm(directions, axis=2, keepdims=True))
    np.add.at(sums[:, 3], ends, 1)
    sums = shared_sum(domain.topology.index_map(0), sums)
    return (sums[:, 3] > 2) | (sums[:, 3] == 2) & (np.linalg.norm(sums[:, :3], axis=1) > _BENT)


def cone_exponents(domain: Domain, chosen: np.ndarray, fixed: tuple[int, ...]) -> np.ndarray:
    """At each local vertex of a mask, the least λ > 0 of a harmonic function r^λ φ; 0 elsewhere. Collective.

    It vanishes on the facets with a condition among `fixed`, and has no flux through the others.
    """
    vertices, numbers = cell_entities(domain, 0)[: owned_cells(domain)], global_numbers(domain.topology.index_map(0))
    cells, apexes = np.nonzero(chosen[vertices])
    rows, others = cells[:, None], (apexes[:, None] + np.arange(1, 4)) % 4
    corners, held = cell_vertices(domain), on_boundary(domain) & np.isin(domain.data.condition_numbers, fixed)
    own = (
        numbers[vertices[cells, apexes]],
        numbers[vertices[rows, others]],
        corners[rows, others] - corners[rows, apexes[:, None]],
        held[rows, others],
    )
    tops, *stars = map(np.concatenate, zip(*domain.comm.allgather(own), strict=True))
    exponents = np.zeros(len(chosen))
    for vertex in np.flatnonzero(chosen[: domain.topology.index_map(0).size_local]):
        exponents[vertex] = _exponent(*(part[tops == numbers[vertex]] for part in stars))
    return shared_sum(domain.topology.index_map(0), exponents)


def _exponent(numbers: np.ndarray, rays: np.ndarray, held: np.ndarray) -> float:
    """λ(λ + 1) is an eigenvalue of the part of the unit sphere that lies in the solid; here by linear elements.

    Each array has a row for each cell at the vertex, and a column for each of its other vertices or opposite facets.
    """
    lattice = np.array([point for point in product(range(_DIVISIONS + 1), repeat=3) if sum(point) == _DIVISIONS])
    steps = np.eye(3, dtype=int)
    weights = np.array([*(point + sign * (steps - steps[0]) for sign in (1, -1) for point in lattice)])
    weights = weights[weights.min(axis=(1, 2)) >= 0]  # (triangles, corners, 3)
    points = weights @ (rays / np.linalg.norm(rays, axis=2, keepdims=True))[:, None]
    points /= np.linalg.norm(points, axis=3, keepdims=True)
    # A node is known by the weights of its vertices, since the two sides of a crack share their points.
    ranks = np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape)
    keys = np.sort((ranks[:, None, None] * (_DIVISIONS + 1) + weights) * (weights > 0)).reshape(-1, 3)
    nodes = np.unique(keys, axis=0, return_inverse=True)[1].reshape(points.shape[:3])

    sides = np.roll(points, 1, axis=2) - np.roll(points, 2, axis=2)
    areas = np.linalg.norm(np.cross(sides[:, :, 0], sides[:, :, 1]), axis=2)[..., None, None] / 2
    stiffness = np.zeros((nodes.max() + 1,) * 2)
    np.add.at(stiffness, (nodes[..., None], nodes[:, :, None]), sides @ sides.swapaxes(2, 3) / (4 * areas))
    masses = np.bincount(nodes.ravel(), np.repeat(areas / 3, 3))
    free = np.setdiff1d(nodes, nodes[(held[:, None, None] & (weights == 0)).any(axis=3)])
    values = linalg.eigvalsh(stiffness[np.ix_(free, free)], np.diag(masses[free]))
    return float(np.sqrt(0.25 + values[int(len(free) == len(masses))]) - 0.5)
