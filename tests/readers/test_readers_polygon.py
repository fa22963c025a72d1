"""Meshes of polygons."""

import numpy as np
import pytest
from test_readers_arrays import SQUARE, boundary, volume

from stekfem._errors import InputError
from stekfem._readers import mesh_polygon

pytestmark = pytest.mark.serial


def random_polygon(rng):
    """Star-shaped about the origin, and clear of the disc of radius 0.1."""
    count = rng.integers(5, 25)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.9, count)) / count
    return rng.uniform(0.4, 1, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]


def area(vertices):
    x, y = (vertices - vertices[0]).T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def edges(mesh):
    corners = (mesh.points @ [1, 1j])[mesh.cells]
    return np.roll(corners, 1, axis=1) - corners


@pytest.mark.parametrize("seed", range(25))
def test_random_polygon(seed):
    rng = np.random.default_rng(seed)
    outer, hole = random_polygon(rng)[:: rng.choice([1, -1])], 0.09 * random_polygon(rng)
    size = [None, 0.2][seed % 2]
    mesh = mesh_polygon(outer, [hole], size)
    assert volume(mesh) == pytest.approx(area(outer) - area(hole), rel=1e-12)
    sides = np.linalg.norm(np.roll(outer, -1, axis=0) - outer, axis=1)
    assert [boundary(mesh, str(k + 1)) for k in range(len(outer))] == pytest.approx(sides, rel=1e-12)
    assert boundary(mesh, "outer") == pytest.approx(sides.sum())
    assert boundary(mesh, "hole1") == pytest.approx(np.linalg.norm(np.roll(hole, 1, axis=0) - hole, axis=1).sum())
    assert {*map(tuple, outer), *map(tuple, hole)} <= {*map(tuple, mesh.points)}

    turned = np.roll(outer[::-1], 2, axis=0)
    same = mesh_polygon([*turned, turned[0]], [hole[::-1]], size)
    assert np.array_equal(same.points, mesh.points) and np.array_equal(same.cells, mesh.cells)

    scale, angle = 10 ** rng.uniform(-6, 6), rng.uniform(0, 7)
    matrix = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = mesh_polygon((outer + 5) @ matrix, [(hole + 5) @ matrix], size and size * scale)
    assert np.array_equal(moved.cells, mesh.cells)


def test_size_and_quality():
    assert len(mesh_polygon(SQUARE).cells) == 2
    sides = edges(mesh_polygon(SQUARE * 1e-5, size=5e-7))
    assert np.abs(sides).mean() == pytest.approx(5e-7, rel=0.1)
    assert np.degrees(np.abs(np.angle(-sides / np.roll(sides, 1, axis=1)))).min() > 24.9


@pytest.mark.parametrize(
    "vertices",
    [
        [[0, 0], [1, 0], [1, 1e-6]],
        SQUARE * [1, 1e-3],
        SQUARE * [1, 1e-7],
        SQUARE + 1e9,
        [[0, 0], [0.1, 0.1], [0.2, 0.2], [0.3, 0.3], [0.7, 0.7], [0, 1]],
        [[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [1, 0.500001], [1, 1], [0, 1]],
    ],
)
def test_awkward_shapes(vertices):
    assert volume(mesh_polygon(vertices)) == pytest.approx(area(np.array(vertices)), rel=1e-9)


@pytest.mark.parametrize(("degrees", "most"), [(0.01, 60), (1, 25), (5, 15), (20, 6), (30, 1)])
@pytest.mark.parametrize("length", [1, 0.7])
def test_a_sharp_corner_takes_few_cells_and_none_is_blunt(degrees, most, length):
    tip = length * np.exp(1j * np.radians(degrees))
    sides = edges(mesh_polygon([[0, 0], [1, 0], [tip.real, tip.imag]]))
    angles = np.degrees(np.abs(np.angle(-sides / np.roll(sides, 1, axis=1))))
    assert len(sides) <= most and angles.min() > 0.7 * degrees and angles.max() < 136


def test_a_narrow_notch_takes_no_cells():
    assert len(mesh_polygon([[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.9, 0.501], [1, 1], [0, 1]]).cells) < 10


def test_repeated_vertices_keep_the_numbers_of_sides():
    mesh = mesh_polygon([[0, 0], [2, 0], [2, 0], [2, 1], [1e-17, 0]])
    assert list(mesh.boundaries) == ["1", "3", "4", "outer"] and boundary(mesh, "3") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SQUARE[[0, 2, 1, 3]],), "side 1 .* crosses side 3"),
        (([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]],), "touches"),
        (([[0, 0], [2, 0], [1, 0], [1, 1]],), "touches"),
        (([[0, 0], [1, 1], [2, 2]],), "zero area"),
        (([[0, 0], [1, 1], [0, 0]],), "fewer than three"),
        (([[0, 0], [1, np.nan], [0, 1]],), "vertex 2 .*NaN"),
        (([[0, 0], [1], [0, 1]],), "pairs"),
        ((np.zeros((200_000, 2)),), "limit"),
        ((SQUARE, [SQUARE + 2]), "hole 1 does not lie inside"),
        ((SQUARE, [SQUARE * 3 - 1]), "hole 1 does not lie inside"),
        ((SQUARE, [SQUARE / 2]), "touches"),
        ((SQUARE, [SQUARE / 2 + 0.1, SQUARE / 2 + 0.3]), "of hole 1.* crosses .*of hole 2"),
        ((SQUARE, [SQUARE / 2 + 0.1, SQUARE / 9 + 0.3]), "hole 2 lies inside hole 1"),
        ((SQUARE, (), 1e-9), "limit"),
        ((SQUARE, (), 0), "positive"),
        ((SQUARE, (), np.nan), "positive"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        mesh_polygon(*arguments)
