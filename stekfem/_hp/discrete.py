"""A statement on one mesh, up to one degree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stekfem._algebra.indefinite import positive_eigenvalues
from stekfem._algebra.matrices import column_products, total
from stekfem._algebra.pencil import Pencil
from stekfem._collective import on_all_ranks
from stekfem._hp import basis
from stekfem._hp.integrals import Integral, integrals_of
from stekfem._hp.integrands import Uncovered
from stekfem._hp.numbering import Cells, Numbering
from stekfem._hp.operators import Operator, assembled
from stekfem._hp.sites import Geometry, Sites
from stekfem._hp.terms import terms_of
from stekfem._meshes.domain import Domain, bounding_box
from stekfem._spaces.eigenfunctions import Eigenfunctions, bump
from stekfem._spaces.elements import lagrange_functions
from stekfem._spaces.forms import fill
from stekfem._spaces.space import Element, Space, facets_with
from stekfem._statements.statement import Statement

_CELLS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Discrete:
    """All methods are collective. It holds no PETSc object."""

    statement: Statement
    cells: Cells
    integrals: tuple[list[Integral], list[Integral]]
    degree: int

    @classmethod
    def of(cls, statement: Statement, domain: Domain, element: Element, drops: np.ndarray | None = None) -> "Discrete":
        """`drops` says how far each owned cell's degree may lie below the element's, if no form couples cells."""
        cells = Cells(domain, facets_with(domain, *statement.fixed), drops)
        return cls(statement, cells, integrals_of(statement, cells, element), element.degree)

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering.of(self.cells, self.degree)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.cells, self.degree + 1)

    @cached_property
    def stiffness(self) -> Operator:
        return self.operator(self.integrals[0], np.dtype(self.statement.dtype))

    @cached_property
    def mass(self) -> Operator:
        return self.operator(self.integrals[1], np.dtype(float))

    def assemble(self) -> tuple[Operator, Operator]:
        return self.stiffness, self.mass

    def release_stiffness(self) -> None:
        """Give its memory back. It is made again if it is needed."""
        vars(self).pop("stiffness", None)

    def operator(self, integrals: list[Integral], dtype: np.dtype) -> Operator:
        terms = on_all_ranks(self.cells.comm, partial(terms_of, integrals, self.geometry, self.degree, dtype))
        return Operator(terms, self.numbering, dtype)

    @property
    def couples_cells(self) -> bool:
        """Whether a form has integrals over interior facets."""
        return any(len(integral.facets) == 2 for form in self.integrals for integral in form)

    @cached_property
    def weighs_cells(self) -> bool:
        """Whether b has more than the values on the boundary."""
        slots = (slot for integral in self.integrals[1] for pair in integral.probe(self.geometry) for slot in pair)
        return any(integral.facets[0] is None for integral in self.integrals[1]) or any(s and s[1] for s in slots)

    @cached_property
    def support(self) -> np.ndarray:
        """The owned unknowns that b sees."""
        return np.flatnonzero(self.mass.diagonal())

    def pencil(self) -> Pencil:
        """Its assembled matrices."""
        return Pencil(assembled(self.stiffness), assembled(self.mass), indefinite=self.statement.indefinite_mass)

    def available_eigenvalues(self) -> int:
        if self.statement.indefinite_mass:
            return positive_eigenvalues(self.pencil())
        return self.cells.comm.allreduce(len(self.support))

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return bounding_box(self.cells.domain)

    @cached_property
    def varies(self) -> bool:
        """Whether a coefficient varies within a cell."""
        return any(integral.varies(self.geometry) for form in self.integrals for integral in form)

    @property
    def integrates_exactly(self) -> bool:
        return not self.varies and self.cells.domain.outline.shape is None

    def interpolant(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A block of one column, for a function of points (cells, points, d) that does not communicate."""
        numbering, dimension = self.numbering, self.cells.dimension
        local, nodes = np.zeros(numbering.local + 1), basis.nodes(dimension, self.degree)
        for cells in _batches(np.arange(len(self.cells.order))):
            values = function(Sites(self.geometry, cells, nodes).x)
            local[numbering.dofs(cells)] = values @ basis.interpolation(dimension, self.degree).T
        return local[: numbering.owned, None]

    def vectors_of(self, space: Space, vectors: np.ndarray) -> np.ndarray:
        """The block for these unknowns of a space of this degree. Where its functions jump, one side's value counts."""
        numbering, function, dofmap = self.numbering, space.function(), space.functions.dofmap.list
        nodes = basis.nodes(self.cells.dimension, self.degree)
        local = numbering.zeros(vectors.shape[1], function.x.array.dtype)
        values = np.empty((len(function.x.array), vectors.shape[1]), local.dtype)
        for column, coefficients in enumerate(space.expand(vectors).T):
            fill(function, coefficients)
            values[:, column] = function.x.array
        for order, alike in self.cells.by_order(np.arange(len(dofmap))):
            inverse = np.linalg.inv(basis.tabulate(self.degree, nodes[:, order])[0])
            for cells in _batches(alike):
                local[numbering.dofs(cells)] = inverse @ values[dofmap[cells]]
        return local[: numbering.owned]

    def fields(self, vectors: np.ndarray) -> tuple[Callable[[np.ndarray], Eigenfunctions], np.ndarray]:
        """A function that makes the eigenfunctions at some positions, and each b(u, u)."""
        comm, numbering, degree, loads = self.cells.comm, self.numbering, self.degree, self.mass @ vectors
        squares = column_products(comm, vectors.conj(), loads).real
        moments = total(comm, self.interpolant(bump(self.cells.domain))[:, 0] @ loads)

        def make(chosen: np.ndarray) -> Eigenfunctions:
            functions = lagrange_functions(numbering.cells.domain, degree)
            nodes, dofmap = basis.nodes(numbering.cells.dimension, degree), functions.dofmap
            local = numbering.spread(vectors[:, chosen])
            values = np.empty((dofmap.index_map.size_local + dofmap.index_map.num_ghosts, len(chosen)), vectors.dtype)
            for order, alike in numbering.cells.by_order(np.arange(len(dofmap.list))):
                table = basis.tabulate(degree, nodes[:, order])[0]
                for cells in _batches(alike):
                    values[dofmap.list[cells]] = table @ local.take(numbering.dofs(cells))
            owned = values[: dofmap.index_map.size_local]
            return Eigenfunctions(functions, owned, np.sqrt(squares[chosen]), moments[chosen])

        return make, squares


def covers(statement: Statement) -> bool:
    """Whether the tuned path can assemble its forms. Only what users wrote in UFL may be beyond it. Collective."""
    if not statement.sampled:
        return True
    try:
        discrete = Discrete.of(statement, statement.domain, Element(statement.families[-1], statement.order // 2))
        negative = any(np.einsum("epjj->epj", term.weights).min() < 0 for term in discrete.mass.terms)
        negative &= not statement.indefinite_mass
        return bool(discrete.assemble()) and not discrete.cells.comm.allreduce(int(negative))
    except Uncovered:
        return False


def _batches(cells: np.ndarray) -> list[np.ndarray]:
    return [cells[start : start + _CELLS_AT_ONCE] for start in range(0, len(cells), _CELLS_AT_ONCE)]
