"""Which boxes of two sets meet, in time proportional to their number and to the pairs found."""

from collections.abc import Iterator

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
    boxes = signed[simplices[:, 0]]
    for vertices in simplices.T[1:]:
        np.minimum(boxes, signed[vertices], out=boxes)
    return boxes


def meeting_pairs(first: np.ndarray, second: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of indices (i, j) such that box i of `first` meets box j of `second`."""
    (leaves, levels), (other_leaves, other_levels) = _tree(first), _tree(second)
    levels = [-np.roll(level, first.shape[1] // 2, axis=1) for level in levels]
    root: np.ndarray = np.zeros(1, dtype=np.int64)
    pending = [(0, 0, root, root)]
    while pending:
        depth, other_depth, i, j = pending.pop()
        meet = (other_levels[other_depth].take(j, axis=0) <= levels[depth].take(i, axis=0)).all(axis=1)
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
