"""The form a − λb on each pair of modes, point by point, over a few cells or facets at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import ufl

from stekfem._derivatives.clusters import Clusters
from stekfem._derivatives.dials import Dialled, Jets
from stekfem._derivatives.polynomials import Polynomials
from stekfem._hp import basis
from stekfem._hp.basis import Jet
from stekfem._hp.integrals import Integral, form_integrals, sketch_of
from stekfem._hp.integrands import evaluate
from stekfem._hp.numbering import Cells
from stekfem._hp.sites import Geometry, Sites
from stekfem._spaces.space import Element
from stekfem._statements.statement import Expr, Statement

type Fluxes = dict[tuple[int, Jet], np.ndarray]

_ENTRIES_AT_ONCE = 60_000  # points times pairs, so that a patch's arrays stay in the processor's cache


@dataclass(frozen=True)
class Part:
    """An integrand of a or of b, with the integrals that share it."""

    integrand: Expr
    integrals: list[Integral]
    of_b: bool


def parts_of(
    statement: Statement, cells: Cells, element: Element, varied: str | None = None
) -> tuple[Dialled, list[Part]]:
    """With dials on the varied argument. Collective."""
    plain = sketch_of(statement, cells, element)
    sketch = Dialled(plain.domain, plain.element, plain.functions, plain.dtype, varied=varied)
    parts = []
    for form, of_b in zip(statement.forms(sketch), (False, True), strict=True):
        for integral in form.integrals():  # a user's own rule of quadrature has the same limit as ours
            integrals = list(form_integrals(ufl.Form([integral.reconstruct(metadata={})]), cells))
            parts.append(Part(integrals[0].integrand, integrals, of_b))
    return sketch, parts


@dataclass(frozen=True)
class Solved:
    """A statement with the modes of its clusters on the last mesh."""

    statement: Statement
    element: Element
    geometry: Geometry
    clusters: Clusters
    modes: Polynomials

    def parts(self, varied: str | None = None) -> tuple[Dialled, list[Part]]:
        return parts_of(self.statement, self.geometry.cells, self.element, varied)

    def patches(self, part: Part, rule: int) -> Iterator["Patch"]:
        """For quadrature of this degree."""
        clusters, sign = self.clusters, self.statement.sign
        multipliers = -clusters.values if part.of_b else np.full(len(clusters.values), sign)
        for integral in part.integrals:
            points, weights = basis.quadrature(integral.dimension(self.geometry), rule)
            at_once = max(_ENTRIES_AT_ONCE // (len(points) * len(multipliers)), 16)
            for start in range(0, len(integral.cells), at_once):
                rows = np.arange(start, min(start + at_once, len(integral.cells)))
                sides = integral.sites(self.geometry, rows, points)
                yield Patch(self, sides, sides[0].scale * weights, multipliers)


@dataclass(frozen=True)
class Patch:
    """Attributes:
    weights: Of the quadrature, as (entities, points).
    multipliers: Of each pair's integrand in the change of the user's eigenvalue.
    """

    solved: Solved
    sides: list[Sites]
    weights: np.ndarray
    multipliers: np.ndarray
    _jets: dict[int, Jets] = field(default_factory=dict)

    def unmultiplied(self) -> "Patch":
        return replace(self, multipliers=np.ones(1))

    def jets(self, side: int, order: int) -> Jets:
        """Of the modes, up to this order at least."""
        if (0,) * order not in self._jets.get(side, ()):
            self._jets[side] = self.solved.modes.jets(self.sides[side], order)
        return self._jets[side]

    def fluxes(self, integrand: Expr) -> Fluxes:
        """What multiplies each derivative of one mode in the symmetric part of an integrand, for each other mode."""
        factors = evaluate(integrand, self.sides)
        order = max((len(slot[1]) for slots in factors for slot in slots if slot), default=0)
        symmetric: dict = {}
        for (test, trial), factor in factors.items():
            for slots in ((test, trial), (trial, test)):
                symmetric[slots] = symmetric.get(slots, 0) + factor / 2
        fluxes: Fluxes = {}
        for (slot, (side, jet)), factor in symmetric.items():
            flux = (factor * self.weights)[..., None] * self.jets(side, order)[jet]
            fluxes[slot] = fluxes[slot] + flux if slot in fluxes else flux
        return fluxes

    def paired(self, values: np.ndarray, flux: np.ndarray) -> np.ndarray:
        """(valuesᵢ fluxⱼ + valuesⱼ fluxᵢ) / 2, times the multipliers, as (entities, points, pairs)."""
        first, second = self.solved.clusters.first, self.solved.clusters.second
        both = values[..., first] * flux[..., second] + values[..., second] * flux[..., first]
        return both * (self.multipliers / 2)

    def density(self, fluxes: Fluxes) -> np.ndarray:
        """The integrand times the weights and multipliers, as (entities, points, pairs)."""
        terms = (self.paired(self.jets(side, len(jet))[jet], flux) for (side, jet), flux in fluxes.items())
        return sum(terms, np.zeros((*self.weights.shape, len(self.solved.clusters.first))))
