"""Products along the columns of a block, which fold a long one."""

import numpy as np
import pytest
from checks import COMM

from stekfem._algebra.matrices import column_products, scale_columns


@pytest.mark.parametrize("rows", [0, 7, 2048, 3001])
@pytest.mark.parametrize("order", ["C", "F"])
def test_they_are_those_of_numpy(rows, order):
    left, right = (np.asarray(own, order=order) for own in np.random.default_rng(rows).random((2, rows, 3)))
    assert column_products(COMM, left, right) == pytest.approx(COMM.size * (left * right).sum(axis=0), rel=1e-12)
    factors = np.array([2, -3, 0.5])
    assert np.array_equal(scale_columns(left, factors, out=right), left * factors)
