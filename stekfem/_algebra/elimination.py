"""The order in which a Cholesky factorisation removes groups of unknowns, and the dense fronts that this makes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from petsc4py import PETSc
from scipy import sparse

# Seconds, about: for the calls that a front needs in a run, for a flop, for an entry that is passed on to the parent,
# and for one that is kept and read by twenty solves.
_CALLS, _FLOP, _PASSED, _KEPT = 1e-3, 2.5e-11, 5e-9, 1e-7


@dataclass(frozen=True)
class Elimination:
    """Fronts come after their children. All groups but those of `order` itself are named by their place in it.

    Attributes:
        order: The groups.
        ends: Front f removes the groups from ends[f − 1] to ends[f].
        borders: For each front, the later groups that it couples, ascending. The first belongs to its parent.
    """

    order: np.ndarray
    ends: np.ndarray
    borders: list[np.ndarray]


def can_dissect() -> bool:
    return PETSc.Sys.hasExternalPackage("metis")


def eliminate(elements: sparse.csr_array, sizes: np.ndarray) -> Elimination:
    """For groups of so many unknowns. Each row of `elements` has the groups that one element couples."""
    order = _dissection(sparse.csr_array(elements.T @ elements))
    last, weights = len(order) - 1, sizes[order].tolist()
    # A set of groups is an integer, with the bit last − g for group g. Its highest bit is then the first to go.
    planes = [_as_set(sizes[order][::-1] >> bit & 1) for bit in range(max(weights).bit_length())]
    entering: list[list[list[int]]] = [[] for _ in order]
    bits = (last - np.argsort(order))[elements.indices].tolist()
    for start, end in pairwise(elements.indptr.tolist()):
        if end > start:
            entering[last - max(bits[start:end])].append(bits[start:end])
    children: list[list[int]] = [[] for _ in order]
    members: dict[int, list[int]] = {}
    sets: dict[int, int] = {}
    shapes: dict[int, tuple[int, int, float]] = {}
    roots: list[int] = []
    for group, pivots in enumerate(weights):
        below = sorted(children[group], key=lambda child: -shapes[child][1])
        known, width = (sets[below[0]], shapes[below[0]][1]) if below else (0, 0)
        coupled = known | 1 << last - group
        for child in below[1:]:
            coupled |= sets[child]
        for element in entering[group]:
            for bit in element:
                coupled |= 1 << bit
        if new := coupled ^ known:
            width += sum((new & plane).bit_count() << bit for bit, plane in enumerate(planes))
        border = sets[group] = coupled ^ 1 << last - group
        width, members[group], kept = width - pivots, [group], []
        cost = _cost(pivots, width)
        for child in below:
            if (merged := _cost(pivots + shapes[child][0], width)) < cost + shapes[child][2]:
                pivots, cost = pivots + shapes[child][0], merged
                members[group] += members.pop(child)
                kept += children[child]
                del sets[child]
            else:
                kept.append(child)
        children[group], shapes[group] = kept, (pivots, width, cost)
        (children[last + 1 - border.bit_length()] if border else roots).append(group)
    borders = {front: last - _members(border) for front, border in sets.items()}

    fronts = []
    while roots:  # depth first, so that few updates wait for their parents at once
        fronts.append(roots.pop())
        roots += children[fronts[-1]]
    fronts.reverse()
    # Within a front, groups follow the first front that they border on. Each border then falls into few runs.
    met = np.zeros(len(order), int)
    for number, front in reversed(list(enumerate(fronts))):
        met[borders[front]] = number
    sequence = np.concatenate([sorted(members[front], key=met.__getitem__) for front in fronts])
    places = np.argsort(sequence)
    ends = np.cumsum([len(members[front]) for front in fronts])
    return Elimination(order[sequence], ends, [np.sort(places[borders[front]]) for front in fronts])


def _as_set(mask: np.ndarray) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _members(bits: int) -> np.ndarray:
    packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))


def _cost(pivots: int, width: int) -> float:
    flops = pivots * (pivots**2 / 3 + pivots * width + width**2)
    return _CALLS + _FLOP * flops + _PASSED * width**2 / 2 + _KEPT * pivots * (pivots / 2 + width)


def _dissection(graph: sparse.csr_array) -> np.ndarray:
    graph.sort_indices()
    pattern = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=pattern, comm=PETSc.COMM_SELF)
    order = matrix.getOrdering("metisnd")[0].getIndices()
    matrix.destroy()
    return order
