"""Show panels side by side: by VTK where it can draw, and by Matplotlib elsewhere."""

import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyvista

from stekfem._errors import InputError
from stekfem._output.canvas import VIEW, finish, new_figure, paint

_PANEL = 480  # pixels
_BAR = {
    "position_x": 0.2,
    "position_y": 0.02,
    "width": 0.6,
    "height": 0.09,
    "n_labels": 3,
    "label_font_size": 14,
    "title_font_size": 1,
}
_TRIAL = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


@dataclass(frozen=True)
class Panel:
    """Attributes:
    scalars: The name of the surface's point or cell data that colours it. Without it the surface is grey.
    lines: Segments (n, 2, 3) to draw on it.
    """

    title: str
    surface: pyvista.DataSet
    scalars: str | None = None
    limits: tuple[float, float] = (0, 1)
    colours: str = "viridis"
    digits: str = "%.3g"
    lines: np.ndarray | None = None
    lit: bool = False


@cache
def _vtk_draws() -> bool:
    """Without X, EGL or OSMesa, VTK crashes its process. So another process tries first."""
    try:
        trial = [sys.executable, "-P", "-c", _TRIAL]
        draws = subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        draws = False
    if not draws:
        logging.getLogger("stekfem").info("VTK finds no OpenGL here, so Matplotlib draws the pictures")
    return draws


def show(panels: Sequence[Panel], columns: int, solid: bool, scale: float, path: str | os.PathLike | None) -> None:
    has_screen = (
        sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ) or "ipykernel" in sys.modules
    )
    if path is None and not has_screen and not pyvista.OFF_SCREEN:
        raise InputError("there is no screen to plot on; give the plot a file name")
    render = _by_vtk if _vtk_draws() else _by_matplotlib
    render(panels, (-(-len(panels) // columns), columns), solid, int(_PANEL * scale), path)


def _by_vtk(
    panels: Sequence[Panel], shape: tuple[int, int], solid: bool, size: int, path: str | os.PathLike | None
) -> None:
    with pyvista.vtk_verbosity("error"):  # without a screen VTK warns before it turns to another renderer
        window = [shape[1] * size, shape[0] * size]
        plotter = pyvista.Plotter(shape=shape, window_size=window, off_screen=path is not None or None, border=False)
        for number, panel in enumerate(panels):
            plotter.subplot(*divmod(number, shape[1]))
            style: dict = {"ambient": 0.5, "diffuse": 0.55} if panel.lit else {"lighting": False}
            if panel.scalars is None:
                style["color"] = "gainsboro"
            else:
                bar = _BAR | {"title": " " * (number + 1), "fmt": panel.digits}
                style |= {"scalars": panel.scalars, "cmap": panel.colours, "clim": panel.limits, "scalar_bar_args": bar}
            plotter.add_mesh(panel.surface.copy(deep=False), **style)
            if panel.lines is not None:
                lines = pyvista.line_segments_from_points(panel.lines.reshape(-1, 3))
                plotter.add_mesh(lines, color="black", lighting=False, line_width=1.5)
            plotter.add_text(panel.title, position="upper_edge", font_size=10)
            plotter.view_vector(VIEW) if solid else plotter.view_xy()
            plotter.camera.zoom(0.82 if solid else 1.0)
        if path is None:
            plotter.show()
        else:
            plotter.screenshot(os.fspath(path))
            plotter.close()


def _by_matplotlib(
    panels: Sequence[Panel], shape: tuple[int, int], solid: bool, size: int, path: str | os.PathLike | None
) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize, to_rgba

    figure = new_figure(path, figsize=(shape[1] * size / 100, shape[0] * size / 100), dpi=100)
    for number, panel in enumerate(panels, start=1):
        axes, surface = figure.add_subplot(*shape, number), panel.surface.extract_surface(algorithm="dataset_surface")
        surface = surface.triangulate()
        faces, colours = surface.regular_faces, np.tile(to_rgba("gainsboro"), (surface.n_cells, 1))
        if panel.scalars is not None:
            values = np.asarray(surface[panel.scalars])
            scale = ScalarMappable(Normalize(*panel.limits), panel.colours)
            colours = scale.to_rgba(values[faces].mean(axis=1) if panel.scalars in surface.point_data else values)
            figure.colorbar(scale, ax=axes, location="bottom", shrink=0.6, format=panel.digits)
        paint(axes, np.asarray(surface.points)[faces], colours, solid, panel.lines)
        axes.set_title(panel.title)
        axes.set_axis_off()
    finish(figure, path)
