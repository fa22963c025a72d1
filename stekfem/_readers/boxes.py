"""Which boxes of two sets meet, in time proportional to their number and to the pairs found."""

from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

BATCH = 2**16  # pairs handled at once: their arrays stay in the cache


def _tree(boxes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The box at each leaf of a complete binary tree, and the bounds of its nodes, level by level from the root."""
    from scipy.spatial import KDTree

    count, dim = len(boxes), boxes.shape[1] // 2
    depth = (count - 1).bit_length()
    # Spread evenly over the leaves, the boxes are halved where the k-d tree halves them. Spare leaves meet nothing.
    leaves = np.zeros(2**depth, dtype=np.int64)
    slots = (np.arange(count) << depth) // count
    leaves[slots] = KDTree(boxes[:, :dim] - boxes[:, dim:], leafsize=2).indices
    bounds = np.full((2**depth, 2 * dim), np.inf)
    bounds[slots] = boxes[leaves[slots]]
    levels = [bounds]
    while len(levels[0]) > 1:
        levels.insert(0, np.minimum(levels[0][::2], levels[0][1::2]))
    return leaves, levels


def bounding_boxes(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """A row a simplex: its least coordinates, then minus its greatest, so that a union is a minimum."""
    signed = np.hstack([points, -points])
    boxes = signed.take(simplices[:, 0], axis=0)
    for vertices in simplices.T[1:]:
        np.minimum(boxes, signed.take(vertices, axis=0), out=boxes)
    return boxes


def near_boxes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The boxes of `second` that share a cell of a grid with one of `first`. That is far cheaper than their tree."""
    dim, low = first.shape[1] // 2, first.min(axis=0)
    side, extent = int(len(second) ** (1 / dim)) + 2, (-low[dim:] - low[:dim]).clip(min=1e-300)

    def corners(boxes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Of the boxes on the grid, with their signs in a sum by inclusion and exclusion."""
        ends = []
        for axis, beyond in product(range(dim), (0, 1)):
            along = (-boxes[:, dim + axis] if beyond else boxes[:, axis]) - low[axis]
            lines = (along.clip(0, extent[axis]) / extent[axis] * (side - 2)).astype(np.int32)
            ends.append((lines + beyond) * side ** (dim - 1 - axis))
        for sides in product((0, 1), repeat=dim):
            yield (-1) ** sum(sides), reduce(np.add, (ends[2 * axis + beyond] for axis, beyond in enumerate(sides)))

    def summed(grid: np.ndarray) -> np.ndarray:
        return reduce(np.cumsum, range(dim), grid)

    steps = sum(sign * np.bincount(places, minlength=side**dim) for sign, places in corners(first))
    covered = summed(np.reshape(steps, (side,) * dim))[(slice(-1),) * dim] > 0
    before = summed(np.pad(covered, (1, 0))).astype(np.int32).ravel()
    return np.flatnonzero(sum(sign * before.take(places) for sign, places in corners(second)))


def meeting_pairs(first: np.ndarray, second: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of indices (i, j) such that box i of `first` meets box j of `second`."""
    if not len(near := near_boxes(first, second)):
        return
    (leaves, levels), (other_leaves, other_levels) = _tree(first), _tree(second[near])
    other_leaves = near[other_leaves]
    levels = [-np.roll(level, first.shape[1] // 2, axis=1) for level in levels]
    root: np.ndarray = np.zeros(1, dtype=np.int64)
    pending = [(0, 0, root, root)]
    while pending:
        depth, other_depth, i, j = pending.pop()
        within = other_levels[other_depth].take(j, axis=0) <= levels[depth].take(i, axis=0)
        meet = reduce(np.logical_and, within.T)
        i, j = i[meet], j[meet]
        below, other_below = len(levels) - 1 - depth, len(other_levels) - 1 - other_depth
        if below == other_below == 0:
            yield leaves[i], other_leaves[j]
            continue
        if below and (depth <= other_depth or not other_below):
            depth, i, j = depth + 1, (2 * i[:, None] + [0, 1]).ravel(), np.repeat(j, 2)
        else:
            other_depth, i, j = other_depth + 1, np.repeat(i, 2), (2 * j[:, None] + [0, 1]).ravel()
        pending += [(depth, other_depth, i[k : k + BATCH], j[k : k + BATCH]) for k in range(0, len(i), BATCH)]
