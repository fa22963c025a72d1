"""Named sets of elements, of their sides and of nodes, as groups of cells and facets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.elements import FACES, LINE, NO_GROUP, QUAD, TRIANGLE, Block, Elements
from stekfem._readers.limits import MAX_TAGS, checked_count
from stekfem._readers.source import AGAIN
from stekfem._readers.topology import label_items, number_sets

type Sides = Mapping[tuple[int, int], Sequence[Sequence[int]]]

_FACETS = {2: LINE, 3: TRIANGLE, 4: QUAD}
_NONE = np.empty(0, dtype=np.int64)


@dataclass
class Sets:
    """Each name has a list of parts. Elements are counted from 0 through all blocks, and nodes go by their numbers.

    A part of `sides` has rows of an element and the index of its side in the format's own order.
    """

    elements: dict[str, list[np.ndarray]] = field(default_factory=dict)
    sides: dict[str, list[np.ndarray]] = field(default_factory=dict)
    nodes: dict[str, list[np.ndarray]] = field(default_factory=dict)


def _side_blocks(blocks: Sequence[Block], name: str, pairs: np.ndarray, order: Sides) -> Iterator[Block]:
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    owners = np.searchsorted(starts, pairs[:, 0], side="right") - 1
    for k, side in np.unique(np.column_stack([owners, pairs[:, 1]]), axis=0).tolist():
        faces = order.get((blocks[k].shape.dim, blocks[k].shape.corners), []) if 0 <= k < len(blocks) else []
        if not 0 <= side < len(faces):
            raise InputError(f"the set {name!r} names a side that none of the elements has. {AGAIN}")
        rows = pairs[(owners == k) & (pairs[:, 1] == side), 0] - starts[k]
        yield Block(_FACETS[len(faces[side])], blocks[k].nodes[rows][:, faces[side]], blocks[k].numbers[rows])


class _Rows:
    """Rows of node numbers, sorted so that those within a set are found at a cost in proportion to the set."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows[np.argsort(rows[:, 0])]
        self.first = np.ascontiguousarray(self.rows[:, 0])

    def within(self, nodes: np.ndarray) -> np.ndarray:
        start, end = np.searchsorted(self.first, nodes), np.searchsorted(self.first, nodes, side="right")
        counts = end - start
        near = self.rows[np.repeat(end - np.cumsum(counts), counts) + np.arange(counts.sum())]
        return near[np.isin(near, nodes).all(axis=1)]


class _NodeSets:
    """Finds the facets that sets of nodes stand for."""

    def __init__(self, cells: Sequence[Block]) -> None:
        self.cells = [_Rows(block.nodes[:, : block.shape.corners]) for block in cells]
        self.outer, self.inner = [], []
        for width in _FACETS:
            faces = [b.nodes[:, f] for b in cells for f in FACES[b.shape.dim, b.shape.corners] if len(f) == width]
            if faces:
                nodes = np.concatenate(faces)
                del faces
                small = 0 <= nodes.min() <= nodes.max() < 2**31
                numbers = number_sets(nodes if small else np.searchsorted(np.unique(nodes), nodes))
                shared, example = np.bincount(numbers) > 1, np.zeros(numbers.max() + 1, dtype=np.int64)
                example[numbers] = np.arange(len(numbers))
                self.outer.append(_Rows(nodes[example[~shared]]))
                self.inner.append(_Rows(nodes[example[shared]]))
        self.on_boundary = np.unique(_flat([faces.rows for faces in self.outer]))

    def facets(self, nodes: np.ndarray) -> tuple[list[np.ndarray], bool]:
        """The facets, and whether the set has further ones inside the domain that are no part of a solid region."""
        outer, inner = ([faces.within(nodes) for faces in kind] for kind in (self.outer, self.inner))
        filled = _flat([cells.within(nodes) for cells in self.cells])
        if not any(map(len, outer)):
            return [] if len(filled) else inner, False
        return outer, not np.isin(np.setdiff1d(_flat(inner), filled), self.on_boundary).all()


def _flat(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([_NONE, *(part.ravel() for part in parts)])


def with_sets(elements: Elements, sets: Sets, order: Sides = FACES) -> Elements:
    """The elements, which have no groups yet, tagged by their sets. `order` lists the sides of each shape."""
    blocks, warnings = list(elements.blocks), list(elements.warnings)
    checked_count(len(sets.elements) + len(sets.sides) + len(sets.nodes), "sets", MAX_TAGS)
    members = {name: list(parts) for name, parts in sets.elements.items()}
    dims = np.repeat([block.shape.dim for block in blocks], [len(block.nodes) for block in blocks])
    count, dim = len(dims), int(dims.max(initial=0))

    def add(name: str, block: Block) -> None:
        nonlocal count
        blocks.append(block)
        members.setdefault(name, []).append(count + np.arange(len(block.nodes)))
        count = checked_count(count + len(block.nodes), "elements and sides")

    for name, parts in sets.sides.items():
        for block in _side_blocks(elements.blocks, name, np.concatenate([_NONE.reshape(0, 2), *parts]), order):
            add(name, block)
    # A set of nodes comes second to facets of the same name, since it cannot tell a corner's facets apart.
    listed = {name for name, parts in sets.elements.items() if any((dims[part] == dim - 1).any() for part in parts)}
    wanted = {name: parts for name, parts in sets.nodes.items() if name not in listed and name not in sets.sides}
    if wanted and dim >= 2:
        cells = [block for block in elements.blocks if block.shape.dim == dim and len(block.nodes)]
        finder = _NodeSets(cells)
        for name, parts in wanted.items():
            found, further = finder.facets(np.unique(_flat(parts)))
            for facets in found:
                add(name, Block(_FACETS[facets.shape[1]], facets, np.zeros(len(facets), dtype=np.int64)))
            if further:
                warnings.append(
                    f"the node set {name!r} stands for its facets on the boundary, and not for those inside the "
                    "domain. If these are meant too, give them a set of their own."
                )

    items = [_flat(parts) for parts in members.values()]
    groups = np.repeat(np.arange(len(items)), [len(part) for part in items])
    labels, labels_of = label_items(count, _flat(items), groups)
    labels = np.where(labels == 0, NO_GROUP, labels.astype(np.int64))
    ends = np.cumsum([len(block.nodes) for block in blocks], dtype=int)
    blocks = [replace(block, groups=part) for block, part in zip(blocks, np.split(labels, ends), strict=False)]
    tags = {name: labels_of.get(group, ()) for group, name in enumerate(members)}
    return replace(elements, blocks=blocks, tags=tags, warnings=tuple(warnings))
