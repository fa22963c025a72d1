"""A picture of a domain with each of its tagged parts in a colour."""

import os
from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from stekfem._collective import on_first_rank
from stekfem._errors import printable
from stekfem._meshes.domain import CellField, Domain, cell_vertices, on_boundary, owned_cells
from stekfem._meshes.lattices import subdivision
from stekfem._output.canvas import finish, new_figure, paint
from stekfem._readers.topology import OPPOSITE

_MOST_PIECES = 20_000  # into which coarse cells are cut, so that curves look round and depths sort well
_MOST_IN_LEGEND = 24
_STRONG = [colour for k, colour in enumerate(colormaps["tab10"].colors) if k != 7]  # grey means untagged
_PALE = colormaps["Pastel1"].colors[:8]


def _pieces(domain: Domain, cells: np.ndarray, corners: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """On rank 0, small simplices that fill those with these `corners` of these cells, and their labels. Collective."""
    dimension = corners.shape[1] - 1
    steps = int(np.clip((_MOST_PIECES / domain.comm.allreduce(len(cells))) ** (1 / dimension), 1, 16))
    if dimension == 2:
        weights, pieces = subdivision(steps, 2)
    else:
        weights, pieces = np.linspace([1, 0], [0, 1], steps + 1), np.arange(steps)[:, None] + [0, 1]
    in_cells = weights @ np.eye(domain.topology.dim + 1)[corners]
    if domain.data.shape is None or domain.outline.shape is None or len(cells) == 0:
        points = in_cells @ cell_vertices(domain, cells)
    else:
        points = domain.outline.shape(CellField(domain.data.shape.degree, domain.data.shape.values[cells]).at(in_cells))
    own = points[:, pieces].reshape(-1, dimension + 1, points.shape[2]), np.repeat(labels, len(pieces))
    return [np.concatenate(domain.comm.gather(array) or [array[:0]]) for array in own]


def _coloured(
    labels: np.ndarray, tags: Mapping[str, tuple[int, ...]], palette: list, untagged: str
) -> tuple[np.ndarray, list[tuple[str, np.ndarray]]]:
    """The colour of each item, and the legend. Tags may overlap, so a colour stands for a combination."""
    found, numbers = np.unique(labels, return_inverse=True)
    colours = np.array([to_rgba(palette[k % len(palette)] if label else untagged) for k, label in enumerate(found)])
    names = (", ".join(tag for tag, own in tags.items() if label in own) for label in found[:_MOST_IN_LEGEND].tolist())
    return colours[numbers], [(name or "no tag", colour) for name, colour in zip(names, colours, strict=False)]


def plot_parts(domain: Domain, title: str, path: str | os.PathLike) -> None:
    """A plane domain shows its regions too, and a solid is seen from two opposite sides. Collective."""
    data, outline, owned, solid = domain.data, domain.outline, owned_cells(domain), domain.topology.dim == 3
    outer = on_boundary(domain)[:owned]
    labels = np.zeros(outer.shape, int) if data.parts is None else data.parts[:owned]
    cells, facets = np.nonzero(outer if solid else outer | (labels > 0))
    rim, parts = _pieces(domain, cells, OPPOSITE[domain.topology.dim][facets], labels[cells, facets])
    if not solid:
        regions = np.zeros(owned, int) if data.regions is None else data.regions[:owned]
        triangles, regions = _pieces(domain, np.arange(owned), np.tile(np.arange(3), (owned, 1)), regions)

    def draw() -> None:
        figure = new_figure(path, figsize=(11 if solid else 8, 6), dpi=120)
        colours, legend = _coloured(parts, outline.boundaries, _STRONG, "gainsboro" if solid else "black")
        if solid:
            for axes, sign, side in zip(figure.subplots(1, 2), (1, -1), "+−", strict=True):
                # Half a turn about the picture's horizontal axis shows the back.
                across = np.array([-0.6, 0.8, 0])
                paint(axes, rim if sign > 0 else 2 * (rim @ across)[..., None] * across - rim, colours, True)
                axes.set_title(f"from {side}x, {side}y, {side}z", size=10)
                axes.set_axis_off()
        else:
            axes = figure.subplots()
            fills, named = _coloured(regions, outline.regions, list(_PALE), "whitesmoke")
            paint(axes, triangles, fills, False)
            axes.add_collection(LineCollection(rim, colors=colours, linewidths=1 + 2 * (parts > 0), capstyle="round"))
            legend += [(f"region: {name}", colour) for name, colour in named if outline.regions]
        handles = [Patch(color=colour) for _, colour in legend]
        box = figure.legend(handles, ["-"] * len(handles), loc="outside right center", fontsize=8)
        for text, (name, _) in zip(box.get_texts(), legend, strict=True):
            text.set(text=printable(name)[:40], parse_math=False)
        figure.suptitle(printable(title), size=10, parse_math=False)
        finish(figure, path)

    on_first_rank(domain.comm, draw)
