"""Marking, refinement and transfer."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from checks import COMM, domain, integral
from dolfinx import fem, mesh
from scipy import spatial

import stekfem
from stekfem._meshes import distribution
from stekfem._meshes.domain import cell_vertices, on_boundary, owned_cells
from stekfem._meshes.marking import doerfler
from stekfem._meshes.refinement import imbalance, refine_cells, refine_uniformly
from stekfem._readers import from_arrays
from stekfem._spaces.elements import make_space
from stekfem._spaces.space import Element
from stekfem._spaces.transfer import transfer


def near_origin(coarse):
    return np.flatnonzero(np.abs(cell_vertices(coarse)[: owned_cells(coarse)]).sum(axis=2).min(axis=1) < 0.3)


@pytest.mark.parametrize("seed", range(12))
def test_doerfler_marks_a_smallest_set(seed):
    generator = np.random.default_rng(seed)
    everything = generator.integers(1, 6, 200).astype(float) if seed % 2 else generator.lognormal(0, 5, 200)
    theta = generator.uniform(0.05, 0.99)
    local = everything[COMM.rank :: COMM.size] if seed % 3 else everything[: 200 * (COMM.rank == 0)]
    marked = doerfler(COMM, local, theta)
    smallest = 1 + np.searchsorted(np.cumsum(np.sort(everything)[::-1]), theta * everything.sum())
    assert COMM.allreduce(len(marked)) == smallest
    assert COMM.allreduce(local[marked].sum()) >= theta * everything.sum()


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize(
    ("name", "degree"), [("l_shape", 1), ("slit", 5), ("l_shape", 10), ("fichera", 1), ("cube", 4)]
)
def test_transfer_reproduces_polynomials(name, degree, uniform):
    def polynomial(space):
        function = space.function()
        function.interpolate(lambda x: (0.3 + x[0] - 0.7 * x[1] + 0.4 * x[2]) ** degree)
        return function.x.array[: space.functions.dofmap.index_map.size_local, None]

    coarse = make_space(domain(name), Element("lagrange", degree), np.float64, ())
    for _ in range(2 if uniform else 3):
        child, ancestry = (
            refine_uniformly(coarse.domain) if uniform else refine_cells(coarse.domain, near_origin(coarse.domain))
        )
        fine = make_space(child, coarse.element, np.float64, ())
        moved = transfer(coarse, fine, ancestry).coefficients @ polynomial(coarse)
        assert np.allclose(moved, polynomial(fine), rtol=0, atol=1e-11)
        coarse = fine


def test_transfer_keeps_the_sides_of_the_slit_apart():
    coarse = make_space(domain("slit", 1 / 2), Element("lagrange", 1), np.float64, ())
    child, ancestry = refine_cells(coarse.domain, near_origin(coarse.domain))
    fine = make_space(child, coarse.element, np.float64, ())

    def opening(space):  # x above the slit and −x below it
        function, points = space.function(), cell_vertices(space.domain)
        function.x.array[space.functions.dofmap.list] = (
            points[..., 0].clip(min=0) * np.sign(points[..., 1].sum(axis=1))[:, None]
        )
        return function.x.array[: space.functions.dofmap.index_map.size_local, None]

    assert np.allclose(transfer(coarse, fine, ancestry).coefficients @ opening(coarse), opening(fine))


@pytest.mark.parametrize("name", ["square", "cube"])
def test_tags_follow_refinement_and_ranks_stay_balanced(name):
    current = domain(name)
    for _ in range(4 if name == "square" else 2):
        current = refine_cells(current, near_origin(current))[0]
    outer = on_boundary(current)
    points = cell_vertices(current)
    on_left = outer & (points[..., 0].sum(axis=1, keepdims=True) == points[..., 0])
    assert np.array_equal(outer & np.isin(current.data.parts, current.outline.boundaries["left"]), on_left)
    assert COMM.allreduce(on_left.sum()) > 8
    assert imbalance(current) < 1.3


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("square", 1),
        ("l_shape", 0.75),
        ("big_l_shape", 3),
        ("slit", 2),
        ("cube", 1),
        ("l_prism", 0.75),
        ("fichera", 0.875),
    ],
)
def test_built_in_domains_have_their_volume(name, volume):
    assert integral(1 * ufl.dx(domain(name, 1 / 4))) == pytest.approx(volume)


def test_unusable_meshes_are_refused():
    with pytest.raises(stekfem.InputError, match="quadrilateral"):
        stekfem.Steklov(mesh.create_unit_square(COMM, 3, 3, mesh.CellType.quadrilateral))
    with pytest.raises(stekfem.InputError, match="dolfinx.mesh.Mesh"):
        stekfem.Steklov("square")
    flat = mesh.create_unit_square(COMM, 3, 3)
    flat.geometry.x[:, 1] = 0
    with pytest.raises(stekfem.InputError, match="zero size"):
        stekfem.Steklov(flat)
    moved = domain("disc")
    moved.geometry.x[:] *= 2
    with pytest.raises(stekfem.InputError, match="moved"):
        stekfem.Steklov(moved)
    with pytest.raises(stekfem.InputError, match="does not divide"):
        domain("l_shape", 1 / 3)


def test_the_mesh_s_communicator_is_used():
    """Each rank solves another problem, on its own."""
    own = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1 + COMM.rank] * 2], [2, 2])
    result = stekfem.solve(stekfem.Steklov(own, reaction=0), index=4, tol=1e-4)
    assert result.eigenvalues[0] == pytest.approx(2 / (1 + COMM.rank), rel=1e-4)
    assert isinstance(result.eigenfunctions[0], fem.Function)


def test_a_mesh_that_is_dealt_out_keeps_the_numbers_and_labels_of_its_cells(monkeypatch):
    monkeypatch.setattr(distribution, "_LEAST_DEALT", 0)
    points = np.random.default_rng(0).random((200, 2))
    cells = spatial.Delaunay(points).simplices
    data = replace(from_arrays(points, cells), cell_labels=np.arange(len(cells), dtype=np.int32), regions={"a": (0,)})
    dealt = distribution.distribute(COMM, lambda: data)
    numbers = dealt.topology.original_cell_index
    assert np.array_equal(dealt.data.regions, numbers)
    assert np.allclose(cell_vertices(dealt).mean(axis=1), data.points[data.cells[numbers]].mean(axis=1))
