"""Simply supported edges that are nearly straight."""

import numpy as np
import pytest
from checks import COMM, assert_meets

import stekfem
from stekfem import Plate, domains
from stekfem._statements.statement import statement_of


def supported(mesh):
    return Plate(mesh, simply_supported="all")


@pytest.mark.parametrize(("digits", "size"), [(6, None), (4, 0.2), (3, None)])
def test_points_collinear_to_their_digits_are_no_corners(shared_path, digits, size):
    points = np.exp(0.4j) * np.array([0.3, 0.7, 1, 1 + 1j, 0.45 + 1j, 1j, 0])
    table = np.column_stack([points.real, points.imag]).round(digits)
    if COMM.rank == 0:
        np.savetxt(shared_path / "turned.csv", table, f"%.{digits}f", ",")
    COMM.barrier()
    plate = supported(domains.read(shared_path / "turned.csv", size))
    assert statement_of(plate).obstacle is None
    corners_only = stekfem.solve(supported(domains.polygon(table[[2, 3, 5, 6]])), count=1, tol=1e-8)
    assert_meets(stekfem.solve(plate, count=1, tol=1e-8), corners_only.eigenvalues, 1e-8, accuracy=1e-8)
    assert corners_only.eigenvalues[0] == pytest.approx(4 * np.pi**4, rel=10.0 ** (1 - digits))


def test_a_true_kink_keeps_its_bar_and_is_named(caplog):
    plate = supported(domains.polygon([(0, 0), (0.5, -1e-4), (1, 0), (1, 1), (0, 1)]))
    # A convex polygon has the square of the membrane's eigenvalue.
    assert_meets(stekfem.solve(plate, count=1, tol=1e-3), [389.581620], 1e-3)
    result = stekfem.solve(plate, count=1, tol=1e-12, levels=3)
    assert not result.converged and abs(result.eigenvalues[0] - 389.581620) <= result.errors[0] + 1e-6
    for text in (repr(result), COMM.bcast(caplog.text)):
        assert "kink (0.023° at (0.5, -0.0001))" in text and "round-off" not in text


def test_the_joints_of_a_second_order_mesh_are_named():
    assert statement_of(supported(domains.disc())).obstacle is None
    ellipse = stekfem.solve(stekfem.Steklov(domains.ellipse(1, 0.7)), method="direct", degree=2, count=1, levels=1)
    assert "joints of this second-order mesh" in statement_of(supported(ellipse.mesh)).obstacle
