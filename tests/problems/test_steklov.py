"""The Steklov problem with the default method: values, error bars and invariances."""

import numpy as np
import pytest
import ufl
from checks import COMM, assert_meets, domain, integral, star_polygon
from dolfinx import mesh
from references import ACCURACY, STEKLOV, rectangle

import stekfem
from stekfem import Steklov, solve


@pytest.mark.parametrize(
    "tol", [1e-3, pytest.param(1e-6, marks=pytest.mark.slow), pytest.param(1e-9, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("name", "reaction"), STEKLOV)
def test_reference_values(name, reaction, tol):
    result = solve(Steklov(domain(name), reaction=reaction), tol=tol)
    assert_meets(result, STEKLOV[name, reaction], tol, ACCURACY, sharp=True)


def test_ten_digits_on_the_l_shape():
    assert_meets(solve(Steklov(domain("l_shape")), tol=1e-10), STEKLOV["l_shape", 1], 1e-10, ACCURACY)


@pytest.mark.parametrize(("width", "count", "tol"), [(1, 30, 1e-3), (1, 17, 1e-10), (2.7, 30, 1e-7), (15, 20, 1e-4)])
@pytest.mark.slow
def test_rectangles_against_separation_of_variables(width, count, tol):
    problem = Steklov(stekfem.domains.polygon([(0, 0), (width, 0), (width, 1), (0, 1)]), reaction=0)
    assert_meets(solve(problem, count=count, tol=tol), rectangle(width, 1, count), tol, sharp=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "vertices",
    [
        star_polygon(0),
        star_polygon(1),
        [(0, 0), (1, 0), (1, 0.04)],
        [(0, 0), (1, 0), (1, 0.48), (0.3, 0.5), (1, 0.52), (1, 1), (0, 1)],
    ],
    ids=["star", "another star", "needle", "notch"],
)
def test_error_bars_on_irregular_polygons(vertices):
    problem = Steklov(stekfem.domains.polygon(vertices))
    fine = solve(problem, count=12, tol=1e-9)
    for count, tol in ((1, 1e-3), (12, 1e-3), (5, 1e-6)):
        assert_meets(solve(problem, count=count, tol=tol), fine.eigenvalues[:count], tol, 1e-9, sharp=True)


@pytest.mark.parametrize("option", [{"count": 2}, {"index": 2}, {"index": 3}, {"index": 5}])
@pytest.mark.slow
def test_a_cut_through_a_double_eigenvalue(option):
    result = solve(Steklov(domain("square")), tol=1e-8, **option)
    last = max(option.values())
    assert_meets(result, STEKLOV["square", 1][last - len(result.eigenvalues) : last], 1e-8, ACCURACY)
    assert result.multiplicities[-1] == 2


def test_no_copy_of_a_multiple_eigenvalue_is_missed():
    """Five equal squares, apart: a Krylov space sees one copy of each eigenvalue."""
    from stekfem._meshes.distribution import distribute
    from stekfem._meshes.lattices import box
    from stekfem._readers import from_arrays

    one = box(2, 2)
    points = np.vstack([one.points + [2 * i, 0] for i in range(5)])
    cells = np.vstack([one.cells + 9 * i for i in range(5)])
    result = solve(Steklov(distribute(COMM, lambda: from_arrays(points, cells)), reaction=0), count=16, tol=1e-4)
    assert_meets(result, np.repeat(STEKLOV["square", 0], 5)[:16], 1e-4, ACCURACY)
    assert list(result.multiplicities) == [5] * 5 + [10] * 10 + [5]


@pytest.mark.parametrize(("scale", "offset", "angle"), [(1e-4, 0, 0), (1e4, 0, 0.7), (1, 300 + 40j, 2.0)])
@pytest.mark.slow
def test_scaling_moving_and_rotating(scale, offset, angle):
    plain = solve(Steklov(domain("big_l_shape"), reaction=0), tol=1e-8)
    moved = domain("big_l_shape")
    x = moved.geometry.x
    z = (x[:, 0] + 1j * x[:, 1] + offset) * scale * np.exp(1j * angle)
    x[:, 0], x[:, 1] = z.real, z.imag
    result = solve(Steklov(moved, reaction=0), tol=1e-8)
    assert_meets(result, np.array(STEKLOV["big_l_shape", 0]) / scale, 1e-8, ACCURACY)
    assert result.dofs < 1.3 * plain.dofs


@pytest.mark.parametrize("degree", [1, 2, pytest.param(10, marks=pytest.mark.slow)])
def test_a_chosen_degree(degree):
    tol = {1: 1e-2, 2: 1e-4, 10: 1e-9}[degree]
    result = solve(Steklov(domain("l_shape")), count=3, degree=degree, tol=tol)
    assert_meets(result, STEKLOV["l_shape", 1][:3], tol, ACCURACY, sharp=True)
    assert result.eigenfunctions[0].function_space.ufl_element().degree == degree


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_user_s_mesh_without_ghosts_is_left_unchanged(dtype):
    own = mesh.create_unit_square(COMM, 2, 2, dtype=dtype, ghost_mode=mesh.GhostMode.none)
    before = own.geometry.x.copy()
    assert_meets(solve(Steklov(own), method="shifted", count=2, tol=1e-2), STEKLOV["square", 1][:2], 1e-2)
    assert np.array_equal(own.geometry.x, before)


def test_eigenfunctions_are_real_orthonormal_and_repeatable():
    loose, tight = (solve(Steklov(domain("l_shape")), count=3, tol=tol) for tol in (1e-4, 1e-6))
    assert loose.eigenvalues.dtype == float
    for i, u in enumerate(tight.eigenfunctions):
        assert not np.any(u.x.array.imag)
        for j, v in enumerate(tight.eigenfunctions):
            assert integral(ufl.inner(u, v) * ufl.ds) == pytest.approx(float(i == j), abs=1e-10)
    moments = [
        [integral(u * ufl.SpatialCoordinate(result.mesh)[0] * ufl.ds) for u in result.eigenfunctions]
        for result in (loose, tight)
    ]
    assert moments[0] == pytest.approx(moments[1], rel=1e-2)


@pytest.mark.slow
def test_cube_meets_its_closed_form():
    a = 3**-0.5
    result = solve(Steklov(domain("cube")), count=4, tol=1e-8)
    assert_meets(result, [a * np.tanh(a / 2)], 1e-8)
    assert list(result.multiplicities) == [1, 3, 3, 3]


@pytest.mark.slow
def test_fichera_converges_adaptively():
    result = solve(Steklov(domain("fichera")), index=2, tol=2e-4)
    values = np.array([step.eigenvalues[0] for step in result.history])
    assert result.converged and len(values) > 1
    assert np.all(np.diff(values) < 0)
    assert all(step.errors[0] > step.eigenvalues[0] - values[-1] for step in result.history)


def test_a_prism_separates():
    """With Neumann ends, the modes that are constant along the prism are those of the plane L-shape."""
    ends = [lambda x: x[1] == 0, lambda x: x[1] == 1]
    result = solve(Steklov(domain("l_prism"), neumann=ends), count=3, tol=1e-4)
    exact = np.array(STEKLOV["l_shape", 1][:2])
    nearest = np.abs(result.eigenvalues[:, None] - exact).argmin(axis=0)
    assert result.converged and result.dofs < 20_000
    assert np.all(np.abs(result.eigenvalues[nearest] - exact) <= result.errors[nearest])
    assert result.errors[nearest[1]] < 10 * abs(result.eigenvalues[nearest[1]] - exact[1])


def test_a_tolerance_below_round_off_gives_the_best_result(caplog):
    result = solve(Steklov(domain("square"), reaction=0), tol=1e-17)
    assert (result.converged, result.stopped) == (False, "round-off")
    assert np.all(np.abs(result.eigenvalues - rectangle(1, 1, 6)) <= result.errors)
    assert result.errors.max() < 1e-11
    assert COMM.rank or "round-off" in caplog.text


def test_adapt_gives_each_mesh():
    results = list(stekfem.adapt(Steklov(domain("l_shape", 1 / 8)), method="shifted", count=2, levels=3))
    assert [len(result.history) for result in results] == [1, 2, 3]
    assert [result.stopped for result in results] == [None, None, "levels"]
    assert results[0].dofs < results[1].dofs < results[2].dofs
    assert not results[-1].converged


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": 0}, "count"),
        ({"count": 2.5}, "count"),
        ({"count": 2, "index": 1}, "not both"),
        ({"tol": -1e-3}, "tol"),
        ({"tol": float("nan")}, "tol"),
        ({"degree": 99}, "degree"),
        ({"theta": 1.5}, "theta"),
        ({"method": "magic"}, "multilevel"),
        ({"element": "morley"}, "lagrange"),
        ({"target": 1}, "scattering"),
        ({"smoother": "cg"}, "cascadic"),
        ({"method": "inverse", "drift": True}, "levels"),
        ({"tolerance": 1e-3}, "unknown option 'tolerance'"),
    ],
)
def test_bad_options_are_refused_at_once(options, cause):
    with pytest.raises(stekfem.InputError, match=cause):
        stekfem.adapt(Steklov(domain("square")), **options)
