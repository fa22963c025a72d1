"""The angles and conditions at the corners of a plane domain and the edges of a solid one, inner supports included."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stekfem._meshes.conditions import INNER, held_inside
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    cell_vertices,
    global_numbers,
    on_boundary,
    owned_cells,
    shared_max,
    shared_sum,
    true_points,
)
from stekfem._meshes.simplices import EDGE_ENDS, barycentric_gradients

type Exponent = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_CRACK = 0.5  # an inner support couples the sectors on its two sides, which may make them as singular as its tip
_MOST_ROUNDING = 1e-2  # radians; a greater bend is an edge, however few digits the file has
_CURVED_JOINT = 0.05  # radians; curved cells on a smooth surface meet at less
_STEP = 1e-4  # of the differences that give tangents, which are then good to 1e-8


def corner_exponents(domain: Domain, exponent: Exponent) -> np.ndarray:
    """Evaluate `exponent(angle, condition, other condition)` at the corners, as (cells, 3) with 0 elsewhere.

    A corner is a vertex at which the direction or the condition of the boundary changes, or at which an inner support
    ends, bends or forks. Collective.
    """
    return _at_vertices(domain, exponent, 1e-7 if domain.outline.shape is None else 1e-3, _CRACK)


def edge_exponents(domain: Domain, exponent: Exponent) -> np.ndarray:
    """The same at the edges of tetrahedra, as (cells, 6). Collective."""
    vertices = cell_vertices(domain)
    facets = EDGE_ENDS[3][::-1]  # an edge lies on the facets that face the ends of the opposite edge
    # Only cells with an edge on the boundary or on a support have a share in an angle.
    outer, corners = on_boundary(domain) | held_inside(domain), cell_entities(domain, 0)
    touched = shared_max(domain.topology.index_map(0), corners[outer.sum(axis=1, keepdims=True) > outer], np.ones(1))
    near = np.flatnonzero(touched[corners].sum(axis=1) > 1)
    angles, flat = np.zeros((2, len(vertices), 6))
    for edge, sides in enumerate(facets):
        normals = barycentric_gradients(_tangent_cells(domain, near, edge))
        steepness = np.linalg.norm(normals, axis=2)
        angles[near, edge] = np.arccos(-(normals / steepness[..., None])[:, sides].prod(axis=1).sum(axis=1))
        rounding = (4 * domain.outline.precision * steepness.sum(axis=1)).clip(1e-5, _MOST_ROUNDING)
        flat[near, edge] = rounding if domain.outline.shape is None else _CURVED_JOINT

    def rays(cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
        # In the plane across the edge, with axes on which all its cells agree.
        ends, rows = EDGE_ENDS[3][edges], cells[:, None]
        order = np.argsort(global_numbers(domain.topology.index_map(0))[cell_entities(domain, 0)[rows, ends]])
        start, end = vertices[rows, np.take_along_axis(ends, order, axis=1)].transpose(1, 0, 2)
        axis = (end - start) / np.linalg.norm(end - start, axis=1, keepdims=True)
        first = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
        plane = first + 1j * np.cross(axis, first)
        return ((vertices[rows, facets[edges][:, ::-1]] - start[:, None]) * plane[:, None]).sum(axis=2)

    return _at_hinges(domain, exponent, angles, facets, rays, flat, np.inf)


def _tangent_cells(domain: Domain, cells: np.ndarray, edge: int) -> np.ndarray:
    """The vertices of straight cells that have the shape of these in the middle of an edge."""
    if domain.outline.shape is None or domain.data.shape is None:
        return cell_vertices(domain, cells)
    points = (1 - _STEP) * np.eye(4)[EDGE_ENDS[3][edge]].mean(axis=0) + _STEP * np.eye(4)
    return domain.outline.shape(replace(domain.data.shape, values=domain.data.shape.values[cells]).at(points)) / _STEP


def greatest_kink(domain: Domain, condition: int, below: float) -> tuple[float, np.ndarray] | None:
    """Of the turns between two facets with this condition that are below an angle: the greatest, and where it is."""

    def turn(angle: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.abs(angle - np.pi) * ((first == condition) & (second == condition) & (np.abs(angle - np.pi) < below))

    if domain.topology.dim == 2:
        turns, hinges = _at_vertices(domain, turn, 1e-7 if domain.outline.shape is None else 1e-6, np.inf), np.eye(3)
    else:
        turns, hinges = edge_exponents(domain, turn), np.eye(4)[EDGE_ENDS[3]].mean(axis=1)
    own = None
    if turns.any():
        cell, hinge = np.unravel_index(turns.argmax(), turns.shape)
        own = float(turns[cell, hinge]), true_points(domain, hinges[[hinge]])[cell, 0]
    return max(filter(None, domain.comm.allgather(own)), key=lambda kink: kink[0], default=None)


def _at_vertices(domain: Domain, exponent: Exponent, flat: float, most_inside: float) -> np.ndarray:
    identity = np.eye(3)
    origin = cell_vertices(domain) if domain.outline.shape is None else true_points(domain, identity)

    def tangents(step: int) -> np.ndarray:
        if domain.outline.shape is None:
            return (np.roll(origin, -step, axis=1) - origin) @ [1, 1j]
        towards = _STEP * (np.roll(identity, step, axis=1) - identity)
        near, far = (true_points(domain, identity + k * towards) - origin for k in (1, 2))
        return (4 * near - far) @ [1, 1j]

    # From vertex j, the side to vertex j + 1 is facet j + 2.
    rays, facets = np.stack([tangents(1), tangents(2)], axis=2), (np.arange(3)[:, None] + [2, 1]) % 3
    angles = np.abs(np.angle(rays[..., 0] / rays[..., 1]))
    flats = np.broadcast_to(flat, angles.shape)
    return _at_hinges(domain, exponent, angles, facets, lambda cells, j: rays[cells, j], flats, most_inside)


def _at_hinges(
    domain: Domain,
    exponent: Exponent,
    angles: np.ndarray,
    facets: np.ndarray,
    rays: Callable[[np.ndarray, np.ndarray], np.ndarray],
    flat: np.ndarray,
    most_inside: float,
) -> np.ndarray:
    """A hinge is where two `facets` of a cell meet. `rays(cells, hinges)` gives their directions as complex numbers.

    `flat` is the bend that counts as none, for each hinge of each cell.
    """
    outer, held = on_boundary(domain), held_inside(domain)
    numbers = np.broadcast_to(domain.data.condition_numbers, outer.shape) % INNER
    lies_on, conditions = np.eye(outer.shape[1])[facets].sum(axis=1).T, outer * numbers.astype(float)
    sides, both, squares, supports = (x @ lies_on for x in (outer, conditions, conditions**2, held))
    at_hinges = [angles, sides, both, squares, supports, sides * flat]
    hinges, owned = cell_entities(domain, domain.topology.dim - 2), owned_cells(domain)
    hinge_map = domain.topology.index_map(domain.topology.dim - 2)
    size = hinge_map.size_local + hinge_map.num_ghosts
    sums = np.column_stack([np.bincount(hinges[:owned].ravel(), x[:owned].ravel(), size) for x in at_hinges])
    angle, sides, both, squares, supports, flats = shared_sum(hinge_map, sums).T
    difference = np.sqrt(np.abs(2 * squares - both**2))
    corner = (sides > 0) & (supports == 0) & ((np.abs(angle - np.pi) > flats / 2) | (difference > 0))
    exponents = np.zeros(size)
    exponents[corner] = exponent(angle[corner], ((both - difference) / 2)[corner], ((both + difference) / 2)[corner])
    if domain.comm.allreduce(int(held.sum())):
        cells, hinge, side = np.nonzero((outer | held)[:, facets] & (supports > 0)[hinges][..., None])
        both_rays, rows, names = rays(cells, hinge), np.arange(len(cells)), global_numbers(hinge_map)
        ray, other = both_rays[rows, side], both_rays[rows, 1 - side]
        walls = [names[hinges[cells, hinge]], np.angle(ray), (other / ray).imag > 0]
        walls += [numbers[cells, facets[hinge, side]], flat[cells, hinge]]
        found, least = _in_sectors(exponent, *(np.concatenate(domain.comm.allgather(x)) for x in walls))
        here = np.flatnonzero(np.isin(names, found))
        exponents[here] = np.minimum(least[np.searchsorted(found, names[here])], most_inside)
    return exponents[hinges]


def _in_sectors(
    exponent: Exponent,
    hinges: np.ndarray,
    directions: np.ndarray,
    opens: np.ndarray,
    conditions: np.ndarray,
    flat: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The hinges that have a singular sector, ascending, and the least exponent of each.

    Each row is a facet with a condition, seen from one of its cells. It `opens` a sector if that cell is on its left.
    """
    closing = np.flatnonzero(~opens)
    closing = closing[np.argsort(hinges[closing], kind="stable")]
    opening = np.flatnonzero(opens)
    start, stop = (np.searchsorted(hinges[closing], hinges[opening], side) for side in ("left", "right"))
    partners = closing[np.minimum(start[:, None] + np.arange((stop - start).max()), stop[:, None] - 1)]
    # The other side of the same facet lies a full turn away, not none.
    turns = (directions[partners] - directions[opening, None] - 1e-6) % (2 * np.pi) + 1e-6
    angle, partner = turns.min(axis=1), partners[np.arange(len(opening)), turns.argmin(axis=1)]
    first, second = np.sort([conditions[opening], conditions[partner]], axis=0)
    values = np.zeros(len(opening))
    corner = (np.abs(angle - np.pi) > flat[opening]) | (first != second)
    values[corner] = exponent(angle[corner], first[corner], second[corner])
    found, rows = np.unique(hinges[opening][values > 0], return_inverse=True)
    least = np.full(len(found), np.inf)
    np.minimum.at(least, rows, values[values > 0])
    return found, least
