"""Triangle's `.poly`: vertices, marked segments, and points that pick out holes and regions. It is meshed here."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.boxes import bounding_boxes, meeting_pairs
from stekfem._readers.build import Groups, build
from stekfem._readers.checks import check_finite, place
from stekfem._readers.data import MeshData
from stekfem._readers.delaunay import Graph, Triangulation, connect, cut_evenly, seeded, triangulate
from stekfem._readers.digits import stored_precision
from stekfem._readers.limits import MAX_POLYGON_VERTICES, checked_count
from stekfem._readers.node_ele import sibling
from stekfem._readers.polygon import checked_size
from stekfem._readers.rings import as_points, cross
from stekfem._readers.source import AGAIN, TextNumbers, integers, load, without_comments
from stekfem._readers.topology import components

ON_SEGMENT = 1e-8  # distance over the extent, as between the sides of a polygon
MOST_SEEDS = 1000  # of holes or of regions; each is looked for in all cells
_HEADER = re.compile(rb"\s*(\d+)[ \t]+([23])[ \t]+\d+[ \t]+[01][ \t\r]*\n")


@dataclass(frozen=True)
class _Drawing:
    """Points are complex numbers. `seeds` are those of the regions, which have the numbers `attributes`."""

    points: np.ndarray
    ends: np.ndarray
    markers: np.ndarray
    holes: np.ndarray
    seeds: np.ndarray
    attributes: np.ndarray


def is_poly(data: bytes) -> bool:
    """Whether the first line has the four counts of a `.poly` or `.node` file."""
    return bool(_HEADER.match(without_comments(data[:65536])))


def is_mesh_outline(path: Path, data: bytes) -> bool:
    """Whether Triangle wrote this file beside a mesh."""
    return without_comments(data[:65536]).split()[0] == b"0" and sibling(path, ".ele").is_file()


def _parse(path: Path, data: bytes) -> _Drawing:
    lines = [line for line in without_comments(data).split(b"\n") if line.strip()][::-1]

    def table(what: str, width: int, limit: int) -> np.ndarray:
        """A line with a count, and so many rows. Each may end early with zeros, or go on with more."""
        count = TextNumbers(lines.pop(), name=f"the number of {what}").count(what) if lines else 0
        if checked_count(count, what, limit) > len(lines):
            raise InputError(f"the {what} end early, so the file is truncated or a count in it is wrong. {AGAIN}")
        rows = [lines.pop().split() for _ in range(count)]
        if any(len(row) < 3 for row in rows):
            raise InputError(f"a row of the {what} has fewer than three numbers, or their count is wrong. Correct it.")
        text = b" ".join(word for row in rows for word in [*row, b"0"][:width])
        return TextNumbers(text, name=f"among the {what}").table(count, width, what)

    if lines[-1].split()[1] == b"3":
        raise InputError("it is TetGen's description of a solid. Mesh it (tetgen -p), and give the .ele file.")
    vertices = table("vertices", 3, MAX_POLYGON_VERTICES)
    segments = integers(table("segments", 4, 3 * MAX_POLYGON_VERTICES), "the segments")
    holes, regions = table("holes", 3, MOST_SEEDS), table("regions", 4, MOST_SEEDS)
    if len(vertices) == 0:
        lines = [
            line
            for line in without_comments(load(sibling(path, ".node"), "its companion")).split(b"\n")
            if line.strip()
        ]
        lines.reverse()
        vertices = table("vertices", 3, MAX_POLYGON_VERTICES)
    if len(vertices) < 3 or len(segments) < 3:
        raise InputError("it has fewer than three vertices or segments. List the segments of the boundary.")
    for rows, what in ((vertices, "vertex"), (holes, "hole"), (regions, "region")):
        check_finite(rows[:, 1:3], integers(rows[:, 0], f"the numbers of each {what}"), what)
    ends = segments[:, 1:3] - int(vertices[0, 0] != 0)
    for row in segments[((ends < 0) | (ends >= len(vertices))).any(axis=1)][:1]:
        raise InputError(f"segment {row[0]} joins the vertices {row[1]} and {row[2]}, which it does not both hold.")
    points, hole_points, seeds = (rows[:, 1:3] @ [1, 1j] for rows in (vertices, holes, regions))
    return _Drawing(points, ends, segments[:, 3], hole_points, seeds, regions[:, 3])


def _planar(drawing: _Drawing) -> _Drawing:
    """Merge equal vertices and segments, drop free vertices, and cut each segment at the vertices on it."""
    points, ends = np.unique(drawing.points[drawing.ends], return_inverse=True)
    proper = ends[:, 0] != ends[:, 1]
    ends, markers, xy = ends[proper], drawing.markers[proper], as_points(points)
    if len(ends) < 3:
        raise InputError("its segments enclose nothing. Close the boundary.")
    gap, every = ON_SEGMENT * np.abs(points - points[0]).max(), np.arange(len(ends))
    for pair in ends[np.abs(np.diff(points[ends])).ravel() <= max(gap, 1e-50)][:1]:
        raise InputError(f"the vertices {place(xy[pair])} nearly coincide. Make them one.")
    stops = [(every, 0.0 * every, ends[:, 0]), (every, 1.0 + 0 * every, ends[:, 1])]
    boxes = bounding_boxes(xy, ends) - gap, bounding_boxes(xy, np.arange(len(xy))[:, None])
    for segment, vertex in meeting_pairs(*boxes):
        start, along = points[ends[segment, 0]], points[ends[segment, 1]] - points[ends[segment, 0]]
        seen, other = (points[vertex] - start) / along, (ends[segment] != vertex[:, None]).all(axis=1)
        on = other & (np.abs((seen - seen.real.clip(0, 1)) * along) <= gap)
        for k in np.flatnonzero(on & (np.minimum(seen.real, 1 - seen.real) * np.abs(along) <= gap))[:1]:
            raise InputError(f"two vertices near {place(xy[vertex[k]])} nearly coincide. Make them one.")
        stops.append((segment[on], seen.real[on], vertex[on]))
    segment, fraction, vertex = map(np.concatenate, zip(*stops, strict=True))
    order = np.lexsort((fraction, segment))
    segment, vertex = segment[order], vertex[order]
    within = np.flatnonzero(np.diff(segment) == 0)
    pairs = np.sort(np.column_stack([vertex[within], vertex[within + 1]]), axis=1)
    first = np.unique(pairs @ [len(points), 1], return_index=True)[1]
    ends = pairs[first]
    for i, j in meeting_pairs(*[bounding_boxes(xy, ends)] * 2):
        (a, b), (c, d) = points[ends[i]].T, points[ends[j]].T
        crossing = (cross(b - a, c - a) * cross(b - a, d - a) < 0) & (cross(d - c, a - c) * cross(d - c, b - c) < 0)
        for k in np.flatnonzero(crossing & (ends[i][:, :, None] != ends[j][:, None]).all(axis=(1, 2)))[:1]:
            raise InputError(
                f"the segments {place(xy[ends[i[k]]])} and {place(xy[ends[j[k]]])} cross. Put a vertex where they meet."
            )
    return replace(drawing, points=points, ends=ends, markers=markers[segment[within[first]]])


def _graph(points: np.ndarray, ends: np.ndarray, inner: np.ndarray) -> Graph:
    def trace(side: np.ndarray, t: np.ndarray) -> np.ndarray:
        return points[ends[side, 0]] + t * (points[ends[side, 1]] - points[ends[side, 0]])

    return Graph(points, ends, np.arange(len(ends)), np.tile([0.0, 1.0], (len(ends), 1)), inner, trace)


def _areas(mesh: Triangulation, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the areas that segments part. Gives that of each cell, and that of each seed or −1."""
    cell, edge = np.nonzero(mesh.segments < 0)
    areas = components(len(mesh.cells), np.column_stack([cell, mesh.neighbours[cell, edge]]))
    corners, found = mesh.graph.points[mesh.cells], np.full(len(seeds), -1)
    edges = np.roll(corners, -1, axis=1) - corners
    for k, seed in enumerate(seeds):
        depth = (cross(edges, seed - corners) / np.abs(edges) ** 2).min(axis=1)
        found[k] = areas[depth.argmax()] if depth.max() > -ON_SEGMENT else -1
    return areas, found


def _domain(drawing: _Drawing) -> tuple[np.ndarray, float]:
    """On how many sides of each segment the domain lies, and its area."""
    points, count = drawing.points, len(drawing.ends)
    frame = points[0] + 2 * np.abs(points - points[0]).max() * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    ends = np.vstack([drawing.ends, len(points) + np.array([[0, 1], [1, 2], [2, 3], [3, 0]])])
    mesh = connect(_graph(np.append(points, frame), ends, np.arange(count + 4) < count))
    areas, holes = _areas(mesh, drawing.holes)
    inside = ~np.isin(areas, np.append(holes, areas[(mesh.cells >= len(points)).any(axis=1)]))
    if not inside.any():
        raise InputError("its segments enclose nothing but holes. Close the boundary, and put each hole's point in it.")
    a, b, c = mesh.graph.points[mesh.cells[inside]].T
    return np.bincount(mesh.segments[inside].ravel() + 1, minlength=count + 1)[1:], cross(b - a, c - a).sum() / 2


def _numbered(members: np.ndarray, numbers: np.ndarray) -> Groups:
    values, groups = np.unique(numbers, return_inverse=True)
    return Groups(members, groups, {f"{value:.15g}": [group] for group, value in enumerate(values.tolist())})


def mesh_poly(path: Path, data: bytes, size: float | None) -> MeshData:
    """Mesh what the segments enclose. As in Triangle, a boundary segment without a marker gets 1."""
    drawing = _planar(_parse(path, data))
    sides, area = _domain(drawing)
    used, ends = np.unique(drawing.ends[sides > 0], return_inverse=True)
    graph = _graph(drawing.points[used], ends, sides[sides > 0] == 2)
    size = checked_size(size, area, np.abs(graph.chords()).sum())
    mesh = triangulate(seeded(cut_evenly(graph, size), size) if size < np.inf else graph, size)

    markers = np.where((drawing.markers == 0) & (sides == 1), 1, drawing.markers)[sides > 0][mesh.graph.sides]
    areas, chosen = _areas(mesh, drawing.seeds)
    attributes = np.full(areas.max() + 2, np.nan)
    attributes[chosen] = drawing.attributes
    cells = np.flatnonzero(~np.isnan(attributes[areas]))
    regions, boundaries = (
        _numbered(cells, attributes[areas[cells]]),
        _numbered(mesh.graph.ends[markers != 0], markers[markers != 0]),
    )
    made = build(
        as_points(mesh.graph.points), mesh.cells, np.arange(len(mesh.cells)), regions, boundaries, strict=False
    )
    return replace(made, precision=stored_precision(as_points(graph.points), float(np.median(np.abs(graph.chords())))))
