"""Steklov enclosures: Rayleigh–Ritz from above, Lehmann–Goerisch with H(div) fluxes from below."""

from dataclasses import replace

import numpy as np

from stekfem._algebra.matrices import total
from stekfem._bounds.crouzeix_raviart import CoarseBounds
from stekfem._bounds.lehmann import lehmann
from stekfem._estimates.assessment import ROUND_OFF, Assessment, Goal
from stekfem._estimates.flux import Fluxes
from stekfem._meshes.domain import bounding_box
from stekfem._problems.steklov import SteklovStatement
from stekfem._statements.system import Modes, System

_POINCARE_SHARE = 0.1  # δ: so much of the energy goes to control ‖v‖ in the domain, which c = 0 does not


class SteklovEnclosure:
    def __init__(self, statement: SteklovStatement, goal: Goal) -> None:
        assert statement.reaction.number is not None
        self._statement, self._goal, self._reaction = statement, goal, statement.reaction.number.real
        self._coarse = CoarseBounds(statement.domain, self._reaction)
        self._lower = np.zeros(0)  # the best so far; they hold on every later mesh

    def assess(self, system: System, modes: Modes) -> Assessment:
        space = system.space
        values, vectors, _ = system.polish(modes.vectors)
        count = len(values)
        self._lower = np.append(self._lower, np.zeros(count - len(self._lower)))
        # Enclose up to the gap that the coarse bounds can show most cheaply: they lose C² of 1/λ.
        top = self._goal.stop + int(np.argmax(-np.diff(1 / values[self._goal.stop - 1 :].clip(min=1e-300))))
        gap, shift = values[top] - values[top - 1], -values[top] / 4

        fluxes = Fluxes(self._statement, space, space.element.degree, self._length(-shift), -1 / shift)
        enclosed = values[: top + 1], space.expand(vectors[:, : top + 1])
        solutions = fluxes.solve(*enclosed)
        indicators = fluxes.indicators(*enclosed, solutions) / (1 - _POINCARE_SHARE)
        estimators = np.zeros(count)
        estimators[: top + 1] = total(space.comm, indicators.sum(axis=0))
        resolved = estimators.max() < gap / 8
        self._separate(values, top, resolved)

        residuals = fluxes.gram(values[:top], enclosed[1][:, :top], solutions[:, :top]) / (1 - _POINCARE_SHARE)
        sharp = lehmann(values[:top], residuals, self._lower[top], shift)
        rounding = ROUND_OFF[2] * (np.abs(values) - shift)
        self._lower[:top] = np.maximum(self._lower[:top], space.comm.bcast(sharp) - rounding[:top])
        bounds = np.column_stack([np.maximum.accumulate(self._lower), values + rounding])
        widths = bounds[:, 1] - bounds[:, 0]
        # The unwanted modes need only leave the gap open.
        widths[self._goal.stop :] = np.minimum(widths, self._goal.clearances(values))[self._goal.stop :]
        widths[: self._goal.start] = np.minimum(widths, self._goal.clearances(values))[: self._goal.start]
        indicators *= (values[top] - shift) / np.maximum(self._lower[top] - values[: top + 1], gap / 4)
        limits = np.full(count, (values[top] - shift) / 16)
        modes = replace(modes, values=values, vectors=vectors)
        return Assessment(
            values, widths, 2 * rounding, modes, estimators, indicators, np.arange(top + 1), bounds, limits
        )

    def _length(self, gamma: float) -> float:
        """ℓ of the flux functional, from ‖v‖² ≤ (4R²/d²) ‖∇v‖² + (2R/d) ‖v‖²_∂ in a ball of radius R."""
        low, high = bounding_box(self._statement.domain)
        ratio = np.linalg.norm(high - low) / len(low)
        constant = max(ratio**2, ratio / gamma)
        return float(np.sqrt((1 - _POINCARE_SHARE) / (self._reaction + _POINCARE_SHARE / constant)))

    def _separate(self, values: np.ndarray, top: int, resolved: bool) -> None:
        """Raise the lower bound of eigenvalue top + 1 well above Ritz value top, once the gap is known to be there."""
        enough = values[top - 1] + (values[top] - values[top - 1]) / 4
        if self._lower[top] >= enough or not resolved and self._lower[top] > 0:
            return
        if resolved:
            self._coarse.refine_boundary(0.7 * (1 / enough - 1 / values[top]))
        while True:
            coarse = self._coarse.lower_bounds(top + 1, values[top])
            self._lower[: top + 1] = np.maximum(self._lower[: top + 1], coarse)
            if self._lower[top] >= enough or not resolved:
                return
            self._coarse.refine_everywhere()
