"""Outlines against closed forms."""

import numpy as np
import pytest
from checks import assert_meets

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


def test_a_disc_with_a_core():
    """With diffusion κ within the radius ρ, λ = n (1 + q) / (1 − q) where q = ρ²ⁿ (κ − 1) / (κ + 1)."""
    disc = domains.outline(domains.circle((0, 0), 1), regions={"core": domains.circle((0, 0), 0.5)})
    result = solve(Steklov(disc, reaction=0, diffusion={"core": 4, "rest": 1}), count=5, tol=1e-6)
    n = np.array([0, 1, 1, 2, 2])
    q = 0.25**n * 3 / 5
    assert_meets(result, n * (1 + q) / (1 - q), 1e-6)
