"""`Result.derivative` against scaling laws, closed forms and Taylor remainders."""

import warnings

import numpy as np
import pytest
import scipy.special as special
import ufl
from checks import COMM, domain, needs_complex
from dolfinx import fem, mesh

import stekfem
from stekfem import Eigenproblem, InputError, Plate, Scattering, Sloshing, Steklov, domains, solve

CORNERS = np.array([(0, 0), (1.3, 0.1), (0.4, 1.0)])
SHEAR = np.array([[0.3, 0.7], [-0.2, 0.5]])


def swirl(x):
    return np.sin(x[1]) + 0.3 * x[0] ** 3, 0.5 * np.exp(x[0]) * x[1] + 0.2 * np.cos(2 * x[0])


def ellipse(t=0.0):
    def boundary(s):
        x = np.array([1.3 * np.cos(s), 0.8 * np.sin(s)])
        return x + t * np.array(swirl(x))

    return domains.curve(boundary)


def difference(make, step=1e-3, **options):
    """Of fourth order."""
    values = [solve(make(t * step), **options).eigenvalues for t in (-2, -1, 1, 2)]
    return np.array([1, -8, 8, -1]) @ values / (12 * step)


def assert_close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(
    "make, power, options, tolerance",
    [
        (lambda: Steklov(domain("slit"), reaction=0), -1, {}, 1e-8),
        (lambda: Steklov(domain("cube"), reaction=0), -1, {"count": 3, "tol": 1e-5}, 1e-4),
        (lambda: Steklov(domain("l_shape"), reaction=0), -1, {"method": "shifted", "levels": 2, "index": 3}, 1e-9),
        (lambda: Plate(domain("square"), simply_supported="left", poisson=0.3), -4, {"count": 2}, 1e-5),
        (lambda: Plate(domain("disc"), buckling=True), -2, {"count": 2}, 1e-5),
        (lambda: Plate(domain("square", 1 / 8)), -4, {"method": "direct", "count": 1, "levels": 1}, 1e-9),
    ],
)
def test_scaling_and_rigid_motions(make, power, options, tolerance):
    result = solve(make(), **options)
    grown, turned, shifted = result.derivative(
        shape=[lambda x: x, lambda x: (-x[1], x[0], 0), np.ones(result.mesh.topology.dim)]
    )
    assert_close(grown, power * result.eigenvalues, tolerance)
    assert np.abs([turned, shifted]).max() < tolerance * result.eigenvalues.max()


@pytest.mark.parametrize("options, expected", [({"count": 5}, [0, -1.5, 1.5, 0, 0]), ({"count": 2}, [0, -1.5])])
def test_a_double_eigenvalue_splits_also_where_count_cuts_it(options, expected):
    # On r = 1 + t cos 2kθ the eigenvalue k becomes k ± t k (2k + 1) / 2.
    result = solve(Steklov(domain("disc"), reaction=0), **options)
    assert_close(result.derivative(shape=lambda x: (x[0], -x[1])), expected, 1e-8)


def test_index_takes_its_place_in_the_cluster():
    result = solve(Steklov(domain("disc"), reaction=0), index=3)
    assert_close(result.derivative(shape=lambda x: (x[0], -x[1])), [1.5], 1e-8)


def test_taylor_remainders_fall_quadratically():
    def weight(x):
        return 2 + x[0]

    result = solve(Steklov(ellipse(), weight=weight), count=4, tol=1e-10)
    assert np.all(result.multiplicities == 1)
    # A coefficient that is to stay in space must move against the material.
    slopes = result.derivative(shape=swirl, weight=lambda x: swirl(x)[0])
    remainders = [
        solve(Steklov(ellipse(t), weight=weight), count=4, tol=1e-10).eigenvalues - result.eigenvalues - t * slopes
        for t in (2e-4, 1e-4)
    ]
    np.testing.assert_allclose(remainders[0] / remainders[1], 4, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("edges", [{}, {"simply_supported": "all"}, {"free": "all"}])
def test_curved_plates(edges):
    def make(t):
        return Plate(ellipse(t), poisson=0.3, **edges)

    options = {"index": 4 if "free" in edges else 2, "tol": 1e-8}
    assert_close(solve(make(0), **options).derivative(shape=swirl), difference(make, 1e-2, **options), 1e-6)


@pytest.mark.slow
def test_coefficients_move_with_the_material():
    def make(t):
        moved, back = domains.polygon(CORNERS + t * CORNERS @ SHEAR.T), np.linalg.inv(np.eye(2) + t * SHEAR)
        x = ufl.as_matrix(back.tolist()) * ufl.SpatialCoordinate(moved)
        return Steklov(moved, reaction=1 + x[0] ** 2, diffusion=lambda x: 2 + back[1] @ x[:2])

    options = {"count": 2, "tol": 1e-8}
    found = solve(make(0), **options).derivative(shape=lambda x: SHEAR @ x[:2])
    assert_close(found, difference(make, 1e-2, **options), 1e-6)


@pytest.mark.parametrize("element, degree, rate", [("lagrange", 1, 2), ("lagrange", 2, 4), ("morley", 2, 2)])
def test_they_converge_as_fast_as_the_eigenvalue(element, degree, rate):
    def make(size):
        square = domain("square", size)
        return (
            Plate(square, simply_supported="all")
            if element == "morley"
            else Steklov(square, dirichlet=["left", "right"])
        )

    def stretch(x):  # it keeps the square a rectangle, and is far from linear inside
        return x[0] + np.sin(np.pi * x[0]) * np.exp(x[1]), 0.5 * np.sin(np.pi * x[1]) * x[0]

    exact = solve(make(None), count=1, tol=1e-11).derivative(shape=lambda x: (x[0], 0))
    options = {"method": "direct", "element": element, "degree": degree, "levels": 1, "count": 1}
    coarse, fine = (abs(solve(make(size), **options).derivative(shape=stretch) - exact) for size in (1 / 16, 1 / 32))
    assert np.log2(coarse / fine) > rate - 0.3


def test_coefficients_on_the_disc():
    result, m = solve(Steklov(domain("disc")), count=4, tol=1e-10), np.array([0, 1, 1, 2])
    # λ = κ I′(κ) / I(κ) with κ = √c
    values = special.ivp(m, 1) / special.iv(m, 1)
    by_reaction = (1 + m**2 - values**2) / 2
    assert_close(result.derivative(reaction=1), by_reaction, 1e-9)
    assert_close(result.derivative(weight=2), -2 * values, 1e-9)
    assert_close(result.derivative(diffusion=1.0), values - by_reaction, 1e-9)
    assert_close(result.derivative(weight=lambda x: x[0] ** 2 - x[1] ** 2), values * [0, -0.5, 0.5, 0], 1e-9)


@pytest.mark.parametrize("refraction", [2.0, pytest.param(4 + 4j, marks=needs_complex)])
def test_scattering_on_the_disc(refraction):
    k, m = 1.2, np.arange(6)[:, None]
    result, kappa = (
        solve(Scattering(domain("disc"), wavenumber=k, refraction=refraction), tol=1e-10),
        k * refraction**0.5,
    )
    m = np.abs(-kappa * special.jvp(m, kappa) / special.jv(m, kappa) - result.eigenvalues).argmin(axis=0)
    by_kappa = (kappa**2 - m**2 + result.eigenvalues**2) / kappa
    assert_close(result.derivative(wavenumber=1), by_kappa * kappa / k, 1e-8)
    assert_close(result.derivative(refraction=1j), 1j * by_kappa * kappa / (2 * refraction), 1e-8)
    assert_close(result.derivative(shape=lambda x: x), by_kappa * kappa - result.eigenvalues, 1e-8)


@pytest.mark.slow
def test_regions_and_functions_are_directions():
    plate = domains.outline(domains.circle((0, 0), 1), regions={"core": domains.circle((0.2, 0.1), 0.5)})
    options = {"count": 1, "tol": 1e-10}
    result = solve(Steklov(plate), **options)
    expected = difference(lambda t: Steklov(plate, diffusion={"core": 1 + t, "rest": 1}), 1e-2, **options)
    assert_close(result.derivative(diffusion={"core": 1}), expected, 1e-7)

    steps = fem.Function(fem.functionspace(plate, ("DG", 0)))
    steps.interpolate(lambda x: np.sin(5 * x[0]) * x[1])
    expected = difference(lambda t: Steklov(plate, reaction=1 + t * steps), 1e-2, **options)
    assert_close(result.derivative(reaction=steps), expected, 1e-7)


def test_rigidity_and_stress_of_a_supported_square():
    # λ = D11 α⁴ + 2 (D12 + 2 D66) α²β² + D22 β⁴ − NX α² − NY β², here for α = π and β = π, 2π.
    plate = Plate(domain("square"), simply_supported="all", rigidity=(10, 1, 0.3, 0.5), stress=(1, 2, 0))
    result, a, b = solve(plate, count=2), np.pi**2, np.pi**2 * np.array([1, 4])
    assert_close(result.derivative(rigidity=(1, 2, 3, 4)), a**2 + 22 * a * b + 2 * b**2, 1e-6)
    assert_close(result.derivative(stress=[(1, 0, 0), lambda x: (0, 1, 0)]), [-a + 0 * b, -b], 1e-6)


@pytest.mark.slow
def test_materials_of_plates():
    given = {"young": 2.0, "thickness": 0.9, "density": 3.0, "poisson": 0.3}

    def plate(**changed):
        return Plate(domain("square"), simply_supported="all", stress=(1, 0.5, 0), **given | changed)

    def exact(name, value):
        # λ = 4π⁴ − (NX + NY) π² / D, by a complex step.
        young, thickness, _, poisson = (given | {name: value + 1e-20j}).values()
        return (-1.5 * np.pi**2 * 12 * (1 - poisson**2) / (young * thickness**3)).imag * 1e20

    result = solve(plate(), count=1)
    for name, value in given.items():
        assert result.derivative(**{name: 1}) == pytest.approx(exact(name, value), rel=1e-5, abs=1e-8)
    with pytest.raises(InputError, match="as a callable or by region"):
        result.derivative(thickness=lambda x: x[0])
    found = solve(plate(thickness=lambda x: 1.0), count=1).derivative(thickness=lambda x: x[0] ** 2)
    expected = difference(lambda t: plate(thickness=lambda x: 1 + t * x[0] ** 2), 1e-2, count=1, tol=1e-7)
    assert_close(found, expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("edges", [{"free": "all"}, {"simply_supported": "all", "stress": (0, 0, 1), "buckling": True}])
def test_pins_move_and_shear_buckles(edges):
    def make(t):
        moved = np.array([(0, 0), (1.2, 0), (1.2, 1), (0, 1)]) * [1 + t, 1 - t / 2]
        return Plate(domains.polygon(moved), pins=moved if "free" in edges else (), poisson=0.3, **edges)

    found = solve(make(0), count=1).derivative(shape=lambda x: (x[0], -x[1] / 2))
    assert_close(found, difference(make, 2e-2, count=1), 1e-4)


def test_a_cylindrical_tank():
    # λ = (ξ/R) tanh(ξh/R), with J′₁(ξ) = 0
    result, xi = solve(Sloshing(domain("square"), fill=0.4, axisymmetric=True), count=2), special.jnp_zeros(1, 2)
    by_fill = (xi / np.cosh(0.4 * xi)) ** 2
    assert_close(result.derivative(fill=1), by_fill, 1e-6)
    assert_close(result.derivative(shape=lambda x: (0, x[1] ** 2 / 0.16)), by_fill, 1e-7)
    assert_close(result.derivative(shape=lambda x: (x[0] ** 2, 0)), -result.eigenvalues - 0.4 * by_fill, 1e-7)
    assert not result.derivative(gravity=1, density=1).any()


@pytest.mark.slow
@pytest.mark.parametrize("fill", [0.6, 1.5])
def test_the_level_in_round_tanks(fill):
    profile = domains.outline([domains.arc((0, -1), (0, 1), through=(1, 0)), domains.line((0, 1), (0, -1))])
    for make in (
        lambda t: Sloshing(domain("disc"), fill=fill + t),
        lambda t: Sloshing(profile, fill=fill + t, axisymmetric=True),
    ):
        expected = difference(make, 1e-2, count=1)
        assert_close(solve(make(0), count=1).derivative(fill=1), expected, 1e-5)
    if fill < 1:
        assert_close(solve(Sloshing(domain("ball"), fill=fill), count=1).derivative(fill=1), expected, 1e-2)


def test_every_way_to_give_a_motion():
    given = domain("l_shape")
    result = solve(Steklov(given), count=3)

    def motion(x):
        return x[0] * x[1], 1 - x[0] ** 2

    functions = [fem.Function(fem.functionspace(own, ("Lagrange", 2, (2,)))) for own in (given, result.mesh)]
    for function in functions:
        function.interpolate(lambda x: np.array(motion(x)))
    x = ufl.SpatialCoordinate(given)
    ways = [ufl.as_vector(motion(x)), motion(x), ufl.SpatialCoordinate(result.mesh) * 0 + functions[1], *functions]
    assert_close(result.derivative(shape=ways), [result.derivative(shape=motion)] * len(ways), 1e-9)
    assert result.derivative(shape=[]).shape == (0, 3)


@pytest.mark.slow
def test_own_forms_that_need_the_compiler():
    def make(t):
        square = mesh.create_unit_square(COMM, 3, 3)
        space = fem.functionspace(square, ("Lagrange", 1))
        f, u, v = fem.Function(space, name="f"), ufl.TrialFunction(space), ufl.TestFunction(space)
        f.interpolate(lambda x: 1 + x[0] * x[1])
        square.geometry.x[:, :2] += t * square.geometry.x[:, :2] @ SHEAR.T
        slope, normal = ufl.grad(f), ufl.FacetNormal(square)
        a = (ufl.bessel_J(0, f / 2) + slope[0] ** 2) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=12)
        a += (2 + normal[0] + 1e-12 * ufl.MaxCellEdgeLength(square)) * ufl.inner(u, v) * ufl.ds
        return Eigenproblem(a, (1 + 1e-12 * ufl.Circumradius(square)) * ufl.inner(u, v) * ufl.dx)

    options = {"count": 3, "degree": 3, "levels": 1, "uniform": True}
    result = solve(make(0), **options)
    assert_close(result.derivative(shape=lambda x: SHEAR @ x[:2]), difference(make, **options), 1e-7)
    with pytest.raises(InputError, match="gradient of f"):
        result.derivative(f=1)


def test_own_forms_offer_their_named_functions():
    space = fem.functionspace(domain("square"), ("Lagrange", 1))
    potential, u, v = fem.Function(space, name="potential"), ufl.TrialFunction(space), ufl.TestFunction(space)
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) + potential * ufl.inner(u, v)) * ufl.dx
    result = solve(Eigenproblem(a, ufl.inner(u, v) * ufl.dx, dirichlet="all"), count=1)
    assert_close(result.derivative(potential=[1, lambda x: np.cos(2 * np.pi * x[0])]), [[1], [-0.5]], 1e-7)
    assert_close(result.derivative(shape=lambda x: (x[0], 0)), [-2 * np.pi**2], 1e-7)


def test_a_narrow_direction_is_resolved_or_reported():
    def bump(x):
        return np.exp(-40 * ((x[0] - 0.9) ** 2 + (x[1] - 0.4) ** 2))

    coarse, fine = (solve(Steklov(domain("square", size)), count=1) for size in (None, 1 / 12))
    assert_close(coarse.derivative(reaction=bump), fine.derivative(reaction=bump), 1e-5)
    with pytest.warns(stekfem._errors.InputWarning, match="varies too fast"):
        coarse.derivative(reaction=lambda x: np.hypot(x[0] - 0.3, x[1] - 0.4) < 0.2)


def test_a_wavy_motion_is_resolved_or_reported():
    def wave(order):
        return lambda x: x[:2] * np.cos(order * np.arctan2(x[1], x[0]))

    result = solve(Steklov(domain("disc"), reaction=0))
    with warnings.catch_warnings(action="error"):
        orders = np.arange(7, 25)
        slopes = result.derivative(shape=[wave(order) for order in orders])
    # They vanish. What the mesh cannot show of V meets the modes' error, the root of the eigenvalues', times ∇V.
    assert np.all(np.abs(slopes) <= 3 * orders[:, None] * np.sqrt(3 * result.errors.max()))
    with pytest.warns(stekfem._errors.InputWarning, match="varies too fast"):
        result.derivative(shape=wave(240))


@pytest.mark.parametrize(
    "directions, message",
    [
        ({}, "name a direction; choose from shape, diffusion, reaction, weight"),
        ({"refraction": 1}, "no derivative by 'refraction'"),
        ({"shape": 1}, "must be 2 numbers"),
        ({"shape": lambda x: x[0]}, "2 rows"),
        ({"shape": lambda x: (np.where(x[0] > 0.9, np.nan, 0), 0)}, "not finite"),
        ({"reaction": lambda x: x}, "n values"),
        ({"reaction": "x"}, "must be a number"),
        ({"reaction": 1j}, "must be real"),
        ({"reaction": {"core": 1}}, "unknown region"),
        ({"reaction": [1, 2], "weight": [1]}, "equally long"),
    ],
)
def test_bad_directions(directions, message):
    with pytest.raises(InputError, match=message):
        solve(Steklov(domain("square")), count=1, tol=1e-3).derivative(**directions)
