"""Quality meshes of polygons."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stekfem._errors import InputError
from stekfem._readers.build import Groups, build
from stekfem._readers.data import MeshData
from stekfem._readers.delaunay import Graph, Trace, cut_evenly, seeded, triangulate
from stekfem._readers.limits import MAX_POLYGON_CELLS
from stekfem._readers.rings import Ring, as_points, checked_rings, following, signed_area

GRID = 2.0**-34  # far below the least gap between sides, far above round-off


def _rolled(ring: Ring, first: int) -> Ring:
    return Ring(ring.name, np.roll(ring.vertices, -first), np.roll(ring.sides, -first))


def _leading_side(rings: Sequence[Ring]) -> int:
    """An outer side chosen by the shape alone; position decides only between sides that look alike."""
    start = rings[0].vertices
    end = np.roll(start, -1)
    centre = np.concatenate([ring.vertices for ring in rings]).mean()
    candidates = np.arange(len(start))
    for measure in np.abs([end - start, start - centre, end - centre, np.roll(end, -1) - start]):
        candidates = candidates[measure[candidates] >= (1 - 1e-7) * measure[candidates].max()]
    return int(candidates[start[candidates].argmin()])


def checked_size(size: float | None, area: float, perimeter: float) -> float:
    """The mesh size as a number, infinite if none is given."""
    if size is None:
        return np.inf
    if not isinstance(size, Real) or not 0 < size < np.inf:
        raise InputError(f"the mesh size must be a positive number, not {size!r}.")
    least = max(np.sqrt(2.4 * area / MAX_POLYGON_CELLS), perimeter / MAX_POLYGON_CELLS)
    if size < least:
        raise InputError(
            f"the mesh size {float(size):g} would give more than the limit of {MAX_POLYGON_CELLS:,} cells. "
            f"Use a size above {least:.2g}."
        )
    return float(min(size, 1e3 * perimeter))


def mesh_polygon(vertices: ArrayLike, holes: Sequence[ArrayLike] = (), size: float | None = None) -> MeshData:
    """Mesh a polygon with well-shaped triangles. The given vertices keep their exact coordinates.

    The side from vertex i to vertex i + 1, counted from 1, has the tags "i" and "outer"; the holes are "hole1", ...

    Args:
        vertices: Shape (n, 2), in either orientation. The first may be repeated at the end.
        holes: The vertices of each hole.
        size: The typical length of an edge. By default the mesh is as coarse as its quality allows.
    """
    rings = checked_rings(vertices, holes)
    area = signed_area(rings[0].vertices) - sum(signed_area(ring.vertices) for ring in rings[1:])
    perimeter = sum(np.abs(np.roll(ring.vertices, 1) - ring.vertices).sum() for ring in rings)
    size = checked_size(size, area, perimeter)

    # In a frame tied to the shape and on a grid, ties are broken alike wherever the polygon lies.
    rings[0] = _rolled(rings[0], _leading_side(rings))
    origin, second = rings[0].vertices[:2]
    extent = np.abs(rings[0].vertices - origin).max()
    unit = (second - origin) / abs(second - origin) * extent

    def to_frame(points: np.ndarray) -> np.ndarray:
        return np.round((points - origin) / unit / GRID) * GRID

    rings[1:] = [_rolled(ring, int(to_frame(ring.vertices).argmin())) for ring in rings[1:]]
    vertices = np.concatenate([ring.vertices for ring in rings])
    sides, after = np.arange(len(vertices)), following([len(ring.vertices) for ring in rings])

    def between(corners: np.ndarray) -> Trace:
        return lambda side, t: corners[side] + t * (corners[after[side]] - corners[side])

    framed, spans = to_frame(vertices), np.tile([0.0, 1.0], (len(sides), 1))
    graph = Graph(framed, np.column_stack([sides, after]), sides, spans, np.zeros(len(sides), bool), between(framed))
    size = float(np.float32(min(size / extent, 1e3)))
    mesh = triangulate(seeded(cut_evenly(graph, size), size) if size < 2 else graph, size)

    # Boundary vertices go back onto the user's sides, from which the grid had moved them.
    facets, side = mesh.graph.ends, mesh.graph.sides
    points = origin + mesh.graph.points * unit
    points[facets[:, 0]] = between(vertices)(side, mesh.graph.spans[:, 0])

    # An outer side is a group of its own, under its number; hole k is group `last + k`.
    numbers = sorted(rings[0].sides.tolist())
    last = numbers[-1]
    group = np.concatenate([rings[0].sides, *(np.full(len(r.sides), last + k) for k, r in enumerate(rings[1:], 1))])
    tags = {str(number): [number] for number in numbers} | {"outer": numbers}
    tags |= {f"hole{k}": [last + k] for k in range(1, len(rings))}
    cells, nothing = mesh.cells, np.empty(0, dtype=np.int64)
    regions, boundaries = Groups(nothing, nothing, {}), Groups(facets, group[side], tags)
    return build(as_points(points), cells, np.arange(len(cells)), regions, boundaries, strict=True)
