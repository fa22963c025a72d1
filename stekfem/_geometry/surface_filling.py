"""Fill a closed surface with tetrahedra, through TetGen. Only the child process imports this."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import tetgen
from scipy.sparse import coo_array, csgraph

from stekfem._errors import InputError
from stekfem._geometry.solid_cells import (
    REGULAR_VOLUME,
    Solid,
    check_size,
    components,
    facet_values,
    named_tags,
    numbered_tags,
    tagged_mesh,
    twins,
    volumes,
)
from stekfem._geometry.surface_closing import Surface, closed_surface, crossing_point
from stekfem._geometry.surface_files import Polygons, read_binary_stl, read_obj, read_off, read_stl
from stekfem._geometry.surface_patches import coarsened, plane_patches, rounding, smooth_faces, without_shared_walls
from stekfem._geometry.surface_ply import is_binary, read_ply
from stekfem._readers.checks import place
from stekfem._readers.source import load
from stekfem._readers.topology import facets_of, number_sets

# TetGen's switches, tried in turn: p fills the surface, q bounds a cell's circumradius over its shortest edge and
# its least dihedral angle, and Y keeps the triangles as they are.
SWITCHES = ("pq4/0", "pq2/0", "p", "pY")
FAIR_SHAPE = 1e-4  # a cell's least height over its longest edge; with a flatter one the next switches are tried
AREA_CHECK = 1e-6  # the relative change of the area that shows a facet to be lost

_UNITE = "Unite its bodies, or repair it, in a CAD or mesh repair program."


def read_polygons(path: Path, kind: str) -> Polygons:
    """Parse a file of a kind that `solid_format` has found."""
    if kind == "binary STL":
        return read_binary_stl(path.read_bytes())
    if kind == "PLY" and is_binary(data := path.read_bytes()):
        return read_ply(data)
    return {"STL": read_stl, "OBJ": read_obj, "OFF": read_off, "PLY": read_ply}[kind](load(path))


def mesh_file(path: Path, kind: str, size: float | None) -> Solid:
    """Mesh the polyhedron in an STL, OBJ, PLY or OFF file."""
    polygons = read_polygons(path, kind)
    surface = closed_surface(polygons)
    noise = rounding(surface.points)
    surface = without_shared_walls(surface, noise)
    faces, groups, patches = smooth_faces(surface), surface.labels, plane_patches(surface, noise)
    points, cells, on_patch = _filled(coarsened(replace(surface, labels=patches), noise), size)

    first = np.unique(patches, return_index=True)[1]
    tags: dict[str, list[int]] = {str(face + 1): [] for face in range(faces.max() + 1)}
    for patch, (face, group) in enumerate(zip(faces[first], groups[first], strict=True)):
        for tag in (str(face + 1), *named_tags(polygons.names[group])):
            tags.setdefault(tag, []).append(patch)
    # The pieces are numbered in the order in which the file reaches them.
    pieces = components(len(cells), twins(number_sets(facets_of(cells))) // 4)
    reached = np.full(pieces.max() + 1, len(patches))
    np.minimum.at(reached, pieces[np.nonzero(on_patch >= 0)[0]], first[on_patch[on_patch >= 0]])
    pieces = reached.argsort().argsort()[pieces]
    return Solid(tagged_mesh(points, cells, on_patch, tags, pieces, numbered_tags([None] * len(reached))))


def _filled(surface: Surface, size: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, cells, and the label of the surface on each of their facets or −1."""
    used, triangles = np.unique(surface.triangles, return_inverse=True)
    surface = Surface(surface.points[used], triangles.reshape(-1, 3), surface.labels)
    if np.linalg.matrix_rank(surface.points - surface.points[0]) < 3:
        raise InputError("it is flat, and encloses no volume. Export a solid, or give its outline as a drawing.")
    limit = ""
    if size is not None:
        points, cells, _ = _filled(surface, None)
        check_size(size, np.abs(volumes(points[cells])).sum())
        limit = f"a{2 * REGULAR_VOLUME * min(size / _zoom(surface), 10) ** 3:.15f}"  # the mean is half the limit
    found = []
    for switches in SWITCHES:
        if (mesh := _tetrahedra(surface, switches + limit)) is not None:
            found.append((_least_shape(mesh[0][mesh[1]]), mesh))
            if found[-1][0] > FAIR_SHAPE:
                break
        elif switches == SWITCHES[0] and (point := crossing_point(surface)) is not None:
            raise InputError(f"it passes through itself at {place(point)}. {_UNITE}")
    if not found:
        raise InputError(f"it cannot be filled: some faces lie on each other, or too close together. {_UNITE}")
    return max(found, key=lambda pair: pair[0])[1]


def _zoom(surface: Surface) -> float:
    """A power of two near the extent. Dividing by it loses no digit."""
    return 2.0 ** np.round(np.log2(np.ptp(surface.points, axis=0).max()))


def _tetrahedra(surface: Surface, switches: str) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """None if TetGen fails, or if its mesh does not have the given surface."""
    zoom = _zoom(surface)
    # TetGen merges nearly coplanar triangles that have the same marker, and no others.
    mesher = tetgen.TetGen(
        surface.points / zoom, surface.triangles.astype(np.int32), surface.labels.astype(np.int32) + 1
    )
    try:
        mesher.tetrahedralize(switches=switches + "Q")
    except RuntimeError:
        return None
    points, cells, marked = mesher.node * zoom, mesher.elem.astype(np.int64), mesher.triface_markers > 0
    labels = facet_values(cells, mesher.trifaces[marked].astype(np.int64), mesher.triface_markers[marked] - 1)
    inside = _inside(cells, labels >= 0)
    cells, labels = cells[inside], labels[inside]
    if not len(cells):
        return None
    facets = facets_of(cells)
    numbers = number_sets(facets)
    outer = np.bincount(numbers)[numbers] == 1
    given, made = (
        np.linalg.norm(each.normals(), axis=1).sum() for each in (surface, Surface(points, facets[outer], labels))
    )
    if not np.array_equal(outer, labels.ravel() >= 0) or abs(made / given - 1) > AREA_CHECK:
        return None
    return points, cells, labels


def _inside(cells: np.ndarray, on_surface: np.ndarray) -> np.ndarray:
    """Which cells are reached from outside by crossing the surface an odd number of times. The others are cavities."""
    numbers = number_sets(facets_of(cells))
    pairs, walls = twins(numbers), on_surface.ravel()
    rooms = components(len(cells), pairs[~walls[pairs[:, 0]]] // 4)
    outside, outermost = rooms.max() + 1, rooms[np.flatnonzero(np.bincount(numbers)[numbers] == 1) // 4]
    doors = np.vstack([rooms[pairs // 4], np.column_stack([outermost, np.full(len(outermost), outside)])])
    graph = coo_array((np.ones(len(doors)), tuple(doors.T)), shape=(outside + 1, outside + 1)).tocsr()
    return csgraph.shortest_path(graph, directed=False, unweighted=True, indices=outside)[rooms] % 2 == 1


def _least_shape(vertices: np.ndarray) -> float:
    edges = vertices[:, :, None] - vertices[:, None]
    areas = np.linalg.norm(np.cross(edges[:, [1, 2, 3, 0], [0, 1, 2, 3]], edges[:, [2, 3, 0, 1], [0, 1, 2, 3]]), axis=2)
    return (6 * np.abs(volumes(vertices)) / areas.max(axis=1) / np.linalg.norm(edges, axis=3).max(axis=(1, 2))).min()
