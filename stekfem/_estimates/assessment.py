"""What an error estimate delivers, and what the user asks of it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stekfem._algebra.pencil import ordering_keys
from stekfem._statements.statement import Statement
from stekfem._statements.system import Modes, System

# Of an eigenvalue, relative, by the order of the problem. Polished values are good to a fraction of this.
ROUND_OFF = {2: 1e-13, 4: 1e-11}


@dataclass(frozen=True)
class Assessment:
    """Attributes:
    values: The eigenvalues to report.
    errors: Their error bars.
    floors: The part of each bar that no refinement removes.
    modes: The eigenpairs to carry on with.
    estimators: Each mode's η², with b(u, u*) = 1.
    indicators: Its share on each owned cell, as (cells, assessed modes).
    assessed: The positions of the modes that have indicators.
    bounds: Guaranteed enclosures, as (modes, 2).
    limits: Errors that the estimate itself needs the modes to reach.
    forced: Cells to refine whatever their indicators.
    lost: Whether a value has left its place in the spectrum.
    obstacle: What makes up most of the floors, as a key of `stopping.REASONS`.
    """

    values: np.ndarray
    errors: np.ndarray
    floors: np.ndarray
    modes: Modes
    estimators: np.ndarray
    indicators: np.ndarray
    assessed: np.ndarray
    bounds: np.ndarray | None = None
    limits: np.ndarray | float = np.inf
    forced: np.ndarray | None = None
    lost: bool = False
    obstacle: str = "round-off"


class Estimate(Protocol):
    def assess(self, system: System, modes: Modes) -> Assessment:
        """Collective. It is called once a mesh, with each mode in the same position every time."""


@dataclass(frozen=True)
class Goal:
    """Which of the carried modes are wanted, and how accurately.

    Attributes:
        start: The rank, among the carried modes and from 0, of the first one wanted.
        stop: One more than that of the last.
        unit: About the size of the first nonzero eigenvalue; 0 if no eigenvalue can be zero.
        zero_bar: A value counts as zero only once its bar is below this share of the unit.
    """

    start: int
    stop: int
    tolerance: float | None
    target: complex | None
    unit: float
    zero_bar: float = np.inf

    def keys(self, values: np.ndarray) -> np.ndarray:
        return ordering_keys(values, self.target)

    def wanted(self, values: np.ndarray) -> np.ndarray:
        if self.target is None:
            return np.arange(self.start, self.stop)
        return np.argsort(self.keys(values), kind="stable")[self.start : self.stop]

    def scales(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """What each error is relative to: the eigenvalue, or for a zero one the first that is surely nonzero."""
        sizes = np.abs(values)
        nonzero = sizes > errors
        unit = sizes[nonzero].min() if self.unit and nonzero.any() else self.unit
        small = ~nonzero & (sizes < 0.01 * unit)
        return np.where(small, np.where(errors / self.zero_bar <= unit, unit, errors), sizes).clip(min=1e-300)

    def worst(self, values: np.ndarray, errors: np.ndarray) -> float:
        """The largest relative error of a wanted eigenvalue, counting the neighbours that could take its place."""
        return float(((errors - self.clearances(values)) / self.scales(values, errors)).max())

    def clearances(self, values: np.ndarray) -> np.ndarray:
        """How far each mode is from the wanted ones in the order of the spectrum."""
        keys = self.keys(values)
        wanted = keys[self.wanted(values)]
        return np.maximum(keys - wanted.max(), wanted.min() - keys).clip(min=0)


def first_nonzero(values: np.ndarray, noise: float) -> float:
    """`Goal.unit`. Eigenvalues below a jump by a factor of 100 may be zeros; their error bars decide."""
    sizes = np.sort(np.abs(values))
    jumps = np.flatnonzero(sizes[1:] > 100 * sizes[:-1] + 100 * noise)
    return float(sizes[jumps[-1] + 1 if len(jumps) else 0])


def matching(previous: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The order of `values` that puts each where the nearest of `previous` stood; new ones go last."""
    distances = np.abs(previous[:, None] - values)
    order = np.full(len(previous), -1)
    taken = np.zeros(len(values), bool)
    for old, new in zip(
        *np.unravel_index(np.argsort(distances, axis=None, kind="stable"), distances.shape), strict=True
    ):
        if order[old] < 0 and not taken[new]:
            order[old], taken[new] = new, True
    return np.concatenate([order[order >= 0], np.flatnonzero(~taken)])


def saturation(degree: np.ndarray | int, richer: np.ndarray | int, exponent: np.ndarray | float = 0.5) -> np.ndarray:
    """The error over the part of it that a richer degree removes, where the error falls like p^(−4α)."""
    return 1 / (1 - (degree / richer) ** (4 * np.asarray(exponent)))


def round_off_floors(statement: Statement, values: np.ndarray, shift: complex) -> np.ndarray:
    """Without a definite a, eigenvalues may be small differences of large terms."""
    least = 0 if statement.definite else np.abs(values - shift).min()
    return ROUND_OFF[statement.order] * np.maximum(np.abs(values), least)
