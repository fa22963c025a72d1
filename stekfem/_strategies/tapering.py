"""A degree for each cell of a solid with layers. Most cells lie deep in these, and need far less than the outer ones."""

from dataclasses import dataclass
from math import comb

import numpy as np

from stekfem._meshes.domain import cell_entities, diameters, volumes
from stekfem._meshes.layout import Graded, reentrant_meetings

LOWEST = 3
_ROOMY=0.7
_AT_WEAK=2
_LONG,_PINNED,_BY_LENGTH=2,(0.02,0.06),3
_BY_VOLUME = 0.55  # at one degree, the pieces of a cell have errors like their volumes to this power
_COST = 1.5  # a cell costs its functions to this power
_BESIDE_TIPS = 0.1  # of a tip's error: what it may leave in the layers that are cut from it


@dataclass(frozen=True)
class Taper:
    """Attributes:
    falls: For each degree that is allowed, from 0, the factor of the layout's `densities`.
    at_strong, at_weak: The degrees of the tips for which the layers were planned.
    """

    falls: np.ndarray
    at_strong: int
    at_weak: int
    goal: float

    def degrees(self, graded: Graded) -> np.ndarray:
        """Collective."""
        layout, owned = graded.layout, len(graded.cut)
        sizes = diameters(graded.domain)[:owned]
        strong = (graded.exponents > 0) & (graded.exponents < 0.9)
        least = np.where(strong & (~graded.cut | (sizes > _LONG * graded.reaches)), self.at_strong, LOWEST)
        least = np.where(graded.cut & ~strong, self.at_weak, least)
        weights = volumes(graded.domain) ** _BY_VOLUME
        portions = weights / graded.from_base(graded.on_base(weights))
        lengths = sizes / graded.from_base(diameters(layout.base)[: len(layout.skin)])
        meeting = reentrant_meetings(layout.base)[cell_entities(layout.base, 0)[: len(layout.skin)]].any(axis=1)
        portions = np.maximum(portions, graded.from_base(np.where(meeting, *_PINNED[::-1])) * lengths**_BY_LENGTH)
        portions *= np.where(graded.exponents >= 0.9, _AT_WEAK, 1)
        errors = graded.from_base(layout.densities * volumes(layout.base)[:, None]) * portions[:, None]
        roomy = self.falls[-2] * graded.domain.comm.allreduce(errors.sum(axis=0)).max() < _ROOMY * self.goal
        falls = self.falls[:-1] if roomy and len(self.falls) > self.at_weak + 1 else self.falls
        return cheapest_degrees(graded, errors, falls[None], least, self.goal)


def densities(graded: Graded, smooth: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """For each cell of the base and each mode, the smooth error for its volume. Collective."""
    return graded.on_base(smooth + _BESIDE_TIPS * tips) / volumes(graded.layout.base)[:, None]


def cheapest_degrees(graded: Graded, errors: np.ndarray, falls: np.ndarray, least: np.ndarray, goal: float) -> np.ndarray:
    """Those with which the errors of each mode sum to `goal`, or come close to the least that they can. Collective.

    Args:
        errors: As (owned cells, modes).
        falls: As (owned cells or 1, degrees from 0): their factors at each degree that is allowed.
        least: The degree that each cell must have.
    """
    comm, degrees = graded.domain.comm, np.arange(falls.shape[1])
    costs = np.where(degrees < least[:, None], np.inf, [comb(degree + 3, 3) ** _COST for degree in degrees])
    falls, cells = np.broadcast_to(falls, costs.shape), np.arange(len(errors))
    stuck = comm.allreduce(falls[:, -1] @ errors)
    errors = errors / np.maximum(goal, 1.15 * stuck)
    largest = errors.max(axis=1, keepdims=True) * falls

    def at_price(logarithm: float) -> np.ndarray:
        return np.argmin(costs + 2**logarithm * largest, axis=1)

    low, high = 0.0, 48.0
    for _ in range(12):
        price = (low + high) / 2
        met = comm.allreduce(falls[cells, at_price(price)] @ errors).max() <= 1
        low, high = (low, price) if met else (price, high)
    return at_price(high)
