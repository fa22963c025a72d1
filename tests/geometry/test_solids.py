"""CAD solids keep their shape, their unit and their names."""

import re

import numpy as np
import pytest
from solid_samples import FICHERA, area, block, determinants, facets, iges, iges_patches, squares, volume

from stekfem import InputError
from stekfem._geometry.solids import solid_format
from stekfem._meshes.simplices import barycentric, lagrange

occ = pytest.importorskip("netgen.occ")
from stekfem._geometry.solid_netgen import mesh_file  # noqa: E402

pytestmark = pytest.mark.serial

ORIGIN = (0, 0, 0)
INCH = (
    b"CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003));\n"
    b"#9001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54E0),#9002);\n"
    b"#9003=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
    b"#9002=(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.)"
)


def box(*sides):
    return occ.Box(ORIGIN, sides or (1, 1, 1))


def cylinder(radius, height, base=ORIGIN):
    return occ.Cylinder(base, occ.Z, radius, height)


def rounded_box():
    shape = box(4, 3, 2)
    return shape.MakeFillet(shape.edges, 0.5)


def torus():
    section = occ.WorkPlane(occ.Axes((2, 0, 0), occ.Y, occ.X)).Circle(1).Face()
    return occ.Revolve(section, occ.Axis(ORIGIN, occ.Z), 360)


@pytest.fixture
def step(tmp_path):
    def step(shape):
        shape.WriteStep(str(tmp_path / "written.step"))
        return (tmp_path / "written.step").read_bytes()

    return step


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    """Mesh in this process, which is quicker than through `read`. The content tells the format."""
    monkeypatch.chdir(tmp_path)

    def mesh(data, size=None):
        (path := tmp_path / "PART").write_bytes(data)
        return mesh_file(path, solid_format(path), size)

    return mesh


CURVED = {
    "ball": (lambda: occ.Sphere(ORIGIN, 1), 4 / 3 * np.pi),
    "tiny ball": (lambda: occ.Sphere(ORIGIN, 1e-3), 4e-9 / 3 * np.pi),
    "cylinder": (lambda: cylinder(1, 2), 2 * np.pi),
    "plate with a hole": (lambda: box(100, 60, 1) - cylinder(2, 3, (30, 30, -1)), 6000 - 4 * np.pi),
    "torus": (torus, 4 * np.pi**2),
    "rounded box": (rounded_box, 6 + 11 + 1.5 * np.pi + np.pi / 6),
    "thin tube": (lambda: cylinder(1, 1) - cylinder(0.95, 1), np.pi * (1 - 0.95**2)),
}


@pytest.mark.parametrize("name", CURVED)
def test_curved_cells_fill_the_solid_and_do_not_fold(step, mesh, name):
    shape, exact = CURVED[name]
    solid = mesh(step(shape()))
    assert volume(solid) == pytest.approx(exact, rel=1e-7, abs=0) and not solid.data.warnings
    inside = np.random.default_rng(0).dirichlet([0.3] * 4, 200)[:, 1:]
    assert determinants(solid, np.ascontiguousarray(inside)).min() > 0

    # Cells agree on the facets that they share: the nodes there have the same weights of the same vertices.
    weights = barycentric(lagrange(3, solid.degree).points)
    marks = (np.random.default_rng(1).random(len(solid.data.points))[solid.data.cells] @ weights.T).ravel()
    order = np.argsort(marks)
    gaps = np.linalg.norm(np.diff(solid.nodes.reshape(-1, 3)[order], axis=0), axis=1)[np.diff(marks[order]) < 1e-15]
    assert len(gaps) > len(marks) / 20 and np.quantile(gaps, 0.9999) < 1e-12 * np.abs(solid.nodes).max()


def test_plane_solids_stay_straight_and_so_do_cells_away_from_curves(step, mesh):
    solid = mesh(step(box(2, 2, 2) - box()))
    assert solid.nodes is None and volume(solid) == pytest.approx(7, rel=1e-13) and len(solid.data.cells) < 100
    solid = mesh(step(CURVED["plate with a hole"][0]()))
    straight = barycentric(lagrange(3, solid.degree).points) @ solid.data.points[solid.data.cells]
    bends = np.abs(solid.nodes - straight).max(axis=(1, 2))
    assert (bends == 0).mean() > 0.5 and bends[bends > 0].min() > 1e-6


def test_a_cone_keeps_its_two_faces(step, mesh):
    solid = mesh(step(occ.Cone(occ.Axes(ORIGIN, occ.Z), 1, 0, 2, 2 * np.pi)))
    assert volume(solid, "1") == pytest.approx(2 * np.pi / 3, rel=1e-6)
    assert sorted(facets(solid, tag)[:, :, 2].max() for tag in solid.data.boundaries) == pytest.approx([0, 2])


def test_names_and_numbers_of_solids_that_touch(step, mesh):
    steel, brass = box(), occ.Box((1, 0.25, 0.25), (3, 0.75, 0.75))
    steel.name, brass.name = "steel", "brass"
    steel.faces.Min(occ.X).name, brass.faces.Max(occ.X).name = "root", "tip"
    solid = mesh(step(occ.Compound([steel, brass])))
    assert [volume(solid, tag) for tag in ("1", "steel", "2", "brass")] == pytest.approx([1, 1, 0.5, 0.5])
    assert (facets(solid, "tip")[:, :, 0] == 3).all() and area(solid, "root") == pytest.approx(1)
    on_steel = np.isin(solid.data.cell_labels, solid.data.regions["steel"])
    assert len(np.intersect1d(solid.data.cells[on_steel], solid.data.cells[~on_steel])) >= 4


def test_copies_of_one_part_and_overlaps(step, mesh):
    part = cylinder(1, 1)
    solid = mesh(step(occ.Compound([part, part.Located(occ.TopLoc_Location(occ.Translation((5, 0, 0))))])))
    assert [volume(solid, tag) for tag in "12"] == pytest.approx([np.pi] * 2) and len(solid.data.boundaries) == 6
    solid = mesh(step(occ.Compound([box(), box().Move((0.5, 0.5, 0.5))])))
    assert volume(solid) == pytest.approx(15 / 8) and "overlap" in solid.data.warnings[0]


@pytest.mark.parametrize("unit", ["mm", "m", "µm", "inch"])
def test_step_coordinates_stay_in_the_files_unit(step, mesh, unit):
    entity = {"mm": b".MILLI.", "m": b"$", "µm": b".MICRO."}.get(unit, b"")
    entity = INCH if unit == "inch" else b"LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(%s,.METRE.)" % entity
    data, count = re.subn(rb"LENGTH_UNIT\(\)[^;]*METRE\.\)", entity, step(cylinder(1, 2)))
    solid = mesh(data)
    assert count == 1 and solid.data.unit == unit and volume(solid) == pytest.approx(2 * np.pi, rel=1e-7)


def test_brep_has_no_unit(mesh, tmp_path):
    cylinder(1, 2).WriteBrep(str(tmp_path / "written.brep"))
    solid = mesh((tmp_path / "written.brep").read_bytes())
    assert solid.data.unit is None and volume(solid) == pytest.approx(2 * np.pi, rel=1e-7)


@pytest.mark.parametrize("flag, name, unit", [(1, "INCH", "inch"), (2, "MM", "mm"), (6, "M", "m"), (3, "CM", "cm")])
def test_iges_faces_are_sewn(mesh, flag, name, unit):
    solid = mesh(iges(iges_patches(squares(FICHERA)), flag, name))
    assert solid.data.unit == unit and solid.nodes is None and volume(solid) == pytest.approx(7, rel=1e-12)


@pytest.mark.slow
def test_iges_with_a_cavity_or_one_curved_face(mesh):
    cube = squares(block(1))
    assert volume(mesh(iges(iges_patches(np.vstack([3 * cube, cube + 1]))))) == pytest.approx(26)
    axis, arc = [-110, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0], [-100, 0.0, 0.0, 0.0, 2.0, 0.0, -2.0, 0.0]
    assert volume(mesh(iges([axis, arc, [120, 1, 3, 0.0, 2 * np.pi]]))) == pytest.approx(32 / 3 * np.pi, rel=1e-7)


def test_size(step, mesh):
    solid = mesh(step(box()).replace(b".MILLI.", b"$"), size=0.25)
    assert 0.15 < np.linalg.norm(np.diff(solid.data.points[solid.data.cells], axis=1), axis=2).mean() < 0.4
    with pytest.raises(InputError, match="more than 2,000,000 cells"):
        mesh(step(box()), size=1e-3)


def test_refusals(step, mesh):
    whole, patches = step(box()), iges_patches(squares(block(1)))
    for data, message in [
        (step(occ.Compound(list(box().faces)[:5])), r"hole at the edge through \([\d.]+, [\d.]+, 1\)"),
        (iges(patches[:5]), r"hole at the edge through \([\d.]+, [\d.]+, 1\)"),
        (step(box() - cylinder(1, 3, (1, 1, -1))), "angle of 0 at .* knife edge"),
        (step(box().edges[0]), "no solid and no face"),
        (whole[: len(whole) // 2], "truncated"),
        (iges(patches)[:3000], "truncated"),
        (whole.replace(b"DATA;", b"DATA;\n#9001=DOCUMENT_FILE('other.step','',$,#1,'',$);"), "refers to other files"),
        (iges([*patches, [416, "9Hother.igs"]]), "refers to other files"),
        (whole.replace(b"DATA;", b"DATA;\n#9001=A" + b"(" * 99 + b")" * 99 + b";"), "nested more than 64 deep"),
        (re.sub(rb"LENGTH_UNIT\(\)[^;]*METRE\.\)", INCH.replace(b",#9002", b",#9001"), whole), "unit of length"),
    ]:
        with pytest.raises(InputError, match=message):
            mesh(data)
