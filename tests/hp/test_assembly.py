"""The tuned path against the assembled UFL form."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from checks import COMM, domain, needs_complex
from dolfinx import fem

from stekfem import Eigenproblem, Plate, Scattering, Steklov
from stekfem._algebra.matrices import gram
from stekfem._hp.discrete import Discrete
from stekfem._hp.operators import Condensed, assembled
from stekfem._meshes.domain import owned_cells
from stekfem._spaces.space import Element


def skewed(name):
    made = domain(name)
    x = made.geometry.x
    x[:, 1] += 0.2 * x[:, 0] * (x[:, 0] + x[:, 1])
    return made


def own_forms():
    mesh = skewed("square")
    space = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
    field = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, (2,))))
    field.interpolate(lambda x: np.array([1 + x[0] * x[1], x[1]]))
    tensor = ufl.as_matrix([[2 + x[0], x[1] / 3], [x[1] / 3, ufl.conditional(ufl.lt(x[0], 0.5), 1, 3)]])
    a = (ufl.inner(tensor * ufl.grad(u), ufl.grad(v)) + field[0] * ufl.inner(u, v)) * ufl.dx
    normal = ufl.FacetNormal(mesh)
    return Eigenproblem(
        a + normal[0] ** 2 * ufl.inner(u, v) * ufl.ds, field[1] * ufl.inner(u, v) * ufl.dx, dirichlet="left"
    )


CASES = [
    pytest.param(
        lambda: Steklov(skewed("square"), dirichlet="left", neumann="top", weight=lambda x: 1 + x[0]),
        5,
        1e-11,
        id="steklov",
    ),
    pytest.param(lambda: Steklov(skewed("cube"), dirichlet="top", diffusion=lambda x: 2 + x[2]), 4, 1e-11, id="solid"),
    pytest.param(lambda: Steklov(domain("disc")), 7, 1e-5, id="curved"),
    pytest.param(lambda: Scattering(skewed("square"), refraction=4 + 4j), 4, 1e-11, marks=needs_complex, id="complex"),
    pytest.param(own_forms, 4, 1e-11, id="own forms"),
    *(
        pytest.param(
            lambda name=name: Plate(skewed(name), clamped="left", simply_supported="top", free="all", poisson=0.3),
            3,
            1e-11,
            id=f"plate {name}",
        )
        for name in ("square", "cube")
    ),
]


@pytest.mark.parametrize(("make", "degree", "accuracy"), CASES)
def test_the_operators_are_those_of_the_forms(make, degree, accuracy):
    statement = make()._statement
    element = Element(statement.families[-1], degree)
    discrete = Discrete.of(statement, statement.domain, element)
    space = statement.space(statement.domain, element)
    assert discrete.numbering.size == space.size
    assert_forms(discrete, space, accuracy)


def assert_forms(discrete, space, accuracy):
    vectors = noise(discrete.numbering, 3)
    coefficients = discrete.fields(vectors)[0](np.arange(3)).coefficients
    for form, operator in zip(discrete.statement.forms(space), (discrete.stiffness, discrete.mass), strict=True):
        expected = gram(COMM, coefficients, space.assemble(form) @ coefficients)
        for image in (operator @ vectors, operator.times(vectors, exact=True), assembled(operator) @ vectors):
            assert np.abs(gram(COMM, vectors, image) - expected).max() < accuracy * np.abs(expected).max()


def noise(numbering, columns):
    return np.random.default_rng(COMM.rank).standard_normal((numbering.owned, columns))


def uneven(statement, degree, seed=0):
    """Most cells ask for the degree 2, and some for more."""
    wishes = np.random.default_rng([seed, COMM.rank]).integers(-20, degree + 1, owned_cells(statement.domain))
    wishes[:1] = degree
    return Discrete.of(statement, statement.domain, Element("lagrange", degree), degree - wishes.clip(min=2))


@pytest.mark.parametrize("diffusion", [1, lambda x: 2 + x[2]], ids=["constant", "varying"])
def test_cells_of_different_degrees_make_continuous_functions(diffusion):
    statement = Steklov(skewed("cube"), dirichlet="top", diffusion=diffusion)._statement
    discrete, space = uneven(statement, 4), statement.space(statement.domain, Element("lagrange", 4))
    assert discrete.numbering.size < 0.7 * space.size
    assert_forms(discrete, space, 1e-11)


def test_a_function_keeps_its_energy_among_other_and_higher_degrees():
    statement = Steklov(skewed("cube"), dirichlet="top")._statement
    low, vectors = (discrete := uneven(statement, 4)).numbering, noise(discrete.numbering, 2)
    energies = gram(COMM, vectors, discrete.stiffness @ vectors)
    for higher in replace(discrete, degree=5), replace(uneven(statement, 5, seed=1), degree=7):
        moved = higher.numbering.taken_from(low, vectors)
        assert gram(COMM, moved, higher.stiffness @ moved) == pytest.approx(energies, rel=1e-11)


def test_the_part_beyond_a_degree_is_that_of_the_added_functions():
    low = uneven(Steklov(skewed("cube"), dirichlet="top")._statement, 5)
    lower, rich = Condensed(low.stiffness).numbering, Condensed(replace(low, degree=6).stiffness)
    added = rich.numbering.taken_from(lower, np.ones((lower.owned, 1)))[:, 0] == 0
    vectors = noise(rich.numbering, 2) * added[:, None]
    assert np.allclose(rich.beyond(lower) @ vectors[added], (rich @ vectors)[added])


@pytest.mark.parametrize("name", ["square", "cube"])
@pytest.mark.parametrize("even", [True, False])
def test_condensation_is_exact(name, even):
    statement = Steklov(skewed(name), dirichlet="left")._statement
    whole = (
        Discrete.of(statement, statement.domain, Element("lagrange", 5)) if even else uneven(statement, 5)
    ).stiffness
    condensed = Condensed(whole)
    vectors = np.random.default_rng(COMM.rank).standard_normal((whole.numbering.owned, 2))
    loads, outer = whole @ vectors, vectors[: condensed.numbering.owned]
    assert np.allclose(condensed.reduce(loads), condensed @ outer)
    assert np.allclose(assembled(condensed) @ outer, condensed @ outer)
    assert np.allclose(condensed.extend(outer, loads), vectors)
