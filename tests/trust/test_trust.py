"""A slice of `make trust`: each kind of problem twice."""

import closed_forms
import numpy as np
import pytest
from checks import assert_meets
from kinds import KINDS, rod_or_slab
from trust import outcome

from stekfem import Steklov, domains, solve

pytestmark = [pytest.mark.slow, pytest.mark.serial]


@pytest.mark.parametrize("seed", range(2 * len(KINDS)), ids=lambda seed: f"{seed}-{KINDS[seed % len(KINDS)].__name__}")
def test_the_bars_hold(seed):
    found = outcome(seed)
    assert not found.falsely_converged and not found.too_small
    assert found.stopped == "tolerance" or found.kind in ("material_corner", "jump_inside_cells", "resonance")


def test_what_lanczos_leaves_after_a_carried_start_is_in_the_bars():
    """A rod's second mode is then far better resolved than it is converged."""
    case = rod_or_slab(np.random.default_rng(401159))
    assert_meets(solve(case.problem, count=case.count, tol=case.tol), case.exact[: case.count], case.tol)


def test_the_bottom_of_a_dense_spectrum_far_above_the_corners_modes():
    """The modes of the sides lie 1e-6 apart, and those of the corners keep every shift far from them."""
    lengths, reaction = np.array([1.574, 0.849]), 3.256e5
    mesh = domains.polygon([(0, 0), (lengths[0], 0), lengths, (0, lengths[1])])
    exact = closed_forms.box(lengths, ["SS", "SN"], reaction, 3)[:3]
    assert_meets(solve(Steklov(mesh, reaction=reaction, neumann=3), count=3, tol=2e-7), exact, 2e-7, 1e-10)
