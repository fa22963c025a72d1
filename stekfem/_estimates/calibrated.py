"""Error bars from the papers' estimators, whose constants are measured during the run.

The eigenvalue error is about C·η². Between two meshes the eigenvalue moves by C times the fall of η², which gives C.
"""

from collections.abc import Callable

import numpy as np

from stekfem._algebra.matrices import total
from stekfem._estimates.assessment import ROUND_OFF, Assessment, Goal, matching
from stekfem._estimates.flux import Fluxes
from stekfem._meshes.domain import misplaced_shares
from stekfem._problems.second_order import SecondOrder
from stekfem._statements.system import Modes, System

type Indicators = Callable[[System, np.ndarray, np.ndarray], np.ndarray]

_MARGIN = 2.5  # on the test problems the constant grew by up to 2 after it was measured
_MEMORY = 3  # meshes; a bisection pattern repeats within so many
_FALLS = (2.5, 10.0)  # of η², over which the constant is measured


def flux_indicators(order: int) -> Indicators:
    def indicators(system: System, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        statement = system.statement
        assert isinstance(statement, SecondOrder)
        fluxes = Fluxes(statement, system.space, order, statement.length, statement.length)
        coefficients = system.space.expand(vectors)
        return fluxes.indicators(values, coefficients, fluxes.solve(values, coefficients))

    return indicators


class Calibrated:
    """Attributes:
    first_errors: The errors on the first mesh, if they were measured.
    least_factor: Error bars are never below this times η².
    """

    def __init__(
        self, indicators: Indicators, goal: Goal, first_errors: np.ndarray | None, least_factor: float
    ) -> None:
        self._indicators, self._goal, self._least_factor = indicators, goal, least_factor
        self._first_errors = first_errors
        self._errors = np.zeros(0)
        self._history: list[list[tuple[complex, float]]] = []
        self._first_constants: list[float] = []

    def assess(self, system: System, modes: Modes) -> Assessment:
        values = modes.values
        new = len(values) - len(self._errors)
        errors = np.append(self._errors, np.full(new, np.inf))
        self._history += [[] for _ in range(new)]
        # Modes that are clear of the wanted ones need no more attention.
        assessed = np.flatnonzero(self._goal.clearances(values) <= errors)
        indicators = self._indicators(system, values[assessed], modes.vectors[:, assessed])
        straightened = system.space.domain.outline.shape is not None and not system.space.curved
        if straightened:  # a polygon in place of a curved domain costs as much as the element does, unseen
            relative = system.statement.order * misplaced_shares(system.space.domain)
            indicators += np.outer(relative, np.abs(values[assessed]))
        estimators = np.zeros(len(values))
        estimators[assessed] = total(system.space.comm, indicators.sum(axis=0))
        floors = system.pencil.noise(modes.vectors)
        for j in range(len(values) - new, len(values)):
            self._first_constants.append(self._first_constant(system, j, estimators[j], floors[j]))

        if np.any((floors > 0.01 * errors)[assessed]):
            values = self._polished(system, modes)
            # What the matrix's rounding did to the value it does, squared, to the polished one.
            scales = np.abs(values - system.pencil.shift)
            floors = np.minimum(floors, ROUND_OFF[system.statement.order] * scales + 100 * floors**2 / scales)
        constants = np.array([self._constant(j, values[j], estimators[j], floors[j]) for j in assessed.tolist()])
        # One mode's constant may be small by chance, where errors of both signs cancel.
        constants = _MARGIN * np.maximum(constants, np.median(constants) / 2)
        # Without conformity the eigenvalues need not move steadily, and the measurement is less telling.
        unsteady = straightened or system.space.element.family != "lagrange"
        least = max(self._least_factor, typical_constant(system) * unsteady)
        errors[assessed] = np.maximum(constants, least) * estimators[assessed]
        errors[assessed] += (floors + _MARGIN * modes.algebraic)[assessed]
        self._errors = errors
        clear = self._goal.clearances(values)[assessed] > errors[assessed]
        return Assessment(values, errors, floors, modes, estimators, indicators[:, ~clear], assessed[~clear])

    def _first_constant(self, system: System, mode: int, estimator: float, noise: float) -> float:
        if self._first_errors is None or mode >= len(self._first_errors) or estimator <= noise:
            return typical_constant(system)
        return max(self._first_errors[mode] / estimator, typical_constant(system) / 20)

    def _constant(self, mode: int, value: complex, estimator: float, noise: float) -> float:
        rows = self._history[mode]
        rows.append((value, estimator))
        measured = []
        # Above degree 1 the constant swings from mesh to mesh, so the last few measurements all count.
        for end in range(max(len(rows) - _MEMORY, 0), len(rows)):
            for fall in _FALLS:
                start = next((row for row in reversed(rows[:end]) if row[1] > fall * rows[end][1] + noise), None)
                if start is not None:
                    measured.append(abs(start[0] - rows[end][0]) / (start[1] - rows[end][1]))
        first = self._first_constants[mode]
        # One pair of meshes may both be too coarse to tell.
        return max(*measured, first / 4) if len(measured) > 2 else max([first, *measured])

    @staticmethod
    def _polished(system: System, modes: Modes) -> np.ndarray:
        values = system.polish(modes.vectors)[0]
        return values if system.pencil.target is None else values[matching(modes.values, values)]


def typical_constant(system: System) -> float:
    """A generous guess at error / η², for meshes on which it cannot be measured."""
    element = system.space.element
    if element.family == "morley":
        return 0.1 if system.space.mesh.topology.dim == 2 else 0.04
    return 0.4 if element.family == "lagrange" else 0.6 if element.degree == 2 else 0.12
