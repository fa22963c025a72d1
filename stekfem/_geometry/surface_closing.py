"""From a file's polygons to triangles that enclose a volume, or to the place where they do not."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stekfem._errors import InputError
from stekfem._geometry.solid_cells import components
from stekfem._geometry.surface_files import MAX_FACETS, Polygons
from stekfem._readers.checks import check_finite, place
from stekfem._readers.limits import checked_count
from stekfem._readers.topology import EDGES, number_sets

CRACK = 1e-6  # of the extent: what rounding to single precision or seven digits can open
MAX_CORNERS = 2000  # of a polygon that is not convex; the work grows with their square or faster
MENDING_ROUNDS = 50


@dataclass(frozen=True)
class Surface:
    """Triangles, turned either way, each with a label."""

    points: np.ndarray
    triangles: np.ndarray
    labels: np.ndarray

    def keeping(self, kept: np.ndarray) -> "Surface":
        return Surface(self.points, self.triangles[kept], self.labels[kept])

    def sides(self) -> np.ndarray:
        """Row 3 t + j is the edge opposite vertex j of triangle t."""
        return self.triangles[:, EDGES[2]].reshape(-1, 2)

    def normals(self) -> np.ndarray:
        """Twice as long as the triangles' areas."""
        a, b, c = self.points[self.triangles.T]
        return np.cross(b - a, c - a)


def closed_surface(polygons: Polygons) -> Surface:
    """Join the polygons where their points coincide, and label the triangles by their groups."""
    points, corners, counts = polygons.points, polygons.corners, polygons.counts
    if not (counts >= 3).any():
        raise InputError("it has no faces. Export the solid's surface, not its points or lines.")
    checked_count(int((counts - 2).clip(0).sum()), "triangles", MAX_FACETS)
    if len(stray := np.flatnonzero((corners < 0) | (corners >= len(points)))):
        face = np.searchsorted(np.cumsum(counts), stray[0], side="right") + 1
        raise InputError(f"face {face} names a vertex that is not among the {len(points)} in the file. Correct it.")
    check_finite(points[corners], corners + 1, "vertex")
    points, corners = np.unique(points[corners] + 0.0, axis=0, return_inverse=True)
    triangles, owners = _triangles(points, corners.ravel(), counts)
    groups = np.zeros(len(counts), int) if polygons.groups is None else polygons.groups
    surface = _proper(Surface(points, triangles, groups[owners]))

    crack = CRACK * np.linalg.norm(np.ptp(points, axis=0))
    if len(_open_sides(surface)):
        surface = _proper(_welded(surface, crack))
    # A triangle that is there twice lies between two bodies, or was written twice.
    identity = number_sets(surface.triangles)
    first = np.sort(np.unique(identity, return_index=True)[1])
    candidates = [surface.keeping(first[np.bincount(identity)[identity[first]] % 2 == 1]), surface.keeping(first)]
    mended = []
    for candidate in candidates[: 1 + (len(first) < len(identity))]:
        if len(candidate.triangles):
            mended.append(_without_junctions(candidate, crack))
            if not len(_open_sides(mended[-1])):
                return mended[-1]
    raise _leak(min(mended, key=lambda surface: len(_open_sides(surface))))


def _triangles(points: np.ndarray, corners: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fans from each polygon's first corner, where that sees all its sides; and the polygon of each triangle."""
    starts, pieces = np.cumsum(counts) - counts, (counts - 2).clip(0)
    owners = np.repeat(np.arange(len(counts)), pieces)
    steps = np.arange(len(owners)) - (np.cumsum(pieces) - pieces)[owners]
    triangles = corners[starts[owners, None] + np.column_stack([0 * steps, steps + 1, steps + 2])]
    parts = Surface(points, triangles, owners).normals()
    normals = np.zeros((len(counts), 3))
    np.add.at(normals, owners, parts)
    for owner in np.unique(owners[(parts * normals[owners]).sum(axis=1) < 0]):
        ring = corners[starts[owner] :][: checked_count(counts[owner], "corners of one face", MAX_CORNERS)]
        triangles[np.searchsorted(owners, owner) :][: pieces[owner]] = _ears(points, ring, normals[owner])
    return triangles, owners


def _ears(points: np.ndarray, ring: np.ndarray, normal: np.ndarray) -> list[np.ndarray]:
    """Cut off convex corners with no other corner in them. The ring may run twice along a bridge to a hole."""
    ears = []
    while len(ring) > 3:
        for tip in range(len(ring)):
            ear = ring[[tip - 1, tip, (tip + 1) % len(ring)]]
            inward = np.cross(normal, points[np.roll(ear, -1)] - points[ear])
            depths = ((points[ring[~np.isin(ring, ear)], None] - points[ear]) * inward).sum(axis=2)
            if inward[0] @ (points[ear[2]] - points[ear[0]]) > 0 and not (depths >= 0).all(axis=1).any():
                break
        ears.append(ear)
        ring = np.delete(ring, tip)
    return [*ears, ring]


def _proper(surface: Surface) -> Surface:
    """Without the triangles that have no area. Those with three vertices in a line leave a junction to mend."""
    longest = (np.diff(surface.points[surface.sides()], axis=1) ** 2).sum(axis=2).reshape(-1, 3).max(axis=1)
    surface = surface.keeping(np.linalg.norm(surface.normals(), axis=1) > 1e-9 * longest)
    if not len(surface.triangles):
        raise InputError("none of its faces has an area. Export it again.")
    return surface


def _open_sides(surface: Surface) -> np.ndarray:
    """The rows of `sides` whose edge has an odd number of triangles."""
    edges = number_sets(surface.sides())
    return np.flatnonzero(np.bincount(edges)[edges] % 2)


def _welded(surface: Surface, crack: float) -> Surface:
    """Join the vertices of open edges that rounding has set apart."""
    loose = np.unique(surface.sides()[_open_sides(surface)])
    pairs = KDTree(surface.points[loose]).query_pairs(crack, output_type="ndarray")
    clusters = components(len(surface.points), loose[pairs])
    return replace(surface, triangles=np.unique(clusters, return_index=True)[1][clusters][surface.triangles])


def _without_junctions(surface: Surface, crack: float) -> Surface:
    """Split each triangle on whose open side a vertex of another lies."""
    given, most = surface, len(surface.triangles) + len(_open_sides(surface))
    for _ in range(MENDING_ROUNDS):
        if not len(rows := _open_sides(surface)):
            break
        if len(surface.triangles) > most:  # slivers split each other without end
            return given
        ends = surface.sides()[rows]
        loose, (start, end) = np.unique(ends), surface.points[ends.T]
        lengths = np.linalg.norm(end - start, axis=1)
        nearby = KDTree(surface.points[loose]).query_ball_point((start + end) / 2, lengths / 2 - crack / 2)
        splits = {}
        for side, row in enumerate(rows):
            near = np.setdiff1d(loose[nearby[side]], surface.triangles[row // 3])
            offsets = surface.points[near] - (start[side] + end[side]) / 2
            on_side = np.linalg.norm(np.cross(offsets, end[side] - start[side]), axis=1) <= crack * lengths[side]
            if on_side.any():
                splits[row // 3] = (row % 3, near[on_side][np.linalg.norm(offsets[on_side], axis=1).argmin()])
        if not splits:
            break
        split, (opposite, vertices) = np.array(list(splits)), np.array(list(splits.values())).T
        triangles, halves = surface.triangles.copy(), surface.triangles[split]
        triangles[split, (opposite + 1) % 3] = halves[np.arange(len(split)), (opposite + 2) % 3] = vertices
        surface = Surface(
            surface.points, np.vstack([triangles, halves]), np.append(surface.labels, surface.labels[split])
        )
    return surface


def _leak(surface: Surface) -> InputError:
    edges, rows = number_sets(surface.sides()), _open_sides(surface)
    rim = rows[np.bincount(edges)[edges[rows]] == 1]
    start, end = surface.points[surface.sides()[(rim if len(rim) else rows)[0]]]
    edge = f"the edge from {place(start)} to {place(end)}"
    if not len(rim):
        return InputError(
            f"an odd number of faces meet at {edge}, so inside and outside are unclear. Remove inner walls."
        )
    if len(rim) > 0.9 * len(edges) and len(surface.triangles) > 1:
        return InputError(
            f"it is not closed: its {len(surface.triangles):,} triangles are loose, as at {edge}. "
            "Export the surface of a solid."
        )
    return InputError(
        f"it is not closed: there is a hole at {edge} ({len(rim):,} edges have a face on one side only). "
        "Close it in a CAD or mesh repair program."
    )


def crossing_point(surface: Surface) -> np.ndarray | None:
    """A point at which an edge passes through a triangle, if there is one."""
    edges = np.unique(np.sort(surface.sides()), axis=0)
    start, end = surface.points[edges.T]
    low, high, along = np.minimum(start, end).T.copy(), np.maximum(start, end).T.copy(), end - start
    for triangle, normal in zip(surface.triangles, surface.normals(), strict=True):
        corners = surface.points[triangle]
        near = np.flatnonzero(((low <= corners.max(axis=0)[:, None]) & (high >= corners.min(axis=0)[:, None])).all(0))
        near = near[(edges[near, :, None] != triangle).all(axis=(1, 2))]
        above, below = (start[near] - corners[0]) @ normal, (corners[0] - end[near]) @ normal
        through = above * below > 0
        points = start[near[through]] + (above[through] / (above + below)[through])[:, None] * along[near[through]]
        inward = np.cross(normal, np.roll(corners, -1, axis=0) - corners)
        if (hit := (((points[:, None] - corners) * inward).sum(axis=2) >= 0).all(axis=1)).any():
            return points[hit.argmax()]
    return None
