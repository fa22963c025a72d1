"""A statement's forms as integrals over lists of cells or facets."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from stekfem._hp.integrands import Factors, Sketch, Uncovered, evaluate
from stekfem._hp.numbering import Cells
from stekfem._hp.sites import Geometry, Sites
from stekfem._meshes.domain import cell_entities, on_boundary
from stekfem._meshes.simplices import cell_type
from stekfem._spaces.space import Element
from stekfem._statements.statement import Statement


@dataclass(frozen=True)
class Integral:
    """Attributes:
    cells: Of each cell or facet that it runs over, as (entities, sides).
    facets: For each side, the vertex opposite the facet; None for an integral over cells.
    probes: What `probe` found, shared with the other facets of the same integral.
    weights: Its W on straight cells, if no factor varies in them. That serves every degree.
    """

    integrand: ufl.core.expr.Expr
    cells: np.ndarray
    facets: tuple[int | None, ...]
    probes: dict[ufl.core.expr.Expr, Factors]
    weights: list[np.ndarray] = field(default_factory=list)

    def sites(self, geometry: Geometry, rows: np.ndarray, points: np.ndarray) -> list[Sites]:
        """For barycentric points of the entities in these rows."""
        return [
            Sites(geometry, cells, points if facet is None else np.insert(points, facet, 0, axis=1), facet)
            for cells, facet in zip(self.cells[rows].T, self.facets, strict=True)
        ]

    def dimension(self, geometry: Geometry) -> int:
        return geometry.cells.dimension - (self.facets[0] is not None)

    def probe(self, geometry: Geometry) -> Factors:
        """Its factors on no entity. Those that vary within a straight one have an axis of two points."""
        if self.integrand not in self.probes:
            size = self.dimension(geometry) + 1
            sites = self.sites(geometry, np.zeros(0, int), np.full((2, size), 1 / size))
            self.probes[self.integrand] = evaluate(self.integrand, sites)
        return self.probes[self.integrand]

    def varies(self, geometry: Geometry) -> bool:
        return any(np.ndim(factor) and factor.shape[1] > 1 for factor in self.probe(geometry).values())


def sketch_of(statement: Statement, cells: Cells, element: Element) -> Sketch:
    cubic = basix.ufl.element("Lagrange", cell_type(cells.dimension), 3)  # UFL would simplify a lower one's derivatives
    return Sketch(cells.domain, element, ufl.FunctionSpace(cells.domain.ufl_domain(), cubic), statement.dtype)


def lowered(integrand: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return apply_derivatives(apply_algebra_lowering(integrand))


def integrals_of(statement: Statement, cells: Cells, element: Element) -> tuple[list[Integral], list[Integral]]:
    """Those of a and of b. Every rank gets the same list, over its own entities. Collective."""
    a, b = statement.forms(sketch_of(statement, cells, element))
    return list(form_integrals(a, cells)), list(form_integrals(b, cells))


def form_integrals(form: ufl.Form, cells: Cells) -> Iterator[Integral]:
    for integral in form.integrals():
        integrand = lowered(integral.integrand())
        if integral.metadata():  # a rule of the user's own is part of their problem
            raise Uncovered
        entities = _entities(integral, cells)
        probes: dict = {}
        if entities.ndim == 1:
            yield Integral(integrand, entities[:, None], (None,), probes)
            continue
        owners = entities[:, :, 0]
        facets = np.argmax(cells.order[owners] == entities[:, :, 1:], axis=2)
        for kind in np.ndindex((cells.dimension + 1,) * owners.shape[1]):
            yield Integral(integrand, owners[(facets == kind).all(axis=1)], kind, probes)


def _entities(integral: ufl.Integral, cells: Cells) -> np.ndarray:
    """Cells, or (cell, DOLFINx's facet) for each side of each facet."""
    kind, domain = integral.integral_type(), cells.domain
    shape = {"cell": (-1,), "exterior_facet": (-1, 1, 2), "interior_facet": (-1, 2, 2)}[kind]
    if (numbers := integral.subdomain_id()) != "everywhere":
        parts = dict(integral.subdomain_data())
        return np.concatenate([parts[number] for number in np.ravel(numbers)]).reshape(shape)
    if kind == "cell":
        return np.arange(cells.owned)
    if kind == "exterior_facet":
        return np.argwhere(on_boundary(domain)).reshape(shape)
    # Each interior facet belongs to one rank, which has both its cells.
    facets = cell_entities(domain, cells.dimension - 1).ravel()
    sides = np.argsort(facets, kind="stable")
    pairs = np.column_stack([sides[:-1], sides[1:]])[np.diff(facets[sides]) == 0]
    pairs = pairs[facets[pairs[:, 0]] < domain.topology.index_map(cells.dimension - 1).size_local]
    return np.stack(np.divmod(pairs, cells.dimension + 1), axis=2)
