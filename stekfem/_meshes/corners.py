"""The angles and boundary conditions at the corners of a plane domain and the edges of a solid one."""

from collections.abc import Callable

import numpy as np

from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    cell_vertices,
    on_boundary,
    owned_cells,
    shared_sum,
    true_points,
)
from stekfem._meshes.simplices import EDGE_ENDS, barycentric_gradients

type Exponent = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def corner_exponents(domain: Domain, exponent: Exponent) -> np.ndarray:
    """Evaluate `exponent(angle, condition, other condition)` at the corners, as (cells, 3) with 0 elsewhere.

    A corner is a boundary vertex at which the direction or the boundary condition changes. Collective.
    """
    curved = domain.outline.shape is not None
    identity = np.eye(3)
    if curved:  # tangents by differences
        origin = true_points(domain, identity)
        forward, backward = (
            true_points(domain, identity + 1e-5 * (np.roll(identity, step, axis=1) - identity)) - origin
            for step in (1, -1)
        )
    else:
        origin = cell_vertices(domain)
        forward, backward = np.roll(origin, -1, axis=1) - origin, np.roll(origin, 1, axis=1) - origin
    angles = np.abs(np.angle((forward @ [1, 1j]) / (backward @ [1, 1j])))
    # Vertex j lies on every facet but j.
    return _at_hinges(domain, exponent, angles, 1 - identity, 1e-3 if curved else 1e-7)


def edge_exponents(domain: Domain, exponent: Exponent) -> np.ndarray:
    """The same at the edges of straight tetrahedra, as (cells, 6). Collective."""
    normals = barycentric_gradients(cell_vertices(domain))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    facets = EDGE_ENDS[3][::-1]  # an edge lies on the facets that face the ends of the opposite edge
    angles = np.arccos(-normals[:, facets].prod(axis=2).sum(axis=2))
    return _at_hinges(domain, exponent, angles, np.eye(4)[facets].sum(axis=1).T, 1e-5)


def _at_hinges(domain: Domain, exponent: Exponent, angles: np.ndarray, lies_on: np.ndarray, flat: float) -> np.ndarray:
    """A hinge is where two facets of a cell meet. `lies_on` is 1 for these pairs (facet, hinge)."""
    outer = on_boundary(domain).astype(float)
    conditions = outer * domain.data.condition_numbers
    at_hinges = [angles] + [x @ lies_on for x in (outer, conditions, conditions**2)]
    hinges, owned = cell_entities(domain, domain.topology.dim - 2), owned_cells(domain)
    hinge_map = domain.topology.index_map(domain.topology.dim - 2)
    sums = np.zeros((hinge_map.size_local + hinge_map.num_ghosts, 4))
    np.add.at(sums, hinges[:owned], np.stack(at_hinges, axis=2)[:owned])
    angle, sides, both, squares = shared_sum(hinge_map, sums).T
    difference = np.sqrt(np.abs(2 * squares - both**2))
    corner = (sides > 0) & ((np.abs(angle - np.pi) > flat) | (difference > 0))
    exponents = np.zeros(len(angle))
    exponents[corner] = exponent(angle[corner], ((both - difference) / 2)[corner], ((both + difference) / 2)[corner])
    return exponents[hinges]
