"""Keep curved cells from folding, by moving what is free to move."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

from stekfem._geometry.solid_cells import volumes
from stekfem._geometry.solid_skin import Skin, element, look_up, nodes_of
from stekfem._readers.topology import EDGES

# A cell's regularity is the least Jacobian determinant of its map over the mean one.
FAIR = 0.25  # cells below this are worked on
CHECKED_LATTICE = 12  # 455 points a cell
MOVED_LATTICE = 4  # 35 points a cell
SOFTENINGS = (0.1, 0.02, 0.003)  # of the barrier at determinant 0, over the cell's mean determinant
STEPS = 60  # of L-BFGS, for each softening
TIP_NOISE = 0.01  # in the regularity at the tip of a cusp, which is 0 in truth; files' tangents miss by about 1e-3
CHUNK = 100  # cells whose Jacobians are held at once

# From the reference cell's derivatives to those on a regular tetrahedron.
_REGULAR = np.linalg.inv(np.linalg.cholesky((np.eye(3) + 1) / 2))


@dataclass(frozen=True)
class CurvedCells:
    """Cells with ascending vertices, and what is added to the straight map of those that are curved.

    Attributes:
        points: The vertices.
        cells: Shape (cells, 4).
        curved: The cells that are not straight.
        bends: For these, as (curved, nodes, 3).
        regularity: Of each cell, leaving out the tips of cusps. Negative if it is folded, curved or straight.
    """

    points: np.ndarray
    cells: np.ndarray
    curved: np.ndarray
    bends: np.ndarray
    regularity: np.ndarray


def untangled(points: np.ndarray, cells: np.ndarray, skin: Skin) -> CurvedCells:
    """Bend the cells onto the skin. The faces of the solid stay where they are."""
    signs, cusps = np.sign(volumes(points[cells])), skin.cusps(points, cells)
    curved, bends = skin.bends(cells)
    regularity = np.ones(len(cells))
    regularity[curved] = _regularity(points, cells[curved], bends, skin.degree, signs[curved], cusps[curved])
    best = CurvedCells(points, cells, curved, bends, regularity)
    poor = regularity < FAIR
    for _ in range(3):
        if not poor.any():
            break
        moved = _relaxed(best, signs, cusps, skin, poor)
        if np.minimum(moved.regularity - FAIR, 0).sum() > np.minimum(best.regularity - FAIR, 0).sum():
            best = moved
        # What is still nearly folded gets the freedom of its neighbours too.
        poor = np.isin(cells, cells[best.regularity < FAIR / 4]).any(axis=1)
    return best


@cache
def _slopes(degree: int, lattice: int) -> np.ndarray:
    """The gradients (3, points, nodes) of the element's basis on a lattice whose first points are the vertices."""
    return np.ascontiguousarray(element(3, degree).tabulate(1, element(3, lattice).points)[1:, :, :, 0])


def _jacobians(slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For values (cells, nodes, 3), as (component, reference direction, points, cells): long rows are fast."""
    flat = slopes.reshape(-1, slopes.shape[2]) @ np.ascontiguousarray(values.T)
    return flat.reshape(3, *slopes.shape[:2], len(values))


def _spans(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The Jacobians of straight cells."""
    return (points[cells[:, 1:]] - points[cells[:, :1]]).T[:, :, None]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def _determinants(jacobians: np.ndarray) -> np.ndarray:
    return (jacobians[0] * _cross(jacobians[1], jacobians[2])).sum(axis=0)


def _regularity(
    points: np.ndarray, cells: np.ndarray, bends: np.ndarray, degree: int, signs: np.ndarray, cusps: np.ndarray
) -> np.ndarray:
    regularity = np.ones(len(cells))
    for start in range(0, len(cells), CHUNK):
        some = slice(start, start + CHUNK)
        spans = _spans(points, cells[some])
        ratios = signs[some] * _determinants(spans + _jacobians(_slopes(degree, CHECKED_LATTICE), bends[some]))
        means = np.abs(ratios).mean(axis=0)
        ratios /= means
        # In a cusp the determinant grows with the distance from the tip.
        distances = 1 - (nodes_of(3, CHECKED_LATTICE)[:, None] * cusps[some]).max(axis=2)
        noise = TIP_NOISE * (1 - distances)
        ratios = (ratios + noise) / (distances + noise)
        # The straight cell must stay a cell too, for refinement works on it.
        regularity[some] = np.minimum(ratios.min(axis=0), 10 * signs[some] * _determinants(spans)[0] / means)
    return regularity


def _freedom(skin: Skin, count: int, edges: np.ndarray) -> np.ndarray:
    """For each vertex, then each edge, the projection onto its free directions: all inside, two on a plane face."""
    freedom = np.tile(np.eye(3), (count + len(edges), 1, 1))
    sides = look_up(edges, skin.triangles[:, EDGES[2]])
    within = (np.eye(3) - skin.planes[:, :, None] * skin.planes[:, None]) * skin.planes.any(axis=1)[:, None, None]
    freedom[np.hstack([skin.triangles, count + sides])] = within[:, None]
    freedom[skin.seams] = freedom[count + look_up(edges, skin.seams)] = 0
    return freedom


def _quadratic_basis(at: np.ndarray) -> np.ndarray:
    return np.hstack([at, 4 * at[:, EDGES[3]].prod(axis=2)])


def _distortion(
    jacobians: np.ndarray, signs: np.ndarray, softenings: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Σ w (|J|² / χ^⅔)², and its derivative by J. χ = (det J + √(ε² + det² J)) / 2 is positive for folded cells too."""
    cofactors = np.array([_cross(jacobians[row - 2], jacobians[row - 1]) for row in range(3)])
    determinants = signs * (jacobians[0] * cofactors[0]).sum(axis=0)
    roots = np.sqrt(softenings**2 + determinants**2)
    sums = roots + np.abs(determinants)
    softened = np.where(determinants > 0, sums, softenings**2 / sums) / 2
    norms = np.einsum("ijpc,ijpc->pc", jacobians, jacobians)
    terms = weights * (norms / np.cbrt(softened) ** 2) ** 2
    return terms.sum(), 4 * terms / norms * jacobians - 4 / 3 * signs * terms / roots * cofactors


def _relaxed(mesh: CurvedCells, signs: np.ndarray, cusps: np.ndarray, skin: Skin, poor: np.ndarray) -> CurvedCells:
    """Move the free vertices of the poor cells, and bow their free edges, to lessen the distortion.

    That is summed over a lattice in each cell, and over the straight cell.
    """
    points, cells, degree = mesh.points, mesh.cells, skin.degree
    edges, sides = np.unique(cells[:, EDGES[3]].reshape(-1, 2), axis=0, return_inverse=True)
    dofs = np.hstack([cells, len(points) + sides.reshape(-1, 6)])
    freedom = _freedom(skin, len(points), edges)
    free = np.unique(dofs[poor])
    free = free[freedom[free].any(axis=(1, 2))]
    if not len(free):
        return mesh
    near = np.flatnonzero(np.isin(dofs, free).any(axis=1))
    slots = look_up(free[:, None], dofs[near, :, None])  # −1 leads to a last row of zeros

    spans = _spans(points, cells[near])
    slopes = _slopes(2, MOVED_LATTICE) @ _quadratic_basis(nodes_of(3, 2))
    slopes = np.tensordot(_REGULAR, np.concatenate([slopes, slopes[:, :1] * (np.arange(10) < 4)], axis=1), 1)
    start = np.repeat(spans, slopes.shape[1], axis=2)
    rows = look_up(mesh.curved[:, None], near[:, None])
    start[:, :, :-1, rows >= 0] += _jacobians(_slopes(degree, MOVED_LATTICE), mesh.bends[rows[rows >= 0]])
    start = np.einsum("ij,cjpn->cipn", _REGULAR, start, order="C")
    sizes = np.abs(_determinants(start)).mean(axis=0)
    weights = np.ones(start.shape[2:])
    weights[:4] = ~cusps[near].T
    # Each cell counts by how it changes, not by how thin the solid makes it.
    weights /= ((start**2).sum(axis=(0, 1)).mean(axis=0) / sizes ** (2 / 3)) ** 2
    steps = np.full(len(free) + 1, np.inf)
    np.minimum.at(steps, slots, (sizes / (spans**2).sum(axis=0).max(axis=(0, 1)))[:, None])
    moves = freedom[free] * steps[:-1, None, None] / 10
    sign = signs[near]

    def shifts(unknowns: np.ndarray) -> np.ndarray:
        return np.vstack([np.einsum("nij,nj->ni", moves, unknowns.reshape(-1, 3)), np.zeros(3)])

    chunks = [slice(first, first + CHUNK) for first in range(0, len(near), CHUNK)]
    parts = [(some, start[..., some].copy(), weights[:, some].copy()) for some in chunks]

    def distortion(unknowns: np.ndarray, softening: float) -> tuple[float, np.ndarray]:
        total, shifted, by_shift = 0.0, shifts(unknowns)[slots], np.empty((3, 10, len(near)))
        for some, unmoved, weight in parts:
            jacobians = unmoved + _jacobians(slopes, shifted[some])
            value, by_jacobian = _distortion(jacobians, sign[some], softening * sizes[some], weight)
            total += value
            by_shift[..., some] = slopes.reshape(-1, 10).T @ by_jacobian.reshape(3, -1, unmoved.shape[3])
        gradient = np.array([np.bincount(slots.T.ravel() + 1, part.ravel())[1:] for part in by_shift])
        return total, np.einsum("nij,jn->ni", moves, gradient).ravel()

    unknowns = np.zeros(3 * len(free))
    for softening in SOFTENINGS:
        options = {"maxiter": STEPS, "ftol": 1e-5}
        unknowns = minimize(distortion, unknowns, (softening,), "L-BFGS-B", jac=True, options=options).x

    shifted = np.zeros((len(freedom), 3))
    shifted[free] = shifts(unknowns)[:-1]
    bows = shifted[dofs[:, 4:]]
    curved = np.union1d(mesh.curved, np.flatnonzero(bows.any(axis=(1, 2))))
    bends = _quadratic_basis(nodes_of(3, degree))[:, 4:] @ bows[curved]
    bends[np.searchsorted(curved, mesh.curved)] += mesh.bends
    points = points + shifted[: len(points)]
    regularity = mesh.regularity.copy()
    regularity[near] = np.where(sign * volumes(points[cells[near]]) > 0, 1, -1)
    changed = np.isin(curved, near)
    bent = curved[changed]
    regularity[bent] = _regularity(points, cells[bent], bends[changed], degree, signs[bent], cusps[bent])
    return CurvedCells(points, cells, curved, bends, regularity)
