"""Slices of curved cells meet the level only at their vertices. A displacement makes their top flat.

It is built from the edges up. What an edge or face with the barycentric coordinates λᵢ still lacks is Πλᵢ · ψ, and ψ is
continued into the cells round it, so the displacement is as smooth as the cells and continuous between them. In the
plane that is a `Blending`, which is exact. In space it is a polynomial.
"""

from dataclasses import dataclass
from functools import cache, partial

import basix
import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1

from stekfem._geometry.blending import TERMS, Blending
from stekfem._meshes.distribution import Shape
from stekfem._meshes.domain import CellField
from stekfem._meshes.simplices import EDGE_ENDS, barycentric, cell_type, lagrange
from stekfem._meshes.slicing import Slices
from stekfem._meshes.vessel import Vessel, jacobians, restricted
from stekfem._readers.topology import number_sets

_DEGREES = (4, 6, 8)  # of the polynomial
_AMPLE = 1e-8  # highest terms, over the size of the liquid, at which no higher degree is tried
_EFFECT = 0.02  # of these terms on a volume; on a ball at many levels it was below 0.005
# The most allowed, by dimension. The terms left out are smaller again, and oscillate, so they nearly cancel.
_HIGHEST_TERMS = {2: 1e-13, 3: 1e-6}
_LEAST_JACOBIAN = 0.25  # of a flattened cell, over that before
_PROBED = 6  # the degree at which a plane cell is checked for that
_NEWTON_STEPS = 7
_STEP = 1e-6  # barycentric, of the difference that gives Newton's slope


@dataclass(frozen=True)
class Flattened:
    """The shape maps the field's values on the slices to the liquid's true points.

    Attributes:
        misfit: About the relative error that this leaves in a volume or an eigenvalue.
    """

    field: CellField
    shape: Shape
    misfit: float = 0.0


def flattened(vessel: Vessel, slices: Slices, level: float, size: float) -> Flattened | np.ndarray:
    """Or else the numbers of the slices that the displacement would fold, or could not follow."""
    given, shape = vessel.domain.data.shape, vessel.domain.outline.shape
    assert given is not None and shape is not None
    noise = 64 * np.finfo(float).eps * np.abs(vessel.points).max()
    limit = max(_HIGHEST_TERMS[vessel.dimension] * size, noise)
    top = np.flatnonzero(slices.at_level.sum(axis=1) > 1)
    if vessel.dimension == 2:
        return _in_plane(vessel, slices, level, limit)
    shape = partial(_added, shape, np.asarray, 3)
    for degree in sorted({max(degree, given.degree) for degree in _DEGREES}) if len(top) else ():
        points = shape(_moved_field(vessel, slices[top], degree))
        bends, highest = _displacement(vessel, slices[top], points, level, degree)
        # A puddle is far wider than deep.
        width = max(np.ptp(points[..., :2], axis=(0, 1)).min(), size)
        highest = (highest * [size / width, size / width, 1]).max(axis=1)
        if highest.max() <= _AMPLE * size:
            break
    if not len(top) or np.abs(bends).max() <= noise:
        return Flattened(CellField(given.degree, _moved_field(vessel, slices, given.degree)), shape)
    if (unfit := _folded(points, bends, degree) | ~(highest <= limit)).any():
        return top[unfit]
    values = _moved_field(vessel, slices, degree)
    values[top, :, -3:] += bends
    return Flattened(CellField(degree, values), shape, _EFFECT * float(highest.max()) / size)


def _added(first: Shape, second: Shape, width: int, values: np.ndarray) -> np.ndarray:
    """The second shape takes the last components."""
    return first(np.ascontiguousarray(values[..., :-width])) + second(np.ascontiguousarray(values[..., -width:]))


def _moved_field(vessel: Vessel, slices: Slices, degree: int) -> np.ndarray:
    """The vessel's field at the nodes of each slice, followed by its moves."""
    assert vessel.domain.data.shape is not None
    nodes = barycentric(lagrange(vessel.dimension, degree).points)
    moves = nodes @ slices.positions @ vessel.moves[vessel.cells[slices.parents]]
    own = restricted(vessel.domain.data.shape, slices.parents, slices.positions, degree)
    return np.concatenate([own.values, moves], axis=2)


def _folded(points: np.ndarray, bends: np.ndarray, degree: int) -> np.ndarray:
    before = jacobians(points, degree)
    return ~(jacobians(points + bends, degree) * before >= _LEAST_JACOBIAN * before**2).all(axis=1)


def _in_plane(vessel: Vessel, slices: Slices, level: float, limit: float) -> Flattened | np.ndarray:
    given, shape = vessel.domain.data.shape, vessel.domain.outline.shape
    assert given is not None and shape is not None
    top, facets = np.nonzero(slices.surface)
    s = (1 + chebpts1(TERMS))[:, None] / 2
    start, end = (slices.positions[top, (facets + step) % 3][:, None] for step in (1, 2))
    gaps = level - vessel.at(slices.parents[top], (1 - s) * start + s * end)[..., 1].T
    bent = np.abs(gaps).max(axis=0) > limit / 8
    if not bent.any():
        field = CellField(given.degree, _moved_field(vessel, slices, given.degree))
        return Flattened(field, partial(_added, shape, np.asarray, 2))
    top, facets, count = top[bent], facets[bent], np.count_nonzero(bent)
    series = chebfit(2 * s[:, 0] - 1, gaps[:, bent] / (s * (1 - s)), TERMS - 1)
    blending, edges = Blending(2.0 * np.arange(count), np.ones(count), 1j * series), np.full(slices.cells.shape, -1.0)
    edges[top, facets] = np.arange(count)
    nodes = barycentric(lagrange(2, given.degree).points)
    values = np.concatenate(
        [_moved_field(vessel, slices, given.degree), *np.broadcast_arrays(nodes, edges[:, None])], axis=2
    )
    made = Flattened(CellField(given.degree, values), partial(_added, shape, blending, 8))
    probes = barycentric(lagrange(2, _PROBED).points)
    points = vessel.at(slices.parents[top], probes @ slices.positions[top])
    unfit = _folded(points, made.shape(CellField(given.degree, values[top]).at(probes)) - points, _PROBED)
    # The division by s(1 − s) magnifies round-off at the ends.
    unfit |= blending.wiggles(TERMS) > 10 * limit
    return top[unfit] if unfit.any() else made


def _displacement(
    vessel: Vessel, slices: Slices, points: np.ndarray, level: float, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of the true `points` at the nodes of each tetrahedron, and the size of its highest terms there."""
    element, moved, highest = lagrange(3, degree), points.copy(), np.zeros((len(points), 3))
    on_walls = _along_walls(vessel, slices, points, level, degree)
    for span in (1, 2):
        entities, inner = np.array(basix.topology(cell_type(3))[span]), np.array(element.entity_dofs[span])
        numbers = number_sets(slices.cells[:, entities].reshape(-1, span + 1)).reshape(len(points), -1)
        now, wanted = moved[:, inner], on_walls[:, inner]
        flat, given = slices.at_level[:, entities].all(axis=2), np.isfinite(wanted[:, :, 0, 0])
        lacking = np.zeros((numbers.max() + 1, *now.shape[2:]))
        lacking[numbers[flat], :, -1] = level - now[flat][..., -1]
        lacking[numbers[given]] = (wanted - now)[given]
        lifts, tops = _lifts(degree, span)
        moved += np.tensordot(lacking[numbers], lifts, ((1, 2), (0, 2))).swapaxes(1, 2)
        highest = np.maximum(highest, np.abs(tops @ lacking).max(axis=1)[numbers].max(axis=1))
    return moved - points, highest


@cache
def _lifts(degree: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """From the inner nodes of each edge or face to all nodes of the cell, and to the terms of the highest degrees."""
    element, lifts = lagrange(3, degree), []
    nodes, kind = barycentric(element.points), basix.CellType.interval if span == 1 else basix.CellType.triangle
    for vertices, inner in zip(basix.topology(cell_type(3))[span], element.entity_dofs[span], strict=True):
        own = nodes[:, vertices]
        feet = np.ascontiguousarray((own + (1 - own.sum(axis=1, keepdims=True)) / (span + 1))[:, 1:])
        bubbles = (
            own.prod(axis=1)[:, None]
            * basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, degree - span - 1, feet).T
        )
        lifts.append(bubbles @ np.linalg.inv(bubbles[inner]))
    # Orthogonal polynomials come in the order of their degrees.
    lower = bubbles[inner, : -1 if span == 1 else 2 - degree]
    return np.array(lifts), np.eye(len(inner)) - lower @ np.linalg.pinv(lower)


def _along_walls(vessel: Vessel, slices: Slices, points: np.ndarray, level: float, degree: int) -> np.ndarray:
    """Where the nodes of the wall facets at the waterline must go to stay on the wall; NaN for the other nodes."""
    element, wanted = lagrange(3, degree), np.full_like(points, np.nan)
    nodes, ends = barycentric(element.points), EDGE_ENDS[3]
    # The edge's two facets face the ends of the opposite edge.
    shores = (
        slices.at_level[:, ends].all(axis=2)[..., None]
        & (slices.on_facets(vessel.outer) & ~slices.surface)[:, ends[::-1]]
    )
    rows, edges, sides = np.nonzero(shores)
    facets, parents, positions = ends[::-1][edges, sides], slices.parents[rows], slices.positions[rows]
    first, second, third = (np.eye(4)[vertex] for vertex in (*ends[edges].T, ends[::-1][edges, 1 - sides]))
    along, up = (np.einsum("cv,cvi->ci", side, points[rows, :4]) for side in (second - first, first - third))
    across = first - third - ((up * along).sum(axis=1) / (along**2).sum(axis=1))[:, None] * (second - first)
    across = across[:, None] @ positions
    across /= np.abs(across).max(axis=2, keepdims=True)

    line = nodes[np.array(element.entity_dofs[1])[edges]] @ positions
    offsets = np.zeros((*line.shape[:2], 1))
    for _ in range(_NEWTON_STEPS):
        here, ahead = (vessel.at(parents, line + (offsets + step) * across)[..., -1:] for step in (0, _STEP))
        offsets = (offsets + _STEP * (level - here) / (ahead - here).clip(min=1e-300)).clip(-1, 1)
    closure = np.array(element.entity_closure_dofs[2])[facets]
    offsets = _lifts(degree, 1)[0][edges[:, None], closure] @ offsets
    wanted[rows[:, None], closure] = vessel.at(parents, nodes[closure] @ positions + offsets * across)
    return wanted
