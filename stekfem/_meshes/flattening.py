"""Slices of curved cells meet the level only at their vertices. A displacement makes their top flat.

It is built from the vertices up. What an edge or face with the barycentric coordinates λᵢ still lacks is Πλᵢ · ψ, and
ψ is continued into the cells round it. So the displacement is as smooth as the cells, and continuous between them. In
the plane that is a `Blending`, which is exact. In space it is a polynomial, which also keeps the walls in their place.
"""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import basix
import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1

from stekfem._geometry.blending import TERMS, Blending
from stekfem._meshes.distribution import Shape
from stekfem._meshes.domain import CellField
from stekfem._meshes.simplices import barycentric, cell_type, lagrange
from stekfem._meshes.slicing import Slices
from stekfem._meshes.vessel import Vessel, jacobians, restricted
from stekfem._readers.topology import OPPOSITE, number_sets

_DEGREES = (4, 6, 8)  # of the polynomial
_AMPLE = 1e-8  # highest terms, over the size of the liquid, at which no higher degree is tried
_EFFECT = 0.02  # of these terms on a volume; on a ball at many levels it was below 0.005
# The most allowed, by dimension. The terms left out are smaller again, and oscillate, so they nearly cancel.
_HIGHEST_TERMS = {2: 1e-13, 3: 1e-6}
_LEAST_JACOBIAN = 0.25  # of a flattened cell, over that before
_PROBED = 6  # the degree at which a plane cell is checked for that
_PARALLEL = 1e-7  # about the squared angle below which two walls count as one
_SETTLED = 1e-12  # a relative step that ends the iteration
_NEWTON_STEPS = 8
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
    top = np.flatnonzero(slices.at_level.any(axis=1))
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
    """Of the true `points` at the nodes of each tetrahedron, and along each axis the size of its highest terms."""
    element, moved, highest = lagrange(3, degree), points.copy(), np.zeros((len(points), 3))
    nodes, corners = barycentric(element.points), OPPOSITE[3]
    walls = slices.on_facets(vessel.outer) & ~slices.surface & slices.at_level[:, corners].any(axis=2)
    hosts = (~slices.positions[:, corners].any(axis=2)).argmax(axis=2)  # the vessel's facet in which each one lies
    for span in range(3):
        entities, inner = np.array(basix.topology(cell_type(3))[span]), np.array(element.entity_dofs[span])
        numbers = number_sets(slices.cells[:, entities].reshape(-1, span + 1)).reshape(len(points), -1)
        now, flat = np.zeros((numbers.max() + 1, inner.shape[1], 3)), np.zeros(numbers.max() + 1, bool)
        now[numbers], flat[numbers] = moved[:, inner], slices.at_level[:, entities].all(axis=2)
        on_facet = (entities[:, None] != np.arange(4)[:, None]).all(axis=2)
        rows, own, facets = np.nonzero(walls[:, None] & on_facet & slices.at_level[:, entities].any(axis=2)[..., None])
        feet = _Feet(
            numbers[rows, own], slices.parents[rows], hosts[rows, facets], nodes[inner[own]] @ slices.positions[rows]
        )
        lacking, doubts = _steps(vessel, feet, now, flat, level)
        lifts, tops = _lifts(degree, span) if span else (nodes.T[..., None], np.zeros((1, 1)))
        moved += np.tensordot(lacking[numbers], lifts, ((1, 2), (0, 2))).swapaxes(1, 2)
        highest = np.maximum(highest, (np.abs(tops @ lacking) + doubts).max(axis=1)[numbers].max(axis=1))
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


class _Feet(NamedTuple):
    """Each wall that the nodes of a vertex, edge or face must lie on, and about where on it.

    Attributes:
        places: Barycentric, in the vessel's cell.
    """

    entities: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    places: np.ndarray


def _steps(
    vessel: Vessel, feet: _Feet, start: np.ndarray, flat: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shortest moves of each entity's nodes onto all its walls, and onto the level if it is `flat`.

    Also returns the size of the last Gauss–Newton step.
    """
    walls, points, places = replace(vessel, moves=0 * vessel.moves), start.copy(), feet.places
    sides = np.diff(np.eye(4)[OPPOSITE[3][feet.facets]], axis=1)
    for _ in range(_NEWTON_STEPS):
        here = walls.at(feet.cells, places)
        tangents = (
            np.stack([walls.at(feet.cells, places + _STEP * sides[:, [k]]) - here for k in (0, 1)], axis=2) / _STEP
        )
        normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])[..., None]
        projections, pulls = np.zeros((*points.shape, 3)), np.zeros((*points.shape, 1))
        own = normals * normals.swapaxes(2, 3) / (normals**2).sum(axis=2, keepdims=True)
        np.add.at(projections, feet.entities, own)
        np.add.at(pulls, feet.entities, own @ (here - points[feet.entities])[..., None])
        projections[flat, :, 2, 2] += 1
        pulls[flat, :, 2, 0] += level - points[flat, :, 2]
        held, step = projections.any(axis=(1, 2, 3)), np.zeros_like(points)
        step[held] = (np.linalg.pinv(projections[held], _PARALLEL, hermitian=True) @ pulls[held])[..., 0]
        points += step
        along = np.linalg.solve(
            tangents @ tangents.swapaxes(2, 3), tangents @ (points[feet.entities] - here)[..., None]
        )
        places = (places + along[..., 0] @ sides).clip(-1, 2)
        if np.abs(step).max() < _SETTLED * np.ptp(start) and np.abs(along).max(initial=0) < _STEP:
            break
    points[flat, :, 2] = level
    return points - start, np.abs(step)
