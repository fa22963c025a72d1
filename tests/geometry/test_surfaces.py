"""Closed surfaces are filled as the polyhedra that they describe."""

import contextlib
from functools import partial

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from solid_samples import FICHERA, area, binary_stl, block, facets, halved, obj, off, ply, squares, stl, volume

from stekfem import InputError
from stekfem._geometry.solids import solid_format
from stekfem._geometry.surface_closing import closed_surface

pytest.importorskip("tetgen")
from stekfem._geometry.surface_filling import mesh_file, read_polygons  # noqa: E402

pytestmark = pytest.mark.serial

CUBE = halved(squares(block(1)))
WRITERS = {
    "text.stl": stl,
    "binary.STL": binary_stl,
    "part.obj": obj,
    "part.off": off,
    "text.ply": ply,
    "little.ply": partial(ply, order="<"),
    "big.ply": partial(ply, order=">"),
}


@pytest.fixture
def fill(tmp_path, monkeypatch):
    """Mesh in this process, which is quicker than through `read`."""
    monkeypatch.chdir(tmp_path)

    def fill(data, name="part.stl", size=None):
        (path := tmp_path / name).write_bytes(data)
        return mesh_file(path, solid_format(path), size)

    return fill


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_polyhedron(fill, name):
    solid = fill(WRITERS[name](halved(squares(FICHERA))), name)
    assert volume(solid) == pytest.approx(7, rel=1e-13) and solid.nodes is None and not solid.data.warnings
    assert sorted(round(area(solid, str(face)), 9) for face in range(1, 10)) == [1, 1, 1, 3, 3, 3, 4, 4, 4]


@pytest.mark.parametrize("name", ["text.stl", "part.obj", "part.off", "text.ply"])
@pytest.mark.parametrize("encoding, newline", [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")])
def test_text_as_other_systems_save_it(fill, name, encoding, newline):
    assert volume(fill(WRITERS[name](CUBE).decode().replace("\n", newline).encode(encoding), name)) == pytest.approx(1)


@pytest.mark.parametrize("writer", [stl, binary_stl])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_plane_faces_lose_their_needless_vertices(fill, writer, scale):
    turned = scale * halved(squares(block(6))) @ Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
    solid = fill(writer(turned))
    assert len(solid.data.cells) <= 24
    assert volume(solid) == pytest.approx(216 * scale**3, rel=1e-13 if writer is stl else 3e-7, abs=0)


def test_a_slight_bend_is_kept(fill):
    triangles = halved(squares(block(2)))
    triangles[(triangles == [1, 1, 2]).all(axis=2)] += [0, 0, 1e-5]
    assert volume(fill(stl(triangles))) == pytest.approx(8 + 1e-5, rel=1e-13)  # six triangles of area ½ rise to it


@pytest.mark.parametrize("seed", range(4))
def test_random_polyhedra_with_facets_turned_either_way(fill, seed):
    generator = np.random.default_rng(seed)
    points = generator.normal(size=(60, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    triangles = (points * generator.uniform(0.4, 1, (60, 1)) * [1, 3, 0.3])[ConvexHull(points).simplices]
    assert volume(fill(stl(triangles))) == pytest.approx(np.abs(np.linalg.det(triangles)).sum() / 6, rel=1e-12)


def test_cavities_islands_and_pieces(fill):
    solid = fill(stl(np.vstack([5 * CUBE, 3 * CUBE + 1, CUBE + 2, 2 * CUBE + 7])))
    assert [volume(solid, tag) for tag in solid.data.regions] == pytest.approx([98, 1, 8])


def test_bodies_join_across_a_face_but_not_an_edge(fill):
    assert len(fill(stl(np.vstack([CUBE, CUBE + [1, 0, 0]]))).data.regions) == 1
    apart = fill(stl(np.vstack([CUBE, CUBE + [1, 1, 0]]))).data
    assert not set(apart.cells[apart.cell_labels == 1].ravel()) & set(apart.cells[apart.cell_labels == 2].ravel())


def test_polygons_that_are_not_convex(fill):
    ring = np.array([(3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3), (0, 0)], float)
    low, high = (np.column_stack([ring, np.full(8, z)]) for z in (0, 2))
    walls = np.stack([low, np.roll(low, -1, axis=0), np.roll(high, -1, axis=0), high], axis=1)
    assert volume(fill(obj([low[::-1], high, *walls]), "u.obj")) == pytest.approx(14)


def test_faults_that_leave_no_doubt_are_mended(fill):
    cracked = CUBE + np.random.default_rng(0).uniform(-1e-7, 1e-7, CUBE.shape)
    a, b, c = CUBE[0]
    junction = np.vstack([CUBE[1:], [[a, (a + b) / 2, c], [(a + b) / 2, b, c]]])
    needles = np.vstack([junction, [[a, b, (a + b) / 2], [a, a, c]]])
    for triangles in (cracked, junction, needles, np.vstack([CUBE, CUBE[:1]]), np.vstack([CUBE, CUBE[:, ::-1]])):
        assert volume(fill(stl(triangles))) == pytest.approx(1, rel=1e-6)


def test_names_are_tags(fill):
    on_top = (CUBE[:, :, 2] == 1).all(axis=1)
    solid = fill(stl(CUBE[on_top], "free surface") + stl(CUBE[~on_top], "walls"))
    assert (facets(solid, "free surface")[:, :, 2] == 1).all() and area(solid, "walls") == pytest.approx(5)
    text = (
        b"v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\no tent\ng floor\nf 1 3 2\ng roof 2\nf -4 -3 \\\n -1\nf 1 4 3\nf 2 3 4\n"
    )
    solid = fill(text, "tent.obj")
    assert set(solid.data.boundaries) == {"1", "2", "3", "4", "tent", "floor", "roof"}
    assert area(solid, "floor") == area(solid, "2") == pytest.approx(0.5)


def test_size(fill):
    solid = fill(stl(1e-3 * CUBE), size=2e-4)
    edges = np.linalg.norm(np.diff(solid.data.points[solid.data.cells], axis=1), axis=2)
    assert 1.4e-4 < edges.mean() < 2.8e-4 and volume(solid) == pytest.approx(1e-9, abs=1e-20)
    with pytest.raises(InputError, match="more than 2,000,000 cells"):
        fill(stl(CUBE), size=1e-3)


@pytest.mark.parametrize(
    "name, data, message",
    [
        ("a.stl", stl((CUBE + 4)[:-2]), r"hole at the edge from \(\d, \d, 5\) to \(\d, \d, 5\) \(4 edges"),
        ("a.stl", stl(np.random.default_rng(0).random((9, 3, 3))), "9 triangles are loose"),
        ("a.stl", stl(np.vstack([CUBE, CUBE + [0.3, 0.4, 0.6]])), r"passes through itself at \("),
        ("a.stl", stl(CUBE)[:-60], "truncated"),
        ("a.stl", stl(CUBE).replace(b"vertex 0.0", b"vertex zero", 1), "line 4: 'zero' is not a number"),
        ("a.stl", stl(CUBE).replace(b"vertex 0.0", b"vertex nan", 1), "must be finite"),
        ("a.stl", b"solid empty\nendsolid empty\n", "no faces"),
        ("a.stl", binary_stl(CUBE)[:-7], "12 facets it should have 684 bytes, not 677"),
        ("a.obj", obj(CUBE) + b"f 1 2 9\n", "face 13 names a vertex that is not among the 8"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nl 1 2\n", "no faces"),
        ("a.off", off(CUBE).replace(b"8 12", b"8 13"), "line 3 announces 8 vertices and 13 faces"),
        ("a.ply", ply(CUBE, "<")[:-9], "truncated"),
        ("a.ply", ply(CUBE).replace(b"vertex 8", b"vertex 99999999999"), "more than the limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(fill, name, data, message):
    with pytest.raises(InputError, match=message):
        fill(data, name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_damaged_files_raise_only_input_errors(tmp_path, name):
    generator, path, original = np.random.default_rng(17), tmp_path / name, WRITERS[name](CUBE)
    scraps = [b"", b"-1", b"\n", b" ", b"1e999", b"nan", b"99999999999999999999", b"\xff\x7f", b"/", b"\\\n", b"0"]
    for _ in range(150):
        start = generator.integers(len(original))
        end = start + generator.choice([0, 1, 2, 9, len(original)])
        path.write_bytes(original[:start] + scraps[generator.integers(len(scraps))] + original[end:])
        if kind := solid_format(path):
            with contextlib.suppress(InputError):
                sides = np.sort(closed_surface(read_polygons(path, kind)).sides())
                assert not (np.unique(sides, axis=0, return_counts=True)[1] % 2).any()
