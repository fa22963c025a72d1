"""Netgen fails on a face that runs all around the tip of a sharp cone, but not on its halves."""

from collections.abc import Iterator

import numpy as np
from netgen import occ

from stekfem._geometry.solid_shapes import coordinates, extent_of, middle

SAME = 1e-7  # lengths below this share of the extent are 0
ON_FACE = 1e-3  # of a face's extent; its polynomials are much closer, and the inside of a cut is much farther


def ways_to_cut(solids: occ.TopoDS_Shape) -> Iterator[occ.TopoDS_Shape]:
    """The solids as they are; then, if they have tips, cut by a plane through the axis of each."""
    yield solids
    extent = extent_of(solids)
    planes: list[tuple[np.ndarray, np.ndarray]] = []
    for face in solids.faces:
        edges = list(face.edges)
        tips = [coordinates(edge.vertices[0].p) for edge in edges if edge.mass < SAME * extent]
        seams = [edge for edge in edges if edges.count(edge) == 2]
        if len(tips) != 1 or not seams:
            continue
        normal = np.cross(coordinates(face.center) - tips[0], middle(seams[0]) - tips[0])
        normal /= np.linalg.norm(normal)
        if not any(
            abs(normal @ other) > 1 - SAME and abs((tips[0] - tip) @ other) < SAME * extent for tip, other in planes
        ):
            planes.append((tips[0], normal))
    if planes:
        axes = [occ.Axes(tuple(tip), tuple(normal)) for tip, normal in planes]
        knives = [occ.WorkPlane(frame).RectangleC(3 * extent, 3 * extent).Face() for frame in axes]
        yield occ.Glue(list(occ.Glue([*solids.solids, *knives]).solids))


def origins(
    pieces: list[occ.TopoDS_Shape], points: dict[int, np.ndarray], wholes: list[occ.TopoDS_Shape]
) -> np.ndarray:
    """The face or solid that each piece was cut from, judged by a point within it; −1 for the cut itself."""
    numbers = {whole: number for number, whole in enumerate(wholes)}
    cut = [numbers[whole] for whole in set(wholes) - set(pieces)]
    found = np.array([numbers.get(piece, -1) for piece in pieces])
    for piece, point in points.items():
        if found[piece] < 0:
            distance, nearest = min((wholes[whole].Distance(occ.Vertex(occ.Pnt(*point))), whole) for whole in cut)
            if wholes[nearest].type == occ.SOLID or distance < ON_FACE * extent_of(pieces[piece]):
                found[piece] = nearest
    return found
