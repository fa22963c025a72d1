"""One NGSolve solve of −Δu + u = 0, ∂u/∂n = λu on a mesh graded in advance, with no error estimate.

It is told the singular corners and edges, and a degree and number of layers that a search against the answer found.
"""

import operator
import time
from functools import reduce
from itertools import product

import ngsolve as ng
import numpy as np
from cases import BLOCKS, NOTCHES, POLYGONS, report, request
from netgen import geom2d, occ
from scipy.sparse import linalg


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


job, start = request(), time.perf_counter()
mesh = ng.Mesh(geometry(job["domain"]).GenerateMesh(maxh=1))
mesh.RefineHP(job["layers"], factor=job["ratio"])
space = ng.H1(mesh, order=job["degree"])
u, v = space.TnT()
stiffness = ng.BilinearForm((ng.grad(u) * ng.grad(v) + u * v) * ng.dx, symmetric=True, condense=True).Assemble().mat
mass = ng.BilinearForm(u * v * ng.ds, symmetric=True, check_unused=False).Assemble().mat
inverse = stiffness.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
vector, image = mass.CreateColVector(), mass.CreateColVector()


def for_scipy(matrix) -> linalg.LinearOperator:
    def times(given: np.ndarray) -> np.ndarray:
        vector.FV().NumPy()[:] = given
        matrix.Mult(vector, image)
        return image.FV().NumPy().copy()

    return linalg.LinearOperator((space.ndof,) * 2, times, dtype=float)


a, b, solve = map(for_scipy, (stiffness, mass, inverse))
values = linalg.eigsh(a, 6, b, sigma=0, OPinv=solve, ncv=16, tol=1e-7, return_eigenvectors=False)
report(time.perf_counter() - start, space.ndof, np.sort(values))
