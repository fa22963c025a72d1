"""From simplices and their groups to a checked `MeshData`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stekfem._errors import InputError
from stekfem._readers.checks import check_facets, check_finite, curved_nodes, orientations
from stekfem._readers.data import MeshData
from stekfem._readers.topology import facets_of, label_items, number_sets
from stekfem._team import shared_out


@dataclass(frozen=True)
class Groups:
    """`members[k]`, a cell's index or a facet's vertices, is in group `groups[k]`. `tags` lists each tag's groups."""

    members: np.ndarray
    groups: np.ndarray
    tags: Mapping[str, Sequence[int]]

    def labels_by_tag(self, labels: Mapping[int, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        """Turn the labels of each group into those of each tag."""
        return {
            tag: tuple(sorted({label for group in groups for label in labels.get(group, ())}))
            for tag, groups in self.tags.items()
        }


def build(
    points: np.ndarray, cells: np.ndarray, numbers: np.ndarray, regions: Groups, boundaries: Groups, *, strict: bool
) -> MeshData:
    """Check and label a mesh, keeping the order of its points and cells.

    Args:
        points: Finite coordinates, of the cells' own dimension.
        cells: Valid point indices: the vertices, then any edge nodes in Basix's order.
        numbers: What a message calls each cell.
        regions: Groups of cells. A cell that is listed twice is kept once, with the groups of both.
        boundaries: Groups of facets.
        strict: Refuse a tagged facet that no cell has. Files hold such facets when only some entities were saved.
    """
    width = points.shape[1] + 1
    identity = number_sets(cells[:, :width])
    cell_labels, region_labels = label_items(len(cells), identity[regions.members], regions.groups)
    if identity.max() + 1 < len(cells):
        kept = np.sort(np.unique(identity, return_index=True)[1])
        cells, numbers, identity = cells[kept], numbers[kept], identity[kept]
    vertices = np.ascontiguousarray(cells[:, :width])
    calls: list[Callable[[], np.ndarray]] = [lambda: number_sets(np.vstack([facets_of(vertices), boundaries.members]))]
    calls.append(partial(orientations, points, vertices, numbers))
    numbered, signs = shared_out(calls)
    facets, tagged = np.split(numbered, [vertices.size])
    check_facets(points, vertices, numbers, signs, facets)
    sharing = np.bincount(facets, minlength=len(facets) + len(tagged))
    stray = boundaries.members[sharing[tagged] == 0]
    if strict and len(stray):
        raise InputError(f"the tagged vertices {stray[0].tolist()} are not a facet of any cell. Correct the list.")
    held = sharing[tagged] > 0
    facet_labels, boundary_labels = label_items(len(sharing), tagged[held], boundaries.groups[held])

    used = np.bincount(vertices.ravel(), minlength=len(points)) > 0
    return MeshData(
        points=points[used],
        cells=(np.cumsum(used) - 1)[vertices],
        cell_labels=cell_labels[identity],
        facet_labels=facet_labels[facets].reshape(-1, width),
        regions=regions.labels_by_tag(region_labels),
        boundaries=boundaries.labels_by_tag(boundary_labels),
        nodes=curved_nodes(points[cells], numbers, signs) if cells.shape[1] > width else None,
    )


def _indices(values: ArrayLike, count: int, row: tuple[int, ...], what: str) -> np.ndarray:
    array = np.asarray(values)
    if array.size == 0:
        return np.empty((0, *row), dtype=np.int64)
    if array.dtype.kind not in "iu" or array.ndim == 0 or array.shape[1:] != row:
        shape = ", ".join(map(str, ("n", *row)))
        raise InputError(f"{what} must be integers of shape ({shape}), not {array.dtype} of shape {array.shape}.")
    bad = array[(array < 0) | (array >= count)]
    if len(bad):
        raise InputError(f"{what} must be indices from 0 to {count - 1}, but {bad[0]} is among them.")
    return array.astype(np.int64)


def _groups(named: Mapping[str, ArrayLike], count: int, row: tuple[int, ...], what: str) -> Groups:
    members = [_indices(values, count, row, f"the {what} of {tag!r}") for tag, values in named.items()]
    return Groups(
        np.concatenate([np.empty((0, *row), dtype=np.int64), *members]),
        np.repeat(np.arange(len(members)), [len(part) for part in members]),
        {str(tag): [group] for group, tag in enumerate(named)},
    )


def from_arrays(
    points: ArrayLike,
    cells: ArrayLike,
    boundaries: Mapping[str, ArrayLike] | None = None,
    regions: Mapping[str, ArrayLike] | None = None,
) -> MeshData:
    """Check and tag a mesh of straight cells. Unused points are dropped; points and cells keep their order.

    Args:
        points: Shape (n, 2) or (n, 3).
        cells: Point indices of triangles in the plane or of tetrahedra in space.
        boundaries: For each tag the point indices of its facets, a row a facet.
        regions: For each tag the indices of its cells.
    """
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"the points must have shape (n, 2) or (n, 3), not {points.shape}.")
    check_finite(points, np.arange(len(points)), "point")
    dim = points.shape[1]
    cells = _indices(cells, len(points), (dim + 1,), "the cells")
    if len(cells) == 0:
        raise InputError("the mesh has no cells. Give at least one.")
    cell_groups = _groups(regions or {}, len(cells), (), "cells")
    facet_groups = _groups(boundaries or {}, len(points), (dim,), "facets")
    return build(points, cells, np.arange(len(cells)), cell_groups, facet_groups, strict=True)
