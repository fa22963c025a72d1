"""One NGSolve solve of −Δu + u = 0, ∂u/∂n = λu on a mesh graded in advance, with no error estimate.

It is told the singular corners and edges, and a degree and number of layers that a search against the answer found.
"""

import time

import ngsolve as ng
import numpy as np
from cases import report, request
from scipy.sparse import linalg
from shapes import geometry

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
