"""Which cells share a facet, and the labels that stand for overlapping groups."""

from itertools import combinations

import numpy as np

OPPOSITE = {2: np.array([[1, 2], [0, 2], [0, 1]]), 3: np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])}
EDGES = {2: OPPOSITE[2], 3: np.array([[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]])}


def _sorted(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of keys that are not negative, and a mask of the places in it where a new key begins."""
    # NumPy sorts numbers several times faster than it finds their order, so the indices ride in the lowest bits.
    bits = len(keys).bit_length()
    order = keys >> max(int(keys.max()).bit_length() + bits - 63, 0) << bits
    order |= np.arange(len(keys))
    order.sort()
    order &= 2**bits - 1
    ascending = keys.take(order)
    if np.any(ascending[1:] < ascending[:-1]):  # in the bits that had to go; merging mends that in one pass
        order = order.take(finer := np.argsort(ascending, kind="stable"))
        ascending = ascending.take(finer)
    return order, np.append(True, ascending[1:] != ascending[:-1])


def _ranks(keys: np.ndarray) -> np.ndarray:
    order, heads = _sorted(keys)
    ranks = np.empty_like(order)
    ranks[order] = np.cumsum(heads) - 1
    return ranks


def _set_keys(rows: np.ndarray) -> np.ndarray:
    columns, base = list(rows.T), int(rows.max()) + 1
    for i, j in combinations(range(len(columns)), 2):  # NumPy would sort the short rows one at a time
        columns[i], columns[j] = np.minimum(columns[i], columns[j]), np.maximum(columns[i], columns[j])
    keys = columns[0].astype(np.int64, copy=False)
    for column in columns[1:]:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = _ranks(keys)
        keys = keys * base + column
    return keys


def number_sets(rows: np.ndarray) -> np.ndarray:
    """Number the rows from 0, with the same number for rows that hold the same vertices in any order."""
    return _ranks(_set_keys(rows))


def facets_of(cells: np.ndarray) -> np.ndarray:
    """The vertices of every facet of every cell: row (d + 1) c + j is opposite vertex j of cell c."""
    dim = cells.shape[1] - 1
    return cells.take(OPPOSITE[dim], axis=1).reshape(-1, dim)


def facets_at(cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The given rows of `facets_of(cells)`."""
    cell, opposite = np.divmod(rows, cells.shape[1])
    return cells[cell[:, None], OPPOSITE[cells.shape[1] - 1][opposite]]


def neighbours(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `facets_of(cells)`: in pairs those that are one inner facet, and those on the boundary."""
    order, heads = _sorted(_set_keys(facets_of(cells)))
    inner = np.column_stack([order[:-1][~heads[1:]], order[~heads]])
    return inner, np.sort(order[heads & np.append(heads[1:], True)])


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """Number the groups into which the pairs join `count` items."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(pairs), dtype=bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(links, directed=False)[1]


def label_items(count: int, items: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, dict[int, tuple[int, ...]]]:
    """Give one label to each combination of groups, where `items[k]` belongs to `groups[k]`.

    Returns:
        The label of each of the `count` items, 0 for those in no group, and the labels of each group.
    """
    labels = np.zeros(count, dtype=np.int64)
    if len(items) == 0:
        return labels.astype(np.int32), {}
    base = int(groups.max()) + 1
    pairs = np.sort(items * base + groups)
    items, groups = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], base)
    # Pass k splits the labels by the k-th group of each item.
    depth = np.arange(len(items)) - np.searchsorted(items, items)
    for k in range(depth.max() + 1):
        members = items[depth == k]
        combination = np.unique(labels[members] * base + groups[depth == k], return_inverse=True)[1]
        labels[members] = labels.max() + 1 + combination
    labels[items] = np.unique(labels[items], return_inverse=True)[1] + 1
    found: dict[int, list[int]] = {}
    for pair in np.unique(labels[items] * base + groups).tolist():
        found.setdefault(pair % base, []).append(pair // base)
    return labels.astype(np.int32), {group: tuple(held) for group, held in found.items()}
