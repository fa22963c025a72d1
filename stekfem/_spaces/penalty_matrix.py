"""The matrix of the interior penalty form on straight cells, by dense products.

It equals that of the plate's form. FFCx expands the form into hundreds of products of reference derivatives, which
in 3D is some twenty times slower.
"""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import basix
import numpy as np
from petsc4py import PETSc

from stekfem._algebra.matrices import Matrix
from stekfem._meshes.domain import cell_entities, cell_vertices, global_numbers, owned_cells
from stekfem._meshes.simplices import barycentric_gradients, facet_quadrature
from stekfem._spaces.space import Space

_ENTRIES_AT_ONCE = 4e6


def penalty_matrix(space: Space, poisson: float, constant: float, clamped: np.ndarray) -> Matrix:
    """The penalty is γ = constant / height, and `clamped` a mask (cells, d + 1) of facets. Collective."""
    dofs = global_numbers(space.functions.dofmap.index_map)[space.functions.dofmap.list]
    facets = cell_entities(space.mesh, space.mesh.topology.dim - 1).ravel()
    # A side is one facet of one cell.
    sides = np.argsort(facets, kind="stable")
    pairs = np.column_stack([sides[:-1], sides[1:]])[np.diff(facets[sides]) == 0]
    matrix = _pattern(space, dofs, pairs)
    _add_cell_terms(matrix, space, dofs[: owned_cells(space.mesh)], poisson)
    # Each interior facet belongs to one rank, which has both its cells.
    owned = facets[pairs[:, 0]] < space.mesh.topology.index_map(space.mesh.topology.dim - 1).size_local
    traces = _Traces(space, poisson)
    for group in (pairs[owned], np.flatnonzero(clamped)[:, None]):
        _add_facet_terms(matrix, traces, dofs, group, constant)
    matrix.petsc.assemble()
    return matrix


def _pattern(space: Space, dofs: np.ndarray, pairs: np.ndarray) -> Matrix:
    """Zeros between the dofs of each cell and those of itself and its neighbours."""
    facets, owned = space.mesh.topology.dim + 1, owned_cells(space.mesh)
    across = np.arange(len(dofs) * facets)
    across[pairs] = pairs[:, ::-1]
    neighbours = dofs[across[: owned * facets] // facets].reshape(owned, facets * dofs.shape[1])

    def incidence(columns: np.ndarray) -> Matrix:
        columns, size = np.sort(columns), space.functions.dofmap.index_map.size_local
        return Matrix.from_rows(space.comm, size, columns, np.zeros(columns.shape), np.diff(columns, prepend=-1) > 0)

    pattern = incidence(dofs[:owned]).transposed().times(incidence(np.hstack([dofs[:owned], neighbours])))
    pattern.petsc.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, False)
    return replace(pattern, solid=facets == 4)


def _add_cell_terms(matrix: Matrix, space: Space, dofs: np.ndarray, poisson: float) -> None:
    """Add ∫ (1 − ν) D²u : D²v + ν Δu Δv, as a mixture of the reference cell's matrices."""
    dimension, element = space.mesh.topology.dim, space.functions.element.basix_element
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree - 4)
    unit = np.eye(dimension, dtype=int)
    second = [basix.index(*(i + j)) for i, j in product(unit, unit)]
    hessians = element.tabulate(2, points)[second, :, :, 0]
    references = (weights * hessians.transpose(0, 2, 1))[:, None] @ hessians
    owned = len(dofs)
    inverse_jacobians = barycentric_gradients(cell_vertices(space.mesh, slice(owned)))[:, 1:]
    metric = inverse_jacobians @ inverse_jacobians.transpose(0, 2, 1)
    mixtures = (1 - poisson) * np.einsum("cik,cjl->cijkl", metric, metric)
    mixtures += poisson * np.einsum("cij,ckl->cijkl", metric, metric)
    mixtures = mixtures.reshape(owned, dimension**2, dimension**2)
    mixtures /= np.abs(np.linalg.det(inverse_jacobians))[:, None, None]
    at_once = int(_ENTRIES_AT_ONCE / element.dim**2) + 1
    for start in range(0, owned, at_once):
        matrix.add_blocks(dofs[start : start + at_once], np.tensordot(mixtures[start : start + at_once], references))


def _add_facet_terms(matrix: Matrix, traces: "_Traces", dofs: np.ndarray, sides: np.ndarray, constant: float) -> None:
    """Add ∫ γ [∂u/∂n][∂v/∂n] − {M_nn(u)}[∂v/∂n] − [∂u/∂n]{M_nn(v)} over facets with one side, or with two."""
    at_once, count = int(_ENTRIES_AT_ONCE / dofs.shape[1] ** 2) + 1, sides.shape[1]
    for start in range(0, len(sides), at_once):
        cells, local = np.divmod(sides[start : start + at_once], traces.dimension + 1)
        slopes, bends, weights, inverse_heights = zip(*map(traces, cells.T, local.T), strict=True)
        # PETSc inserts ascending columns several times faster.
        numbers = dofs[cells].reshape(len(cells), -1)
        order = np.argsort(numbers)[:, None]
        kinks, moments = (np.take_along_axis(np.concatenate(x, axis=2), order, 2) for x in (slopes, bends))
        penalty = 2 * constant * np.mean(inverse_heights, axis=0) / count
        weighted, rest = weights[0][..., None] * kinks, penalty[:, None, None] / 2 * kinks - moments / count
        blocks = np.hstack([weighted, rest]).transpose(0, 2, 1) @ np.hstack([rest, weighted])
        matrix.add_blocks(np.sort(numbers), blocks)


class _Traces:
    """∂φ/∂n and M_nn(φ) of each basis function at the quadrature points of facets."""

    def __init__(self, space: Space, poisson: float) -> None:
        self._mesh, self._element, self._poisson = space.mesh, space.functions.element.basix_element, poisson
        self.dimension = space.mesh.topology.dim
        self._points, self._weights = facet_quadrature(self.dimension, 2 * space.element.degree - 2)
        self._numbers = global_numbers(self._mesh.topology.index_map(0))[cell_entities(self._mesh, 0)]

    def __call__(self, cells: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, ...]:
        """The two as (facets, points, basis functions), the quadrature weights, and 1 / height."""
        dimension, rows = self.dimension, np.arange(len(cells))
        gradients = barycentric_gradients(cell_vertices(self._mesh, cells))
        inverse_jacobians, inverse_heights = gradients[:, 1:], np.linalg.norm(gradients[rows, facets], axis=1)
        normals = np.einsum("cij,cj->ci", inverse_jacobians, -gradients[rows, facets] / inverse_heights[:, None])
        bending = (1 - self._poisson) * normals[:, :, None] * normals[:, None, :]
        bending += self._poisson * inverse_jacobians @ inverse_jacobians.transpose(0, 2, 1)
        unit = np.eye(dimension, dtype=int)
        pairs = list(combinations_with_replacement(range(dimension), 2))
        first = [basix.index(*step) for step in unit]
        second = [basix.index(*(unit[i] + unit[j])) for i, j in pairs]
        factors = np.column_stack([bending[:, i, j] * (1 if i == j else 2) for i, j in pairs])

        # Both cells of a facet place the points by the global order of its vertices.
        numbers = self._numbers[cells]
        numbers[rows, facets] = -1
        orders, kinds = np.unique(np.argsort(numbers, axis=1)[:, 1:], axis=0, return_inverse=True)
        slopes, bends = np.empty((2, len(cells), len(self._weights), self._element.dim))
        for kind, order in enumerate(orders):
            tables = self._element.tabulate(2, self._points @ np.eye(dimension + 1)[order, 1:])[..., 0]
            alike = kinds == kind
            slopes[alike] = np.tensordot(normals[alike], tables[first], 1)
            bends[alike] = np.tensordot(factors[alike], tables[second], 1)
        areas = inverse_heights / np.abs(np.linalg.det(inverse_jacobians))  # over that of the reference facet
        return slopes, bends, areas[:, None] * self._weights, inverse_heights
