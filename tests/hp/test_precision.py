"""Single precision gives the values and bars of double precision, or is not used."""

import numpy as np
import pytest
from checks import blocks, domain

from stekfem import Steklov, solve
from stekfem._hp import eigenpairs, estimate, inverses


@pytest.fixture
def both(monkeypatch):
    """Solves with and without it, and tells whether the factors and the estimate took it."""

    def run(problem, tol):
        factors, estimates, refined, suits = [], [], inverses.Rounded.refined, estimate._suits_single_precision
        monkeypatch.setattr(inverses.Rounded, "refined", lambda *given: (refined(*given), factors.append(True))[0])
        monkeypatch.setattr(
            estimate, "_suits_single_precision", lambda *x: estimates.append(suits(*x)) or estimates[-1]
        )
        for module, name in (inverses, "_LEAST_IN_FRONTS"), (inverses, "_LEAST_IN_A_GROUP"):
            monkeypatch.setattr(module, name, 0)
        monkeypatch.setattr(estimate, "_LEAST_IN_SINGLE", 0)
        single = solve(problem, count=3, tol=tol)
        used = any(factors), any(estimates)
        monkeypatch.setattr(estimate, "_LEAST_IN_SINGLE", np.inf)
        monkeypatch.setattr(eigenpairs, "_TIGHTEST_IN_SINGLE", {2: np.inf})
        double = solve(problem, count=3, tol=tol)
        assert single.converged and single.dofs == double.dofs
        assert np.all(np.abs(single.eigenvalues - double.eigenvalues) < 0.02 * double.errors + 1e-11)
        assert single.errors == pytest.approx(double.errors, rel=0.1, abs=1e-11)
        return used

    return run


@pytest.mark.parametrize(("name", "size", "tol"), [("l_prism", None, 1e-4), ("square", 1 / 16, 1e-3)])
def test_the_estimate_takes_it(both, name, size, tol):
    assert both(Steklov(domain(name, size)), tol)[1]


@pytest.mark.serial
def test_the_factors_of_a_solid_take_it(both):
    assert both(Steklov(domain("fichera"), reaction=0), 1e-3)[0]


@pytest.mark.serial
def test_a_stiff_piece_with_a_soft_mode_does_not(both):
    mesh = blocks([range(4), range(2), range(2)], [(0, 0, 0), (2, 0, 0)])
    assert both(Steklov(mesh, diffusion=lambda x: np.where(x[0] > 1.5, 1e7, 1)), 1e-3) == (False, False)


@pytest.mark.parametrize("size", [1e-40, 1e40])
def test_numbers_beyond_its_range_do_not(both, size):
    assert not both(Steklov(domain("cube"), diffusion=size, reaction=size, weight=size), 1e-3)[1]
