"""Piecewise polynomials with their derivatives at the sites of an integral."""

import numpy as np

from stekfem._hp import basis
from stekfem._hp.basis import Jet
from stekfem._hp.numbering import Cells
from stekfem._hp.sites import Sites, field_at
from stekfem._meshes.domain import CellField


class Tables:
    """The basis of one degree at the few sets of reference points that a mesh's integrals use."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self._known: dict[tuple, np.ndarray] = {}

    def at(self, sites: Sites, orders: tuple[int, ...]) -> np.ndarray:
        """As (points × jets, functions)."""
        if (key := (sites.points.tobytes(), orders)) not in self._known:
            table = basis.tabulate(self.degree, sites.points, orders).swapaxes(0, 1)
            self._known[key] = table.reshape(-1, table.shape[2])
        return self._known[key]


class Polynomials:
    """Several on each cell."""

    def __init__(self, cells: Cells, field: CellField) -> None:
        self._tables = Tables(degree := max(field.degree, 1))
        nodes = basis.nodes(cells.dimension, degree)
        values = field_at(cells, field, np.arange(len(cells.order)), nodes)
        self._coefficients = basis.interpolation(cells.dimension, degree) @ (values + np.zeros((len(nodes), 1)))

    def jets(self, sites: Sites, order: int) -> dict[Jet, np.ndarray]:
        """The derivatives up to an order, each as (cells, points, polynomials)."""
        orders = tuple(range(order + 1))
        jets = basis.jets_of(sites.points.shape[1] - 1, orders)
        values = self._tables.at(sites, orders) @ self._coefficients[sites.cells]
        values = values.reshape(len(sites.cells), len(sites.points), len(jets), values.shape[2])
        return dict(zip(jets, np.moveaxis(sites.chain_rule(orders) @ values if order else values, 2, 0), strict=True))
