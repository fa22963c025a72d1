"""Plates: Morley's algorithms, interior penalty, and what engineers ask of them."""

import numpy as np
import pytest
from checks import COMPLEX_BUILD, assert_meets, domain, rate, star_polygon
from references import BUCKLING, L_PRISM, MORLEY, PLATE, PLATE_ACCURACY
from scipy import optimize, special

import stekfem
from stekfem import Plate, solve
from stekfem._spaces.space import Element

SUPPORTED = np.pi**4 * np.array([4, 25, 25, 64, 100, 100])


@pytest.mark.parametrize("divisions", MORLEY)
def test_morley_on_uniform_meshes(divisions):
    result = solve(Plate(domain("square", 1 / divisions)), method="direct", count=1, levels=1)
    assert result.eigenvalues[0] == pytest.approx(MORLEY[divisions], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("grading_bound", [None, 1.1])
@pytest.mark.parametrize("method", ["direct", "shifted", "fixed-shift"])
def test_the_six_algorithms_converge_from_below(method, grading_bound):
    exact = PLATE["l_shape"][0]
    options = {"method": method, "count": 1, "theta": 0.25, "max_dofs": 20_000, "grading_bound": grading_bound}
    result = solve(Plate(domain("l_shape", 1 / 32)), **options)
    assert all(0 < exact - step.eigenvalues[0] < step.errors[0] for step in result.history)
    assert -1.25 < rate(result.history, exact) < -0.85


def test_the_grading_rule_refines_uniformly():
    result = solve(Plate(domain("l_shape", 1 / 8)), method="shifted", count=1, theta=0.25, levels=6, grading_bound=0.7)
    growths = [new.cells / old.cells for old, new in zip(result.history, result.history[1:], strict=False)]
    assert 4 in growths and min(growths) < 2


@pytest.mark.slow
@pytest.mark.parametrize(("method", "size", "levels"), [("direct", 1 / 8, 3), ("shifted", 1 / 16, 2)])
def test_morley_on_the_prism(method, size, levels):
    result = solve(Plate(domain("l_prism", size)), method=method, count=1, theta=0.25, levels=levels)
    errors = np.array([L_PRISM - step.eigenvalues[0] for step in result.history])
    assert np.all(np.diff(errors) < 0)
    assert np.all((errors > 0) & (errors < [step.errors[0] for step in result.history]))


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("l_shape", 1e-4),
        pytest.param("square", 1e-8, marks=pytest.mark.slow),
        pytest.param("l_shape", 1e-7, marks=pytest.mark.slow),
    ],
)
def test_clamped_reference_values(name, tol):
    assert_meets(solve(Plate(domain(name)), count=4, tol=tol), PLATE[name], tol, PLATE_ACCURACY, sharp=True)


@pytest.mark.slow
def test_error_bars_on_the_prism():
    assert_meets(solve(Plate(domain("l_prism")), count=1, tol=0.1), [L_PRISM], 0.1, sharp=True)


@pytest.mark.serial
@pytest.mark.skipif(COMPLEX_BUILD, reason="its factorisations take three times as long")
def test_three_digits_on_the_prism():
    result = solve(Plate(domain("l_prism")), count=1, tol=1e-3)
    assert_meets(result, [L_PRISM], 1e-3, accuracy=0.5 / L_PRISM, sharp=True)
    assert all(abs(step.eigenvalues[0] - L_PRISM) + 0.5 < step.errors[0] for step in result.history)


@pytest.mark.slow
def test_error_bars_on_an_irregular_polygon():
    problem = Plate(stekfem.domains.polygon(star_polygon(1)))
    assert_meets(
        solve(problem, count=3, tol=1e-3), solve(problem, count=3, tol=1e-6).eigenvalues, 1e-3, 1e-6, sharp=True
    )


@pytest.mark.parametrize("width", [pytest.param(1, marks=pytest.mark.slow), 1e-3])
def test_the_simply_supported_square_at_any_size(width):
    square = domain("square")
    square.geometry.x[:] *= width
    steel = {"young": 210e9, "thickness": width / 100, "density": 7850, "poisson": 0.3}
    result = solve(Plate(square, simply_supported="all", **steel), tol=1e-7)
    assert_meets(result, SUPPORTED / width**4, 1e-7, sharp=True, floor=1.01e-11)
    stiffness = 210e9 * (width / 100) ** 3 / (12 * (1 - 0.3**2))
    assert result.frequencies[0] == pytest.approx(
        np.pi / width**2 * np.sqrt(stiffness / (7850 * width / 100)), rel=1e-7
    )


@pytest.mark.slow
def test_buckling():
    assert_meets(solve(Plate(domain("square"), buckling=True), count=4, tol=1e-7), BUCKLING, 1e-7, 1e-10, sharp=True)


@pytest.mark.parametrize(("options", "tol"), [({}, 1e-6), ({"method": "shifted"}, 2e-2)])
def test_a_free_plate_has_three_zeros(options, tol):
    result = solve(Plate(domain("square"), free="all", poisson=0.3), count=4, tol=tol, **options)
    assert list(result.eigenvalues[:3]) == [0, 0, 0]
    assert np.sqrt(result.eigenvalues[3]) == pytest.approx(13.4682, rel=max(tol, 1e-5))  # Leissa's frequency parameter


@pytest.mark.parametrize(("options", "tol"), [({}, 1e-5), ({"method": "direct"}, 2e-2)])
@pytest.mark.slow
def test_a_cantilever_without_poisson_s_ratio_is_a_beam(options, tol):
    root = optimize.brentq(lambda k: np.cos(k) * np.cosh(k) + 1, 1, 2, xtol=1e-15)
    assert_meets(
        solve(Plate(domain("square"), clamped="left", free="all"), count=1, tol=tol, **options), [root**4], tol
    )


@pytest.mark.slow
def test_the_clamped_disc():
    root = optimize.brentq(lambda k: special.j0(k) * special.i1(k) + special.i0(k) * special.j1(k), 3, 4, xtol=1e-15)
    assert_meets(solve(Plate(domain("disc")), count=1, tol=1e-7), [root**4], 1e-7)


@pytest.mark.parametrize(
    ("method", "degree", "tol"), [("direct", 2, 5e-2), ("multilevel", 3, 1e-3), ("shifted", 3, 1e-3)]
)
@pytest.mark.slow
def test_interior_penalty_with_its_residual_estimator(method, degree, tol):
    result = solve(Plate(domain("square")), method=method, element="c0ip", degree=degree, count=1, tol=tol)
    assert_meets(result, PLATE["square"][:1], tol)


@pytest.mark.parametrize("name", ["square", "cube"])
def test_the_penalty_matrix_is_that_of_the_form(name):
    skewed = domain(name)
    x = skewed.geometry.x
    x[:, 1] += 0.2 * x[:, 0] * (x[:, 0] + x[:, 1])
    problem = Plate(skewed, clamped="left", simply_supported="top", free="all", poisson=0.3)
    space = problem._statement.space(problem._statement.domain, Element("c0ip", 3))
    a = problem._statement.forms(space)[0]
    vectors = np.random.default_rng(0).random((len(space.free), 2))
    assert np.allclose(
        space.reduce_matrix(problem._statement.stiffness(space, a)) @ vectors,
        space.apply(a, vectors),
        rtol=1e-9,
        atol=1e-7,
    )


@pytest.mark.slow
def test_round_off_ends_a_run():
    result = solve(Plate(domain("square"), simply_supported="all"), count=1, tol=1e-16)
    assert (result.converged, result.stopped) == (False, "round-off")
    assert abs(result.eigenvalues[0] - SUPPORTED[0]) <= result.errors[0] < 1e-10 * SUPPORTED[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"poisson": 0.7}, "poisson"),
        ({"young": 1e9}, "thickness and density and poisson"),
        ({"free": "all", "buckling": True}, "cannot buckle"),
        ({"free": "left", "simply_supported": "left"}, "both"),
        ({"free": "north"}, "left"),
    ],
)
def test_bad_plates_are_refused(options, cause):
    with pytest.raises(stekfem.InputError, match=cause):
        Plate(domain("square"), **options)
