"""The meshes of other solvers, with their sets, their includes and their faults."""

import h5py
import meshio
import numpy as np
import pytest
from samples import ABAQUS, BOXES, FLUENT, NASTRAN, POINTS, POLY, SAMPLES
from test_readers_arrays import boundary, volume
from test_readers_files import rectangle, written

from stekfem._errors import InputError
from stekfem._meshes import lattices
from stekfem._readers import read

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("name", SAMPLES)
def test_sets_are_tags(tmp_path, capfd, name):
    write, measure, regions, parts = SAMPLES[name]
    write(tmp_path / name)
    capfd.readouterr()
    mesh = read(tmp_path / name, glue=True)
    assert (volume(mesh), np.ptp(mesh.points, axis=0)[0]) == pytest.approx((measure, 2))
    assert {tag: volume(mesh, tag) for tag in regions} == pytest.approx(regions)
    assert {tag: boundary(mesh, tag) for tag in parts} == pytest.approx(parts)
    assert (mesh.warnings, mesh.unit, capfd.readouterr()) == ((), "mm" if name == "a.med" else None, ("", ""))


@pytest.mark.parametrize("kind", ["abaqus", "nastran", "ansys", "ansys-text", "netgen", "med", "vtk"])
@pytest.mark.parametrize("cell", ["triangle", "quad", "tetra", "hexahedron"])
def test_what_meshio_writes_is_read_under_any_name(tmp_path, kind, cell):
    given = lattices.box(2, 2 if cell == "triangle" else 3)
    points, cells = {"quad": (POINTS[:6] / [2, 1, 1], BOXES[:, :4]), "hexahedron": (POINTS / [2, 1, 1], BOXES)}.get(
        cell, (given.points, given.cells)
    )
    options = {"binary": False} if kind == "ansys-text" else {}
    meshio.write(tmp_path / "mesh", meshio.Mesh(points, [(cell, cells)]), kind.removesuffix("-text"), **options)
    mesh = read(tmp_path / "mesh")
    assert (volume(mesh), mesh.warnings) == (pytest.approx(1), ())


def test_fluent_binary_faces(tmp_path):
    def section(header, values):
        return f"({header}(".encode() + values.tobytes() + f")\nEnd of Binary Section {header[:4]})\n".encode()

    faces = np.int32([[3, 1, 2, 3, 1, 0], [3, 1, 2, 4, 1, 0], [3, 1, 3, 4, 0, 1], [3, 2, 3, 4, 1, 0]])
    data = b"(2 3)\n" + section("3010 (1 1 4 1 3)", np.eye(4)[:, 1:]) + section("3013 (7 1 4 3 0)", faces)
    mesh = read(written(tmp_path, "a.cas", data))
    assert (volume(mesh), boundary(mesh, "7")) == pytest.approx((1 / 6, 1.5 + 3**0.5 / 2))


def test_node_sets_mean_whole_faces_or_an_inner_wall(tmp_path):
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(POINTS, 1))
    cells = "".join(f"{k}, {', '.join(map(str, box))}\n" for k, box in enumerate(BOXES + 1, 1))
    sets = "*NSET,NSET=angle\n1,2,3,4,5,6,7,12\n*NSET,NSET=wall\n2,5,8,11\n*NSET,NSET=tip\n3"
    mesh = read(written(tmp_path, "a.inp", f"*NODE\n{nodes}*ELEMENT,TYPE=DC3D8\n{cells}{sets}"))
    assert {tag: boundary(mesh, tag) for tag in mesh.boundaries} == pytest.approx({"angle": 3, "wall": 2})


@pytest.mark.parametrize(("text", "statement"), [(ABAQUS, "*INCLUDE, INPUT={}\n"), (NASTRAN, "INCLUDE '{}'\n")])
def test_includes_stay_in_the_folder(tmp_path, text, statement):
    (folder := tmp_path / "job").mkdir()
    (folder / "parts").mkdir()
    for place in (tmp_path, folder / "parts"):
        written(place, "mesh.txt", text)
    (folder / "link.txt").symlink_to(tmp_path / "mesh.txt")
    assert volume(read(written(folder, "main", statement.format("parts/mesh.txt")))) == pytest.approx(2)
    for name in ("../mesh.txt", tmp_path / "mesh.txt", "link.txt"):
        with pytest.raises(InputError, match="outside its folder"):
            read(written(folder, "main", statement.format(name)))
    with pytest.raises(InputError, match="levels of included files"):
        read(written(folder, "main", statement.format("main")))


def test_data_files_stay_in_the_folder(tmp_path):
    text = rectangle(tmp_path, "hdf.xdmf").read_text()
    (folder := tmp_path / "job").mkdir()
    with pytest.raises(InputError, match="outside its folder"):
        read(written(folder, "a.xdmf", text.replace("hdf.h5", "../hdf.h5")))
    with h5py.File(folder / "hdf.h5", "w") as file:
        file["data0"] = h5py.ExternalLink("../hdf.h5", "data0")
    with pytest.raises(InputError, match="another file"):
        read(written(folder, "a.xdmf", text))


def test_poly_with_a_size_and_with_its_nodes_apart(tmp_path):
    lines = POLY.splitlines(keepends=True)
    written(tmp_path, "a.node", "".join(lines[:14]))
    mesh = read(written(tmp_path, "a.poly", "0 2 0 0\n" + "".join(lines[14:])), size=0.1)
    assert (volume(mesh), volume(mesh, "3")) == pytest.approx((1.75, 1)) and 300 < len(mesh.cells) < 700


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", ABAQUS.replace("C3D8R", "U1"), "type 'U1'"),
        ("a.inp", ABAQUS.replace("*End Part", "*Ngen\n1, 9\n*End Part"), "computes nodes"),
        ("a.inp", ABAQUS.replace(" 1, 9, 1", " 1, 999999999, 1"), "limit"),
        ("a.inp", ABAQUS.replace("Block-2.all", "none"), "set 'NONE'"),
        ("a.bdf", NASTRAN.replace("ENDDATA", ""), "truncated"),
        ("a.bdf", NASTRAN.replace("GRID,4,5", "GRID,4,6"), "coordinate system 6"),
        ("a.bdf", NASTRAN.replace("2,3,4", "2,3"), "CTRIA3,2,8,2,3"),
        ("a.msh", FLUENT[:200], "truncated"),
        ("a.poly", POLY.replace("10 11 6", "10 11 4"), "cross"),
        ("a.poly", POLY.replace("1 1 2 5", "1 1 1 5"), "enclose nothing"),
        ("a.poly", "4 3 0 0\n", "tetgen -p"),
        ("a.vtk", "# vtk DataFile Version 2.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999", "limit"),
        ("a.vtk", "# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
        ("a.txt", "    -1\n  2411\n 1 1 1 11\n", "I-DEAS"),
        ("a.txt", "NDIME= 2\nNELEM= 2\n", "SU2"),
        ("a.inp", "*KEYWORD\n*NODE\n1,0,0,0\n", "LS-DYNA"),
        ("a.msh", "%PDF-1.7\n", "PDF"),
        ("a.SLDPRT", "\0\1\2", "CAD model.*STEP"),
    ],
    ids=lambda value: value if len(value) < 25 else "file",
)
def test_refusals(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(written(tmp_path, name, text))
