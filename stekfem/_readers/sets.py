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


def _faces(cells: Sequence[Block]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each number of corners, the faces of the cells and whether each is on the boundary."""
    for width in _FACETS:
        faces = [b.nodes[:, f] for b in cells for f in FACES[b.shape.dim, b.shape.corners] if len(f) == width]
        if faces:
            nodes = np.concatenate(faces)
            numbers = number_sets(nodes if 0 <= nodes.min() <= nodes.max() < 2**31 else _compact(nodes))
            yield nodes, np.bincount(numbers)[numbers] == 1


def _compact(nodes: np.ndarray) -> np.ndarray:
    return np.unique(nodes, return_inverse=True)[1].reshape(nodes.shape)


def _facets_of_nodes(cells: Sequence[Block], faces: list, nodes: np.ndarray) -> tuple[list[np.ndarray], bool]:
    """The facets that a set of nodes stands for, and whether it has further nodes inside the domain."""
    held = [(every[whole], outer[whole]) for every, outer in faces for whole in [np.isin(every, nodes).all(axis=1)]]
    inside = [np.isin(block.nodes[:, : block.shape.corners], nodes) for block in cells]
    corners = [block.nodes[:, : block.shape.corners] for block in cells]
    filled = np.concatenate([c[i.all(axis=1)].ravel() for c, i in zip(corners, inside, strict=True)])
    if not any(outer.any() for _, outer in held):
        return [] if len(filled) else [facets for facets, _ in held], False
    on_boundary = np.concatenate([every[outer].ravel() for every, outer in faces])
    on_inner = np.concatenate([facets[~outer].ravel() for facets, outer in held])
    return [facets[outer] for facets, outer in held], len(np.setdiff1d(on_inner, np.r_[on_boundary, filled])) > 0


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
        faces = list(_faces(cells))
        for name, parts in wanted.items():
            found, further = _facets_of_nodes(cells, faces, np.concatenate([_NONE, *parts]))
            for facets in found:
                add(name, Block(_FACETS[facets.shape[1]], facets, np.zeros(len(facets), dtype=np.int64)))
            if further:
                warnings.append(
                    f"the node set {name!r} stands for its facets on the boundary, and not for those inside the "
                    "domain. If these are meant too, give them a set of their own."
                )

    items = [np.concatenate([_NONE, *parts]) for parts in members.values()]
    groups = np.repeat(np.arange(len(items)), [len(part) for part in items])
    labels, labels_of = label_items(count, np.concatenate([_NONE, *items]), groups)
    labels = np.where(labels == 0, NO_GROUP, labels.astype(np.int64))
    ends = np.cumsum([len(block.nodes) for block in blocks], dtype=int)
    blocks = [replace(block, groups=part) for block, part in zip(blocks, np.split(labels, ends), strict=False)]
    tags = {name: labels_of.get(group, ()) for group, name in enumerate(members)}
    return replace(elements, blocks=blocks, tags=tags, warnings=tuple(warnings))
