"""A degree for each cell of a solid with layers. Most lie deep in these, and need far less than the outer ones."""

from dataclasses import dataclass
from math import comb

import numpy as np

from stekfem._meshes.domain import cell_entities, diameters, volumes
from stekfem._meshes.layout import REENTRANT, Graded, reentrant_meetings

LOWEST = 3
BELOW_AT_TIPS = 2  # degrees, in the long cells on a re-entrant edge; another layer makes up for them
_SHARE = 0.85  # of the tolerance, for the smooth error of the model
_BEYOND_LEAST = 1.3  # times what the highest degree in all cells would leave, if that is more
_HELPED = 0.5  # what is left of that error since a cell shares its entities with higher ones, which lie outwards
_BY_VOLUME = 0.55  # at one degree, the pieces of a cell have errors like their volumes to this power
# A thin cell that is as long as its parent holds its neighbours to its own degree along the edge, however thin it is.
# That costs this share of the parent's error, and the second where re-entrant edges meet.
_PINNING, _PINNING_AT_MEETINGS = 0.01, 0.03
_LONG = 2  # times the size of the innermost layer
_BESIDE_TIPS = 0.1  # of the error at a singularity without layers: what stays in those that will be cut
_COST = 1.5  # a cell costs its functions to this power
_ROOMY = 0.7  # of the share; where one degree for all would leave less, the tables of a higher one are not worth making


@dataclass(frozen=True)
class Taper:
    """Attributes:
    degree: One that would do for all cells.
    falls: For each degree that is allowed, from 0, the factor of the errors in the layout's `densities`. The
            second row is for cells at a weak edge.
    """

    degree: int
    falls: np.ndarray

    def degrees(self, graded: Graded) -> np.ndarray:
        """For the owned cells. Collective."""
        base, known, comm = graded.layout.base, graded.layout.densities, graded.domain.comm
        assert known is not None
        sizes, strong = (
            diameters(graded.domain)[: len(graded.cut)],
            (graded.exponents > 0) & (graded.exponents < REENTRANT),
        )
        least = np.where(strong & (~graded.cut | (sizes > _LONG * graded.reaches)), self.degree - BELOW_AT_TIPS, LOWEST)
        least = np.where(graded.cut & ~strong, self.degree, least.clip(min=LOWEST))

        # Bisection gains in proportion to the degree.
        weak, degrees = graded.exponents >= REENTRANT, np.arange(self.falls.shape[1])
        falls = self.falls[1 * weak] * 2.0 ** (-graded.from_base(known[:, -1:]) * degrees / self.degree)
        weights = volumes(graded.domain) ** _BY_VOLUME
        portions = weights / graded.from_base(graded.on_base(weights)) * np.where(weak, 1, _HELPED)
        meeting = reentrant_meetings(base)[cell_entities(base, 0)[: len(known)]].any(axis=1)
        pinning = np.where(meeting, _PINNING_AT_MEETINGS, _PINNING) / diameters(base)[: len(known)] ** 3
        pinning = graded.from_base(pinning) * sizes**3
        factors = portions[:, None] * falls + pinning[:, None] * (falls - falls[:, [self.degree]]).clip(min=0)
        errors = graded.from_base(known[:, :-1] * volumes(base)[:, None])
        if comm.allreduce(factors[:, self.degree] @ errors).max() < _ROOMY * _SHARE:
            factors = factors[:, : self.degree + 1]
        return _cheapest(graded, errors, factors, least)


def densities(graded: Graded, smooth: np.ndarray, tips: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """For each cell of the base, each mode's smooth error for its volume, and log₂ of its `gains` by bisection.

    Collective.
    """
    errors = graded.on_base(smooth + _BESIDE_TIPS * tips * ~graded.cut[:, None])
    return np.column_stack([errors / volumes(graded.layout.base)[:, None], gains])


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
