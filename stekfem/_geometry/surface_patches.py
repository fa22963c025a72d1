"""The faces of a triangulated surface, and its plane parts with no more vertices than their outlines need."""

import numpy as np

from stekfem._geometry.solid_cells import components, twins
from stekfem._geometry.surface_closing import Surface
from stekfem._readers.topology import EDGES, number_sets

SHARP = np.radians(35)  # a bend above this parts two faces: a prism with 10 sides has 10, one with 11 has one
COARSEST = 5e-7  # of the extent along each axis: the most that is put down to rounding


def _hinges(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of triangles that have an edge to themselves, and for each the vector across it from that edge."""
    rows = twins(number_sets(surface.sides()))
    start, end = surface.points[surface.sides()[rows[:, 0]].T]
    along = ((end - start) / np.linalg.norm(end - start, axis=1, keepdims=True))[:, None]
    wings = surface.points[surface.triangles.ravel()[rows]] - start[:, None]
    wings -= (wings * along).sum(axis=2, keepdims=True) * along
    normals = np.cross(wings, along)
    bends = np.arctan2(np.linalg.norm(np.cross(*wings.swapaxes(0, 1)), axis=1), -wings.prod(axis=1).sum(axis=1))
    return rows // 3, normals, bends


def smooth_faces(surface: Surface) -> np.ndarray:
    """Number the parts between sharp edges, in the order of their first triangles."""
    pairs, _, bends = _hinges(surface)
    return components(len(surface.triangles), pairs[bends < SHARP])


def rounding(points: np.ndarray) -> np.ndarray:
    """How far the file's digits may have moved a point along each axis."""
    largest = np.abs(points).max(axis=0)
    scales = 10.0 ** np.floor(np.log10(np.abs(points).clip(min=1e-200)))
    error = 2.0**-24 if np.array_equal(points, points.astype(np.float32)) else 2.0**-50
    for digits in range(6, 14):
        if np.abs(np.round(points / scales, digits - 1) - points / scales).max() < 1e-14:
            error = max(error, 5 * 10.0**-digits)
            break
    return np.maximum(np.minimum(error * largest, COARSEST * np.ptp(points, axis=0)), 2.0**-50 * largest.max())


def _groups(numbers: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _frame(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points in the axes of the plane that fits them best, the last across it; and its normal."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[2]
    return centred @ axes.T, axes[2]


def plane_patches(surface: Surface, noise: np.ndarray) -> np.ndarray:
    """Number the connected sets of triangles that have one label, and lie in one plane but for the noise."""
    pairs, normals, bends = _hinges(surface)
    widths = np.linalg.norm(normals, axis=2)
    allowed = 4 * np.abs(normals[:, 0]) @ noise / widths[:, 0]
    alike = surface.labels[pairs[:, 0]] == surface.labels[pairs[:, 1]]
    patches = components(
        len(surface.triangles), pairs[alike & (bends < SHARP) & (bends * widths.min(axis=1) <= allowed)]
    )
    # Many bends that are each within the noise may add up to a curve.
    for members in _groups(patches):
        if len(members) > 2:
            local, normal = _frame(surface.points[np.unique(surface.triangles[members])])
            if np.abs(local[:, 2]).max() > 2 * np.abs(normal) @ noise:
                patches[members] = len(patches) + members
    return np.unique(patches, return_inverse=True)[1]


def without_shared_walls(surface: Surface, noise: np.ndarray) -> Surface:
    """Drop the pairs of plane patches that have the same outline: there two bodies touch."""
    edges = number_sets(surface.sides()).reshape(-1, 3)
    if np.bincount(edges.ravel()).max() == 2:
        return surface
    walls: dict[bytes, list[np.ndarray]] = {}
    for members in _groups(plane_patches(surface, noise)):
        own, counts = np.unique(edges[members], return_counts=True)
        walls.setdefault(own[counts == 1].tobytes(), []).append(members)
    kept = [members for alike in walls.values() for members in alike[: len(alike) % 2]]
    return surface.keeping(np.sort(np.concatenate(kept))) if kept else surface


def coarsened(surface: Surface, noise: np.ndarray) -> Surface:
    """Drop the vertices inside plane patches, which are the labels, and along the straight lines between them."""
    sides, patch_of_side = surface.sides(), np.repeat(surface.labels, 3)
    edges = number_sets(sides)
    inner = np.zeros(len(sides), bool)
    rows = twins(edges)
    inner[rows[patch_of_side[rows[:, 0]] == patch_of_side[rows[:, 1]]]] = True
    creases = sides[~inner][np.unique(edges[~inner], return_index=True)[1]]
    needed = np.bincount(creases.ravel(), minlength=len(surface.points)) > 0
    passing = twins(creases.ravel())
    vertices = creases.ravel()[passing[:, 0]]
    before, after = surface.points[creases.ravel()[passing.T ^ 1]] - surface.points[vertices]
    offsets = np.linalg.norm(np.cross(before, after), axis=1) / np.linalg.norm(after - before, axis=1)
    needed[vertices[(offsets <= 2 * np.linalg.norm(noise)) & ((before * after).sum(axis=1) < 0)]] = False

    triangles, labels = [], []
    for members in _groups(surface.labels):
        patch = surface.triangles[members]
        if not needed[patch].all():
            patch = _spanned(surface.points, patch, patch[:, EDGES[2]][~inner.reshape(-1, 3)[members]], needed)
        triangles.append(patch)
        labels.append(np.full(len(patch), surface.labels[members[0]]))
    coarse = Surface(surface.points, np.vstack(triangles), np.concatenate(labels))
    areas = [np.bincount(each.labels, np.linalg.norm(each.normals(), axis=1)) for each in (surface, coarse)]
    closed = not (np.bincount(number_sets(coarse.sides())) % 2).any()
    return coarse if closed and np.allclose(areas[0], areas[1], rtol=1e-4, atol=0) else surface


def _spanned(points: np.ndarray, patch: np.ndarray, outline: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The constrained Delaunay triangles on the needed vertices of a patch's outline; failing that, the patch."""
    import pythoncdt as cdt

    ends = outline.ravel()
    passed = np.flatnonzero(~needed[ends])
    lines = components(len(outline), passed[twins(np.unique(ends[passed], return_inverse=True)[1])] // 2)
    tips = np.flatnonzero(needed[ends])
    if len(tips) < 6 or (np.bincount(lines[tips // 2], minlength=lines.max() + 1) != 2).any():
        return patch
    vertices, edges = np.unique(ends[tips[np.argsort(lines[tips // 2], kind="stable")]], return_inverse=True)
    mesh = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    try:
        mesh.insert_vertices(np.ascontiguousarray(_frame(points[vertices])[0][:, :2]))
        mesh.insert_edges(np.ascontiguousarray(edges.reshape(-1, 2), np.uintc))
    except RuntimeError:  # the outline crosses itself
        return patch
    mesh.erase_outer_triangles_and_holes()
    found = vertices[mesh.triangles_array()["vertices"].astype(np.int64)]
    return found if len(found) else patch
