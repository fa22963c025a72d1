"""The Morley space with a user's own forms."""

import basix.ufl
import numpy as np
import pytest
import ufl
from checks import COMM, integral
from dolfinx import fem, mesh
from petsc4py import PETSc

import stekfem
from stekfem._meshes.lattices import box


def scrambled(dimension, seed):
    """A perturbed unit box, with its vertices renumbered and each cell's vertices in random order."""
    generator, data = np.random.default_rng(seed), box(3, dimension)
    inside = (data.points > 0) & (data.points < 1)
    points = data.points + inside * generator.uniform(-0.07, 0.07, data.points.shape)
    numbers = generator.permutation(len(points))
    cells = generator.permuted(np.argsort(numbers)[data.cells], axis=1)
    element = basix.ufl.element("Lagrange", "triangle" if dimension == 2 else "tetrahedron", 1, shape=(dimension,))
    mine = slice(None if COMM.rank == 0 else 0)
    return mesh.create_mesh(COMM, cells[mine], element, points[numbers][mine])


def solved(space, a, load):
    matrix, vector = space.assemble_matrix(a), space.assemble_vector(load)
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    unknowns = vector.duplicate()
    solver.solve(vector, unknowns)
    solver.destroy()
    return space.function(unknowns)


def hessian(u):
    return ufl.grad(ufl.grad(u))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dimension", [2, 3])
def test_patch(dimension, seed):
    """A constant moment, applied on the boundary alone, must give the quadratic exactly."""
    own = scrambled(dimension, seed)
    space = stekfem.MorleySpace(own)
    u, v = ufl.TrialFunction(space.function_space), ufl.TestFunction(space.function_space)
    x, n = ufl.SpatialCoordinate(own), ufl.FacetNormal(own)
    matrix = np.random.default_rng(seed).normal(size=(dimension, dimension))
    moment = fem.Constant(own, PETSc.ScalarType(matrix + matrix.T))
    exact = ufl.dot(x, moment * x) / 2 + x[0] - 1
    a = (ufl.inner(hessian(u), hessian(v)) + ufl.inner(u, v)) * ufl.dx
    error = solved(space, a, ufl.inner(moment * n, ufl.grad(v)) * ufl.ds + ufl.inner(exact, v) * ufl.dx) - exact
    assert abs(integral((ufl.inner(hessian(error), hessian(error)) + ufl.inner(error, error)) * ufl.dx)) < 1e-16


def test_a_loaded_plate_converges_at_second_order():
    errors = []
    for size in (1 / 8, 1 / 16):
        square = stekfem.domains.square(size)
        space = stekfem.MorleySpace(square, simply_supported="all")
        u, v = ufl.TrialFunction(space.function_space), ufl.TestFunction(space.function_space)
        x = ufl.SpatialCoordinate(square)
        exact = ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])
        error = (
            solved(space, ufl.inner(hessian(u), hessian(v)) * ufl.dx, ufl.inner(4 * np.pi**4 * exact, v) * ufl.dx)
            - exact
        )
        errors.append(abs(integral(ufl.inner(error, error) * ufl.dx)) ** 0.5)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_a_form_on_another_space_is_refused():
    square = stekfem.domains.square()
    other = fem.functionspace(square, ("Lagrange", 2))
    with pytest.raises(stekfem.InputError, match="function_space"):
        stekfem.MorleySpace(square).assemble_vector(ufl.conj(ufl.TestFunction(other)) * ufl.dx)
