"""Pictures of eigenfunctions, mesh and indicators. The cells to draw are gathered on rank 0."""

import os
from collections.abc import Sequence

import numpy as np
import pyvista
from dolfinx import fem

from stekfem._collective import on_first_rank
from stekfem._meshes.domain import cell_nodes, on_boundary, owned_cells
from stekfem._meshes.lattices import subdivision
from stekfem._meshes.simplices import EDGE_ENDS, basis_at
from stekfem._output import waves
from stekfem._output.renderers import Panel, show
from stekfem._output.report import Report
from stekfem._output.table import digits_that_hold
from stekfem._statements.statement import Tank

_MOST_PIECES = 400_000  # about two for each pixel of a panel


class _Sampler:
    """Cuts cells into straight pieces so small that a function of high degree looks smooth. Collective."""

    def __init__(self, report: Report, interior: bool) -> None:
        self.mesh = mesh = report.mesh
        self.dimension = mesh.topology.dim
        self.solid = self.dimension == 3
        whole = self.dimension == 2 or interior
        self.cells = np.arange(owned_cells(mesh)) if whole else np.flatnonzero(on_boundary(mesh).any(axis=1))
        affordable = (_MOST_PIECES / mesh.comm.allreduce(len(self.cells))) ** (1 / self.dimension)
        degree = max(report.settings["degree"], mesh.geometry.cmaps[0].degree)
        self.steps = int(np.clip(affordable, 1, 4 * degree - 3))
        self.points, self.pieces = subdivision(self.steps, self.dimension)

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

    if report.tank is not None:
        _plot_waves(report.tank, sampler, places, fields, path)
        return

    def draw() -> None:
        grid = sampler.grid(_centred(places, places))
        for number, (values, _) in enumerate(fields.values()):
            grid.point_data[str(number)] = values
        shown = (
            grid.slice_orthogonal(x=-0.04, y=-0.04, z=-0.04).combine()
            if sliced
            else grid.extract_surface(algorithm="dataset_surface")
        )

        panels = [
            Panel(title, shown, str(number), (-largest, largest), "coolwarm", lit=sampler.solid)
            for number, (title, (_, largest)) in enumerate(fields.items())
        ]
        columns = min(len(panels), 4 if report.complex or len(panels) > 6 else 2 if len(panels) == 4 else 3)
        show(panels, columns, sampler.solid, 1, path)

    on_first_rank(report.mesh.comm, draw)


def _plot_waves(
    tank: Tank,
    sampler: _Sampler,
    places: np.ndarray,
    fields: dict[str, tuple[np.ndarray, float]],
    path: str | os.PathLike | None,
) -> None:
    """A tank of revolution is shown by its section along x."""
    walls = waves.walls(tank)

    def draw() -> None:
        lines, panels = waves.outline(tank, walls), []
        points = places if tank.azimuthal is None else waves.both_halves(places)
        for title, (values, largest) in fields.items():
            values = values if tank.azimuthal is None else np.append(values, (-1) ** tank.azimuthal * values)
            moved = waves.raised(tank, points.reshape(-1, 3), values).reshape(points.shape)
            grid = sampler.grid(_centred(moved, lines))
            grid.point_data["potential"] = values
            shown, limits = grid.extract_surface(algorithm="dataset_surface"), (-largest, largest)
            panels.append(
                Panel(title, shown, "potential", limits, "coolwarm", lines=_centred(lines, lines), lit=sampler.solid)
            )
        show(panels, min(len(panels), 4 if len(panels) > 6 else 2 if len(panels) == 4 else 3), sampler.solid, 1, path)

    on_first_rank(sampler.mesh.comm, draw)


def plot_mesh(report: Report, path: str | os.PathLike | None) -> None:
    sampler = _Sampler(report, interior=False)
    places = sampler.positions(sampler.points)
    steps = sampler.steps if sampler.solid or report.mesh.geometry.cmaps[0].degree > 1 else 1
    along, ends = np.linspace(0, 1, steps + 1)[:, None], EDGE_ENDS[sampler.dimension]
    edges = sampler.positions(np.concatenate([(1 - along) * a + along * b for a, b in np.eye(ends.max() + 1)[ends]]))
    edges = edges.reshape(-1, len(ends), steps + 1, 3)
    if sampler.solid:  # an edge lies on the facets that face the ends of the opposite edge
        edges = edges[sampler.gather(on_boundary(report.mesh)[sampler.cells][:, ends[::-1]].any(axis=2))]
    indicators = sampler.gather(report.indicators[sampler.cells])

    def draw() -> None:
        grid = sampler.grid(_centred(places, places))
        logarithms = np.log10(indicators.clip(min=1e-300)) / 2
        grid.cell_data["indicators"] = np.repeat(logarithms, len(sampler.pieces))
        surface = grid.extract_surface(algorithm="dataset_surface")
        lines = _centred(np.stack([edges[..., :-1, :], edges[..., 1:, :]], axis=-2).reshape(-1, 2, 3), places)
        limits = max(logarithms.min(), logarithms.max() - 4), logarithms.max()
        panels = [
            Panel(f"{report.latest.cells:,} cells", surface, lines=lines, lit=sampler.solid),
            Panel("log10 of the error indicator", surface, "indicators", limits, digits="%.1f"),
        ]
        show(panels, 2, sampler.solid, 1.6, path)

    on_first_rank(report.mesh.comm, draw)
