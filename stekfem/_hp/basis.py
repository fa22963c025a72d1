"""Hierarchical shape functions on a simplex: raising the degree only adds functions.

Each belongs to a vertex, an edge, a face or the cell, and depends on the order of that entity's vertices alone.
So cells whose vertices ascend in their global numbers fit together with no signs or permutations.
"""

from functools import cache
from itertools import combinations_with_replacement, product
from math import comb

import basix
import numpy as np
from scipy.special import eval_jacobi

from stekfem._meshes.simplices import barycentric, cell_type, lagrange

type Jet = tuple[int, ...]  # the directions of a derivative, ascending


def jets_of(dimension: int, orders: tuple[int, ...]) -> list[Jet]:
    return [jet for order in orders for jet in combinations_with_replacement(range(dimension), order)]


def counts(dimension: int, degree: int) -> tuple[int, ...]:
    """The functions on one vertex, one edge, and so on."""
    return tuple(comb(degree - 1, entity) for entity in range(dimension + 1))


@cache
def quadrature(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and weights."""
    cell = basix.CellType.interval if dimension == 1 else cell_type(dimension)
    points, weights = basix.make_quadrature(cell, max(degree, 1))
    # Tables carry the roots of the weights, and some rules have a negative one.
    return (barycentric(points), weights) if weights.min() > 0 else quadrature(dimension, degree + 1)


def orthonormal(degree: int, order: int, points: np.ndarray) -> np.ndarray:
    """Legendre polynomials by ascending degree, as (derivatives, polynomials, points)."""
    cell, reference = cell_type(points.shape[1] - 1), np.ascontiguousarray(points[:, 1:])
    return basix.polynomials.tabulate_polynomial_set(cell, basix.PolysetType.standard, degree, order, reference)


def _on_entity(coordinates: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The product of its barycentric coordinates times scaled Jacobi polynomials, and the degrees of these."""
    dimension = len(coordinates) - 1
    orders = sorted((o for o in product(range(degree), repeat=dimension) if sum(o) < degree - dimension), key=sum)
    indices = np.array(orders, int).reshape(len(orders), dimension)
    values, sums = np.tile(coordinates.prod(axis=0), (len(indices), 1)), np.cumsum(coordinates, axis=0)
    for step in range(dimension):
        # Many functions share a factor.
        keys, rows = np.unique(degree * indices[:, :step].sum(axis=1) + indices[:, step], return_inverse=True)
        (before, order), scale = np.divmod(keys[:, None], degree), sums[step + 1]
        values *= (
            scale**order * eval_jacobi(order, 2 * (before + step) + 1, 1, 2 * coordinates[step + 1] / scale - 1)
        )[rows]
    return values, indices.sum(axis=1) + dimension + 1


@cache
def _expansion(dimension: int, degree: int) -> np.ndarray:
    """The functions in the orthonormal polynomials, as (polynomials, functions): vertices first, the cell's last."""
    reference, weights = basix.make_quadrature(cell_type(dimension), 2 * degree, basix.QuadratureType.gauss_jacobi)
    points = barycentric(reference)
    entities = [entity for group in basix.topology(cell_type(dimension)) for entity in group]
    values, degrees = map(np.concatenate, zip(*(_on_entity(points.T[e], degree) for e in entities), strict=True))
    expansion = (orthonormal(degree, 0, points)[0] * weights) @ values.T
    # Exact zeros, or a linear function would have a Hessian of round-off times p⁸.
    return expansion * (np.arange(len(expansion))[:, None] < [comb(k + dimension, dimension) for k in degrees])


def tabulate(degree: int, points: np.ndarray, orders: tuple[int, ...] = (0,)) -> np.ndarray:
    """Reference derivatives of these orders at barycentric points, as (jets, points, functions)."""
    dimension = points.shape[1] - 1
    rows = [basix.index(*map(jet.count, range(dimension))) for jet in jets_of(dimension, orders)]
    return orthonormal(degree, max(orders), points)[rows].transpose(0, 2, 1) @ _expansion(dimension, degree)


@cache
def moments(dimension: int, degree: int, orders: tuple[int, ...]) -> np.ndarray:
    """The same in the orthonormal polynomials, which serve as quadrature points of weight 1, and are far fewer."""
    reference, weights = basix.make_quadrature(cell_type(dimension), 2 * degree, basix.QuadratureType.gauss_jacobi)
    points = barycentric(reference)
    return (orthonormal(max(degree - min(orders), 0), 0, points)[0] * weights) @ tabulate(degree, points, orders)


@cache
def on_facet(dimension: int, degree: int, facet: int) -> np.ndarray:
    """The functions that do not vanish on the facet opposite this vertex."""
    groups = zip(basix.topology(cell_type(dimension)), counts(dimension, degree), strict=True)
    return np.flatnonzero([facet not in entity for group, count in groups for entity in group for _ in range(count)])


def within(dimension: int, degree: int, lower: int) -> np.ndarray:
    """A mask of the functions that a lower degree has too."""
    groups = zip(basix.topology(cell_type(dimension)), counts(dimension, degree), counts(dimension, lower), strict=True)
    return np.array([place < low for group, count, low in groups for _ in group for place in range(count)])


def nodes(dimension: int, degree: int) -> np.ndarray:
    return barycentric(lagrange(dimension, degree).points)


@cache
def interpolation(dimension: int, degree: int) -> np.ndarray:
    """From values at `nodes` to coefficients."""
    return np.linalg.inv(tabulate(degree, nodes(dimension, degree))[0])


@cache
def beyond(dimension: int, degree: int, lower: int) -> np.ndarray:
    """The map that takes a function's interpolant of a lower degree away from it."""
    shared = within(dimension, degree, lower)
    rest = np.eye(len(shared))
    rest[shared] -= interpolation(dimension, lower) @ tabulate(degree, nodes(dimension, lower))[0]
    return rest
