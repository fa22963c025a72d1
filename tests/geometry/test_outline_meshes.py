"""First meshes of outlines and their blending."""

import pickle

import numpy as np
import pytest
from plane_measures import area, length, mapped, on
from scipy.interpolate import CubicSpline

from stekfem import InputError
from stekfem._geometry.outline import mesh_curves, mesh_outline
from stekfem.domains import arc, circle, line, parametric, spline

pytestmark = pytest.mark.serial

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
ORIGIN = (0, 0)


def meshed(boundary, holes=(), regions=None, size=None):
    return mesh_outline(boundary, holes, regions or {}, size)


def xy(z):
    return z.real, z.imag


@pytest.mark.parametrize("degrees", [1, 30, 90, 180, 270, 359])
@pytest.mark.parametrize("size", [None, 0.2])
def test_sectors(degrees, size):
    angle = np.radians(degrees)
    sector = meshed([ORIGIN, arc((1, 0), xy(np.exp(1j * angle)), centre=ORIGIN, name="rim")], size=size)
    assert area(sector) == pytest.approx(angle / 2, rel=1e-13)
    assert [length(sector, tag) for tag in ("1", "2", "rim", "outer")] == pytest.approx([1, angle, angle, 2 + angle])
    assert np.abs(np.abs(on(sector, "rim")) - 1).max() < 1e-14
    assert size or len(sector.data.cells) <= (16 if degrees < 300 else 32)


@pytest.mark.parametrize("flips", list(np.ndindex(2, 2, 2)))
def test_sides_may_run_either_way(flips):
    ends = [
        pair[:: 1 - 2 * flip]
        for pair, flip in zip([(ORIGIN, (1, 0)), ((1, 0), (0, 1)), ((0, 1), ORIGIN)], flips, strict=True)
    ]
    quarter = meshed([line(*ends[0]), arc(*ends[1], through=(0.6, 0.8)), line(*ends[2])])
    assert area(quarter) == pytest.approx(np.pi / 4, rel=1e-13)


def test_straight_outlines_are_not_curved():
    shaped = meshed([line((0, 0), (1, 0), name="floor"), (1, 1), (0, 1)])
    assert shaped.blending is None and len(shaped.data.cells) == 2 and length(shaped, "floor") == pytest.approx(1)


def test_the_map_is_a_polynomial_of_low_degree_to_round_off_and_exact_near_a_corner():
    lens = meshed([arc(ORIGIN, (1, 0), through=(0.5, 0.3)), arc(ORIGIN, (1, 0), through=(0.5, -0.2))])
    lens = pickle.loads(pickle.dumps(lens))
    s = (1 + np.cos(np.linspace(0, np.pi, 40))) / 2
    for corner in np.eye(3):
        ray = mapped(lens, np.outer(1 - s, corner) + np.outer(s, [0.2, 0.3, 0.5]))
        assert np.abs(np.polynomial.chebyshev.chebfit(2 * s - 1, ray.T, 20)[13:]).max() < 1e-14
    cells, vertices = np.nonzero(~lens.data.points[lens.data.cells].any(axis=2))
    for cell, vertex in zip(cells, vertices, strict=True):
        near = mapped(lens, np.roll([[1 - 2 * h, h, h] for h in (1e-13, 1e-14)], vertex, axis=1))[cell]
        assert near[0] / near[1] == pytest.approx(10, rel=1e-11)


def test_splines_pass_through_their_points_and_have_a_vertex_at_each_knot():
    points = np.array([(0, 0), (2, -0.5), (3, 1), (1.5, 1.2), (0.5, 2), (0, 0)])
    blob = meshed(spline(points))
    t = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    exact, fine = CubicSpline(t, points, bc_type="periodic"), np.linspace(0, t[-1], 4000, endpoint=False)
    assert area(blob) == pytest.approx((exact(fine)[:, 0] * exact(fine, 1)[:, 1]).mean() * t[-1], rel=1e-9)
    assert np.abs(blob.data.points[:, None] - points).sum(axis=2).min(axis=0).max() < 1e-14
    assert area(meshed([spline([(-1, 0), (0, 1), (1, 0)]), (0, 0)])) == pytest.approx(4 / 3, rel=1e-13)


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda t: (t**2, t**3), 2 / 5),  # stands still at its start
        (lambda t: (t, t + 0.02 * np.sin(10 * np.pi * t)), 1 / 2),
        (lambda t: (t, np.sqrt(1 - (1 - t) ** 2)), np.pi / 4),  # starts infinitely fast
    ],
)
def test_parametric_sides(function, exact):
    shaped = meshed([parametric(function, 0, 1), (1, -1), (0, -1)])
    assert area(shaped) == pytest.approx(1 + exact, rel=1e-9)


def test_a_curve_with_hidden_knots_is_followed_to_round_off():
    t = np.linspace(0, 2 * np.pi, 8)
    radius = CubicSpline(t, [1, 1.2, 0.9, 1.1, 1.3, 0.8, 1.1, 1], bc_type="periodic")
    points = on(mesh_curves([lambda t: xy(radius(t) * np.exp(1j * t))], None), "outer")
    assert np.abs(np.abs(points) - radius(np.angle(points))).max() < 1e-13


def test_regions_share_sides_and_nest():
    lower = [(0, 0), (1, 0), (1, 0.4), (0, 0.4)]
    corner = [(1, 1), arc((0.7, 1), (1, 0.7), centre=(1, 1))]
    regions = {"lower": lower, "corner": corner, "coat": circle((0.4, 0.7), 0.2), "core": circle((0.4, 0.7), 0.1)}
    shaped = meshed(SQUARE, [circle((0.5, 0.2), 0.1, name="bore")], regions)
    exact = [0.4 - 0.01 * np.pi, 0.0225 * np.pi, 0.03 * np.pi, 0.01 * np.pi, 0.6 - 0.0625 * np.pi]
    assert [area(shaped, name) for name in [*regions, "rest"]] == pytest.approx(exact, rel=1e-12)
    assert [length(shaped, tag) for tag in ("2", "hole1", "bore")] == pytest.approx([1, 0.2 * np.pi, 0.2 * np.pi])


def test_a_region_may_run_along_a_curved_boundary():
    shaped = meshed(circle(ORIGIN, 1), regions={"cap": [arc((0.6, -0.8), (0.6, 0.8), centre=ORIGIN), (0.6, 0)]})
    assert area(shaped, "cap") == pytest.approx(np.arccos(0.6) - 0.48, rel=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_random_arcs_anywhere_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 12)
    corners = rng.uniform(0.7, 1, count) * np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count)
    chords, sweeps = np.roll(corners, -1) - corners, rng.uniform(-0.6, 1.5, count)
    middles = corners + chords * (1 - 1j * np.tan(sweeps / 4)) / 2
    exact = (corners.conj() * chords).imag / 2 + abs(chords) ** 2 * (sweeps - np.sin(sweeps)) / (4 - 4 * np.cos(sweeps))
    scale = 10 ** rng.uniform(-6, 6)
    corners, middles, centre = ((z + 50) * scale for z in (corners, middles, 0j))
    sides = [arc(xy(a), xy(b), through=xy(c)) for a, b, c in zip(corners, np.roll(corners, -1), middles, strict=True)]
    shaped = meshed(sides, [circle(xy(centre), 0.1 * scale)], size=[None, 0.3 * scale][seed % 2])
    assert area(shaped) == pytest.approx((exact.sum() - 0.01 * np.pi) * scale**2, rel=1e-11)


@pytest.mark.parametrize("size", [None, 0.1])
def test_a_cusp_is_meshed_with_a_warning(size):
    shaped = meshed([(1, 1), arc((0, 1), (1, 0), through=(0.6, 0.8))], size=size)
    assert area(shaped) == pytest.approx(1 - np.pi / 4, rel=1e-12) and "cusp" in shaped.data.warnings[0]
    assert len(shaped.data.cells) < 120


def test_round_off_far_from_the_origin_adds_no_cells():
    assert len(meshed(circle((1e7, 1e7), 1)).data.cells) == len(meshed(circle(ORIGIN, 1)).data.cells) == 8


def test_narrow_places():
    assert area(meshed(circle(ORIGIN, 1), [circle((0.5 - 1e-5, 0), 0.5)])) == pytest.approx(0.75 * np.pi, rel=1e-12)
    heart = [arc((2, 0), ORIGIN, centre=(1, 0)), arc(ORIGIN, (-2, 0), centre=(-1, 0)), (0, -2)]
    assert area(meshed(heart)) == pytest.approx(np.pi + 4, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: meshed([line(ORIGIN, (1, 0)), arc((1, 0), (0, 0.001), through=(0.5, 1))]), r"gap of 0.001 .*\(0, 0\)"),
        (lambda: meshed([(0, 0), (1, 1), (1, 0), (0, 1)]), r"crosses itself at \(0.5, 0.5\)"),
        (lambda: meshed([(0, 0), (1, 0)]), "twice"),
        (lambda: meshed([(0, 0)]), "across"),
        (lambda: meshed([]), "list of points"),
        (lambda: meshed([(0, 0), (1, 0), "top"]), "pairs"),
        (lambda: meshed([(0, 0), (1, 0), (np.nan, 1)]), "finite"),
        (lambda: meshed(SQUARE, [circle((0.5, 0.5), 0.5)]), "touches"),
        (lambda: meshed(SQUARE, [circle((0.9, 0.5), 0.2)]), "crosses"),
        (lambda: meshed(SQUARE, [circle((3, 0.5), 0.2)]), "hole 1 must lie inside"),
        (lambda: meshed(SQUARE, [circle(ORIGIN, 5)]), "hole 1 must lie inside"),
        (lambda: meshed(SQUARE, [circle((0.5, 0.5), 0.4), circle((0.5, 0.5), 0.2)]), "hole 2 must lie inside"),
        (lambda: meshed(SQUARE, circle((0.5, 0.5), 0.2)), "list of loops"),
        (lambda: meshed(SQUARE, regions={"a": circle((3, 0), 1)}), "'a' reaches outside"),
        (lambda: meshed(circle(ORIGIN, 1), size=1e-9), "limit"),
        (lambda: arc((1, 0), (0, 1)), "either"),
        (lambda: arc((1, 0), (0, 1.1), centre=ORIGIN), "from its centre"),
        (lambda: arc((1, 0), (1, 0), centre=ORIGIN), "circle"),
        (lambda: arc((1, 0), (2, 0), through=ORIGIN), "in line"),
        (lambda: circle(ORIGIN, -1), "radius"),
        (lambda: spline([ORIGIN, (1, 0)]), "three"),
        (lambda: parametric(lambda t: (t, abs(t)), -1, 2), "corner"),
        (lambda: line(ORIGIN, (1, 0), name=3), "text"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
