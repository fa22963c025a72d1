"""The cases as Netgen's geometries, with their singular corners and edges marked."""

import operator
from functools import reduce
from itertools import product

import numpy as np
from cases import BLOCKS, NOTCHES, POLYGONS
from netgen import geom2d, occ


def geometry(name: str):
    if name in POLYGONS:
        outline, z = geom2d.SplineGeometry(), np.array(POLYGONS[name]) @ [1, 1j]
        turns = np.angle((np.roll(z, -1) - z) / (z - np.roll(z, 1)))
        corners = [
            outline.AppendPoint(p.real, p.imag, hpref=int(abs(turn - np.pi / 2) > 1e-9 and turn < 2))
            for p, turn in zip(z, turns, strict=True)
        ]
        for i, corner in enumerate(corners):
            outline.Append(["line", corners[i - 1], corner])
        return outline
    if name in BLOCKS:
        lines, kept = BLOCKS[name]
        boxes = np.array([[own[i : i + 2] for own, i in zip(lines, box, strict=True)] for box in kept], float)
        shape = reduce(operator.add, (occ.Box(*map(tuple, box.T)) for box in boxes)).UnifySameDomain()
        for edge in shape.edges:  # a re-entrant one has the solid in six of the eight octants round its points
            start, end = (np.array([*vertex.p]) for vertex in edge.vertices)
            near = 0.9 * start + 0.1 * end + 1e-6 * np.array([*product((-1, 1), repeat=3)])[:, None]
            if ((boxes[..., 0] < near) & (near < boxes[..., 1])).all(axis=2).sum() == 6:
                for part in (edge, *edge.vertices):
                    part.hpref = 1
        return occ.OCCGeometry(shape)
    shape = occ.Box((0, 0, 0), (1, 1, 1)) - occ.Box(NOTCHES.get(name, (0.5, 0.5, 0.5)), (1, 1, 1))
    for edge in shape.edges:
        if np.abs(np.array([*edge.center]) - 0.5).max() < 0.499:
            for part in (edge, *edge.vertices):
                part.hpref = 1
    return occ.OCCGeometry(shape)


def write_coarsest_mesh(name: str, path) -> None:
    """The mesh of a solid that the yardstick starts from."""
    import meshio

    mesh = geometry(name).GenerateMesh(maxh=1)
    meshio.Mesh(np.array(mesh.Coordinates()), [("tetra", mesh.Elements3D().NumPy()["nodes"][:, :4] - 1)]).write(path)
