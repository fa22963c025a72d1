"""The measures and pieces of a domain, and the pieces of a user's own mesh."""

import json
from itertools import permutations

import numpy as np
import pytest
from checks import COMM, assert_meets, domain
from dolfinx import mesh as meshes
from references import STEKLOV

import stekfem
from stekfem import InputError, Plate, Steklov, domains
from stekfem._errors import InputWarning
from stekfem._meshes.distribution import create
from stekfem._meshes.summary import summarise
from stekfem._statements.statement import statement_of

pytestmark = pytest.mark.filterwarnings("error::stekfem._errors.InputWarning")


def boxes(*corners, merged=True):
    """A user's mesh of unit squares or cubes."""
    dimension = len(corners[0])
    paths = [np.cumsum([np.zeros(dimension), *steps], axis=0) for steps in permutations(np.eye(dimension))]
    rows = [[*point + corner, k * (not merged)] for k, corner in enumerate(corners) for path in paths for point in path]
    points, cells = np.unique(rows, axis=0, return_inverse=True)
    mine = slice(None if COMM.rank == 0 else 0)
    return create(COMM, cells.reshape(-1, dimension + 1)[mine], points[mine, :-1])


@pytest.mark.parametrize(
    ("name", "measure", "boundary"),
    [
        ("l_shape", 0.75, 4),
        ("slit", 2, 2 + 4 * np.sqrt(2)),
        ("fichera", 7 / 8, 6),
        ("disc", np.pi, 2 * np.pi),
        ("ball", 4 / 3 * np.pi, 4 * np.pi),
    ],
)
def test_measures(name, measure, boundary):
    summary = summarise(domain(name))
    assert (summary.measure, summary.boundary_measure, summary.pieces) == pytest.approx((measure, boundary, 1), 1e-7)


def test_parts_of_a_curved_domain():
    assert summarise(domains.annulus(1, 3)).parts == pytest.approx({"outer": 6 * np.pi, "hole1": 2 * np.pi}, 1e-10)


def test_the_record_has_regions_and_conditions():
    mesh = meshes.create_rectangle(COMM, [(0, 0), (2, 1)], (4, 2))
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    regions = meshes.meshtags(mesh, 2, cells, 1 + (meshes.compute_midpoints(mesh, 2, cells)[:, 0] > 0.5).astype("i4"))
    wall = meshes.meshtags(mesh, 1, meshes.locate_entities(mesh, 1, lambda x: x[0] == 1), 7)
    problem = Steklov(mesh, dirichlet=7, neumann=lambda x: x[1] < 0.2, facet_tags=wall, cell_tags=regions)
    geometry = json.loads(stekfem.solve(problem, count=1, levels=1, method="direct").to_json())["geometry"]
    assert geometry["conditions"] == pytest.approx({"Steklov": 3.6, "Neumann": 2.4})
    assert geometry["inner_conditions"] == pytest.approx({"Dirichlet": 1})
    assert geometry["regions"] == pytest.approx({"1": 0.5, "2": 1.5}) and geometry["parts"] == pytest.approx({"7": 1})


@pytest.mark.parametrize(
    ("corners", "vertices"),
    [([(0, 0), (1, 1)], 8), ([(0, 0, 0), (1, 1, 1)], 16), ([(0, 0, 0), (1, 1, 0)], 16), ([(0, 0), (3, 0)], 8)],
)
def test_own_pieces_that_share_no_facet_are_separate(corners, vertices):
    statement = statement_of(Steklov(boxes(*corners)))
    assert (statement.geometry.pieces, statement.domain.topology.index_map(0).size_global) == (2, vertices)


def test_two_squares_at_a_vertex_have_each_value_twice():
    result = stekfem.solve(Steklov(boxes((0, 0), (1, 1))), count=2, tol=1e-7)
    assert_meets(result, [STEKLOV["square", 1][0]] * 2, 1e-7, accuracy=1e-11)


def test_one_piece_is_parted_where_it_meets_itself():
    ring = [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 1)]
    statement = statement_of(Plate(boxes(*ring)))
    assert (statement.geometry.pieces, statement.domain.topology.index_map(0).size_global) == (1, 16)


def test_own_pieces_that_touch_or_overlap():
    with pytest.warns(InputWarning, match="touch without sharing") as caught:
        statement = statement_of(Steklov(boxes((0, 0), (1, 0), merged=False)))
    assert statement.geometry.warnings == (str(caught[0].message),) and caught[0].filename == __file__
    with pytest.raises(InputError, match="overlap"):
        Steklov(boxes((0, 0), (0.5, 0.25)))
