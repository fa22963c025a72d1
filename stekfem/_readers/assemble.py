"""From a file's elements to simplices of one dimension, in the plane or in space."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.build import Groups, build
from stekfem._readers.checks import EPSILON, check_finite, place
from stekfem._readers.data import MeshData
from stekfem._readers.digits import stored_precision
from stekfem._readers.elements import NO_GROUP, SOLID_EDGES, TETRA10, TRIANGLE, TRIANGLE6, Block, Elements, Shape
from stekfem._readers.limits import MAX_TAGS, checked_count
from stekfem._readers.simplices import degree_of
from stekfem._readers.solids import ranks_of, split_faces, split_solids
from stekfem._readers.source import AGAIN
from stekfem._readers.topology import facets_of, number_sets

PLANAR = 1e-5  # distance from the plane over the extent; allows for coordinates saved with six digits
BASIX_ORDER = {TRIANGLE6: [0, 1, 2, 4, 5, 3], TETRA10: [0, 1, 2, 3, 9, 8, 5, 7, 6, 4]}
MESH_THE_VOLUME = "Mesh the volume with tetrahedra (in Gmsh: -3, with a Physical Volume if there are physical groups)"


def _without_inner_nodes(block: Block) -> Block:
    """A solid is taken to be what its edges make it."""
    corners = block.shape.corners
    if block.shape.dim < 3 or corners == 4 or block.shape.nodes == corners:
        return block
    width = corners + len(SOLID_EDGES[corners])
    return replace(block, shape=Shape(3, corners, width), nodes=block.nodes[:, :width])


def _degree(shape: Shape) -> int:
    if shape.corners == shape.dim + 1:
        return degree_of(shape.nodes, shape.dim)
    return 1 + (shape.nodes > shape.corners)


def _merged(blocks: Sequence[Block]) -> list[Block]:
    """One block a shape, each with groups."""
    merged = []
    blocks = [_without_inner_nodes(block) for block in blocks]
    for shape in dict.fromkeys(block.shape for block in blocks):
        alike = [block for block in blocks if block.shape == shape]
        groups = [np.full(len(block.nodes), NO_GROUP) if block.groups is None else block.groups for block in alike]
        nodes, numbers = [block.nodes for block in alike], [block.numbers for block in alike]
        merged.append(Block(shape, np.concatenate(nodes), np.concatenate(numbers), np.concatenate(groups)))
    return merged


def _indexed(blocks: Sequence[Block], numbers: np.ndarray) -> list[Block]:
    """Replace node numbers, which may be sparse and in any order, by indices into the points."""
    order = np.argsort(numbers, kind="stable")
    ascending = numbers[order]
    repeated = ascending[1:][np.diff(ascending) == 0]
    if len(repeated):
        raise InputError(f"two nodes have the number {repeated[0]}. {AGAIN}")
    dense = int(ascending[-1]) - int(ascending[0]) == len(numbers) - 1
    indexed = []
    for block in blocks:
        at = block.nodes - ascending[0] if dense else np.searchsorted(ascending, block.nodes)
        at = np.clip(at, 0, len(numbers) - 1)
        for row, column in np.argwhere(ascending[at] != block.nodes)[:1]:
            raise InputError(
                f"element {block.numbers[row]} refers to node {block.nodes[row, column]}, which is not in the file "
                f"(its nodes are numbered {ascending[0]} to {ascending[-1]}). {AGAIN}"
            )
        indexed.append(replace(block, nodes=order[at]))
    return indexed


def _into_plane(points: np.ndarray, used: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    """Coordinates in the plane of a flat surface. They are the file's own if one axis is normal to it."""
    spread = np.ptp(points[used], axis=0)
    noise = 8 * EPSILON * np.abs(points[used]).max()
    axis = 2 - int(spread[::-1].argmin())
    if spread[axis] <= 1e-8 * np.median(spread) + noise:
        return np.delete(points, axis, axis=1)
    centred = points[used] - points[used].mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2]
    height = np.abs(centred @ directions[2])
    if height.max() <= PLANAR * spread.max() + noise:
        normal = directions[2] * np.sign(directions[2, np.abs(directions[2]).argmax()])
        first = np.eye(3)[0 if abs(normal[0]) < 0.9 else 1]
        first -= (first @ normal) * normal
        first /= np.linalg.norm(first)
        return points @ np.column_stack([first, np.cross(normal, first)])
    corners = [block.nodes[:, : block.shape.corners] for block in blocks]
    halves = [part[:, half] for part in corners for half in ([0, 1, 2], [0, 2, 3])[: part.shape[1] - 2]]
    if np.bincount(number_sets(facets_of(np.concatenate(halves)))).min() > 1:
        raise InputError(f"it holds a closed surface and no volume. {MESH_THE_VOLUME}.")
    raise InputError(
        f"its surface is not planar: the node at {place(points[used][height.argmax()])} lies {height.max():.2g} "
        f"from the nearest plane. {MESH_THE_VOLUME}, or flatten the surface."
    )


def _nodes_off_the_plane(points: np.ndarray, used: np.ndarray) -> tuple[str, ...]:
    """A few spare nodes are a model's helper points. More of them, in space, are what is left of a solid."""
    if np.count_nonzero(~used) < 4:
        return ()
    centred = points - points[used].mean(axis=0)
    normal = np.linalg.svd(centred[used], full_matrices=False)[2][-1]
    count = np.count_nonzero(np.abs(centred[~used] @ normal) > 100 * PLANAR * np.abs(centred[used]).max())
    told = f"it is read as plane, but has {count} nodes off the plane. If it is a solid, its cells were not saved."
    return (told,) if count >= 4 else ()


def _split(points: np.ndarray, quads: Block) -> tuple[np.ndarray, Block]:
    """Cut each quadrilateral along the diagonal that lies inside it, or the one that leaves the larger small half."""
    # Starting from the lowest corner, a cell that is listed twice is cut the same way both times.
    turn = (quads.nodes[:, :4].argmin(axis=1)[:, None] + np.arange(4)) % 4
    corners = (points @ [1, 1j])[np.take_along_axis(quads.nodes, turn, axis=1)]
    sides = np.roll(corners, -1, axis=1) - corners
    ears = (np.roll(sides, 1, axis=1).conj() * sides).imag  # twice the area of the triangle at each corner
    ears *= np.where(ears.sum(axis=1, keepdims=True) < 0, -1, 1)
    kept, other = ears[:, 1::2].min(axis=1), ears[:, ::2].min(axis=1)
    for row in np.flatnonzero(np.maximum(kept, other) < 0)[:1]:
        raise InputError(
            f"the quadrilateral {quads.numbers[row]} with vertices {place(points[quads.nodes[row, :4]])} is folded: "
            "its sides cross. List its vertices in order around it."
        )
    turn = (turn + (other > kept + 1e-9 * np.abs(kept))[:, None]) % 4
    nodes = np.take_along_axis(quads.nodes, turn, axis=1)
    if quads.shape.nodes == 4:
        shape, halves = TRIANGLE, nodes[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    else:
        # The diagonal bends as the edges do, so straight quadrilaterals give straight triangles.
        edges = np.take_along_axis(quads.nodes, turn + 4, axis=1)
        centres = (points[edges].sum(axis=1) - points[nodes[:, 1::2]].sum(axis=1)) / 2
        nodes = np.column_stack([nodes, edges, len(points) + np.arange(len(nodes))])
        shape, halves = TRIANGLE6, nodes[:, [0, 1, 2, 4, 5, 8, 0, 2, 3, 8, 6, 7]].reshape(-1, 6)
        points = np.vstack([points, centres])
    # A triangle may be stored as a quadrilateral with one corner twice; its empty half goes.
    real = (halves[:, :3] != halves[:, [1, 2, 0]]).all(axis=1).reshape(-1, 2)
    real = (real | ~real.any(axis=1, keepdims=True)).ravel()
    groups = None if quads.groups is None else np.repeat(quads.groups, 2)[real]
    return points, Block(shape, halves[real], np.repeat(quads.numbers, 2)[real], groups)


def _groups(members: np.ndarray, blocks: Sequence[Block], dim: int, elements: Elements) -> Groups:
    values = np.concatenate([np.empty(0, np.int64), *(block.groups for block in blocks if block.groups is not None)])
    numbers, groups = np.unique(values[values != NO_GROUP], return_inverse=True)
    checked_count(len(numbers), "groups", MAX_TAGS)
    if elements.tags is not None:
        group_of = {number: group for group, number in enumerate(numbers.tolist())}
        tags = {tag: [group_of[n] for n in own if n in group_of] for tag, own in elements.tags.items()}
        return Groups(members[values != NO_GROUP], groups, {tag: own for tag, own in tags.items() if own})
    named: dict[str, list[int]] = {}
    for group, number in enumerate(numbers.tolist()):
        if name := elements.names.get((dim, number)):
            named.setdefault(name, []).append(group)
    # A name such as "3" wins over the number of another group.
    numbered = {str(number): [group] for group, number in enumerate(numbers.tolist()) if str(number) not in named}
    return Groups(members[values != NO_GROUP], groups, named | numbered)


def assemble(elements: Elements) -> MeshData:
    """The mesh of the file's elements of highest dimension, tagged by those one dimension lower."""
    blocks = [block for block in elements.blocks if len(block.nodes)]
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim < 2 or len(elements.points) == 0:
        raise InputError(
            "it holds no triangles, quadrilaterals or solid cells with their nodes. Mesh the domain and export again "
            "(in Gmsh: -2 or -3, with a Physical Surface or Volume if there are physical groups)."
        )
    blocks = _indexed(_merged([block for block in blocks if block.shape.dim >= dim - 1]), elements.point_numbers)
    cell_blocks = [block for block in blocks if block.shape.dim == dim]
    facet_blocks = [block for block in blocks if block.shape.dim < dim]
    if len({_degree(block.shape) for block in cell_blocks}) > 1:
        raise InputError("it mixes cells of different orders. Export it with one order.")
    if elements.points.shape[1] not in (dim, 3):
        raise InputError(f"its cells have {dim} dimensions but its nodes {elements.points.shape[1]}. {AGAIN}")

    points, warnings = elements.points.astype(float), elements.warnings
    check_finite(points, elements.point_numbers, "node")
    if points.shape[1] > dim:
        used = np.zeros(len(points), dtype=bool)
        for block in cell_blocks:
            used[block.nodes] = True
        warnings += _nodes_off_the_plane(points, used)
        points = _into_plane(points, used, cell_blocks)
    ranks = ranks_of(points)
    for k, block in enumerate(cell_blocks):
        if block.shape.corners > dim + 1:
            points, cell_blocks[k] = _split(points, block) if dim == 2 else split_solids(points, ranks, block)
    facet_blocks = [block if block.shape.corners == dim else split_faces(ranks, block) for block in facet_blocks]

    cells = np.concatenate([block.nodes[:, BASIX_ORDER.get(block.shape, slice(None))] for block in cell_blocks])
    facets = np.concatenate([np.empty((0, dim), np.int64), *(block.nodes[:, :dim] for block in facet_blocks)])
    regions = _groups(np.arange(len(cells)), cell_blocks, dim, elements)
    boundaries = _groups(facets, facet_blocks, dim - 1, elements)
    numbers = np.concatenate([block.numbers for block in cell_blocks])
    mesh = build(points, cells, numbers, regions, boundaries, strict=False)
    edge = np.median(np.linalg.norm(mesh.points[mesh.cells[:, 0]] - mesh.points[mesh.cells[:, 1]], axis=1))
    precision = stored_precision(elements.points, float(edge))
    return replace(mesh, precision=precision, warnings=warnings, unit=elements.unit)
