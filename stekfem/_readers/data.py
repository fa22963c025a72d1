"""A checked simplex mesh as plain arrays: what every reader and mesher returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class MeshData:
    """Triangles in the plane or tetrahedra in space, with their tags.

    Tags may overlap, and a group may have both a name and a number. So each cell and facet has one
    integer label, 0 if it is in no group, and a tag (a name, or a number as text) is a set of labels.

    Attributes:
        points: Shape (vertices, d). Every point is a vertex of some cell.
        cells: Shape (cells, d + 1), int64, in either orientation.
        cell_labels: Shape (cells,), int32.
        facet_labels: Shape (cells, d + 1), int32. Column j is the facet opposite vertex j.
            An inner facet has its label in both its cells.
        regions: The cell labels of each tag.
        boundaries: The facet labels of each tag.
        nodes: For curved cells, shape (cells, n, d): the images of Basix's equispaced Lagrange points of one degree,
            in its order, which starts with the vertices.
        precision: How far rounding may have moved a coordinate, to judge by the digits in the file. 0 if exact.
        warnings: What the user should know about how the input was understood.
        unit: The unit of length that the file states, if any.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_labels: np.ndarray
    facet_labels: np.ndarray
    regions: dict[str, tuple[int, ...]] = field(default_factory=dict)
    boundaries: dict[str, tuple[int, ...]] = field(default_factory=dict)
    nodes: np.ndarray | None = None
    precision: float = 0.0
    warnings: tuple[str, ...] = ()
    unit: str | None = None
