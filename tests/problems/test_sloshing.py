"""Sloshing against closed forms, with every error bar held to the true error."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from checks import cli
from dolfinx import mesh as meshes
from scipy.special import jnp_zeros, jv

import stekfem
from stekfem import InputError, Sloshing, domains, solve

BARS = {
    "eigenvalues": "errors",
    "frequencies": "frequency_errors",
    "slosh_masses": "slosh_mass_errors",
    "pendulum_lengths": "pendulum_length_errors",
    "mass_heights": "mass_height_errors",
    "liquid_mass": "liquid_mass_error",
    "fixed_mass": "fixed_mass_error",
}


def upright(waves, shares, depth, volume):
    """For vertical walls. A mode's mass is share · tanh(kh) / kh of the liquid's."""
    values, masses = waves * np.tanh(waves * depth), 1000 * volume * shares * np.tanh(waves * depth) / (waves * depth)
    return {
        "eigenvalues": values,
        "frequencies": np.sqrt(9.80665 * values) / (2 * np.pi),
        "slosh_masses": masses,
        "pendulum_lengths": 1 / values,
        "mass_heights": np.where(shares > 0, depth - 2 / waves * np.tanh(waves * depth / 2), np.nan),
        "liquid_mass": 1000 * volume,
        "fixed_mass": 1000 * volume - masses.sum(),
    }


def channel(numbers, depth):
    numbers = np.array(numbers)
    return upright(np.pi * numbers, 8 / (np.pi * numbers) ** 2 * (numbers % 2), depth, depth)


def cylinder(count, depth):
    roots = jnp_zeros(1, count)
    return upright(roots, 2 / (roots**2 - 1), depth, np.pi * depth)


def assert_bars_hold(result, exact, sharp=False):
    for name, expected in exact.items():
        values, bars = getattr(result, name), getattr(result, BARS[name])
        assert not np.any(np.abs(values - expected) > bars), name
        assert np.all(np.isnan(values) >= np.isnan(expected)), name
        if sharp:
            np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-9, err_msg=name)
            assert np.nanmax(bars) < (1e-3 if name == "mass_heights" else 1e-6 * np.max(expected)), name


def half_disc():
    return domains.outline([domains.arc((0, -1), (0, 1), through=(1, 0)), domains.line((0, 1), (0, -1))])


@pytest.mark.parametrize("fill", [None, 0.37, 0.02])
def test_a_rectangular_channel(fill):
    result = solve(Sloshing(domains.square(), fill=fill), count=4, tol=1e-10)
    assert result.converged
    assert_bars_hold(result, channel([1, 2, 3, 4], fill or 1), sharp=True)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-10])
def test_an_upright_cylinder(tol):
    result = solve(Sloshing(domains.square(), fill=0.8, axisymmetric=True), count=3, tol=tol)
    assert_bars_hold(result, cylinder(3, 0.8), sharp=tol < 1e-9)


@pytest.mark.parametrize("m", [0, 1, 4])
def test_the_families_of_a_cylinder(m):
    result = solve(Sloshing(domains.square(), axisymmetric=True, azimuthal=m), count=2, tol=1e-9)
    roots, mode = jnp_zeros(m, 2), result.eigenfunctions[0]
    assert_bars_hold(result, {"eigenvalues": roots * np.tanh(roots)})
    assert result.slosh_masses.any() == (m == 1)
    r, z, _ = mode.function_space.tabulate_dof_coordinates().T
    norm = np.cosh(roots[0]) * abs(jv(m, roots[0])) * np.sqrt((1 - (m / roots[0]) ** 2) / 2)
    assert np.abs(mode.x.array) == pytest.approx(np.abs(jv(m, roots[0] * r)) * np.cosh(roots[0] * z) / norm, abs=1e-3)


@pytest.mark.slow
def test_a_half_full_sphere():
    result = solve(Sloshing(half_disc(), fill=1, axisymmetric=True), count=3, tol=1e-10)
    assert result.eigenvalues == pytest.approx([1.56015717, 5.275546, 8.504441], rel=2e-8)
    assert result.slosh_masses[:2] / result.liquid_mass == pytest.approx([0.5796930, 0.0145759], abs=1e-7)


@pytest.mark.parametrize("fill", [0.2, 1.0, 1.7])
def test_the_pendulums_of_a_round_channel_hang_from_its_centre(fill):
    result = solve(Sloshing(domains.disc(), fill=fill), count=3, tol=1e-9)
    assert_bars_hold(result, {"mass_heights": [1, np.nan, 1] - result.pendulum_lengths}, sharp=True)
    if fill == 1:
        assert result.eigenvalues[::2] == pytest.approx([1.35572695, 4.6510545], rel=1e-8)
        assert result.slosh_masses[::2] / result.liquid_mass == pytest.approx([0.5691558, 0.0177975], abs=1e-7)


@pytest.mark.parametrize("fill", [0.3, 0.81])
def test_a_right_angled_trough_and_cone_slosh_as_a_whole(fill):
    trough = solve(Sloshing(domains.polygon([(0, 0), (1, 1), (-1, 1)]), fill=fill), count=1, tol=1e-9)
    assert_bars_hold(trough, {"eigenvalues": 1 / fill, "slosh_masses": 2000 / 3 * fill**2})
    cone = solve(Sloshing(domains.polygon([(0, 0), (1, 1), (0, 1)]), fill=fill, axisymmetric=True), count=1, tol=1e-9)
    assert_bars_hold(cone, {"eigenvalues": 1 / fill, "slosh_masses": 250 * np.pi * fill**3})


def test_the_first_mode_of_a_double_eigenvalue_takes_all_the_mass():
    problem, exact = Sloshing(meshes.create_unit_cube(MPI.COMM_WORLD, 2, 3, 2), fill=0.4), channel([1], 0.4)
    alone, both = (solve(problem, count=count, tol=1e-5) for count in (1, 2))
    assert_bars_hold(alone, exact)
    assert both.multiplicities.tolist() == [2, 2] and both.slosh_masses[1] == 0
    assert both.slosh_masses[0] == pytest.approx(exact["slosh_masses"][0], abs=both.slosh_mass_errors[0])
    x, _, z = both.eigenfunctions[0].function_space.tabulate_dof_coordinates().T
    wave = np.sqrt(2) * np.cos(np.pi * x) * np.cosh(np.pi * z) / np.cosh(0.4 * np.pi)
    assert np.abs(both.eigenfunctions[0].x.array) == pytest.approx(np.abs(wave), abs=0.01)


@pytest.mark.slow
def test_a_solid_sphere_agrees_with_its_profile():
    exact = solve(Sloshing(half_disc(), fill=0.7, axisymmetric=True), count=1, tol=1e-9)
    result = solve(Sloshing(domains.ball(), fill=0.7), count=8, tol=1e-4)
    for name in ("eigenvalues", "slosh_masses", "mass_heights", "liquid_mass"):
        value, bar, expected = (
            np.ravel(x)[0] for x in (getattr(result, name), getattr(result, BARS[name]), getattr(exact, name))
        )
        assert abs(value - expected) <= bar < 0.02 * expected, name


def test_pools_slosh_apart():
    tank = domains.polygon([(0, 0), (1, 0), (1, 0.8), (2, 0.8), (2, 0), (2.7, 0), (2.7, 1), (0, 1)])
    result = solve(Sloshing(tank, fill=0.5), count=3, tol=1e-9)
    exact = upright(np.pi * np.array([1, 1 / 0.7, 2]), 8 / np.pi**2 * np.array([1, 0.7, 0]) / 1.7, 0.5, 0.85)
    assert_bars_hold(result, exact, sharp=True)


@pytest.mark.serial
def test_a_sealed_compartment_is_fixed_mass():
    mesh = meshes.create_unit_square(MPI.COMM_WORLD, 4, 4)
    cells = meshes.locate_entities(mesh, 2, lambda x: np.abs(x[1] - 0.375) > 0.1)
    cells = cells[np.abs(meshes.compute_midpoints(mesh, 2, cells)[:, 1] - 0.375) > 0.1]
    with pytest.warns(UserWarning) as caught:
        result = solve(Sloshing(meshes.create_submesh(mesh, 2, cells)[0], fill=0.9), count=1)
    assert any("compartment" in str(each.message) for each in caught)
    exact = channel([1], 0.4)
    assert_bars_hold(result, {"eigenvalues": exact["eigenvalues"], "fixed_mass": exact["fixed_mass"] + 250})


def test_units_and_place_change_nothing_else():
    corners = np.array([(0, 0), (2, 0.3), (1.6, 1), (0.1, 1.2)])
    plain = solve(Sloshing(domains.polygon(corners), fill=0.8), count=3, tol=1e-9)
    moved = Sloshing(domains.polygon(0.01 * corners + [5, -3]), fill=0.008, gravity=1.62, density=70)
    moved = solve(moved, count=3, tol=1e-9)
    assert moved.frequencies == pytest.approx(plain.frequencies * np.sqrt(162 / 9.80665), rel=1e-8)
    assert moved.slosh_masses == pytest.approx(plain.slosh_masses * 7e-6, rel=1e-6)
    assert moved.mass_heights == pytest.approx(plain.mass_heights / 100, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("revolved", [False, True])
@pytest.mark.parametrize("method", ["direct", "inverse", "shifted", "fixed-shift", "multilevel", "cascadic"])
def test_named_methods(method, revolved):
    problem = Sloshing(domains.square(), fill=0.6, axisymmetric=revolved)
    result = solve(problem, count=2, method=method, tol=3e-3)
    assert result.converged
    assert_bars_hold(result, cylinder(2, 0.6) if revolved else channel([1, 2], 0.6))


@pytest.mark.parametrize("method", ["auto", pytest.param("shifted", marks=pytest.mark.slow)])
def test_an_index_counts_without_the_zero(method):
    result = solve(Sloshing(domains.square(), fill=0.6), index=3, method=method, tol=2e-3)
    assert_bars_hold(result, channel([3], 0.6))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fill": 3}, "outside the tank"),
        ({"fill": np.nan}, "fill must be a finite"),
        ({"fill": 1, "gravity": 0}, "gravity"),
        ({"fill": 1, "density": -1}, "density"),
        ({"fill": 1, "azimuthal": 2}, "give axisymmetric"),
        ({"fill": 1, "axisymmetric": True}, "beyond the axis"),
        ({"fill": 1, "axisymmetric": True, "azimuthal": -1}, "azimuthal must be"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        Sloshing(domains.disc(), **arguments)


def test_what_makes_no_sense_is_refused():
    with pytest.raises(InputError, match="solid"):
        Sloshing(domains.cube(), axisymmetric=True)
    with pytest.raises(InputError, match="bounds for sloshing"):
        solve(Sloshing(domains.square()), bounds=True)


def test_the_table_and_the_record():
    result = solve(Sloshing(domains.square(), fill=0.5), count=2, tol=1e-4)
    record, lines = json.loads(result.to_json()), repr(result).splitlines()
    for key in (*BARS, *BARS.values()):
        np.testing.assert_array_equal(np.array(record[key], float), getattr(result, key))
    assert record["mass_heights"][1] is None and record["settings"]["count"] == 2
    assert "slosh mass (kg/m)" in lines[0] and lines[3].startswith("liquid mass 500.0")
    mass, bar = lines[1].split()[7:10:2]
    assert abs(float(mass) - channel([1], 0.5)["slosh_masses"][0]) <= 2 * float(bar)
    assert 10.0 ** -len(mass.partition(".")[2]) >= result.slosh_mass_errors[0] / 5


@pytest.mark.slow
@pytest.mark.serial
def test_the_command_line(tmp_path):
    done = cli("solve sloshing square --fill 0.8 --axisymmetric --json --output", tmp_path)
    assert json.loads(done.stdout)["slosh_masses"] == pytest.approx(cylinder(6, 0.8)["slosh_masses"], rel=1e-5)
    assert (tmp_path / "modes.png").stat().st_size > 10_000


@pytest.mark.parametrize("revolved", [False, True])
def test_the_derivative_by_the_depth(revolved):
    result = solve(Sloshing(domains.square(), fill=0.4, axisymmetric=revolved), count=2, tol=1e-9)
    waves = jnp_zeros(1, 2) if revolved else np.pi * np.array([1, 2])
    slopes = result.derivative(shape=lambda x: np.array([0 * x[0], x[1] / 0.4]))
    assert slopes == pytest.approx((waves / np.cosh(0.4 * waves)) ** 2, rel=1e-6)


def test_the_mesh_is_left_alone():
    mesh = domains.square()
    before = mesh.geometry.x.copy()
    assert len(list(stekfem.adapt(Sloshing(mesh, fill=0.52), count=1, levels=2))) == 2
    assert np.array_equal(mesh.geometry.x, before)
