"""Shapes on which a plan or a bar can go wrong: lopsided polygons, blunt edges and rods."""

import numpy as np
import pytest
from checks import COMM, assert_meets, blocks, domain

from stekfem import Steklov, domains, solve
from stekfem._meshes.distribution import distribute
from stekfem._readers import from_arrays


@pytest.mark.parametrize("notch", [(0.33, 0.39), (0.65, 0.41), (0.58, 0.63)])
def test_a_lopsided_l_shape_needs_one_level_whichever_way_it_is_numbered(notch):
    x, y = notch
    corners = np.array([(0, 0), (1, 0), (1, y), (x, y), (x, 1), (0, 1)])
    plain, mirrored = (solve(Steklov(domains.polygon(each)), tol=1e-10) for each in (corners, corners[::-1, ::-1]))
    assert len(plain.history) == len(mirrored.history) == 1
    assert plain.converged and np.all(abs(plain.eigenvalues - mirrored.eigenvalues) <= plain.errors + mirrored.errors)


def test_layers_thin_towards_the_edges_of_an_octahedron_and_not_towards_its_faces():
    points = 0.7 * np.vstack([np.eye(3), -np.eye(3), np.zeros(3)])
    cells = np.array([(3 * i, 1 + 3 * j, 2 + 3 * k, 6) for i, j, k in np.ndindex(2, 2, 2)])
    result = solve(Steklov(distribute(COMM, lambda: from_arrays(points, cells))), count=4, tol=1e-5)
    assert result.converged and len(result.history) <= 2
    assert np.ptp(result.eigenvalues[1:]) <= result.errors[1:].max()  # a triple one, by symmetry


@pytest.mark.parametrize(
    ("section", "length", "count", "tol"),
    [("square", 6.9, 5, 6e-4), ("square", 7.5, 7, 1e-2), pytest.param("l_shape", 6, 4, 1e-2, marks=pytest.mark.slow)],
)
def test_the_bars_hold_on_a_rod_that_is_one_box_long(section, length, count, tol):
    """With Neumann ends it has the modes of its section for each reaction c + (kπ / length)²."""
    planes = (Steklov(domain(section), reaction=1 + (k * np.pi / length) ** 2) for k in range(count))
    exact = np.sort(np.concatenate([solve(each, count=3, tol=1e-10).eigenvalues for each in planes]))[:count]
    lines, kept = ((0, 1), [(0, 0, 0)]) if section == "square" else ((0, 0.5, 1), [(0, 0, 0), (1, 0, 0), (0, 1, 0)])
    mesh = blocks([lines, lines, (0, length)], kept)
    result = solve(
        Steklov(mesh, neumann=lambda x: np.isclose(x[2], 0) | np.isclose(x[2], length)), count=count, tol=tol
    )
    assert_meets(result, exact, tol, 1e-10)
    assert all(np.all(abs(step.eigenvalues - exact) <= step.errors + 1e-10) for step in result.history)
