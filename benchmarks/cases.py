"""The domains and answers that the contestants share, and how they report."""

import json
import resource
import sys
from itertools import permutations

import numpy as np

POLYGONS = {
    "l_shape": [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)],
    "arrow": [(0, 0), (1.3, -0.2), (1.1, 0.35), (2.1, 0.6), (0.9, 1.4), (0.75, 0.8), (-0.2, 0.9)],
    "crown": [(0, 0), (2, 0.1), (2.2, 1.2), (1.5, 0.55), (1.05, 1.3), (0.6, 0.5), (-0.1, 1.05)],
}
STEKLOV = {
    "l_shape": [0.182964236862, 0.893645803650, 1.688600477821, 3.217859787980, 3.236203455730, 4.467534231886],
    "slit": [0.239573383759, 0.470304266536, 0.805628016121, 1.149613726707, 1.412380225917, 2.400750961714],
    "square": [0.240079085427, 1.492303134534, 1.492303134534, 2.082647054033, 4.733994345046, 4.733994345046],
}
# The inner corner of a box that is cut from the unit cube.
NOTCHES = {"notch": (0.4, 0.65, 0.55), "long_notch": (0.3, 0.6, 0.7), "deep_notch": (0.35, 0.4, 0.3)}
# The lines of a grid along each axis, and its boxes that make a solid.
BLOCKS = {
    "angle": ([(0, 0.5, 1), (0, 0.5, 1), (0, 1)], [(1, 0, 0), (0, 0, 0), (0, 1, 0)]),
    "channel": ([(0, 0.4, 0.8, 1.2), (0, 0.5, 1), (0, 0.8)], [(0, 1, 0), (0, 0, 0), (1, 0, 0), (2, 0, 0), (2, 1, 0)]),
    "beams": ([(0, 0.45, 1), (0, 0.5, 1), (0, 0.4, 0.8)], [(1, 0, 0), (0, 0, 0), (0, 0, 1), (0, 1, 1)]),
}
FICHERA = [0.142690122, 0.88961284, 0.88961284, 1.24005391, 1.55057901, 1.55057901]
CUBE = [np.tanh(0.5 / np.sqrt(3)) / np.sqrt(3)]
SCATTERING = [-0.147634659496 + 0.268700491189j, 0.365088166300 + 0.457478164608j, -0.601467426700 + 0.210054994722j]
PLATE = {"square": 1294.93397959, "l_shape": 6703.6046856}


def request() -> dict:
    return json.loads(sys.argv[1])


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def report(seconds: float, dofs: int, values, **more) -> None:
    parts = {"values": np.real(values).tolist(), "imaginary": np.imag(values).tolist()}
    print(json.dumps({"seconds": seconds, "dofs": int(dofs), "bytes": peak_bytes(), **parts, **more}))


def bulk(indicators: np.ndarray, theta: float) -> np.ndarray:
    """Dörfler's set."""
    descending = np.argsort(indicators)[::-1]
    return descending[: 1 + np.count_nonzero(np.cumsum(indicators[descending]) < theta * indicators.sum())]


def write_uneven_cube(path, divisions: int) -> None:
    """Six tetrahedra in each small cube, with the inner vertices moved at random, and in no order."""
    import meshio

    random, side = np.random.default_rng(0), divisions + 1
    grid = np.indices((side,) * 3).reshape(3, -1).T
    points = (grid + random.uniform(-0.15, 0.15, grid.shape) * (grid % divisions > 0)) / divisions
    origins = np.flatnonzero(grid.max(axis=1) < divisions)
    paths = np.array([np.cumsum([0, *steps]) for steps in permutations((1, side, side**2))])
    cells = random.permutation((origins[:, None, None] + paths).reshape(-1, 4))
    ones = [np.ones(len(cells), int)]
    mesh = meshio.Mesh(points, [("tetra", cells)], cell_data={"gmsh:physical": ones, "gmsh:geometrical": ones})
    mesh.write(path, "gmsh22", binary=True)
