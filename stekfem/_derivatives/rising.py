"""The change of a − λb as the free surface of a liquid rises between walls that stay.

No simple field V follows any wall, so this one is in boundary form. The liquid gains a layer, b moves up with the
surface, and the surface widens along its rim:

    ∫_F (a's integrand) − λ ∫_F ∂/∂z (b's integrand) − λ ∮ (b's integrand) · (−n_z / |n_xy|)

The terms in ∂φ/∂z add up to (∂φ/∂z − λφ)² − λ²φ², so its error enters only squared.
"""

from collections.abc import Iterator

import basix
import numpy as np

from stekfem._derivatives.patches import Part, Patch, Solved
from stekfem._errors import InputError
from stekfem._hp import basis
from stekfem._hp.sites import Geometry, Sites
from stekfem._meshes.domain import on_boundary, shared_sum
from stekfem._meshes.simplices import cell_type

_LEVEL = 1e-6  # radians; a wall that meets the surface at less is taken for a ledge


def by_level(solved: Solved) -> np.ndarray:
    """For each pair of modes. Collective."""
    (inside, surface), rule = solved.parts()[1], 2 * solved.element.degree + 3
    cells, total, flattest = solved.geometry.cells, np.zeros(len(solved.clusters.first)), 1.0
    for patch in solved.patches(surface, rule):
        layer = patch.unmultiplied()
        total += layer.density(layer.fluxes(inside.integrand)).sum(axis=(0, 1))
        slopes = patch.jets(0, 1)[cells.dimension - 1,]
        total += 2 * patch.paired(slopes, patch.fluxes(surface.integrand)[0, ()]).sum(axis=(0, 1))
    for sites, weights in _rim(solved.geometry, surface, rule):
        steepness = np.linalg.norm(sites.normal[..., :-1], axis=2).clip(min=_LEVEL)
        patch = Patch(solved, [sites], -weights * sites.normal[..., -1] / steepness, -solved.clusters.values)
        total += patch.density(patch.fluxes(surface.integrand)).sum(axis=(0, 1))
        flattest = min(flattest, steepness.min())
    if min(cells.comm.allgather(flattest)) <= _LEVEL:
        raise InputError("a wall is level with the surface, so the eigenvalues have no derivative by this fill")
    return cells.comm.allreduce(total)


def _rim(geometry: Geometry, surface: Part, rule: int) -> Iterator[tuple[Sites, np.ndarray]]:
    """The points or edges where walls meet the surface, seen from the walls, with their weights. Collective."""
    cells, dimension = geometry.cells, geometry.cells.dimension
    ridges, numbers = basix.topology(cell_type(dimension))[dimension - 2], cells.entities[dimension - 2]
    walls = np.take_along_axis(on_boundary(cells.domain), cells.order, axis=1)
    index_map = cells.domain.topology.index_map(dimension - 2)
    marks = np.zeros(index_map.size_local + index_map.num_ghosts)
    for integral in surface.integrals:
        own, facet = integral.cells[:, 0], integral.facets[0]
        walls[own, facet] = False
        marks[numbers[own][:, [facet not in ridge for ridge in ridges]]] = 1
    wet = (shared_sum(index_map, marks) > 0)[numbers]
    along, weights = basis.quadrature(1, rule) if dimension == 3 else (np.ones((1, 1)), np.ones(1))
    corners = np.eye(dimension + 1)
    for facet in range(dimension + 1):
        for number, ridge in enumerate(ridges):
            if facet in ridge or not len(chosen := np.flatnonzero(walls[:, facet] & wet[:, number])):
                continue
            sites, lengths = Sites(geometry, chosen, along @ corners[ridge], facet), np.ones((len(chosen), 1))
            if dimension == 3:
                tangent = (corners[ridge[1]] - corners[ridge[0]])[1:]
                lengths = np.linalg.norm(np.linalg.inv(sites.inverse_jacobian) @ tangent, axis=2)
            yield sites, lengths * weights
