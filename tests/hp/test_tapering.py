"""Degrees that differ between the cells of a solid with layers."""

from dataclasses import replace

import numpy as np
import pytest
from checks import assert_meets, blocks, domain

from stekfem import Scattering, Steklov, solve, sweep
from stekfem._hp import eigenpairs
from stekfem._strategies import hp, tapering

HEIGHT = 1.5


def prism():
    """Over the L-shape. With Neumann ends it has the plane modes for each reaction c + (kπ / height)²."""
    return blocks([(0, 0.5, 1), (0, 0.5, 1), (0, HEIGHT)], [(0, 0, 0), (1, 0, 0), (0, 1, 0)])


def ends(x):
    return np.isclose(x[2], 0) | np.isclose(x[2], HEIGHT)


@pytest.fixture(scope="module")
def exact():
    plane = (Steklov(domain("l_shape"), reaction=1 + (k * np.pi / HEIGHT) ** 2) for k in range(3))
    return np.sort(np.concatenate([solve(each, count=4, tol=1e-10).eigenvalues for each in plane]))[:4]


@pytest.fixture
def spreads(monkeypatch):
    """For each level, by how many degrees its cells differ."""
    found, original = [], hp.Hp.solve
    monkeypatch.setattr(
        hp.Hp, "solve", lambda self, stage: found.append(stage.discrete.cells.depth - 1) or original(self, stage)
    )
    return found


def test_the_bars_hold_for_modes_that_vary_along_the_edge(exact, spreads):
    result = solve(Steklov(prism(), neumann=ends), count=4, tol=2e-5)
    assert_meets(result, exact, 2e-5, 1e-9, sharp=True)
    assert spreads[-1] >= 2 and result.dofs < 0.7 * result.history[-1].cells * result.settings["degree"] ** 3 / 6


def test_a_plan_that_misses_is_made_good_on_the_same_mesh(exact, spreads, monkeypatch):
    monkeypatch.setattr(tapering, "_SHARE", 5)
    result = solve(Steklov(prism(), neumann=ends), count=4, tol=4e-5)
    assert_meets(result, exact, 4e-5, 1e-9, sharp=True)
    assert np.count_nonzero(spreads) >= 2


@pytest.mark.serial
def test_a_sweep_goes_on_from_its_neighbour_s_degrees(monkeypatch):
    """The second point starts on the first one's last mesh, and is made to miss there."""
    degrees, doubted, estimate = [], [], hp.Hp.estimate

    def doubting(self, solution):
        degrees.append(solution.degree)
        found = estimate(self, solution)
        again = degrees[-2:] == [solution.degree] * 2 and not doubted
        doubted.extend([len(degrees)] * again)
        return replace(found, errors=8 * found.errors, indicators=8 * found.indicators) if again else found

    monkeypatch.setattr(hp.Hp, "estimate", doubting)
    sweep(lambda c: Steklov(prism(), reaction=c, neumann=ends), [1, 1.01], count=4, tol=2e-5)
    assert doubted == [len(degrees) - 1] and degrees[-1] >= degrees[-2] > degrees[0] + 1


@pytest.mark.slow
def test_an_iteration_does_as_well_as_factors(exact, spreads, monkeypatch):
    monkeypatch.setattr(eigenpairs, "_LARGEST_AT_HIGH_DEGREE", {2: np.inf, 3: 0})
    result = solve(Steklov(prism(), neumann=ends), count=4, tol=7e-5, estimator="hp", degree=5, levels=3)
    assert_meets(result, exact, 7e-5, 1e-9)
    assert spreads[-1] and result.history[-1].iterations > 0


def test_waves_in_a_prism_are_those_of_its_section(spreads):
    """A wave that does not vary along the prism has the eigenvalue of the plane problem."""
    waves = {"wavenumber": 1.0, "refraction": 2.0}
    plane = solve(Scattering(domain("l_shape"), **waves), count=1, tol=1e-10).eigenvalues
    result = solve(Scattering(prism(), neumann=ends, **waves), count=1, target=plane[0].real, tol=2e-7)
    assert_meets(result, plane, 2e-7, 1e-9)
    assert spreads[-1]
