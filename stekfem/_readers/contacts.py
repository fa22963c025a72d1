"""Where cells touch or overlap without sharing a facet.

The number of cells over a point changes only across boundary facets, once every inner facet has its two cells on
opposite sides. So it is enough to compare each boundary facet with the cells that reach it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.boxes import bounding_boxes, meeting_pairs, near_boxes
from stekfem._readers.checks import EPSILON, place
from stekfem._readers.data import MeshData
from stekfem._readers.simplices import bulges
from stekfem._readers.topology import OPPOSITE, facets_at
from stekfem._team import helping_ranks, shared_out

NEAR = 1e-6  # gap over a facet's size that counts as none; meshers place the nodes of a shared side far closer
FAR = 1e-2  # gap over a facet's size that is real, however few digits the file has
MOST_PAIRS = 20_000_000  # and 200 a cell: several times what boundary layers need, but fans of slivers have n²
_LEAST_IN_A_SHARE, _MOST_SHARES = 2000, 16  # facets for a waiting rank, and such ranks; each is sent all cells near any


@dataclass(frozen=True)
class Contacts:
    """Pairs of facets that lie on each other, each as (d + 1) c + j for the one opposite vertex j of cell c.

    Attributes:
        matching: Shape (n, 2). Those that coincide vertex by vertex.
        twins: Shape (n, d, 2). The vertices of `matching` that coincide.
        others: Shape (m, 2). Those that cover only a part of each other.
        grazing: Shape (k, 2). Those of curved cells that come closer than the cells bulge.
        complete: False if the search was given up.
    """

    matching: np.ndarray
    twins: np.ndarray
    others: np.ndarray
    grazing: np.ndarray
    complete: bool


def _normals(*edges: np.ndarray) -> np.ndarray:
    """Unit vectors across one edge in the plane or two in space, and zero where there is no such direction."""
    normals = np.cross(*edges) if len(edges) == 2 else edges[0][:, ::-1] * [1, -1]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)


def _spanning_edges(dim: int) -> Iterator[tuple[tuple[int, ...], ...]]:
    """Edges of two simplices that span a plane which may part them. Facets come first, since they mostly do."""
    facets = [*OPPOSITE[dim].tolist(), *(OPPOSITE[dim] + dim + 1).tolist()]
    yield from (tuple((facet[0], end) for end in facet[1:]) for facet in facets)
    if dim == 3:
        edges = [*itertools.combinations(range(4), 2), *itertools.combinations(range(4, 8), 2)]
        yield from itertools.combinations(edges, 2)


def _penetrate(first: np.ndarray, second: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The indices of the pairs of simplices that no shift by `depth` can part (the separating axis theorem)."""
    width = first.shape[1]
    corners, left = np.concatenate([first, second], axis=1) - first[:, :1], np.arange(len(first))
    for edges in _spanning_edges(width - 1):
        if len(left) == 0:
            break
        axes = _normals(*(corners[:, end] - corners[:, start] for start, end in edges))
        along = np.einsum("nvd,nd->vn", corners, axes, order="C")
        a, b = along[:width], along[width:]
        shared = np.minimum(a.max(axis=0) - b.min(axis=0), b.max(axis=0) - a.min(axis=0))
        keep = (shared > depth[left]) | ~axes.any(axis=1)
        corners, left = corners[keep], left[keep]
    return left


def _corners(mesh: MeshData, cells: np.ndarray) -> np.ndarray:
    return mesh.points.take(mesh.cells.take(cells, axis=0), axis=0)


def _sizes(corners: np.ndarray) -> np.ndarray:
    spans = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.einsum("nvd,nvd->vn", spans, spans, order="C").max(axis=0))


def _tolerances(corners: np.ndarray, precision: float) -> np.ndarray:
    sizes = _sizes(corners)
    return np.clip(4 * precision, NEAR * sizes, FAR * sizes) + 16 * EPSILON * np.abs(corners[:, 0]).max(axis=1)


def _grazing(mesh: MeshData, cells: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Refuse pairs of cells that overlap. Return those that may not, since only their straight versions are seen to."""
    first, second = _corners(mesh, cells), _corners(mesh, others)
    depth = np.maximum(_tolerances(first, mesh.precision), _tolerances(second, mesh.precision))
    found = deep = _penetrate(first, second, depth)
    if mesh.nodes is not None and len(found):
        slack = sum(np.linalg.norm(bulges(mesh.nodes[c[found]]), axis=2).max(axis=1) for c in (cells, others))
        deep = found[_penetrate(first[found], second[found], depth[found] + 1.5 * slack)]
    for k in deep[:1]:
        raise InputError(
            f"the cells with the vertices {place(first[k])} and {place(second[k])} overlap. Cut the parts out of each "
            "other so that they share their nodes (in Gmsh: BooleanFragments), and mesh again."
        )
    return found


def find_contacts(mesh: MeshData, outer: np.ndarray) -> Contacts:
    """Compare the boundary facets `outer` with all cells, and refuse cells that overlap."""
    width, vertices = mesh.cells.shape[1], facets_at(mesh.cells, outer)
    boxes = bounding_boxes(mesh.points, vertices) - _tolerances(mesh.points[vertices], mesh.precision)[:, None]
    near = near_boxes(boxes, bounding_boxes(mesh.points, mesh.cells))
    nodes, none = None if mesh.nodes is None else mesh.nodes[near], np.zeros(0, np.int32)
    skin = MeshData(mesh.points, mesh.cells[near], none, none, nodes=nodes, precision=mesh.precision)
    rows = width * np.searchsorted(near, outer // width) + outer % width
    shares = min(helping_ranks(), _MOST_SHARES, len(outer) // _LEAST_IN_A_SHARE + 1)
    budget = MOST_PAIRS + 200 * len(mesh.cells)
    slabs = np.array_split(np.argsort(boxes[:, np.ptp(mesh.points, axis=0).argmax()], kind="stable"), shares)
    found = shared_out([partial(_contacts, skin, rows[slab], boxes[slab], budget) for slab in map(np.sort, slabs)])

    def joined(name: str) -> np.ndarray:
        cells, opposite = np.divmod(np.concatenate([getattr(own, name) for own in found]), width)
        return width * near[cells] + opposite

    twins, complete = np.concatenate([own.twins for own in found]), all(own.complete for own in found)
    return Contacts(joined("matching"), twins, joined("others"), joined("grazing"), complete)


def _contacts(mesh: MeshData, outer: np.ndarray, boxes: np.ndarray, budget: int) -> Contacts:
    """Of some boundary facets, which lie in these boxes. It gives up after `budget` pairs."""
    dim = mesh.points.shape[1]
    owners, vertices = outer // (dim + 1), facets_at(mesh.cells, outer)
    corners = mesh.points[vertices]
    normals = _normals(*(corners[:, k] - corners[:, 0] for k in range(1, dim)))
    inward = mesh.points[mesh.cells.ravel()[outer]] - corners[:, 0]
    normals *= -np.sign(np.einsum("nd,nd->n", inward, normals))[:, None]
    tolerances = _tolerances(corners, mesh.precision)
    # A cell that stands on a facet's plane from outside covers some of the facet if it overlaps this tent.
    tents = np.concatenate([corners, (corners.mean(axis=1) + _sizes(corners)[:, None] * normals)[:, None]], axis=1)

    touching, grazing = [np.empty((0, 2), dtype=np.int64)], [np.empty((0, 2), dtype=np.int64)]
    for facet, cell in meeting_pairs(boxes, bounding_boxes(mesh.points, mesh.cells)):
        if (budget := budget - len(facet)) < 0:
            break
        heights = np.einsum("nvd,nd->vn", _corners(mesh, cell) - corners[facet, :1], normals[facet], order="C")
        above, below = (heights > tolerances[facet]).sum(axis=0), (heights < -tolerances[facet]).sum(axis=0)
        near = np.flatnonzero(((above * below > 0) | (above + below == 1)) & (cell != owners[facet]))
        found = near[_grazing(mesh, owners[facet[near]], cell[near])]
        grazing.append(np.column_stack([outer[facet[found]], (dim + 1) * cell[found]]))
        on = np.flatnonzero((above == 1) & (below == 0))
        on = on[_penetrate(tents[facet[on]], _corners(mesh, cell[on]), tolerances[facet[on]])]
        touching.append(np.column_stack([facet[on], (dim + 1) * cell[on] + heights[:, on].argmax(axis=0)]))

    facet, opposite = np.concatenate(touching).T
    pairs, facing = np.column_stack([outer[facet], opposite]), facets_at(mesh.cells, opposite)
    distances = np.linalg.norm(corners[facet][:, :, None] - mesh.points[facing][:, None], axis=3)
    twins = np.stack([vertices[facet], np.take_along_axis(facing, distances.argmin(axis=2), axis=1)], axis=2)
    same = np.maximum(distances.min(axis=2), distances.min(axis=1)).max(axis=1) <= 2 * tolerances[facet]
    return Contacts(pairs[same], twins[same], pairs[~same], np.concatenate(grazing), budget >= 0)
