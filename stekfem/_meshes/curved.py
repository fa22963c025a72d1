"""Curved domains: a straight mesh, and a map onto the domain that is smooth on each of its cells.

Refinement never changes the map. Each mesh interpolates it at the element's degree, which keeps the full order.
"""

import numpy as np

from stekfem._geometry.blending import Blending
from stekfem._geometry.plane import Shaped
from stekfem._meshes.domain import CellField
from stekfem._meshes.lattices import kuhn_cells, mirrored, numbered
from stekfem._readers import MeshData, from_arrays


def cube_to_ball(points: np.ndarray) -> np.ndarray:
    """Map [−1, 1]³ onto the unit ball, smoothly wherever the same coordinate is the largest."""
    squares = points**2
    return points / np.sqrt(1 + squares.sum(axis=-1, keepdims=True) - squares.max(axis=-1, keepdims=True))


def ball_mesh(count: int) -> tuple[MeshData, CellField]:
    points, cells = numbered(mirrored(kuhn_cells(count, 3)))
    return from_arrays(cube_to_ball(points / count), cells), CellField(1, points[cells] / count)


def plane_mesh(shaped: Shaped) -> MeshData | tuple[MeshData, CellField, Blending]:
    """A meshed outline or drawing as `distribute` takes it."""
    if shaped.arguments is None or shaped.blending is None:
        return shaped.data
    return shaped.data, CellField(1, shaped.arguments), shaped.blending
