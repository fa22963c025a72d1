"""The Morley element: quadratics with values at the vertices (in 3D, means over the edges) and mean normal slopes."""

from functools import cache

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from stekfem._algebra.matrices import Matrix
from stekfem._meshes.simplices import cell_type
from stekfem._spaces.derivative_dofs import (
    Functionals,
    basis_matrix,
    custom_element,
    normal_derivatives,
    reference_facets,
)
from stekfem._spaces.space import free_dofs, on_facets


@cache
def _element(dimension: int) -> basix.ufl._ElementBase:
    vertices = basix.geometry(cell_type(dimension))
    value = np.eye(dimension + 1)[0]
    if dimension == 2:
        values = [Functionals(vertex[None], value[None, None]) for vertex in vertices]
    else:  # Simpson's rule is exact
        values = [
            Functionals(np.array([a, (a + b) / 2, b]), np.outer([1 / 6, 4 / 6, 1 / 6], value)[None])
            for a, b in vertices[basix.topology(cell_type(3))[1]]
        ]
    # A quadratic's mean slope is the one at the midpoint.
    slopes = [
        Functionals(midpoint[None], np.append(0, normal)[None, None])
        for midpoint, normal in zip(*reference_facets(dimension), strict=True)
    ]
    return custom_element(dimension, 2, 1, {dimension - 2: values, dimension - 1: slopes})


def morley_basis(
    comm: MPI.Comm,
    broken: fem.FunctionSpace,
    clamped: np.ndarray,
    supported: np.ndarray,
    pins: np.ndarray | None = None,
) -> Matrix:
    """The matrix from Morley unknowns to DG2 coefficients, given masks (cells, d + 1) of facets. Collective."""
    mesh = broken.mesh
    element = _element(mesh.topology.dim)
    layout = fem.functionspace(mesh, element)
    slopes = normal_derivatives(mesh, element)
    values = element.dim - slopes.shape[1]
    # Affine maps keep values and means.
    unchanged = np.broadcast_to(np.eye(values, element.dim), (len(slopes), values, element.dim))
    fixed = on_facets(layout, clamped | supported, pins)
    fixed[:, values:] = clamped
    return basis_matrix(comm, layout, broken, np.concatenate([unchanged, slopes], axis=1), free_dofs(layout, fixed))
