"""A slice of `make trust`: each kind of problem twice."""

import pytest
from kinds import KINDS
from trust import outcome

pytestmark = [pytest.mark.slow, pytest.mark.serial]


@pytest.mark.parametrize("seed", range(2 * len(KINDS)), ids=lambda seed: f"{seed}-{KINDS[seed % len(KINDS)].__name__}")
def test_the_bars_hold(seed):
    found = outcome(seed)
    assert not found.falsely_converged and not found.too_small
    assert found.stopped == "tolerance" or found.kind in ("material_corner", "jump_inside_cells", "resonance")
