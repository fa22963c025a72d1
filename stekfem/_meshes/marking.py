"""Rules that choose the cells to refine. They reduce numbers across ranks and gather nothing."""

from mpi4py import MPI

import numpy as np

from stekfem._collective import count_before


def doerfler(comm: MPI.Comm, indicators: np.ndarray, theta: float) -> np.ndarray:
    """A smallest set of cells, over all ranks, whose squared indicators make up the fraction θ of the total."""
    ascending = np.sort(indicators)
    sums_from = np.append(np.cumsum(ascending[::-1])[::-1], 0.0)

    def sum_from(threshold: float) -> float:
        return comm.allreduce(float(sums_from[np.searchsorted(ascending, threshold)]))

    wanted = theta * sum_from(0.0)
    if not wanted > 0:
        return np.arange(len(indicators))
    # Non-negative doubles are ordered as their bits are, so bisection ends on an indicator's exact value.
    low, high = 0, int(np.float64(np.inf).view(np.int64))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sum_from(np.int64(middle).view(np.float64)) >= wanted else (low, middle)
    threshold, above = np.array([low, high]).view(np.float64)
    tied = np.flatnonzero(indicators == threshold)
    needed = max(int(np.ceil((wanted - sum_from(above)) / threshold)), 1)
    taken_before = count_before(comm, len(tied))
    return np.concatenate([np.flatnonzero(indicators > threshold), tied[: max(needed - taken_before, 0)]])


def equidistribute(
    comm: MPI.Comm,
    indicators: np.ndarray,
    exponents: np.ndarray,
    smooth_exponent: float,
    limits: np.ndarray,
    goal: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Plan the refinement that brings the indicators of each mode to a sum of `goal`, in equal shares.

    The model: halving a cell scales its squared error by 4^−α, with α the exponent of a singular vertex of the cell,
    and `smooth_exponent` without one.

    Args:
        indicators: Squared, as (cells, modes).
        exponents: As (cells, vertices); 0 at a regular vertex.
        limits: How often each cell can be halved. A mode that they keep from the goal gets the goal it can reach.

    Returns:
        The cells above their share, and for each vertex of each cell the number of halvings towards it.
    """
    rates = np.where(exponents > 0, np.minimum(exponents, smooth_exponent), smooth_exponent)
    slowest = rates.min(axis=1)
    irreducible = 4.0 ** (-slowest * limits)[:, None] * indicators
    indicators = (indicators - irreducible) / np.maximum(1, comm.allreduce(irreducible.sum(axis=0)) / goal)
    if comm.allreduce(indicators.sum(axis=0)).max() <= goal:
        return np.zeros(0, int), np.zeros(exponents.shape, np.int32)
    largest = np.log2(indicators.max(axis=1).clip(min=1e-300))
    low, high = np.log2(goal) - 50, np.log2(goal)
    for _ in range(12):
        share = (low + high) / 2
        halvings = np.ceil((largest - share).clip(min=0) / (2 * slowest))
        predicted = comm.allreduce(4.0 ** (-slowest * halvings) @ indicators)
        low, high = (share, high) if predicted.max() <= goal else (low, share)
    excess = (largest - low).clip(min=0)
    depths = np.where(rates < smooth_exponent, np.ceil(excess[:, None] / (2 * rates)), 0)
    return np.flatnonzero(excess > 0), np.minimum(depths, limits[:, None]).astype(np.int32)
