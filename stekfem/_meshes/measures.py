"""The sizes of cells and facets, curved or not, with no form to compile."""

from functools import cache
from math import factorial

import basix
import numpy as np

from stekfem._meshes.domain import CellField, Domain, cell_vertices, owned_cells, total_cells
from stekfem._meshes.simplices import barycentric, cell_type, facet_quadrature, lagrange
from stekfem._readers.topology import OPPOSITE

_CELLS_AT_ONCE = 4096
# By dimension: up to so many cells, the degree at which a curved map is interpolated. Its measure errs like h^2p.
_DEGREES = {2: {2_000: 8, 100_000: 4}, 3: {1_000: 6, 20_000: 4}}


def _spanned(sides: np.ndarray) -> np.ndarray:
    """The measure of the parallelotope on the vectors (..., k, d)."""
    count, dimension = sides.shape[-2:]
    if count == 1:
        return np.hypot(sides[..., 0, 0], sides[..., 0, 1])
    if dimension == 2:
        return np.abs(sides[..., 0, 0] * sides[..., 1, 1] - sides[..., 0, 1] * sides[..., 1, 0])
    normals = np.cross(sides[..., 0, :], sides[..., 1, :])
    return np.linalg.norm(normals, axis=-1) if count == 2 else np.abs((normals * sides[..., 2, :]).sum(axis=-1))


def _straight(vertices: np.ndarray) -> np.ndarray:
    return _spanned(vertices[:, 1:] - vertices[:, :1]) / factorial(vertices.shape[1] - 1)


@cache
def _rule(dimension: int, degree: int, facet: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and the basis's derivatives along the sides of a facet or the cell, as (points, sides, basis)."""
    corners = basix.geometry(cell_type(dimension))
    if facet is None:
        points, weights = basix.make_quadrature(cell_type(dimension), max(dimension * (degree - 1), 1))
    else:
        corners, (on_facet, weights) = corners[OPPOSITE[dimension][facet]], facet_quadrature(dimension, 2 * degree + 4)
        points = on_facet @ corners
    gradients = lagrange(dimension, degree).tabulate(1, points)[1:, :, :, 0]
    return weights, np.einsum("sk,kqb->qsb", corners[1:] - corners[0], gradients)


def _curved(domain: Domain, cells: np.ndarray, facet: int | None) -> np.ndarray:
    dimension, field, shape = domain.topology.dim, domain.data.shape, domain.outline.shape
    assert field is not None and shape is not None
    degree = next((degree for most, degree in _DEGREES[dimension].items() if total_cells(domain) <= most), 2)
    degree = max(degree, field.degree)
    (weights, slopes), nodes = _rule(dimension, degree, facet), barycentric(lagrange(dimension, degree).points)
    measures = np.zeros(len(cells))
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        chunk = slice(start, start + _CELLS_AT_ONCE)
        points = shape(CellField(field.degree, field.values[cells[chunk]]).at(nodes))
        sides = np.tensordot(points - points[:, :1], slopes, (1, 2)).transpose(0, 2, 3, 1)
        measures[chunk] = _spanned(sides) @ weights
    return measures


def cell_measures(domain: Domain) -> np.ndarray:
    """Of the owned cells."""
    if domain.outline.shape is None:
        return _straight(cell_vertices(domain, slice(owned_cells(domain))))
    return _curved(domain, np.arange(owned_cells(domain)), None)


def facet_measures(domain: Domain, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Of facet `facets[i]` of cell `cells[i]`."""
    dimension = domain.topology.dim
    if domain.outline.shape is None:
        return _straight(cell_vertices(domain, cells)[np.arange(len(cells))[:, None], OPPOSITE[dimension][facets]])
    measures = np.zeros(len(cells))
    for facet in range(dimension + 1):
        measures[facets == facet] = _curved(domain, cells[facets == facet], facet)
    return measures
