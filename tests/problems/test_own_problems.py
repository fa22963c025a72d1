"""Curved domains, mixed boundaries, varying coefficients and a user's own forms."""

import numpy as np
import pytest
import ufl
from checks import COMM, NAMED_METHODS, assert_meets, domain, rate
from dolfinx import fem, mesh
from references import ELLIPSE, STEKLOV
from scipy import special
from ufl import dS, ds, dx, grad, inner

import stekfem
from stekfem import Eigenproblem, Steklov, domains, solve

DIRICHLET_L = 9.6397238440
ORDERS = np.array([0, 1, 1, 2, 2, 3, 3, 4, 4])


def arguments(own):
    space = fem.functionspace(own, ("Lagrange", 1))
    return ufl.TrialFunction(space), ufl.TestFunction(space)


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize(("reaction", "exact"), [(0, ORDERS), (1, special.ivp(ORDERS, 1) / special.iv(ORDERS, 1))])
def test_the_disc(reaction, exact, tol):
    assert_meets(solve(Steklov(domain("disc"), reaction=reaction), count=9, tol=tol), exact, tol)


def test_the_ellipse():
    a = np.pi / (2 * special.ellipe(0.75))
    assert_meets(solve(Steklov(domains.ellipse(a, a / 2), reaction=0), count=5, tol=1e-10), ELLIPSE, 1e-10)


def test_the_annulus_held_inside():
    exact = np.append(1 / np.log(2), ORDERS[1:5] / np.tanh(ORDERS[1:5] * np.log(2)))
    assert_meets(solve(Steklov(domains.annulus(0.5, 1), reaction=0, dirichlet="hole1"), count=5, tol=1e-9), exact, 1e-9)


@pytest.mark.slow
def test_a_curve_with_a_weight_is_conformally_the_disc():
    """Under z ↦ z + 0.15 z⁴ the weight 1/|f′| gives the disc's eigenvalues, on a domain that is not convex."""

    def boundary(t):
        z = np.exp(-1j * t) + 0.15 * np.exp(-4j * t)
        return z.real, z.imag

    def weight(x):
        z = w = x[0] + 1j * x[1]
        for _ in range(30):
            z = z - (z + 0.15 * z**4 - w) / (1 + 0.6 * z**3)
        return 1 / np.abs(1 + 0.6 * z**3)

    result = solve(Steklov(domains.curve(boundary), reaction=0, weight=weight), count=5, tol=1e-5)
    assert_meets(result, ORDERS[:5], 1e-5)


@pytest.mark.slow
def test_the_ball():
    result = solve(Steklov(domain("ball"), reaction=0), count=4, tol=1e-5)
    assert_meets(result, [0, 1, 1, 1], 1e-5)
    assert list(result.multiplicities) == [1, 3, 3, 3]


@pytest.mark.parametrize("method", ["shifted", "multilevel"])
def test_named_methods_see_the_geometry_s_error(method):
    result = solve(Steklov(domain("disc"), reaction=0), method=method, count=5, tol=3e-3)
    assert_meets(result, ORDERS[:5], 3e-3)
    assert rate(result.history, 2, column=4) < -0.8


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (lambda t: (np.cos(t / 2), np.sin(t / 2)), "not closed"),
        (lambda t: (np.sin(t), np.sin(2 * t)), "cross"),
        (lambda t: (np.abs(np.cos(t)), np.sin(t)), "corner"),
        (lambda t: np.cos(t), "pair"),
    ],
)
def test_bad_curves_are_refused(curve, cause):
    with pytest.raises(stekfem.InputError, match=cause):
        domains.curve(curve)


@pytest.mark.parametrize("by", ["name", "predicate", "meshtags"])
def test_sloshing(by):
    tank = mesh.create_rectangle(COMM, [[0, 0], [2, 1]], [2, 1])
    walls = {"neumann": lambda x: (x[0] < 1e-9) | (x[0] > 2 - 1e-9) | (x[1] < 1e-9)}
    if by == "name":
        tank, walls = domains.polygon([(0, 0), (2, 0), (2, 1), (0, 1)]), {"neumann": [1, "2", 4]}
    elif by == "predicate":
        walls = {"neumann": [lambda x: x[0] < 1e-9, lambda x: x[0] > 2 - 1e-9, lambda x: x[1] < 1e-9]}
    else:
        tank.topology.create_connectivity(1, 2)
        facets = mesh.exterior_facet_indices(tank.topology)
        facets = facets[mesh.compute_midpoints(tank, 1, facets)[:, 1] < 0.99]
        walls = {"neumann": 5, "facet_tags": mesh.meshtags(tank, 1, facets, 5)}
    k = np.arange(6) * np.pi / 2
    assert_meets(solve(Steklov(tank, reaction=0, **walls), tol=1e-9), k * np.tanh(k), 1e-9, sharp=True)


@pytest.mark.parametrize(
    "options", [{"tol": 1e-8}, *({"method": m, "tol": 1e-2} for m in ("multilevel", "shifted", "cascadic"))]
)
def test_dirichlet_parts(options):
    k = np.arange(1, 3) * np.pi
    problem = Steklov(domain("square"), reaction=0, dirichlet=["left", "right", "bottom"])
    assert_meets(solve(problem, count=2, **options), k / np.tanh(k), options["tol"])


@pytest.mark.slow
def test_error_bars_where_the_condition_changes_at_a_re_entrant_corner():
    problem = Steklov(domain("l_shape"), dirichlet=lambda x: np.isclose(x[0], 0.5) & (x[1] > 0.49))
    assert_meets(
        solve(problem, count=3, tol=1e-4), solve(problem, count=3, tol=1e-7).eigenvalues, 1e-4, 1e-7, sharp=True
    )


@pytest.mark.parametrize(
    ("diffusion", "exact"), [(lambda x: np.where(x[1] > 0.5, 10, 1), 1 / 0.55), (lambda x: 1 + 5 * x[1], 5 / np.log(6))]
)
@pytest.mark.slow
def test_layers_act_as_resistors_in_series(diffusion, exact):
    problem = Steklov(
        domain("square"), reaction=0, diffusion=diffusion, weight=2, dirichlet="bottom", neumann=["left", "right"]
    )
    assert_meets(solve(problem, count=1, tol=1e-8), [exact / 2], 1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dirichlet": "lid"}, "the mesh has: .*left.*top"),
        ({"neumann": lambda x: x[0] > 2}, "no facet"),
        ({"neumann": "all"}, "leave a part"),
        ({"dirichlet": "top", "neumann": "top"}, "both"),
        ({"reaction": -1}, "negative"),
        ({"reaction": float("nan")}, "finite"),
        ({"reaction": "x[0]"}, "must be a number"),
        ({"diffusion": lambda x: x[0] - 0.5}, "positive"),
        ({"weight": lambda x: np.where(x[0] > 0.5, np.inf, 1)}, "not finite"),
        ({"weight": {"steel": 1}}, "unknown region"),
    ],
)
def test_bad_equations_are_refused(options, cause):
    with pytest.raises(stekfem.InputError, match=cause):
        Steklov(domain("square"), **options)


def laplacian_indicators(u, eigenvalue, w):
    h, n = ufl.CellDiameter(u.function_space.mesh), ufl.FacetNormal(u.function_space.mesh)
    return (
        h**2 * (eigenvalue * u + ufl.div(grad(u))) ** 2 * w * dx
        + ufl.avg(h) * ufl.jump(grad(u), n) ** 2 * ufl.avg(w) * dS
    )


@pytest.mark.parametrize(
    ("indicators", "options"),
    [
        (None, {"tol": 1e-9}),
        (None, {"method": "shifted", "tol": 1e-2}),
        *((laplacian_indicators, {"method": method, "tol": 1e-2}) for method in [*NAMED_METHODS, "cascadic"]),
    ],
)
@pytest.mark.slow
def test_the_dirichlet_laplacian(indicators, options):
    u, v = arguments(domain("big_l_shape"))
    problem = Eigenproblem(inner(grad(u), grad(v)) * dx, inner(u, v) * dx, dirichlet="all", indicators=indicators)
    assert_meets(solve(problem, count=1, **options), [DIRICHLET_L], options["tol"], 1e-11)


def test_own_forms_with_negative_eigenvalues_functions_and_tagged_measures():
    """a − 3b of the Steklov problem, with its reaction and its boundary each in two parts."""
    own = mesh.create_unit_square(COMM, 2, 2)
    own.topology.create_connectivity(1, 2)
    facets = mesh.exterior_facet_indices(own.topology)
    parts = ds(
        domain=own,
        subdomain_data=mesh.meshtags(
            own, 1, facets, 1 + (mesh.compute_midpoints(own, 1, facets)[:, 0] > 0.5).astype(np.int32)
        ),
    )
    ramp = fem.Function(fem.functionspace(own, ("Lagrange", 2)))
    ramp.interpolate(lambda x: x[0] ** 2)
    u, v = arguments(own)
    b = inner(u, v) * parts(1) + inner(u, v) * parts(2)
    reaction = ramp + fem.Constant(own, 1.0) - ufl.SpatialCoordinate(own)[0] ** 2
    a = (inner(grad(u), grad(v)) + reaction * inner(u, v)) * dx - 3 * b
    assert_meets(solve(Eigenproblem(a, b), tol=1e-6), np.array(STEKLOV["square", 1]) - 3, 1e-6, 1e-10)


def test_the_mesh_of_a_result_forgets_its_problem():
    held = solve(Steklov(domain("square"), dirichlet="left"), count=1, tol=1e-3)
    assert_meets(solve(Steklov(held.mesh), tol=1e-4), STEKLOV["square", 1], 1e-4, 1e-10)


@pytest.mark.slow
def test_a_narrow_well_that_the_first_mesh_hides():
    """The harmonic oscillator's levels are 2, 4, 4, …, here less 50 and in units of 25."""
    own = mesh.create_rectangle(COMM, [[-3, -3], [4, 4]], [2, 2])
    (u, v), x = arguments(own), ufl.SpatialCoordinate(own)
    a = (inner(grad(u), grad(v)) + (625 * ufl.dot(x, x) - 1250) * inner(u, v)) * dx
    assert_meets(solve(Eigenproblem(a, inner(u, v) * dx), count=3, tol=1e-4), [-1200, -1150, -1150], 1e-4)


def test_unsuitable_forms_are_refused():
    u, v = arguments(domain("square"))
    laplacian, mass = inner(grad(u), grad(v)) * dx, inner(u, v) * dx
    for a, b, cause in (
        (laplacian + inner(u.dx(0), v) * dx, mass, "symmetric"),
        (laplacian, -mass, "negative"),
        (laplacian, ufl.conj(v) * dx, "bilinear"),
        (1j * laplacian, mass, "real"),
    ):
        with pytest.raises(stekfem.InputError, match=cause):
            solve(Eigenproblem(a, b), tol=1e-3)
