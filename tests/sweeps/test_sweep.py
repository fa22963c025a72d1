"""`stekfem.sweep`"""

import csv
import json
import logging

import numpy as np
import pytest
import scipy.linalg
import scipy.special as special
from checks import COMM, domain

from stekfem import InputError, Plate, Scattering, Sloshing, Steklov, domains, solve, sweep
from stekfem._meshes.gathering import gathered
from stekfem._meshes.summary import summarise
from stekfem._statements.statement import statement_of
from stekfem._sweeps.branches import Follower


def rectangle(width):
    return domains.polygon([(0, 0), (width, 0), (width, 1), (0, 1)])


@pytest.mark.parametrize("widths", [[0.8, 0.9, 1.0, 1.1, 1.2], [0.85, 0.95, 1.05, 1.15]], ids=["through", "past"])
def test_branches_cross(widths):
    swept = sweep(lambda a: Plate(rectangle(a), simply_supported="all"), widths, count=3, tol=1e-4)
    exact = np.pi**4 * (np.array([1, 1, 4]) / np.array(widths)[:, None] ** 2 + [1, 4, 1]) ** 2
    assert swept.parameter == "value" and np.all(np.abs(swept.branches - exact) <= swept.errors + 1e-12 * exact)
    assert np.all(swept.errors <= 1e-4 * exact)
    assert json.loads(swept.to_json())["branches"][-1] == [1, 3, 2]
    assert np.all(np.diff(swept.results[-1].eigenvalues) > 0)


def test_a_branch_leaves_the_count_and_comes_back():
    swept = sweep(lambda a: Plate(rectangle(a), simply_supported="all"), [0.9, 1.0, 1.1, 0.95], count=2, tol=1e-3)
    assert json.loads(swept.to_json())["branches"] == [[1, 2], [1, 2], [1, 3], [1, 2]]
    assert np.isnan(swept.branches).tolist() == [[0, 0, 1], [0, 0, 1], [0, 1, 0], [0, 0, 1]]


def test_scattering_keeps_each_angular_order():
    disc, wavenumbers = domain("disc"), np.linspace(0.5, 1.7, 5)
    swept = sweep(lambda k: Scattering(disc, wavenumber=k), wavenumbers, count=3)
    k, m = wavenumbers[:, None], np.array([0, 1, 1])
    assert swept.parameter == "wavenumber"
    np.testing.assert_allclose(swept.branches[:3, :3], (-k * special.jvp(m, k) / special.jv(m, k))[:3], rtol=1e-8)
    np.testing.assert_allclose(swept.branches[-1, 1:3], -1.7 * special.jvp(1, 1.7) / special.jv(1, 1.7), rtol=1e-8)


def test_a_cut_cluster_keeps_showing_the_same_branch():
    follower, modes, wanted = Follower(), np.eye(4), np.arange(2)
    assert follower.follow(modes, np.array([0, 0, 2, 3]), wanted) == [0, 1]
    mixed = modes[:, [2, 0, 1, 3]] @ scipy.linalg.block_diag(1, [[0.6, 0.8], [-0.8, 0.6]], 1)
    shown = [
        follower.follow(mixed[:, order], np.array([0, 1, 1, 3]), wanted) for order in ([0, 1, 2, 3], [0, 2, 1, 3]) * 2
    ]
    assert shown[0][0] == 2 and shown == shown[:1] * 4


def test_a_tank_at_several_levels(shared_path):
    square, fills, k = domain("square"), np.array([[0.2], [0.5], [0.9]]), np.pi * np.array([1, 2])
    swept = sweep(lambda fill: Sloshing(square, fill=fill), [*fills[:, 0], 1.5], count=2, output=shared_path)
    np.testing.assert_allclose(swept.branches[:3], k * np.tanh(k * fills), rtol=1e-8)
    assert "outside the tank" in swept.results[3].message and "Hz, branch 2" in repr(swept)
    row = list(csv.DictReader((shared_path / "sweep.csv").read_text().splitlines()))[1]
    assert (float(row["fill (m)"]), float(row["liquid_mass (kg/m)"])) == pytest.approx((0.5, 500))
    assert float(row["frequency_2 (Hz)"]) == swept.results[1].frequencies[1]
    assert float(row["slosh_mass_1 (kg/m)"]) == swept.results[1].slosh_masses[0]


def test_a_point_that_fails_is_marked(caplog):
    square = domain("square")

    def make(c):
        return Steklov(square, reaction=c / (c - 2))

    with caplog.at_level(logging.WARNING):
        swept = sweep(make, [1, 0, 2, 3], count=2, tol=1e-4)
    assert [result.stopped for result in swept.results] == ["failed", "tolerance", "failed", "tolerance"]
    assert "must not be negative" in swept.results[0].message and "ZeroDivisionError" in repr(swept)
    assert np.isnan(swept.branches[[0, 2]]).all() and not len(swept.results[0].eigenvalues)
    np.testing.assert_allclose(swept.branches[3], solve(make(3), count=2).eigenvalues, rtol=1e-4)
    assert COMM.rank or "point 1 of 4" in caplog.text


@pytest.mark.parametrize(
    "make, values, options, message",
    [
        (lambda c: Steklov(domain("square")), [1], {"tolerance": 1}, "unknown option"),
        (lambda c: Steklov(domain("square"), reaction=c), [-1, -2], {}, "must not be negative"),
        (lambda c: None, [1], {}, "the problem must be"),
        (lambda c: None, [], {}, "one or more finite numbers"),
        (lambda c: None, [np.nan], {}, "one or more finite numbers"),
        (None, [1], {}, "a function from a value"),
    ],
)
def test_bad_input(make, values, options, message):
    with pytest.raises(InputError, match=message):
        sweep(make, values, **options)


@pytest.mark.slow
@pytest.mark.serial
def test_a_point_starts_on_its_neighbours_last_mesh():
    def make(c):
        return Steklov(domain("fichera"), reaction=c)

    options = {"count": 2, "tol": 1e-4}
    first, second = sweep(make, [1, 1.01], **options).results
    assert len(first.history) > len(second.history) == 1 and second.converged
    cold = solve(make(1.01), **options)
    assert np.all(abs(second.eigenvalues - cold.eigenvalues) <= second.errors + cold.errors)


def test_only_the_same_problem_is_resumed(shared_path):
    def seconds(values, strength=1.0, size=None, tol=1e-4):
        def make(c):
            return Steklov(domain("square", size), reaction=c, weight=lambda x: 1 + strength * x[0])

        return [result.seconds for result in sweep(make, values, count=2, tol=tol, output=shared_path).results]

    first = seconds([1, 2])
    assert seconds([1, 2, 3])[:2] == first
    rows = list(csv.DictReader((shared_path / "sweep.csv").read_text().splitlines()))
    assert [row["reaction (1/length^2)"] for row in rows] == ["1.0", "2.0", "3.0"] and rows[0]["status"] == "ok"
    assert float(rows[0]["error_2 (1/length)"]) < 1e-4 * float(rows[0]["eigenvalue_2 (1/length)"])
    assert (shared_path / "sweep.png").stat().st_size > 5000
    assert all(seconds([1], **changed) != first[:1] for changed in ({"tol": 1e-5}, {"size": 0.25}, {"strength": 1.001}))


def test_a_gathered_domain_is_the_same_domain():
    outline = domains.outline(
        [(0, 0), domains.arc((1, 0), (0, 1), centre=(0, 0))], regions={"core": domains.circle((0.4, 0.4), 0.2)}
    )
    statement = statement_of(Steklov(outline, reaction={"core": 2, "rest": 1}, dirichlet=lambda x: x[0] < 1e-9))
    expected, whole = statement.geometry, gathered(statement.domain, COMM.size - 1)
    assert (whole is not None) == (COMM.rank == COMM.size - 1)
    if whole is not None:
        found = summarise(whole, statement.condition_names)
        assert whole.comm.size == 1 and found.regions == pytest.approx(expected.regions, rel=1e-12)
        assert found.conditions == pytest.approx(expected.conditions, rel=1e-12)
