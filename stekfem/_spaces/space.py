"""A discrete space: UFL works in a DOLFINx space, and a sparse basis picks the unknowns out of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from numpy.typing import DTypeLike

from stekfem._algebra.matrices import Matrix, total
from stekfem._collective import on_all_ranks
from stekfem._meshes.conditions import held_inside, inner_facets, outer_with
from stekfem._meshes.domain import CellField, Domain, diameters, shared_sum, true_points
from stekfem._meshes.simplices import barycentric, interior_element
from stekfem._spaces import forms

_CONDITIONS = 3  # the most that a problem has


@dataclass(frozen=True)
class Element:
    """A family and a degree.

    Attributes:
        family: "lagrange", "c0ip", "morley" or "argyris".
        penalty_degree: The degree that an interior penalty is sized for, if higher than the element's own.
    """

    family: str
    degree: int
    penalty_degree: int = 0

    @property
    def nested(self) -> bool:
        """Whether refining the mesh enlarges the space."""
        return self.family in ("lagrange", "c0ip")


@dataclass(frozen=True)
class Space:
    """All methods are collective.

    Attributes:
        functions: The space of the UFL forms. Its dofs are called coefficients here.
        free: If the unknowns are some of the owned coefficients, their numbers.
        basis: If they are combinations of coefficients, the matrix from unknowns to coefficients.
        varies: Whether the forms on it hold products of coefficients that vary.
    """

    domain: Domain
    element: Element
    functions: fem.FunctionSpace
    dtype: DTypeLike
    free: np.ndarray | None = None
    basis: Matrix | None = None
    varies: bool = False

    @property
    def comm(self) -> MPI.Comm:
        return self.domain.outline.comm

    @property
    def mesh(self) -> meshes.Mesh:
        return self.functions.mesh

    @property
    def curved(self) -> bool:
        return self.mesh.geometry.cmaps[0].degree > 1

    @cached_property
    def size(self) -> int:
        if self.basis is not None:
            return self.basis.petsc.getSize()[1]
        return (
            self.functions.dofmap.index_map.size_global if self.free is None else int(total(self.comm, len(self.free)))
        )

    def expand(self, vectors: np.ndarray) -> np.ndarray:
        """The coefficients of a block of unknowns."""
        if self.free is None:
            return vectors if self.basis is None else self.basis @ vectors
        coefficients = np.zeros((self.functions.dofmap.index_map.size_local, vectors.shape[1]), vectors.dtype, "F")
        coefficients[self.free] = vectors
        return coefficients

    def reduce_loads(self, loads: np.ndarray) -> np.ndarray:
        """The transpose of `expand`."""
        if self.free is None:
            return loads if self.basis is None else self.basis.transposed_times(loads)
        return loads[self.free]

    def reduce_matrix(self, matrix: Matrix) -> Matrix:
        if self.free is None:
            return matrix if self.basis is None else matrix.projected(self.basis)
        return matrix.restricted(self.free, self.free)

    def assemble(self, form: ufl.Form) -> Matrix:
        """A bilinear form's matrix on the coefficients."""
        return forms.assemble_matrix(self.comm, self.compiled(form))

    def apply(self, form: ufl.Form, vectors: np.ndarray) -> np.ndarray:
        """A bilinear form's matrix times a block, by quadrature: free of the rounding of the matrix's large entries."""
        function = self.function()
        action = self.compiled(ufl.action(form, function))
        loads = []
        for coefficients in self.expand(vectors).T:
            forms.fill(function, coefficients)
            loads.append(forms.assemble_vector(action))
        return self.reduce_loads(np.array(loads).T)

    def compiled(self, form: ufl.Form) -> fem.Form:
        if self.curved or self.varies:
            # Here UFL's estimate of the degree is several times too high.
            rule = {"quadrature_degree": 2 * self.element.degree + 2}
            form = ufl.Form(
                [integral.reconstruct(metadata=rule | integral.metadata()) for integral in form.integrals()]
            )
        return forms.compiled(form, self.dtype)

    def function(self) -> fem.Function:
        return fem.Function(self.functions, dtype=self.dtype)

    def constant(self, value: complex | np.ndarray) -> fem.Constant:
        """A number whose value does not enter the compiled code."""
        return fem.Constant(self.mesh, np.asarray(value, self.dtype))

    def named(self, name: str, value: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """Marks where a coefficient enters a form, which gives `Result.derivative` that direction.

        The components of one argument are named "argument component", and come in their order.
        """
        return value

    def number(self, name: str, value: float) -> ufl.core.expr.Expr:
        """Likewise for an argument that cannot vary in space. If no form uses it, its derivative is 0."""
        return self.constant(value)

    def material_points(self) -> ufl.core.expr.Expr:
        """x as a user's coefficient sees it: under a change of shape, where the material was before."""
        return ufl.SpatialCoordinate(self.mesh)

    def cellwise(self, field: CellField, shape: tuple[int, ...] = ()) -> ufl.Coefficient:
        return forms.cellwise_function(self.mesh, field, shape, self.dtype)

    def per_cell(self, values: np.ndarray) -> ufl.Coefficient:
        return self.cellwise(CellField(0, values[:, None, None]))

    def sampled(self, function: Callable[[np.ndarray], np.ndarray]) -> ufl.Coefficient:
        """The interpolant of a function of points (cells, points, d)."""
        element = interior_element(self.mesh.topology.dim, self.element.degree)
        points = true_points(self.domain, barycentric(element.basix_element.points))
        values = on_all_ranks(self.comm, lambda: function(points))
        made = fem.Function(fem.functionspace(self.mesh, element), dtype=self.dtype)
        made.x.array[made.function_space.dofmap.list] = values if np.iscomplexobj(made.x.array) else values.real
        return made

    def cell_and_facet_size(self) -> tuple[ufl.core.expr.Expr, ufl.core.expr.Expr]:
        """h_T, and h_F for facet integrals: an edge's length, or else the cell's diameter."""
        if self.curved:
            size = self.per_cell(diameters(self.domain))
            return size, size
        size = ufl.CellDiameter(self.mesh)
        return size, ufl.FacetArea(self.mesh) if self.mesh.topology.dim == 2 else size

    def ds(self, condition: int) -> ufl.Measure:
        """The measure of the boundary part with this condition."""
        if self.domain.data.conditions is None:
            return ufl.ds(domain=self.mesh)
        return ufl.ds(condition, domain=self.mesh, subdomain_data=self._boundary_parts)

    def dS(self, *conditions: int | None) -> ufl.Measure:
        """The measure of the inner facets that have one of these conditions, where None stands for having none."""
        numbers = tuple(0 if condition is None else 1 + condition for condition in conditions)
        return ufl.dS(numbers, domain=self.mesh, subdomain_data=self._inner_parts)

    @cached_property
    def _boundary_parts(self) -> list[tuple[int, np.ndarray]]:
        return [
            (condition, np.argwhere(outer_with(self.domain, condition)).astype(np.int32).ravel())
            for condition in range(_CONDITIONS)
        ]

    @cached_property
    def _inner_parts(self) -> list[tuple[int, np.ndarray]]:
        rows, conditions = inner_facets(self.domain)
        return [(1 + condition, rows[conditions == condition].ravel()) for condition in range(-1, _CONDITIONS)]


def facets_with(domain: Domain, *conditions: int) -> np.ndarray:
    """The facets of the owned cells, outer or inner, that have one of these conditions, as a mask (cells, d + 1)."""
    outer = outer_with(domain, *conditions)
    return outer | held_inside(domain, *conditions) if conditions else outer


def free_dofs(functions: fem.FunctionSpace, fixed: np.ndarray) -> np.ndarray:
    """The owned dofs that no cell on any rank fixes, given a mask (cells, dofs of a cell). Collective."""
    index_map = functions.dofmap.index_map
    marks = np.zeros(index_map.size_local + index_map.num_ghosts)
    marks[functions.dofmap.list[fixed]] = 1
    return np.flatnonzero(shared_sum(index_map, marks)[: index_map.size_local] == 0)


def on_facets(functions: fem.FunctionSpace, facets: np.ndarray, vertices: np.ndarray | None = None) -> np.ndarray:
    """The dofs of each cell that lie on the closure of the masked facets, or at the masked vertices, as a mask."""
    layout, dimension = functions.dofmap.dof_layout, functions.mesh.topology.dim
    dofs = np.zeros(functions.dofmap.list.shape, bool)
    for facet in range(dimension + 1):
        dofs[np.ix_(facets[:, facet], layout.entity_closure_dofs(dimension - 1, facet))] = True
    for vertex, marks in enumerate(() if vertices is None else vertices.T):
        dofs[np.ix_(marks > 0, layout.entity_dofs(0, vertex))] = True
    return dofs
