"""Cutting a domain at a height."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes

from stekfem import InputError, domains
from stekfem._meshes.conditions import outer_with
from stekfem._meshes.domain import cell_vertices, total_cells, true_points
from stekfem._meshes.filling import filled
from stekfem._meshes.simplices import heights
from stekfem._meshes.summary import summarise
from stekfem._meshes.tags import Annotations
from stekfem._meshes.vessel import lattice
from stekfem._problems.pendulums import volume


def segment(depth):
    return np.arccos(1 - depth) - (1 - depth) * np.sqrt(depth * (2 - depth))


def worst_aspect(domain):
    vertices = cell_vertices(domain)
    aspects = np.ptp(vertices, axis=1).max(axis=1) / heights(vertices).min(axis=1)
    return domain.comm.allreduce(aspects.max(initial=0), MPI.MAX)


def strays(liquid):
    """How far the boundary of the liquid in a unit disc or ball is from both the wall and the level."""
    domain, dimension = liquid.domain, liquid.domain.topology.dim
    worst, outer = 0.0, outer_with(domain, 0)
    for facet in range(dimension + 1):
        points = true_points(domain, np.insert(lattice(dimension - 1, 7), facet, 0, axis=1))[outer[:, facet]]
        off = np.abs([np.linalg.norm(points, axis=2) - 1, points[..., -1] - liquid.level]).max(axis=2).min(axis=0)
        worst = max(worst, off.max(initial=0))
    return domain.comm.allreduce(worst, MPI.MAX)


@pytest.mark.parametrize("size", [None, 0.4])
@pytest.mark.parametrize("depth", [1e-4, 0.3, 1 - 1e-9, 1.0, 1 + 1e-5, 1.37, 1.999])
def test_a_disc_keeps_its_wall(size, depth):
    liquid = filled(domains.disc(size), depth)
    assert liquid.bottom == pytest.approx(-1, abs=1e-14)
    assert volume(liquid.domain, False)[0] == pytest.approx(segment(depth), rel=1e-12, abs=1e-14)
    assert strays(liquid) < 1e-13
    assert worst_aspect(liquid.domain) < 20 / np.sqrt(
        depth * (2 - depth)
    )  # the wall meets the level at about that angle


@pytest.mark.parametrize("depth", [0.05, 0.7, 1.0, 1.001, 1.9, 1 + 0.2**0.5 + 1e-6, 1 - 0.5**0.5 - 1e-4])
def test_a_ball_keeps_its_wall(depth):
    liquid = filled(domains.ball(), depth)
    exact = np.pi * depth**2 * (1 - depth / 3)
    measured, error = volume(liquid.domain, False)
    assert abs(measured - exact) <= liquid.misfit * exact + error < 1e-6 * exact
    assert strays(liquid) < 1e-6 * depth


@pytest.mark.parametrize("depth", [0.11, 0.5, 0.5 + 1e-7, 0.75 - 1e-4])
@pytest.mark.parametrize("dimension", [2, 3])
def test_flat_walls_leave_no_slivers(dimension, depth):
    make = meshes.create_unit_square if dimension == 2 else meshes.create_unit_cube
    liquid = filled(Annotations(make(MPI.COMM_WORLD, *[4] * dimension)).domain(), depth)
    summary = summarise(liquid.domain)
    assert summary.measure == pytest.approx(depth, rel=1e-13)
    assert summary.boundary_measure == pytest.approx(2 + 2 * (dimension - 1) * depth, rel=1e-13)
    assert worst_aspect(liquid.domain) < 12


@pytest.mark.parametrize("depth", [0.9, 1 + 1e-6, 1.1])
def test_a_slit_keeps_its_length(depth):
    wet = 2 * np.sqrt(2) * depth + 2 * (1 - abs(1 - depth)) + 2 * (depth > 1)
    assert summarise(filled(domains.slit(0.5), depth).domain).boundary_measure == pytest.approx(wet, rel=1e-13)


@pytest.mark.slow
@pytest.mark.serial
@pytest.mark.parametrize("depth", [0.5, 1.27])
def test_a_lying_cylinder_from_cad(tmp_path, depth):
    occ = pytest.importorskip("netgen.occ")
    occ.Cylinder((0, 0, 0), occ.X, 1, 3).WriteStep(str(tmp_path / "drum.step"))
    liquid = filled(domains.read(tmp_path / "drum.step"), depth)
    assert volume(liquid.domain, False)[0] == pytest.approx(3 * segment(depth), rel=1e-7)
    assert total_cells(liquid.domain) < 1000


def test_tags_follow_the_cut():
    parts = summarise(filled(domains.square(), 0.55).domain).parts
    assert parts == pytest.approx({"left": 0.55, "right": 0.55, "bottom": 1, "top": 0})


@pytest.mark.parametrize(("depth", "pools"), [(0.5, 2), (1.0, 2), (1 + 1e-3, 1)])
def test_pools_part_at_the_top_of_a_divider(depth, pools):
    liquid = filled(domains.polygon([(0, 0), (1, 0), (1.5, 1), (2, 0), (4, 0), (4, 2), (0, 2)]), depth)
    assert liquid.pools == summarise(liquid.domain).pieces == pools
    assert total_cells(liquid.domain) < 400


@pytest.mark.parametrize(
    ("depth", "words"), [(0, "outside"), (-1, "outside"), (2.001, "2 high"), (2, "no flat top"), (None, "no flat top")]
)
def test_a_level_without_a_surface_is_refused(depth, words):
    with pytest.raises(InputError, match=words):
        filled(domains.disc(), depth)
