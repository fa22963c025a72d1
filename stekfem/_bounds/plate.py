"""Clamped plate enclosures: Morley from below, Argyris from above."""

from mpi4py import MPI

import numpy as np

from stekfem._algebra.eigensolver import eigenpairs
from stekfem._algebra.matrices import total
from stekfem._bounds.lehmann import discrete_lower_bounds
from stekfem._estimates.assessment import Assessment, Goal
from stekfem._meshes.domain import diameters, owned_cells
from stekfem._meshes.marking import doerfler
from stekfem._meshes.refinement import refine_cells, refine_uniformly
from stekfem._spaces.space import Element
from stekfem._statements.statement import Statement
from stekfem._statements.system import Modes, System

_BESSEL_ZERO = 3.8317059702  # j₁,₁, rounded down
_KAPPA = np.sqrt(1 / 48 + 1 / _BESSEL_ZERO**2)
# ‖u − Iu‖ ≤ C h² ‖D²(u − Iu)‖ for the Morley interpolant
MORLEY_CONSTANT = np.sqrt((_KAPPA**2 + _KAPPA) / 12) + _KAPPA / _BESSEL_ZERO


class PlateEnclosure:
    def __init__(self, statement: Statement, goal: Goal) -> None:
        self._statement, self._goal = statement, goal
        self._argyris_domain = statement.domain
        self._upper = np.zeros(0)
        self._last_gain = np.inf
        self._lower = np.zeros(goal.stop)

    def assess(self, system: System, modes: Modes) -> Assessment:
        goal, space = self._goal, system.space
        # Two modes past a cluster show its multiplicity, and a gap for Lehmann's bound.
        cluster = np.count_nonzero(modes.values < 1.02 * modes.values[goal.stop - 1])
        modes = modes[: max(cluster + 2, len(self._upper))]
        count, unasked = len(modes.values), len(modes.values) - goal.stop
        if count > len(self._upper):
            self._upper, self._last_gain = np.append(self._upper, np.full(count - len(self._upper), np.inf)), np.inf
        discrete = discrete_lower_bounds(system.pencil, goal.stop, (modes.values, modes.vectors) if unasked else None)
        sizes = diameters(space.domain)[: owned_cells(space.domain)]
        largest = space.comm.allreduce(sizes.max(initial=0), MPI.MAX)
        self._lower = np.maximum(self._lower, discrete / (1 + (MORLEY_CONSTANT * largest**2) ** 2 * discrete))
        # Argyris converges far faster, so it has its own mesh, refined only while its gains matter.
        while np.isinf(self._last_gain) or self._last_gain > 0.02 * (self._widths() / self._lower)[goal.start :].min():
            self._improve_upper_bounds()

        assessed = np.arange(goal.start, goal.stop)
        indicators = system.residual_indicators(modes.values[assessed], modes.vectors[:, assessed])
        estimators = np.zeros(count)
        estimators[assessed] = total(space.comm, indicators.sum(axis=0))
        # The other modes are not asked for, and the bounds do not depend on them.
        widths = np.zeros(count)
        widths[assessed] = self._widths()[assessed]
        # The term in h⁴ may take a tenth of the width.
        tolerated = 0.1 * (widths / self._upper**2)[assessed].min()
        forced = np.flatnonzero((MORLEY_CONSTANT * sizes**2) ** 2 > tolerated)
        floors = 10 * system.pencil.noise(modes.vectors)
        bounds = np.column_stack([np.pad(self._lower, (0, unasked), "edge"), self._upper])
        return Assessment(self._upper, widths, floors, modes, estimators, indicators, assessed, bounds, forced=forced)

    def _widths(self) -> np.ndarray:
        return self._upper[: self._goal.stop] - self._lower

    def _improve_upper_bounds(self) -> None:
        statement, count, wanted = self._statement, len(self._upper), slice(self._goal.start, self._goal.stop)
        while (space := statement.space(self._argyris_domain, Element("argyris", 5))).size < 2 * count + 8:
            self._argyris_domain = refine_uniformly(self._argyris_domain)[0]
        system = System.assemble(statement, space, 0.0, None)
        values, vectors, _ = system.polish(eigenpairs(system.pencil, count)[1][:, :count])
        upper = np.minimum(self._upper, values * (1 + 1e-10) + system.pencil.noise(vectors))
        self._last_gain, self._upper = float(((self._upper - upper) / upper)[wanted].max()), upper
        indicators = system.residual_indicators(values[wanted], vectors[:, wanted]) @ (1 / values[wanted])
        self._argyris_domain = refine_cells(space.domain, doerfler(space.comm, indicators, 0.8))[0]
