"""Move the vertices that lie close to a level onto it, so that the cut leaves no slivers. No wall changes."""

from dataclasses import replace

import numpy as np

from stekfem._meshes.simplices import EDGE_ENDS, barycentric, lagrange
from stekfem._meshes.vessel import Vessel, jacobians, lattice
from stekfem._readers.topology import OPPOSITE

_NEAR = 0.25  # share of an edge; a cut closer to its end moves that end
_VERY_NEAR = 0.02  # the same on a curved surface, which must then be continued a little beyond its cell
_LEAST_JACOBIAN = 0.3  # of a cell after the moves, over that before
_STEP = 1e-4  # of the differences that give a curved surface's normals, which are then good to 1e-8


def near_vertices(cells: np.ndarray, heights: np.ndarray, share: float) -> np.ndarray:
    """Those from which an edge crosses the height 0 within this share of its length."""
    ends = cells[:, EDGE_ENDS[cells.shape[1] - 1]].reshape(-1, 2)
    ends = ends[np.sign(heights[ends]).prod(axis=1) < 0]
    distances = np.abs(heights[ends])
    return np.unique(ends[distances < share * distances.sum(axis=1, keepdims=True)])


def snapped(vessel: Vessel, heights: np.ndarray, slack: float) -> tuple[Vessel, np.ndarray]:
    """Also returns the new `heights` above the level. A wall may move across itself by `slack`."""
    near, moves = near_vertices(vessel.cells, heights, _NEAR), np.zeros_like(vessel.points)
    if not len(near):
        return vessel, heights
    moves[near] = _slides(vessel, near, -heights[near], slack)
    if vessel.curved and vessel.dimension == 3:  # `flattened` bends the walls back
        stuck = near_vertices(vessel.cells, heights, _VERY_NEAR)
        if len(stuck := stuck[~moves[stuck].any(axis=1)]):
            moves[stuck] = _slides(vessel, stuck, -heights[stuck], 100 * slack, tangentially=True)
    touched, degree = np.flatnonzero(moves.any(axis=1)[vessel.cells].any(axis=1)), 4 if vessel.curved else 1
    nodes, cells = barycentric(lagrange(vessel.dimension, degree).points), vessel.cells[touched]
    points = vessel.at(touched, nodes)
    before = jacobians(points, degree)
    while len(
        spoilt := cells[
            (jacobians(points + nodes @ moves[cells], degree) * before < _LEAST_JACOBIAN * before**2).any(axis=1)
        ]
    ):
        moves[spoilt[np.arange(len(spoilt)), np.linalg.norm(moves[spoilt], axis=2).argmax(axis=1)]] = 0
    return replace(vessel, moves=vessel.moves + moves), np.where(moves.any(axis=1), 0, heights)


def _slides(
    vessel: Vessel, vertices: np.ndarray, rises: np.ndarray, slack: float, tangentially: bool = False
) -> np.ndarray:
    """The shortest move by which each vertex rises so much along all its walls; 0 if there is none.

    A curved wall allows one only along straight lines that run through all of it, as on a cylinder. A move that is
    made `tangentially` heeds only its normal at the vertex.
    """
    dimension, count = vessel.dimension, len(vertices)
    cells, facets = np.nonzero(vessel.outer)
    corners = vessel.cells[cells[:, None], OPPOSITE[dimension][facets]]
    rows, columns = np.nonzero(np.isin(corners, vertices))
    cells, facets, owners = cells[rows], facets[rows], np.searchsorted(vertices, corners[rows, columns])
    places = (
        np.eye(dimension)[columns, None] if tangentially else 0.1 + (1 - 0.1 * dimension) * lattice(dimension - 1, 3)
    )
    normals = _normals(vessel, cells, facets, places)
    spans, outwards = np.zeros((count, dimension, dimension)), np.zeros((count, dimension))
    np.add.at(spans, owners, normals.swapaxes(1, 2) @ normals)
    np.add.at(outwards, owners, normals.mean(axis=1))
    weights, axes = np.linalg.eigh(spans)
    free = weights < (1e-8 if tangentially else 1e-10)
    upwards = np.einsum("vik,vk->vi", axes, free * axes[:, -1])
    blocked = upwards[:, -1] < 1e-3
    moves = upwards * (rises / upwards[:, -1].clip(min=1e-3))[:, None]

    leaves = np.abs(normals @ moves[owners, :, None]).max(axis=(1, 2), initial=0) > slack
    folds = (normals.mean(axis=1) * outwards[owners]).sum(axis=1) < 0.05  # the tip of a slit, which would grow
    blocked[owners[leaves | folds]] = True
    if (labels := vessel.domain.data.parts) is not None:  # two tags meet within one plane
        tagged = np.unique(np.column_stack([owners, labels[cells, facets]]), axis=0)[:, 0]
        blocked |= np.bincount(tagged, minlength=count) > (~free).sum(axis=1)
    return moves * ~blocked[:, None]


def _normals(vessel: Vessel, cells: np.ndarray, facets: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Outwards, at barycentric places of each facet."""
    dimension, identity = vessel.dimension, np.eye(vessel.dimension + 1)
    corners = identity[OPPOSITE[dimension][facets]]
    places = places @ corners
    step = _STEP if vessel.curved and dimension == 3 else 0.1
    sides = [step * (corners[:, [k]] - corners[:, :1]) for k in range(1, dimension)]
    tangents = [vessel.at(cells, places + side) - vessel.at(cells, places - side) for side in sides]
    normals = np.cross(*tangents) if dimension == 3 else tangents[0][..., ::-1] * [1, -1]
    inwards = vessel.at(cells, places + _STEP * (identity[facets, None] - places)) - vessel.at(cells, places)
    return (
        -normals
        * np.sign((normals * inwards).sum(axis=2, keepdims=True))
        / np.linalg.norm(normals, axis=2, keepdims=True)
    )
