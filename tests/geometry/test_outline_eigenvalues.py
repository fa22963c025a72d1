"""Outlines against closed forms."""

import numpy as np
import pytest
from checks import COMM, assert_meets

from stekfem import Steklov, domains, solve


@pytest.mark.parametrize(("degrees", "tol"), [(180, 1e-6), pytest.param(270, 1e-10, marks=pytest.mark.slow)])
def test_a_sector_with_insulated_radii(degrees, tol):
    """The modes are r^ν cos νθ with ν = kπ / angle, and λ = ν."""
    angle = np.radians(degrees)
    start, end = (1, 0), (np.cos(angle), np.sin(angle))
    radii = domains.line(end, (0, 0), name="wall"), domains.line((0, 0), start, name="wall")
    sector = domains.outline([domains.arc(start, end, centre=(0, 0)), *radii])
    result = solve(Steklov(sector, reaction=0, neumann="wall"), count=4, tol=tol)
    assert_meets(result, np.arange(4) * np.pi / angle, tol)


def test_a_scaled_drawing(shared_path):
    """Seen with y up, the wall is below the arc. A radius of 20 mm gives λ = k / 0.02."""
    path = shared_path / "dome.svg"
    if COMM.rank == 0:
        path.write_text('<svg><path d="M-20 0A20 20 0 0 1 20 0"/><path id="wall" d="M-20 0H20"/></svg>')
    dome = domains.read(path, scale=0.001)
    assert dome.geometry.x[:, 1].min(initial=0) > -1e-15
    assert_meets(solve(Steklov(dome, reaction=0, neumann="wall"), count=3, tol=1e-6), [0, 50, 100], 1e-6)


@pytest.mark.slow
def test_error_bars_hold_where_a_side_stands_still():
    """(t², t³) has infinite curvature at its start, which no degree follows."""
    loop = [domains.parametric(lambda t: (t**2, t**3), 0, 1), (-1, 1), (-1, 0)]
    coarse = solve(Steklov(domains.outline(loop)), count=3, tol=1e-8)
    fine = solve(Steklov(domains.outline(loop, size=0.3)), count=3, tol=1e-11)
    assert (np.abs(coarse.eigenvalues - fine.eigenvalues) <= coarse.errors + fine.errors).all()


def test_a_disc_with_a_core():
    """With diffusion κ within the radius ρ, λ = n (1 + q) / (1 − q) where q = ρ²ⁿ (κ − 1) / (κ + 1)."""
    disc = domains.outline(domains.circle((0, 0), 1), regions={"core": domains.circle((0, 0), 0.5)})
    result = solve(Steklov(disc, reaction=0, diffusion={"core": 4, "rest": 1}), count=5, tol=1e-6)
    n = np.array([0, 1, 1, 2, 2])
    q = 0.25**n * 3 / 5
    assert_meets(result, n * (1 + q) / (1 - q), 1e-6)
