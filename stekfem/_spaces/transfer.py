"""Exact transfer of functions to a refined mesh or to another degree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from stekfem._algebra.matrices import Matrix
from stekfem._meshes.ancestry import Ancestry
from stekfem._meshes.domain import global_numbers
from stekfem._meshes.simplices import barycentric, basis_at
from stekfem._spaces import forms
from stekfem._spaces.space import Space


@dataclass(frozen=True)
class Transfer:
    """From a space to the one on the next mesh.

    Attributes:
        coefficients: The matrix between their coefficients.
    """

    coefficients: Matrix
    coarse_free: np.ndarray | None
    fine_free: np.ndarray | None

    @cached_property
    def unknowns(self) -> Matrix:
        """The matrix between the unknowns of nested spaces."""
        if self.fine_free is None:
            return self.coefficients
        return self.coefficients.restricted(self.fine_free, self.coarse_free)


def transfer(coarse: Space, fine: Space, ancestry: Ancestry) -> Transfer:
    """Evaluate each coarse basis function at the fine nodes, in the coordinates of their parent cells. Collective."""
    element = fine.functions.element.basix_element
    dofmap = fine.functions.dofmap
    place = np.empty(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, np.int64)
    place[dofmap.list.ravel()] = np.arange(dofmap.list.size)
    cells, nodes = np.divmod(place[: dofmap.index_map.size_local], element.dim)
    coarse_map = coarse.functions.dofmap
    numbers = global_numbers(coarse_map.index_map)
    table = coarse_map.list if fine.comm.size == 1 else ancestry.table(numbers[coarse_map.list])
    columns = table.take(ancestry.row[cells], axis=0)
    if element.degree == 1:
        values = ancestry.vertex_positions(cells, nodes)
    else:
        shapes, kinds = ancestry.shapes
        values = basis_at(element, barycentric(element.points) @ shapes)[kinds[cells], nodes]
    if np.any(columns[:, 1:] < columns[:, :-1]):
        order = np.argsort(columns) + element.dim * np.arange(len(columns))[:, None]
        columns, values = columns.take(order), values.take(order)
    matrix = Matrix.from_rows(fine.comm, coarse_map.index_map.size_local, columns, values, np.abs(values) > 1e-14)
    return Transfer(matrix, coarse.free, fine.free)


def change_degree(source: Space, target: Space, vectors: np.ndarray) -> np.ndarray:
    """Interpolate a block between two Lagrange spaces on the same cells. Collective."""
    nodes = barycentric(target.functions.element.basix_element.points)
    interpolation = basis_at(source.functions.element.basix_element, nodes).T
    target_map = target.functions.dofmap
    given = fem.Function(source.functions, dtype=vectors.dtype)
    result = np.zeros(
        (target_map.index_map.size_local + target_map.index_map.num_ghosts, vectors.shape[1]), vectors.dtype, "F"
    )
    for j, coefficients in enumerate(source.expand(vectors).T):
        result[target_map.list, j] = (
            forms.fill(given, coefficients).x.array[source.functions.dofmap.list] @ interpolation
        )
    return target.reduce_loads(result[: target_map.index_map.size_local])
