"""Pieces that touch, overlap or meet in a point, however the mesh is turned, scaled and numbered."""

import numpy as np
import pytest
from test_readers_arrays import HALVES, SQUARE, boundary, volume

from stekfem._errors import InputError
from stekfem._meshes import lattices
from stekfem._readers import from_arrays, settle_pieces
from stekfem._readers.boxes import bounding_boxes, meeting_pairs
from stekfem._readers.topology import neighbours

pytestmark = pytest.mark.serial
each_dimension = pytest.mark.parametrize("dim", [2, 3])
each_seed = pytest.mark.parametrize("seed", range(4))


def box(dim, count=2, at=0.0, size=1.0):
    mesh = lattices.box(count, dim)
    return mesh.points * size + np.resize(at, dim), mesh.cells


def together(*parts, seed=0, merge=False):
    offsets = np.cumsum([0, *(len(points) for points, _ in parts)])
    points = np.vstack([points for points, _ in parts])
    cells = np.vstack([cells + offset for (_, cells), offset in zip(parts, offsets, strict=False)])
    if merge:
        points, numbers = np.unique(points, axis=0, return_inverse=True)
        cells = numbers[cells]
    if seed:
        rng, dim = np.random.default_rng(seed), points.shape[1]
        points = points + 1e-12 * rng.normal(size=points.shape)
        points = (points @ np.linalg.qr(rng.normal(size=(dim, dim)))[0] + 100) * 10.0 ** rng.integers(-6, 6)
        cells = rng.permuted(rng.permutation(cells), axis=1)
    return from_arrays(points, cells)


def outer_facets(mesh):
    return len(neighbours(mesh.cells)[1])


@each_dimension
@each_seed
def test_touching_pieces_warn_or_are_glued(dim, seed):
    parts = box(dim), box(dim, at=[1, 0, 0]), box(dim, at=[0, 1, 0])
    mesh, whole = together(*parts, seed=seed), together(*parts, merge=True)
    (warning,) = settle_pieces(mesh).warnings
    assert "3 pieces" in warning and "--glue" in warning
    glued = settle_pieces(mesh, glue=True)
    assert (len(glued.points), outer_facets(glued), glued.warnings) == (len(whole.points), outer_facets(whole), ())


@each_dimension
@each_seed
def test_facets_that_do_not_match(dim, seed):
    mesh = together(box(dim), box(dim, 3, at=[1, 0.1, 0]), seed=seed)
    assert "cannot join" in settle_pieces(mesh).warnings[0]
    with pytest.raises(InputError, match="cannot be glued"):
        settle_pieces(mesh, glue=True)


def test_hanging_node_inside_one_piece():
    mesh = together(
        box(2, 1), box(2, 2, at=[1, 0]), box(2, 1, at=[0, 1], size=[1, 1]), box(2, 1, at=[1, 1]), merge=True
    )
    assert "facets do not match" in settle_pieces(mesh).warnings[0]
    points = [[0, 0], [2, 0], [1, 0], [1, 1], [1, -1], [-1, 0], [3, 0]]
    mesh = from_arrays(points, [[0, 1, 3], [0, 2, 4], [2, 1, 4], [5, 0, 3], [5, 0, 4], [1, 6, 3], [1, 6, 4]])
    assert "hanging nodes" in settle_pieces(mesh).warnings[0]


@each_dimension
@each_seed
@pytest.mark.parametrize(
    ("count", "at", "size"),
    [(1, 0.3, 1e-3), (4, 0, 1), (2, 0.25, 0.5), (1, [0.999, 0, 0], 1), (4, 0.75, 1), (1, [-9, 0.3, 0], [11, 0.1, 1])],
    ids=["tiny", "copy", "on the lattice", "slightly", "corner", "crossing"],
)
def test_overlaps(dim, seed, count, at, size):
    with pytest.raises(InputError, match="overlap"):
        settle_pieces(together(box(dim, 4), box(dim, count, at, np.resize(size, dim)), seed=seed), glue=True)


def test_a_piece_that_winds_over_itself():
    angles = np.linspace(0, 2.3 * np.pi, 12)
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    with pytest.raises(InputError, match="overlap"):
        settle_pieces(from_arrays(points, [[0, k, k + 1] for k in range(1, 12)]))


@each_dimension
@each_seed
def test_sound_meshes_pass_untouched(dim, seed):
    notched = lattices.notched(4, dim, lambda x: (np.abs(x - 0.5) < 0.25).all(axis=0))
    graded = (notched.points**5 * np.resize([1, 1e-3], dim), notched.cells)
    for parts in ([graded], [(notched.points, notched.cells), box(dim, at=0.2501, size=0.4998)]):
        mesh = together(*parts, seed=seed * (len(parts) - 1))
        settled = settle_pieces(mesh, glue=True)
        assert settled.warnings == () and np.array_equal(settled.cells, mesh.cells)


@each_seed
@pytest.mark.parametrize("at", [[1, 1], [1, 1, 1], [1, 1, 0]])
@pytest.mark.parametrize("glue", [False, True])
def test_a_vertex_or_an_edge_joins_nothing(seed, at, glue):
    mesh = settle_pieces(together(box(len(at)), box(len(at), at=at), seed=seed, merge=True), glue)
    assert (len(mesh.points), mesh.warnings) == (2 * 3 ** len(at), ())


def test_a_slit_stays_when_its_mouth_is_glued():
    def slit_square(count):
        vertices = lattices.kuhn_cells(2 * count, 2)
        below = (
            (vertices[..., 0] > count) & (vertices[..., 1] == count) & (vertices[..., 1].min(axis=1) < count)[:, None]
        )
        points, cells = lattices.numbered(vertices, below)
        return points / (2 * count), cells

    alone = settle_pieces(together(slit_square(2)), glue=True)
    assert (outer_facets(alone), alone.warnings) == (20, ())
    assert outer_facets(settle_pieces(together(slit_square(2), box(2, 4, at=[1, 0])), glue=True)) == 28
    with pytest.raises(InputError, match="close a slit"):
        settle_pieces(together(slit_square(1), box(2, 2, at=[1, 0])), glue=True)


def test_loose_cells_and_their_tags():
    mesh = from_arrays(
        SQUARE[np.ravel(HALVES)], [[0, 1, 2], [3, 4, 5]], {"cut": [[0, 2]], "floor": [[0, 1]]}, {"a": [1]}
    )
    with pytest.raises(InputError, match="no two are joined.*--glue"):
        settle_pieces(mesh)
    glued = settle_pieces(mesh, glue=True)
    assert (len(glued.points), volume(glued, "a"), boundary(glued, "floor")) == (4, 0.5, 1)
    assert boundary(glued, "cut") == pytest.approx(2 * 2**0.5) and "(cut)" in glued.warnings[0]


@each_seed
@pytest.mark.parametrize("spoil", [np.abs, lambda x: x.round(1), lambda x: x * [1, 0, 1e-9] + 5])
def test_boxes_against_all_pairs(seed, spoil):
    rng = np.random.default_rng(seed)
    points = spoil(rng.random((200, 3)) ** 4)
    first, second = (bounding_boxes(points, rng.integers(200, size=(rng.integers(1, 90), 2))) for _ in range(2))
    meet = ((first[:, None, :3] <= -second[:, 3:]) & (second[:, :3] <= -first[:, None, 3:])).all(axis=2)
    found = [pair for i, j in meeting_pairs(first, second) for pair in np.column_stack([i, j]).tolist()]
    assert sorted(found) == np.argwhere(meet).tolist()
