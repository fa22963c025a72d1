"""The simplices that fill the part of each cell below a level.

Take a cell with the vertices wᵢ below the level and dⱼ above it. Its wet part has the vertices (i, 0) = wᵢ and (i, j)
on the edge from wᵢ to dⱼ, like a product of two simplices. The monotone paths through (i, j), joined to the vertices on
the level, are simplices. They fit those of the neighbours because all cells order their vertices alike.
"""

from dataclasses import dataclass, fields
from functools import cache
from itertools import combinations

import numpy as np

from stekfem._meshes.vessel import Vessel
from stekfem._readers.topology import OPPOSITE, components, neighbours

_MOST_SECANTS = 60


@dataclass(frozen=True)
class Slices:
    """Each array has a row for each simplex, whose vertices ascend.

    Attributes:
        cells: The numbers of its vertices.
        parents: The vessel's cell in which it lies.
        positions: The barycentric coordinates of its vertices there.
        at_level: Which of them lie on the level.
    """

    cells: np.ndarray
    parents: np.ndarray
    positions: np.ndarray
    at_level: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Slices":
        return Slices(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def surface(self) -> np.ndarray:
        """Which facets lie on the level."""
        return self.at_level[:, OPPOSITE[self.cells.shape[1] - 1]].all(axis=2)

    def on_facets(self, values: np.ndarray) -> np.ndarray:
        """From a value for each facet of the vessel's cells; 0 on the new facets."""
        within = ~self.positions[:, OPPOSITE[self.cells.shape[1] - 1]].any(axis=2)
        return (within * values[self.parents, None]).sum(axis=2).astype(values.dtype)


def sliced(vessel: Vessel, heights: np.ndarray, level: float) -> Slices:
    """`heights` are those of the vertices above the level, and exactly 0 on it."""
    width, count = vessel.dimension + 1, len(heights)
    order = np.lexsort((vessel.cells, heights[vessel.cells]))  # the deepest first, which makes the top cells plump
    signs = np.sign(heights[vessel.cells])
    kinds = (width + 1) * (signs < 0).sum(axis=1) + (signs > 0).sum(axis=1)
    rows, pairs = [np.zeros(0, int)], [np.zeros((0, width, 2), int)]
    for kind in np.unique(kinds[kinds > width]).tolist():
        alike, paths = np.flatnonzero(kinds == kind), _paths(width, *divmod(kind, width + 1))
        rows.append(np.repeat(alike, len(paths)))
        pairs.append(order[alike][:, paths].reshape(-1, width, 2))
    parents, local = np.concatenate(rows), np.concatenate(pairs)
    ends = vessel.cells[parents[:, None, None], local].astype(np.int64)
    _, first, numbers = np.unique(ends @ [count, 1], return_index=True, return_inverse=True)
    numbers, crossing = numbers.reshape(-1, width), ends[..., 0] != ends[..., 1]
    start, end = np.eye(width)[local[..., 0]], np.eye(width)[local[..., 1]]

    new = np.flatnonzero(crossing.ravel()[first])
    seen, shares = np.divmod(first[new], width), np.zeros(len(first))
    shares[new] = _crossings(vessel, parents[seen[0]], start[seen], end[seen], heights[ends[seen]], level)
    positions = start + shares[numbers][..., None] * (end - start)
    at_level = crossing | (heights[ends[..., 0]] == 0)
    numbers = _parted(numbers)
    ascending = np.arange(len(parents))[:, None], np.argsort(numbers, axis=1)
    return Slices(numbers[ascending], parents, positions[ascending], at_level[ascending])


@cache
def _paths(width: int, wet: int, dry: int) -> np.ndarray:
    """For the vertices of each simplex, the ends of the edge on which they lie; a cell's own vertex twice."""
    paths = []
    for downs in combinations(range(wet - 1 + dry), dry):
        walk = np.cumsum([(0, 0), *((0, 1) if step in downs else (1, 0) for step in range(wet - 1 + dry))], axis=0)
        paths.append(
            [(i, width - dry + j - 1 if j else i) for i, j in walk] + [(i, i) for i in range(wet, width - dry)]
        )
    return np.array(paths)


def _crossings(
    vessel: Vessel, cells: np.ndarray, start: np.ndarray, end: np.ndarray, heights: np.ndarray, level: float
) -> np.ndarray:
    """The share of each edge that lies below the level, by the Illinois method."""
    (old, new), (at_old, at_new) = np.tile([[0.0], [1.0]], len(cells)), heights.T
    noise = 4 * np.finfo(float).eps * np.abs(vessel.points).max()
    for _ in range(_MOST_SECANTS):
        trial = new - at_new * (new - old) / (at_new - at_old)
        height = vessel.at(cells, (start + trial[:, None] * (end - start))[:, None])[:, 0, -1] - level
        if np.all(np.abs(height) <= noise):
            break
        across = height * at_new < 0
        old, at_old, new, at_new = np.where(across, new, old), np.where(across, at_new, at_old / 2), trial, height
    return trial


def _parted(cells: np.ndarray) -> np.ndarray:
    """New vertex numbers, with one for each pool where pools touch, as on a divider that just reaches the level."""
    width = cells.shape[1]
    sides, facets = np.divmod(neighbours(cells)[0], width)
    corners = sides[..., None] * width + OPPOSITE[width - 1][facets]
    corners = np.take_along_axis(corners, np.argsort(cells.ravel()[corners], axis=2), axis=2)
    return components(cells.size, corners.swapaxes(1, 2).reshape(-1, 2)).reshape(cells.shape)
