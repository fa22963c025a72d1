"""Predicates mean the boundary points where they are true, and tags mean their inner facets too."""

import numpy as np
import pytest
from checks import COMM, assert_meets
from dolfinx import mesh as meshes

import stekfem
from stekfem import InputError, Plate, Steklov, domains
from stekfem._errors import InputWarning
from stekfem._meshes.corners import corner_exponents, edge_exponents
from stekfem._meshes.domain import cell_vertices, true_points
from stekfem._meshes.simplices import EDGE_ENDS
from stekfem._spaces.space import facets_with
from stekfem._statements.statement import statement_of

pytestmark = pytest.mark.filterwarnings("error::stekfem._errors.InputWarning")
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def regular(count):
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    return domains.polygon(np.column_stack([np.cos(angles), np.sin(angles)]))


def length(problem, condition=1):
    domain = statement_of(problem).domain
    vertices = true_points(domain, np.eye(3)) @ [1, 1j]
    sides = np.abs(np.roll(vertices, 1, axis=1) - np.roll(vertices, 2, axis=1))
    return COMM.allreduce(sides[facets_with(domain, condition)].sum())


def tagged(mesh, *markers):
    """The facets of marker k, inner ones too, get the tag k + 1."""
    found = [meshes.locate_entities(mesh, mesh.topology.dim - 1, marker) for marker in markers]
    facets, first = np.unique(np.concatenate(found), return_index=True)
    values = np.repeat(1 + np.arange(len(found), dtype=np.int32), [len(own) for own in found])
    return meshes.meshtags(mesh, mesh.topology.dim - 1, facets, values[first])


@pytest.mark.parametrize(
    ("predicate", "expected"),
    [
        (lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1), 2),
        (lambda x: ~np.isclose(x[1], 1), 3),
        (lambda x: x[1] < 1 - 1e-9, 3),
        (lambda x: x[0] > 1 - 1e-6, 1),
        (lambda x: np.isclose(x[0], 0.5) | (x[0] == 0), 1),
        (lambda x: x[0] < 0.3, 1.6),
        (lambda x: x[0] < 1e-4, 1.0002),
        (lambda x: (x[1] == 0) & (np.abs(x[0] - 0.37) < 0.002), 0.004),
        (lambda x: np.hypot(x[0], x[1]) < 0.4, 0.8),
        (lambda x: (x[1] == 1) & (np.sin(10 * np.pi * x[0]) > 0), 0.5),
    ],
)
@pytest.mark.parametrize("size", [None, 0.15])
def test_a_predicate_takes_the_length_where_it_is_true(predicate, expected, size):
    problem = Steklov(domains.polygon(SQUARE, size=size), dirichlet=predicate)
    assert length(problem) == pytest.approx(expected, abs=1e-8)
    assert length(problem, 0) == pytest.approx(4 - expected, abs=1e-8)
    vertices = cell_vertices(statement_of(problem).domain)
    sides = vertices - np.roll(vertices, 1, axis=1)
    assert np.all(np.abs(np.linalg.det(sides[:, :2])) > 0.05 * (sides**2).sum(axis=2).max(axis=1))


def test_parts_that_meet_inside_a_facet():
    square = domains.polygon(SQUARE)
    bottom = {"dirichlet": lambda x: (x[1] == 0) & (x[0] < 0.3 + 1e-9)}
    problem = Steklov(square, **bottom, neumann=lambda x: (x[1] == 0) & (x[0] > 0.3 - 1e-9))
    assert [length(problem, k) for k in range(3)] == pytest.approx([3, 0.3, 0.7], abs=1e-12)
    with pytest.raises(InputError, match="both"):
        Steklov(square, **bottom, neumann=lambda x: (x[1] == 0) & (x[0] > 0.29))


def test_a_cut_keeps_the_coefficients_and_equals_a_vertex():
    def values(mesh, part):
        return stekfem.solve(Steklov(mesh, dirichlet=part, reaction=lambda x: 1 + x[0]), count=2, tol=1e-7).eigenvalues

    exact = values(domains.polygon([(0, 0), (0.3, 0), *SQUARE[1:]]), 1)
    assert values(domains.polygon(SQUARE), lambda x: (x[1] == 0) & (x[0] < 0.3)) == pytest.approx(exact, rel=2e-7)


def test_a_curved_facet_is_cut_on_the_curve():
    domain = statement_of(Steklov(domains.disc(), dirichlet=lambda x: x[0] > 0.3)).domain
    cells, facets = np.nonzero(facets_with(domain, 1))
    ends = (true_points(domain, np.eye(3)) @ [1, 1j])[cells[:, None], EDGE_ENDS[2][facets]]
    assert COMM.allreduce(np.abs(np.angle(ends[:, 0] / ends[:, 1])).sum()) == pytest.approx(2 * np.arccos(0.3))


def test_sloshing_and_a_plate_on_two_sides():
    square = domains.polygon(SQUARE)
    tank = Steklov(square, reaction=0, neumann=lambda x: x[1] < 1 - 1e-9)
    assert_meets(stekfem.solve(tank, count=2, tol=1e-7), [0, np.pi * np.tanh(np.pi)], 1e-7)
    plate = Plate(square, simply_supported=lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1), free="all")
    assert_meets(stekfem.solve(plate, count=1, tol=1e-6), [np.pi**4], 1e-6, accuracy=1e-10)


def test_round_off_on_a_slanted_side_cuts_nothing():
    triangle = domains.polygon([(0, 0), (0.7, 0), (0, 0.7)])
    assert length(Steklov(triangle, dirichlet=lambda x: x[0] + x[1] >= 0.7)) == pytest.approx(0.7 * np.sqrt(2))


@pytest.mark.parametrize("count", [12, 600])
def test_the_equation_of_a_circle_takes_its_chords(count):
    with pytest.warns(InputWarning, match="chords"):
        problem = Plate(regular(count), free=lambda x: np.isclose(np.hypot(x[0], x[1]), 1))
    assert length(problem, 2) == pytest.approx(2 * count * np.sin(np.pi / count))


def test_every_other_side_of_an_octagon():
    problem = Plate(regular(8), free=lambda x: np.isclose(np.abs(x).max(axis=0), np.cos(np.pi / 8)))
    assert length(problem, 2) == pytest.approx(8 * np.sin(np.pi / 8))


def test_a_solid_warns_only_of_a_change_inside_a_facet():
    cube = domains.cube(1)
    for predicate, faces in ((lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1), 2), (lambda x: x[2] < 1 - 1e-9, 5)):
        domain = statement_of(Steklov(cube, dirichlet=predicate)).domain
        assert COMM.allreduce(facets_with(domain, 1).sum()) == 2 * faces
    with pytest.warns(InputWarning, match="changes inside"):
        Steklov(cube, dirichlet=lambda x: x[0] < 0.3)


@pytest.fixture
def two_spans():
    mesh = meshes.create_rectangle(COMM, [(0, 0), (2, 1)], (4, 2))
    return mesh, tagged(mesh, lambda x: x[0] == 1, lambda x: x[1] == 0)


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"tol": 3e-2, "method": "direct"}])
def test_a_slab_on_a_wall(two_spans, options):
    plate = Plate(two_spans[0], simply_supported=[1, "all"], facet_tags=two_spans[1])
    assert_meets(stekfem.solve(plate, count=1, **options), [4 * np.pi**4], options["tol"], accuracy=1e-10)


@pytest.mark.parametrize("options", [{"tol": 1e-5}, {"tol": 1e-2, "method": "direct", "element": "c0ip", "degree": 3}])
@pytest.mark.slow
def test_a_clamped_line_parts_the_plate(two_spans, options):
    plate = Plate(two_spans[0], clamped=1, facet_tags=two_spans[1])
    assert_meets(stekfem.solve(plate, count=2, **options), [1294.9339796] * 2, options["tol"], accuracy=1e-9)
    with pytest.raises(InputError, match="inside"):
        stekfem.solve(plate, bounds=True)


@pytest.mark.parametrize("options", [{"tol": 1e-8}, {"tol": 1e-3, "method": "multilevel"}])
def test_an_inner_dirichlet_line(options):
    # u = |x − 1| between Neumann walls
    mesh = meshes.create_rectangle(COMM, [(0, 0), (2, 1)], (4, 2))
    walls = {"neumann": lambda x: (x[1] == 0) | (x[1] == 1), "facet_tags": tagged(mesh, lambda x: x[0] == 1)}
    result = stekfem.solve(Steklov(mesh, dirichlet=1, **walls), count=2, **options)
    assert_meets(result, [1 / np.tanh(1)] * 2, options["tol"])


def test_inner_facets_without_a_meaning(two_spans):
    mesh, tags = two_spans
    with pytest.raises(InputError, match="inside the domain, where a Neumann condition has no meaning"):
        Steklov(mesh, neumann=1, facet_tags=tags)
    with pytest.warns(InputWarning, match="inside the domain, where a free condition has no meaning"):
        problem = Plate(mesh, free=1, facet_tags=tagged(mesh, lambda x: (x[0] == 1) | (x[0] == 0)))
    assert length(problem, 2) == pytest.approx(1)


def test_tips_and_kinks_of_inner_supports_are_corners():
    mesh = meshes.create_unit_square(COMM, 8, 8)
    along, up = (lambda x, k=k: (x[k] == 0.25) & (np.abs(x[1 - k] - 0.5) <= 0.25) for k in (0, 1))
    statement = statement_of(Steklov(mesh, dirichlet=[1, 2], facet_tags=tagged(mesh, along, up)))
    exponents, points = corner_exponents(statement.domain, statement.corner_exponent), cell_vertices(statement.domain)
    found = set().union(*COMM.allgather(set(map(tuple, points[(exponents > 0) & (exponents < 1)].tolist()))))
    assert found == {(0.25, 0.25), (0.25, 0.75), (0.75, 0.25)}


def test_the_rim_of_an_inner_face_is_an_edge():
    mesh = meshes.create_unit_cube(COMM, 2, 2, 2)
    tags = tagged(mesh, lambda x: (x[0] == 0.5) & (x[1] <= 0.5))
    statement = statement_of(Steklov(mesh, dirichlet=1, facet_tags=tags))
    exponents = edge_exponents(statement.domain, statement.corner_exponent)
    middles = cell_vertices(statement.domain)[:, EDGE_ENDS[3]].mean(axis=2)
    assert np.array_equal(np.isclose(exponents, 0.5), (middles[..., :2] == 0.5).all(axis=2))
    assert not exponents[(middles[..., 1] == 0.25) & (middles[..., 2] % 1 > 0) & (middles[..., 0] == 0.5)].any()
