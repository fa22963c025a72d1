"""Layers towards singular points, singular edges and the boundary."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from checks import COMM, beams, blocks, channel, domain
from dolfinx import fem
from test_splitting import measures

from stekfem import Eigenproblem, Steklov
from stekfem._meshes.cones import cone_exponents
from stekfem._meshes.domain import CellField, cell_vertices, on_boundary, owned_cells, vertex_points
from stekfem._meshes.layout import strongest
from stekfem._meshes.simplices import EDGE_ENDS, heights
from stekfem._strategies.foresight import plain_layout


def layout_of(problem):
    return plain_layout(problem._statement, problem._statement.domain)


def test_singular_edges_are_found_by_their_angles_and_conditions_and_outlive_bisection():
    def found(problem):
        layout = layout_of(problem)
        base = layout.bisected(np.full(len(layout.skin), 3)).base
        cells, edges = np.nonzero((base.data.exponents > 0) & (base.data.exponents < 0.9))
        ends = cell_vertices(base)[cells[:, None], EDGE_ENDS[3][edges]].tolist()
        pairs = zip(ends, base.data.exponents[cells, edges], strict=True)
        return set().union(*COMM.allgather({(*point, round(alpha, 6)) for both, alpha in pairs for point in both}))

    assert found(Steklov(domain("l_prism"))) == {(0.5, y / 4, 0.5, 0.666667) for y in range(5)}
    assert found(Steklov(domain("cube"))) == found(Steklov(domain("ball"))) == set()
    half = Steklov(domain("cube", 1 / 2), dirichlet=lambda x: (x[2] == 0) & (x[0] <= 0.5))
    assert found(half) == {(0.5, y / 4, 0, 0.5) for y in range(5)}


@pytest.mark.parametrize(
    ("name", "point", "dirichlet", "exact"),
    [
        ("cube", (0, 0, 0), [], 2),  # x² − y²
        ("cube", (0, 0, 0), "all", 3),  # xyz
        ("l_prism", (0.5, 0, 0.5), [], 2 / 3),
        ("l_prism", (0.5, 0, 0.5), "all", 5 / 3),
        ("fichera", (0.5, 0.5, 0.5), [], 0.84),
        ("fichera", (0.5, 0.5, 0.5), "all", 0.454),
    ],
)
def test_the_exponent_of_a_vertex(name, point, dirichlet, exact):
    mesh = domain(name, 1 / 2)
    space = fem.functionspace(mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a, b = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, ufl.inner(u, v) * ufl.dx
    layout = layout_of(Eigenproblem(a, b, dirichlet=dirichlet))
    chosen = (vertex_points(layout.base) == point).all(axis=1)
    found = np.concatenate(COMM.allgather(cone_exponents(layout.base, chosen, layout.fixed)[chosen]))
    assert len(found) and found == pytest.approx(exact, rel=0.1)


def vertices_between(graded, start, end):
    """Their shares of the way."""
    points, span = np.vstack(COMM.allgather(vertex_points(graded.domain))) - start, np.subtract(end, start)
    shares = points @ span / (span @ span)
    return np.unique(shares[np.abs(points - shares.clip(0, 1)[:, None] * span).max(axis=1) < 1e-14].round(12)).tolist()


def deep(mesh, fineness):
    layout = layout_of(Steklov(mesh))
    return replace(layout, fineness=fineness * (abs(layout.base.data.exponents - 2 / 3) < 1e-9)).graded()


def test_edges_are_cut_towards_a_strong_vertex_but_not_towards_a_weak_one():
    edge = (0.45, 0.5, 0.4), (0, 0.5, 0.4)
    assert vertices_between(deep(beams(), 10), *edge) == [0, 1]
    assert vertices_between(deep(beams(), 200), *edge) == [0, 0.12, 1]
    assert vertices_between(deep(beams(), 10_000), *edge) == [0, 0.0144, 0.12, 1]
    assert vertices_between(deep(domain("fichera"), 200), (0.5, 0.5, 0.5), (0.5, 0.5, 1)) == [0, 1]


def test_a_weak_edge_with_layers_is_cut_towards_the_strong_one_that_it_meets():
    layout = layout_of(Steklov(domain("l_prism")))
    graded = replace(
        layout, fineness=np.where(layout.base.data.exponents < 1, 1000, 10) * (layout.base.data.exponents > 0)
    )
    assert vertices_between(graded.graded(), (0.5, 0, 0.5), (1, 0, 0.5))[1] < 0.21
    assert vertices_between(graded.graded(), (0.5, 0, 0.5), (0.5, 1, 0.5))[1] >= 0.25


def test_layers_thin_towards_the_ends_of_a_weak_edge_between_two_strong_ones():
    shares = vertices_between(deep(channel(), 200), (0.4, 0.5, 0), (0.8, 0.5, 0))
    assert shares[1] < 0.01 and shares[-2] > 0.99


def test_a_right_angled_edge_gets_no_needles_from_a_blunt_edge_to_a_re_entrant_one():
    mesh = blocks(
        [(0, 0.5, 1), (0, 0.5, 1), (0, 0.5, 1)], [(*at, z) for at in [(0, 0), (1, 0), (0, 1)] for z in (0, 1)]
    )
    mesh.geometry.x[(mesh.geometry.x[:, :2] == (1, 0)).all(axis=1), 0] = 1.1  # the edge over (1, 0.5) is then blunt
    layout = layout_of(Steklov(mesh))
    graded = layout.deepened(30.0 * (strongest(layout.base) < 1.9)).graded()
    shares = vertices_between(graded, (0.5, 0.5, 0), (1, 0.5, 0))
    assert shares[1] < 0.1 and shares[-2] > 0.8


SHAPES = {
    "beams": beams,
    "boss": lambda: blocks([range(4), range(4), range(3)], [(1, 1, 1), *np.ndindex(3, 3, 1)]),
}


@pytest.mark.parametrize(
    ("name", "skin"), [("l_shape", 0), ("slit", 30), ("l_prism", 0), ("fichera", 6), ("beams", 0), ("boss", 0)]
)
def test_layers_of_any_depths_fill_the_domain_and_carry_its_data(name, skin):
    layout = layout_of(Steklov(SHAPES[name]() if name in SHAPES else domain(name), neumann=lambda x: x[0] <= 0))
    base = layout.base.carrying(coefficients=(CellField(1, cell_vertices(layout.base)),))
    wishes = 10 ** np.random.default_rng(COMM.rank).uniform(0.5, 3 if name in SHAPES else 1.8, owned_cells(base))
    graded = replace(layout, base=base, skin=layout.skin + skin).deepened(wishes).graded()
    child = graded.domain
    assert np.allclose(measures(child), measures(base), rtol=1e-12, atol=1e-25)
    assert 0 < min(COMM.allgather(heights(cell_vertices(child)).min())) < 0.03

    points, outer = cell_vertices(child), on_boundary(child)
    right = points[..., 0] > 0
    assert np.array_equal(outer & (child.data.conditions == 2), outer & (right.sum(axis=1, keepdims=True) == right))
    assert np.allclose(child.data.coefficients[0].values, points, rtol=0, atol=1e-14)

    def volumes(current):
        corners = cell_vertices(current)[: owned_cells(current)]
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))

    assert np.allclose(graded.on_base(volumes(child)), volumes(graded.layout.base), atol=0)
