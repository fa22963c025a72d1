"""A degree for each cell of a solid with layers. Most lie deep in these, and need far less than the outer ones."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from stekfem._meshes.domain import diameters, slenderness, volumes
from stekfem._meshes.layout import REENTRANT, Graded

LOWEST = 3
LEAST_TAPERED = 5  # a lower degree leaves too little to save
_SHARE = 0.75  # of the tolerance, for the smooth error of the model
_BEYOND_LEAST = 1.3  # times what the highest degree in all cells would leave, if that is more
_ROOMY = 0.85  # of the share; if one degree for all would leave less, a higher one's tables are not worth making
_COST = 1.5  # a cell costs its functions to this power
_BY_VOLUME = 0.62  # at one degree, the pieces of a cell have errors like their volumes to this power
# A cell shares entities with higher ones further out. That leaves so much of its error for each degree added, at least:
_HELPED, _MOST_HELPED = 0.85, 0.55
# A needle holds its neighbours to its own degree along the edge, however thin it is. If it is as long as its parent,
# that costs this share of the parent's error, for a mode that varies along the edge.
_PINNING = 0.06
PLUMP = 4.0  # a parent with a greater `slenderness` has more of its error along the edge
_MOST_SLENDER = 2.0  # times that; beyond it the share grows no further
_FAST_RATE, _RING_RATE = 0.05, 0.23  # of a degree: at best, and at worst away from the edges
_TRUSTED = 0.6  # of the gain that the plan expects of a bisection, which may leave a cell as long as it was
_SLOW = 1.5  # at an edge with a smaller α, the error falls more slowly with the degree than the plan's rates
_SHORT = 0.1  # of its parent's size; only a shorter piece may get a lower degree than the last level had there
_LONG = 2  # times the size of the innermost layer
_BESIDE_TIPS = 0.1  # of the error at a singularity without layers: what stays in those that will be cut


@dataclass(frozen=True)
class Taper:
    """Attributes:
    last, degree: One that would do for all cells: on the last level, and on the next.
    rates: The factor by which the error falls from each degree to the next, from 0 to the highest that is allowed.
    densities: For each owned cell of the last base, each mode's smooth error for the volume.
    before: Likewise, the least degree of its long pieces.
    gains: Likewise, log₂ of what the bisections to come will divide its error by.
    """

    last: int
    degree: int
    rates: np.ndarray
    densities: np.ndarray
    before: np.ndarray
    gains: np.ndarray

    def applied(self, graded: Graded) -> Graded:
        """A mesh whose layout was `traced` from the last base, with its degrees. Collective."""
        base, comm, densities = graded.layout.base, graded.domain.comm, graded.layout.from_origin(self.densities)
        before, gains = graded.from_origin(self.before), graded.from_origin(self.gains)[:, None]
        exponents, lengths, weak = graded.exponents, _lengths(graded), graded.exponents >= REENTRANT
        at_tip = (exponents > 0) & (~graded.cut | (diameters(graded.domain)[: len(weak)] > _LONG * graded.reaches))
        least = np.where(at_tip & ~weak, tip_degree(self.degree), LOWEST)
        least = np.where(weak & (graded.cut | (exponents < _SLOW)), self.degree, least)
        least = np.maximum(least, before * (lengths > _SHORT))

        # Bisection gains in proportion to the degree.
        falls = np.where(weak[:, None], self._falls(1), self._falls(_RING_RATE))
        falls *= 2.0 ** (-_TRUSTED * gains * np.arange(falls.shape[1]) / self.degree)
        weights, helped = volumes(graded.domain) ** _BY_VOLUME, max(_HELPED ** (self.degree - self.last), _MOST_HELPED)
        portions = weights / graded.from_base(graded.on_base(weights)) * np.where(weak, 1, helped)
        pinning = _PINNING * lengths**3 * graded.from_base(slenderness(base) / PLUMP).clip(1, _MOST_SLENDER) ** 2
        factors = portions[:, None] * falls + pinning[:, None] * (falls - falls[:, [self.degree]]).clip(min=0)
        errors = graded.from_base(densities * volumes(base)[:, None])
        if comm.allreduce(factors[:, self.degree] @ errors).max() < _ROOMY * _SHARE:
            factors = factors[:, : self.degree + 1]
        degrees = _cheapest(graded, errors, factors, least.clip(max=self.degree))
        return replace(graded, degrees=degrees, even_degree=self.degree)

    def _falls(self, slowest: float) -> np.ndarray:
        """At each degree, the error over the last level's. Towards lower ones it is a fast rate that is safe."""
        rates = np.minimum(self.rates, np.where(np.arange(len(self.rates)) < self.last, _FAST_RATE, slowest))
        falls = np.cumprod([1, *rates])
        return falls / falls[self.last]


def tip_degree(degree: int) -> int:
    """Of the needles on a re-entrant edge. It triples their error, which less than one more layer makes up for."""
    return round(2 / 3 * degree)


def densities_of(graded: Graded, smooth: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """`Taper.densities`, from the two parts of the indicators. Collective."""
    errors = graded.on_base(smooth + _BESIDE_TIPS * tips * ~graded.cut[:, None])
    return errors / volumes(graded.layout.base)[:, None]


def least_degrees(graded: Graded, degrees: np.ndarray) -> np.ndarray:
    """`Taper.before`, from the degrees of the owned cells. Collective."""
    each = np.arange(graded.domain.comm.allreduce(degrees.max(initial=0), max) + 1)
    return np.argmax(graded.on_base((degrees[:, None] == each) & (_lengths(graded) > _SHORT)[:, None]) > 0, axis=1)


def _lengths(graded: Graded) -> np.ndarray:
    """Of the owned cells, over those of the cells that they were cut from."""
    parents = diameters(graded.layout.base)[: len(graded.layout.skin)]
    return diameters(graded.domain)[: len(graded.cut)] / graded.from_base(parents)


def _cheapest(graded: Graded, errors: np.ndarray, factors: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The degrees with which each mode's errors sum to their share, or come close to the least that they can.

    Args:
        errors: As (cells, modes).
        factors: Of these, as (cells, degrees from 0).
        least: The degree that each cell must have.
    """
    comm, degrees, cells = graded.domain.comm, np.arange(factors.shape[1]), np.arange(len(errors))
    costs = np.where(degrees < least[:, None], np.inf, [comb(degree + 3, 3) ** _COST for degree in degrees])
    errors = errors / np.maximum(_SHARE, _BEYOND_LEAST * comm.allreduce(factors[:, -1] @ errors))
    largest = errors.max(axis=1, keepdims=True) * factors

    def at_price(logarithm: float) -> np.ndarray:
        return np.argmin(costs + 2**logarithm * largest, axis=1)

    low, high = 0.0, 48.0
    for _ in range(12):
        price = (low + high) / 2
        met = comm.allreduce(factors[cells, at_price(price)] @ errors).max() <= 1
        low, high = (low, price) if met else (price, high)
    return at_price(high)
