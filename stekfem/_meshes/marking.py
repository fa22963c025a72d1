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
    comm: MPI.Comm, indicators: np.ndarray, gains: np.ndarray, limits: np.ndarray, goal: float
) -> tuple[np.ndarray, float]:
    """How many steps each item needs for the indicators of each mode to sum to `goal`, in equal shares.

    Args:
        indicators: Squared, as (items, modes).
        gains: log₂ of the factor by which one step divides an item's indicators.
        limits: The most steps for each item. A mode that they keep from the goal gets a goal that it can reach.

    Returns:
        The steps, and the largest sum that is then expected.
    """
    irreducible = 2.0 ** (-gains * limits)[:, None] * indicators
    stuck = comm.allreduce(irreducible.sum(axis=0))
    scaled = (indicators - irreducible) / np.maximum(1, stuck / goal)
    steps = np.zeros(len(gains))
    if comm.allreduce(scaled.sum(axis=0)).max() > goal:
        largest = np.log2(scaled.max(axis=1).clip(min=1e-300))
        low, high = np.log2(goal) - 30, np.log2(goal)
        for _ in range(10):
            share = (low + high) / 2
            predicted = comm.allreduce(2.0 ** (-gains * np.ceil((largest - share).clip(min=0) / gains)) @ scaled)
            low, high = (share, high) if predicted.max() <= goal else (low, share)
        steps = np.minimum(np.ceil((largest - low).clip(min=0) / gains), limits)
    return steps.astype(np.int32), float(comm.allreduce(2.0 ** (-gains * steps) @ indicators).max())
