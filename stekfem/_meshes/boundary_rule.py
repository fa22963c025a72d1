"""Quadrature over the true boundary of a domain, with no form to compile."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stekfem._meshes.domain import CellField, Domain, cell_vertices, on_boundary
from stekfem._meshes.simplices import barycentric, facet_quadrature, lagrange

_FACETS_AT_ONCE = 2000


@dataclass(frozen=True)
class Patch:
    """The same points on some boundary facets.

    Attributes:
        cells: The owned cell of each facet.
        conditions: The number of each facet's condition.
        places: The barycentric points in these cells.
        points: As (facets, points, d).
        areas: The outward normal times the quadrature weight, likewise.
    """

    cells: np.ndarray
    conditions: np.ndarray
    places: np.ndarray
    points: np.ndarray
    areas: np.ndarray


def boundary_rule(domain: Domain, rule_degree: int, map_degree: int) -> Iterator[Patch]:
    """Curved cells are interpolated at `map_degree`. Collective."""
    dimension, field, shape, outer = domain.topology.dim, domain.data.shape, domain.outline.shape, on_boundary(domain)
    numbers = np.broadcast_to(domain.data.condition_numbers, outer.shape)
    element = lagrange(dimension, 1 if field is None else map_degree)
    on_facet, weights = facet_quadrature(dimension, rule_degree)
    for facet in range(dimension + 1):
        places, having = np.insert(on_facet, facet, 0, axis=1), np.flatnonzero(outer[:, facet])
        tables = element.tabulate(1, np.ascontiguousarray(places[:, 1:]))[..., 0]
        inwards = np.eye(dimension)[facet - 1] if facet else -np.ones(dimension)
        for start in range(0, len(having), _FACETS_AT_ONCE):
            cells = having[start : start + _FACETS_AT_ONCE]
            if field is None or shape is None:
                nodes = cell_vertices(domain, cells)
            else:
                nodes = shape(CellField(field.degree, field.values[cells]).at(barycentric(element.points)))
            sides = np.stack([table @ (nodes - nodes[:, :1]) for table in tables[1:]], axis=2)
            # Nanson's formula, with the rows det J · ∇ξₖ
            if dimension == 2:
                cofactors = sides[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
            else:
                cofactors = np.cross(sides[..., [1, 2, 0], :], sides[..., [2, 0, 1], :])
            signs = np.sign((cofactors[:, :, 0] * sides[:, :, 0]).sum(axis=(1, 2)))
            areas = -signs[:, None, None] * weights[:, None] * (inwards @ cofactors)
            yield Patch(cells, numbers[cells, facet], places, tables[0] @ nodes, areas)
