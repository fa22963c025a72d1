"""Eigenvalues that their error bars cannot tell apart, whose derivatives are those of a small matrix."""

from dataclasses import dataclass

import numpy as np

from stekfem._loop.level import Row

# Relative. On a coarse mesh the bars of distinct eigenvalues overlap, while a multiple one splits by less than this.
_WIDEST = 0.05


def cluster_labels(row: Row) -> np.ndarray:
    """For each carried mode, the lowest position that a chain of overlapping bars leads to."""
    values, errors = row.values[:, None], row.errors[:, None]
    # A mode that was not asked for may have a far wider bar, which says nothing of its neighbour.
    reach = errors + np.minimum(row.errors, 10 * errors + 1e-10 * np.abs(values))
    sizes = np.abs(values).clip(min=_WIDEST * np.abs(values).max())
    near = np.abs(values - row.values) <= np.minimum(reach, _WIDEST * sizes)
    others = np.delete(np.arange(len(near)), row.wanted)
    near[np.ix_(others, row.wanted)] = False
    near |= near.T
    labels = np.arange(len(near))
    while not np.array_equal(lower := np.where(near, labels, len(near)).min(axis=1), labels):
        labels = lower
    return labels


@dataclass(frozen=True)
class Clusters:
    """Those that hold a wanted eigenvalue. Their modes are numbered cluster after cluster.

    Attributes:
        positions: Of the modes among the carried ones.
        sizes: Of the clusters.
        wanted: The numbers of the wanted modes.
        first: The lower mode of each pair within a cluster, a mode with itself included.
        second: The other.
        values: The user's eigenvalue of each pair.
    """

    positions: np.ndarray
    sizes: list[int]
    wanted: np.ndarray
    first: np.ndarray
    second: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, row: Row, target: complex | None) -> "Clusters":
        labels = cluster_labels(row)
        order = np.arange(len(labels)) if target is None else np.argsort(np.abs(row.values - target), kind="stable")
        groups = [order[labels[order] == label] for label in np.unique(labels[row.wanted])]
        positions = np.concatenate(groups)
        first, second = np.nonzero(np.triu(labels[positions, None] == labels[positions]))
        wanted = np.argmax(row.wanted[:, None] == positions, axis=1)
        values = (row.values[positions[first]] + row.values[positions[second]]) / 2
        return cls(positions, [len(group) for group in groups], wanted, first, second, values)

    def slopes(self, changes: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The wanted derivatives, from (a′ − λb′)(uᵢ, uⱼ) as (directions, pairs) and b(uᵢ, uⱼ) as (pairs)."""
        slopes, start = [], 0
        for size in self.sizes:
            rows, columns = np.triu_indices(size)
            pairs = np.empty((size, size), int)
            pairs[rows, columns] = pairs[columns, rows] = start + np.arange(len(rows))
            start += len(rows)
            # Complex forms are symmetric and not Hermitian, so the adjoint modes are the conjugates.
            found = np.linalg.eigvals(np.linalg.solve(masses[pairs], changes[:, pairs]))
            slopes.append(np.sort(found if np.iscomplexobj(changes) else found.real, axis=1))
        return np.hstack(slopes)[:, self.wanted]
