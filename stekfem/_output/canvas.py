"""Draw surfaces with Matplotlib, which needs no graphics library. A solid is painted from the back to the front."""

import os
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

VIEW = (1.0, 0.75, 0.65)  # from where a solid is seen


def new_figure(path: str | os.PathLike | None, **options: Any) -> Figure:
    if path is not None:
        return Figure(layout="constrained", **options)
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options)


def finish(figure: Figure, path: str | os.PathLike | None) -> None:
    if path is not None:
        figure.savefig(path)
        return
    from matplotlib import pyplot

    pyplot.show()


def _seen(points: np.ndarray) -> np.ndarray:
    """Coordinates to the right, upwards and towards the eye."""
    towards = np.array(VIEW) / np.linalg.norm(VIEW)
    right = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
    return points @ np.column_stack([right, np.cross(towards, right), towards])


def paint(axes: Any, triangles: np.ndarray, colours: np.ndarray, solid: bool, lines: np.ndarray | None = None) -> None:
    """Triangles (n, 3, 3) in their RGBA colours, and black lines (m, 2, 3) about as long as their sides."""
    polygons = triangles if lines is None else np.concatenate([triangles, lines[:, [0, 1, 1]]])
    is_line = np.arange(len(polygons)) >= len(triangles)
    colours, order = (
        np.vstack([colours, np.tile([0, 0, 0, 1.0], (len(polygons) - len(triangles), 1))]),
        np.arange(len(polygons)),
    )
    if solid:
        polygons = _seen(polygons)
        normals = np.cross(polygons[:, 1] - polygons[:, 0], polygons[:, 2] - polygons[:, 0])
        facing = np.abs(normals[:, 2:]) / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
        colours[:, :3] *= 0.6 + 0.4 * facing
        lengths = np.linalg.norm(polygons[:, 1] - polygons[:, 0], axis=1)
        order = np.argsort(polygons[..., 2].mean(axis=1) + is_line * lengths)
    # An edge in the face's own colour closes the seams between triangles.
    style = {"facecolors": colours[order], "edgecolors": colours[order], "linewidths": 0.3 + 0.4 * is_line[order]}
    axes.add_collection(PolyCollection(polygons[order, :, :2], **style))
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
