"""Solids and surfaces for the tests to write, and what is measured of their meshes."""

import itertools
import struct

import basix
import numpy as np

from stekfem._meshes.simplices import lagrange

FICHERA = [cube for cube in itertools.product((0, 1), repeat=3) if cube != (1, 1, 1)]


def squares(cubes):
    """The surface of a set of unit cubes, as (squares, 4, 3), anticlockwise from outside."""
    cubes, found = set(map(tuple, cubes)), []
    for cube, axis, side in itertools.product(sorted(cubes), range(3), (0, 1)):
        normal, u, v = np.roll(np.eye(3), -axis, axis=0)
        if tuple(cube + (2 * side - 1) * normal) not in cubes:
            found.append((cube + side * normal + np.array([0 * u, u, u + v, v]))[:: 2 * side - 1])
    return np.array(found)


def halved(squares):
    return squares[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def block(count):
    return list(itertools.product(range(count), repeat=3))


def _indexed(polygons):
    points, corners = np.unique(np.concatenate(polygons), axis=0, return_inverse=True)
    return points, np.split(corners.ravel(), np.cumsum([len(polygon) for polygon in polygons])[:-1])


def _row(values):
    return " ".join(map(str, np.asarray(values).tolist()))


def stl(triangles, name="part"):
    loops = ("".join(f"vertex {_row(point)}\n" for point in triangle) for triangle in triangles)
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return f"solid {name}\n{facets}endsolid {name}\n".encode()


def binary_stl(triangles):
    facets = (struct.pack("<12fH", 0, 0, 0, *triangle.ravel(), 0) for triangle in triangles)
    return b"solid, as many programs begin it".ljust(80) + struct.pack("<I", len(triangles)) + b"".join(facets)


def obj(polygons):
    points, faces = _indexed(polygons)
    lines = [f"v {_row(point)}" for point in points] + ["f " + " ".join(f"{k + 1}/1/1" for k in face) for face in faces]
    return "\n".join(["# a part", "mtllib /nowhere/part.mtl", "vt 0 0", "vn 0 0 1", *lines, ""]).encode()


def off(polygons):
    points, faces = _indexed(polygons)
    lines = [f"{_row(point)} # a vertex" for point in points] + [f"{len(face)} {_row(face)} 1 0 0.5" for face in faces]
    return "\n".join(["OFF", "# a part", f"{len(points)} {len(faces)} 0", *lines, ""]).encode()


def ply(polygons, order=""):
    points, faces = _indexed(polygons)
    form = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = (
        f"ply\nformat {form} 1.0\ncomment a part\nelement vertex {len(points)}\nproperty uchar red\n"
        f"property double x\nproperty double y\nproperty double z\nelement face {len(faces)}\n"
        "property list uchar int vertex_indices\nproperty float quality\nend_header\n"
    ).encode()
    if not order:
        lines = [f"7 {_row(point)}" for point in points] + [f"{len(face)} {_row(face)} 0.5" for face in faces]
        return header + "\n".join([*lines, ""]).encode()
    rows = [struct.pack(order + "B3d", 13, *point) for point in points]
    return header + b"".join(rows + [struct.pack(f"{order}B{len(face)}if", len(face), *face, 0.5) for face in faces])


def iges(entities, flag=2, name="MM"):
    """Entities are lists of a type and its parameters. Those at negative types only serve others."""
    start = "1H,,1H;,7Ha,b;c,d,4Htest,4Htest,4Htest,32,38,6,308,15,4Htest,1.0,"
    texts = {"S": ["A solid"], "G": [start, f"{flag},{len(name)}H{name},1,0.1,15H20200101.000000,1E-7,9.0,,,11,0;"]}
    texts |= {"D": [], "P": []}
    for kind, *parameters in entities:
        words = [f"{word}," for word in (abs(kind), *parameters)]
        words[-1] = words[-1][:-1] + ";"
        first = (abs(kind), len(texts["P"]) + 1, 0, 0, 0, 0, 0, 0, "00010000" if kind < 0 else "00000000")
        texts["P"] += [f"{word:64}{len(texts['D']) + 1:8}" for word in words]
        texts["D"] += ["".join(f"{field:>8}" for field in row) for row in (first, (abs(kind), 0, 0, len(words), 0))]
    texts["T"] = ["".join(f"{section}{len(lines):7}" for section, lines in texts.items())]
    return "".join(
        f"{line:72}{section}{number:7}\n" for section, lines in texts.items() for number, line in enumerate(lines, 1)
    ).encode()


def iges_patches(squares):
    knots, weights = [0.0, 0.0, 1.0, 1.0] * 2, [1.0] * 4
    return [
        [128, 1, 1, 1, 1, 0, 0, 1, 0, 0, *knots, *weights, *square[[0, 1, 3, 2]].ravel().tolist(), 0.0, 1.0, 0.0, 1.0]
        for square in squares
    ]


def determinants(solid, points):
    """Of each cell's map at reference points, with the sign that makes the straight cell's positive."""
    vertices = solid.data.points[solid.data.cells]
    slopes = lagrange(3, solid.degree).tabulate(1, points)[1:, :, :, 0]
    jacobians = np.tensordot(vertices if solid.nodes is None else solid.nodes, slopes, (1, 2))
    signs = np.sign(np.linalg.det(vertices[:, 1:] - vertices[:, :1]))
    return signs[:, None] * np.linalg.det(jacobians.transpose(0, 3, 1, 2))


def volume(solid, tag=None):
    points, weights = basix.make_quadrature(basix.CellType.tetrahedron, min(15, 3 * solid.degree))
    volumes = determinants(solid, points) @ weights
    return volumes.sum() if tag is None else volumes[np.isin(solid.data.cell_labels, solid.data.regions[tag])].sum()


def facets(solid, tag):
    """The vertices of a tag's facets."""
    cell, opposite = np.nonzero(np.isin(solid.data.facet_labels, solid.data.boundaries[tag]))
    return solid.data.points[solid.data.cells[cell[:, None], (opposite[:, None] + [1, 2, 3]) % 4]]


def area(solid, tag):
    """Of a tag on plane faces."""
    a, b, c = facets(solid, tag).swapaxes(0, 1)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
