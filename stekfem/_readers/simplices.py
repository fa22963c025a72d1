"""The nodes of curved simplices, which are Basix's equispaced Lagrange points in its order."""

import math
from functools import cache

import basix
import numpy as np


@cache
def lagrange_element(dim: int, degree: int) -> basix.finite_element.FiniteElement:
    """The element whose coefficients are a curved cell's nodes."""
    cell = basix.CellType.triangle if dim == 2 else basix.CellType.tetrahedron
    return basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced)


def degree_of(count: int, dim: int) -> int:
    """The degree of a simplex with so many nodes."""
    return next(degree for degree in range(1, count) if math.comb(degree + dim, dim) == count)


def node_weights(dim: int, degree: int) -> np.ndarray:
    """The barycentric coordinates of the nodes."""
    points = np.asarray(lagrange_element(dim, degree).points)
    return np.column_stack([1 - points.sum(axis=1), points])


def bulges(nodes: np.ndarray) -> np.ndarray:
    """How far each node lies from its place in the straight cell."""
    dim = nodes.shape[2]
    relative = nodes - nodes[:, :1]
    return relative - node_weights(dim, degree_of(*nodes.shape[1:])) @ relative[:, : dim + 1]
