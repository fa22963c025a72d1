"""Split the cells that no map can make regular.

An inner facet with two edges on one smooth face touches that face, once it is curved, at the vertex between them.
The cells above it are flat there, wherever their other vertices lie. The same holds for an ear: a triangle with two
edges on one smooth curve.
"""

from dataclasses import replace

import numpy as np

from stekfem._geometry.solid_skin import Skin, keys, look_up
from stekfem._readers.topology import EDGES, OPPOSITE, facets_of

GRAZING = 0.1  # radians between a facet and a face, below which the cells between them count as flat


def split_flat(points: np.ndarray, cells: np.ndarray, skin: Skin) -> tuple[np.ndarray, np.ndarray, np.ndarray, Skin]:
    """The points, the cells with ascending vertices, the given cell that each is a part of, and their skin."""
    ears = _ears(points, skin)
    skin = _split_skin(points, skin, ears)
    points, cells, parents = _split(points, cells, ears, [ear[1:] for ear in ears])

    facets = _grazing(points, cells, skin)
    facets = facets[np.argsort(-np.linalg.norm(points[facets[:, 1]] - points[facets[:, 2]], axis=1))]
    # The edge opposite the vertex is halved, the longest first. If that is on a face too, the facet is split itself.
    on_skin = look_up(skin.edges, facets[:, 1:]) >= 0
    simplices = [facet if whole else facet[1:] for facet, whole in zip(facets, on_skin, strict=True)]
    points, cells, origins = _split(points, cells, facets, simplices)
    return points, cells, parents[origins], skin


def _split(
    points: np.ndarray, cells: np.ndarray, triangles: np.ndarray, simplices: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each triangle that is still there, put a vertex at the centre of its simplex. Cells may be triangles."""
    rows, parents = [set(cell) for cell in cells.tolist()], list(range(len(cells)))
    centres: list[np.ndarray] = []
    around: dict[int, set[int]] = {}
    for cell, row in enumerate(rows):
        for vertex in row:
            around.setdefault(vertex, set()).add(cell)
    for triangle, simplex in zip(triangles, simplices, strict=True):
        if not set.intersection(*(around[vertex] for vertex in triangle)):
            continue
        centre = len(points) + len(centres)
        centres.append(points[simplex].mean(axis=0))
        for cell in sorted(set.intersection(*(around[vertex] for vertex in simplex))):
            row, rows[cell] = rows[cell], set()
            for vertex in row:
                around[vertex].remove(cell)
            for dropped in simplex:
                for vertex in (child := row - {dropped} | {centre}):
                    around.setdefault(vertex, set()).add(len(rows))
                rows.append(child)
                parents.append(parents[cell])
    kept = [cell for cell, row in enumerate(rows) if row]
    return np.vstack([points, *centres]), np.array([sorted(rows[cell]) for cell in kept]), np.array(parents)[kept]


def _ears(points: np.ndarray, skin: Skin) -> np.ndarray:
    """The triangles of plane faces with about 180° at their first vertex. Only a finer mesh cures curved ears."""
    fans = _fans(skin.triangles[skin.planes.any(axis=1)])
    between_seams = (look_up(skin.seams, np.sort(fans[:, [[0, 1], [0, 2]]])) >= 0).all(axis=1)
    fans = fans[between_seams & (look_up(skin.seams, fans[:, 1:]) < 0)]
    return fans[np.linalg.norm(skin.tangents(points, fans[:, :1], fans[:, 1:]).mean(axis=1), axis=1) < GRAZING]


def _split_skin(points: np.ndarray, skin: Skin, ears: np.ndarray) -> Skin:
    _, triangles, parents = _split(points, skin.triangles, ears, [ear[1:] for ear in ears])
    order = np.argsort(keys(triangles))
    parents = parents[order]
    edges = np.unique(triangles[:, EDGES[2]].reshape(-1, 2), axis=0)
    rows = look_up(skin.edges, edges)
    return replace(
        skin,
        edges=edges,
        edge_bends=skin.edge_bends[rows] * (rows >= 0)[:, None, None],
        triangles=triangles[order],
        triangle_bends=skin.triangle_bends[parents],
        faces=skin.faces[parents],
        planes=skin.planes[parents],
    )


def _fans(triangles: np.ndarray) -> np.ndarray:
    """Each triangle three times: a vertex, then the two others."""
    return triangles[:, np.column_stack([np.arange(3), OPPOSITE[2]])].reshape(-1, 3)


def _grazing(points: np.ndarray, cells: np.ndarray, skin: Skin) -> np.ndarray:
    """The inner facets that touch a face at their first vertex, or have an angle of 180° there."""
    facets = np.unique(facets_of(cells), axis=0)
    fans = _fans(facets[look_up(skin.triangles, facets) < 0])
    sides = look_up(skin.edges, np.sort(fans[:, [[0, 1], [0, 2]]]))
    fans = fans[(sides >= 0).all(axis=1) & skin.edge_bends.any(axis=(1, 2))[sides].any(axis=1)]
    middles = skin.tangents(points, fans[:, :1], fans[:, 1:]).mean(axis=1)
    lengths = np.linalg.norm(middles, axis=1)
    grazing = lengths < GRAZING

    sectors = _fans(skin.triangles)
    sectors = sectors[np.argsort(sectors[:, 0], kind="stable")]
    first, second = skin.tangents(points, sectors[:, :1], sectors[:, 1:]).transpose(1, 0, 2)
    normals = np.cross(first, second)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-12)
    starts = np.searchsorted(sectors[:, 0], np.arange(len(points) + 1))
    for fan in np.flatnonzero(~grazing):
        at, middle = slice(*starts[fans[fan, 0] :][:2]), middles[fan] / lengths[fan]
        off = np.abs(normals[at] @ middle)
        beside = np.maximum(np.cross(first[at], normals[at]) @ middle, np.cross(normals[at], second[at]) @ middle)
        grazing[fan] = (np.maximum(off, beside) < GRAZING).any()
    return fans[grazing]
