"""DOLFINx takes cells in either orientation. VTK and Gmsh give a mirrored one a negative volume."""

import numpy as np
from dolfinx import mesh as meshes

from stekfem._meshes.domain import cell_vertices, owned_cells


def mirrored(mesh: meshes.Mesh) -> np.ndarray:
    """Which owned cells have a negative determinant."""
    vertices = cell_vertices(mesh, slice(owned_cells(mesh)))
    return np.linalg.det(vertices[:, 1:] - vertices[:, :1]) < 0


def turned_over(nodes: np.ndarray, chosen: np.ndarray, reference_points: np.ndarray) -> np.ndarray:
    """The rows of `nodes`, with two vertices exchanged in the chosen ones. Column j lies at reference point j."""
    images = reference_points.copy()
    images[:, 0] = 1 - reference_points.sum(axis=1)
    exchange = np.abs(images[:, None] - reference_points).sum(axis=2).argmin(axis=1)
    return np.where(chosen[:, None], nodes[:, exchange], nodes)
