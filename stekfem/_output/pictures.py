"""PyVista pictures of eigenfunctions, mesh and indicators. The cells to draw are gathered on rank 0."""

import os
import sys
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import pyvista
from dolfinx import fem

from stekfem._collective import on_first_rank
from stekfem._errors import InputError
from stekfem._meshes.domain import cell_nodes, on_boundary, owned_cells
from stekfem._meshes.lattices import subdivision
from stekfem._meshes.simplices import basis_at
from stekfem._output.report import Report
from stekfem._output.table import digits_that_hold

_MOST_PIECES = 400_000  # about two for each pixel of a panel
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


class _Sampler:
    """Cuts cells into straight pieces so small that a function of high degree looks smooth. Collective."""

    def __init__(self, report: Report, interior: bool) -> None:
        self.mesh = mesh = report.mesh
        self.dimension = mesh.topology.dim
        self.lighting = {"lighting": False} if self.dimension == 2 else {"ambient": 0.5, "diffuse": 0.55}
        whole = self.dimension == 2 or interior
        self.cells = np.arange(owned_cells(mesh)) if whole else np.flatnonzero(on_boundary(mesh).any(axis=1))
        affordable = (_MOST_PIECES / mesh.comm.allreduce(len(self.cells))) ** (1 / self.dimension)
        degree = max(report.settings["degree"], mesh.geometry.cmaps[0].degree)
        self.points, self.pieces = subdivision(int(np.clip(affordable, 1, 4 * degree - 3)), self.dimension)

    def gather(self, local: np.ndarray) -> np.ndarray:
        return np.concatenate(self.mesh.comm.gather(local) or [local[:0]])

    def positions(self, points: np.ndarray) -> np.ndarray:
        geometry = self.mesh.ufl_domain().ufl_coordinate_element().basix_element
        return self.gather(basis_at(geometry, points) @ self.mesh.geometry.x[cell_nodes(self.mesh)[self.cells]])

    def values(self, function: fem.Function) -> np.ndarray:
        space = function.function_space
        basis = basis_at(space.element.basix_element, self.points)
        return self.gather(function.x.array[space.dofmap.list[self.cells]] @ basis.T).ravel()

    def grid(self, positions: np.ndarray) -> pyvista.UnstructuredGrid:
        pieces = (len(self.points) * np.arange(len(positions))[:, None, None] + self.pieces).reshape(
            -1, self.dimension + 1
        )
        kind = pyvista.CellType.TRIANGLE if self.dimension == 2 else pyvista.CellType.TETRA
        return pyvista.UnstructuredGrid({kind: pieces}, positions.reshape(-1, 3))


def _centred(positions: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The renderer works in single precision."""
    low, high = like.min(axis=(0, 1)), like.max(axis=(0, 1))
    return (positions - (low + high) / 2) / (high - low).max()


def _show(
    panels: Sequence[tuple[str, Callable[[pyvista.Plotter], object]]],
    columns: int,
    dimension: int,
    scale: float,
    path: str | os.PathLike | None,
) -> None:
    has_screen = (
        sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ) or "ipykernel" in sys.modules
    )
    if path is None and not has_screen and not pyvista.OFF_SCREEN:
        raise InputError("there is no screen to plot on; give the plot a file name")
    rows, size = -(-len(panels) // columns), int(_PANEL * scale)
    with pyvista.vtk_verbosity("error"):  # without a screen VTK warns before it turns to another renderer
        plotter = pyvista.Plotter(
            shape=(rows, columns),
            window_size=[columns * size, rows * size],
            off_screen=path is not None or None,
            border=False,
        )
        for number, (title, draw) in enumerate(panels):
            plotter.subplot(*divmod(number, columns))
            draw(plotter)
            plotter.add_text(title, position="upper_edge", font_size=10)
            plotter.view_xy() if dimension == 2 else plotter.view_vector((1.0, 0.75, 0.65))
            plotter.camera.zoom(1.0 if dimension == 2 else 0.82)
        if path is None:
            plotter.show()
        else:
            plotter.screenshot(os.fspath(path))
            plotter.close()


def plot_modes(report: Report, positions: Sequence[int] | None, path: str | os.PathLike | None) -> None:
    # A solid that is held at its boundary shows nothing there.
    sliced = report.mesh.topology.dim == 3 and report.held
    sampler = _Sampler(report, interior=sliced)
    places = sampler.positions(sampler.points)
    fields: dict[str, tuple[np.ndarray, float]] = {}
    for i in range(len(report.eigenfunctions))[:12] if positions is None else positions:
        values = sampler.values(report.eigenfunctions[i])
        value = report.latest.eigenvalues[i]
        digits = digits_that_hold(value, max(report.latest.errors[i], 1e-4 * abs(value)))
        title = f"mode {report.first_number + i}: {digits}"
        parts = {f"{title}, Re": values.real, f"{title}, Im": values.imag} if report.complex else {title: values.real}
        fields |= {name: (part, np.abs(values).max(initial=0)) for name, part in parts.items()}

    def draw() -> None:
        grid = sampler.grid(_centred(places, places))
        for number, (values, _) in enumerate(fields.values()):
            grid.point_data[str(number)] = values
        shown = (
            grid.slice_orthogonal(x=-0.04, y=-0.04, z=-0.04).combine()
            if sliced
            else grid.extract_surface(algorithm="dataset_surface")
        )

        def panel(number: int, largest: float) -> Callable[[pyvista.Plotter], object]:
            bar = _BAR | {"title": " " * (number + 1), "fmt": "%.3g"}
            style = {"cmap": "coolwarm", "clim": (-largest, largest), **sampler.lighting}
            return lambda plotter: plotter.add_mesh(
                shown.copy(deep=False), scalars=str(number), scalar_bar_args=bar, **style
            )

        panels = [(title, panel(number, largest)) for number, (title, (_, largest)) in enumerate(fields.items())]
        columns = min(len(panels), 4 if report.complex or len(panels) > 6 else 2 if len(panels) == 4 else 3)
        _show(panels, columns, sampler.dimension, 1, path)

    on_first_rank(report.mesh.comm, draw)


def plot_mesh(report: Report, path: str | os.PathLike | None) -> None:
    sampler = _Sampler(report, interior=False)
    places = sampler.positions(sampler.points)
    along = np.linspace(0, 1, 2 if report.mesh.geometry.cmaps[0].degree == 1 else 9)[:, None]
    corners = np.eye(sampler.dimension + 1)
    edges = sampler.positions(np.concatenate([(1 - along) * a + along * b for a, b in combinations(corners, 2)]))
    indicators = sampler.gather(report.indicators[sampler.cells])

    def draw() -> None:
        grid = sampler.grid(_centred(places, places))
        logarithms = np.log10(indicators.clip(min=1e-300)) / 2
        grid.cell_data["indicators"] = np.repeat(logarithms, len(sampler.pieces))
        surface = grid.extract_surface(algorithm="dataset_surface")
        numbers = np.arange(edges.size // 3).reshape(-1, len(along))
        cells = np.column_stack([np.full(len(numbers), len(along)), numbers]).ravel()
        lines = pyvista.PolyData(_centred(edges, places).reshape(-1, 3), lines=cells)

        def mesh(plotter: pyvista.Plotter) -> None:
            plotter.add_mesh(surface, color="gainsboro", **sampler.lighting)
            plotter.add_mesh(lines, color="black", lighting=False, line_width=1.5)

        def errors(plotter: pyvista.Plotter) -> None:
            limits = max(logarithms.min(), logarithms.max() - 4), logarithms.max()
            bar = _BAR | {"title": " ", "fmt": "%.1f"}
            plotter.add_mesh(surface.copy(), scalars="indicators", clim=limits, lighting=False, scalar_bar_args=bar)

        titles = f"{report.latest.cells:,} cells", "log10 of the error indicator"
        _show(list(zip(titles, (mesh, errors), strict=True)), 2, sampler.dimension, 1.6, path)

    on_first_rank(report.mesh.comm, draw)
