"""Mesh files of every format, written by meshio or as text here."""

import base64
import re

import h5py
import meshio
import numpy as np
import pytest
from test_readers_arrays import boundary, volume

from stekfem._errors import InputError
from stekfem._readers import read

pytestmark = pytest.mark.serial

# The rectangle (0, 2) x (0, 1) as a quadrilateral and two triangles, one clockwise, with an unused point.
POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0], [2, 1, 0], [1, 1, 0], [0, 1, 0], [7, 7, 7]])
CELLS = [("line", [[0, 1], [1, 2]]), ("triangle", [[1, 2, 3], [1, 4, 3]]), ("quad", [[0, 1, 4, 5]])]
TETRAHEDRON = np.vstack([np.zeros(3), np.eye(3)])
WRITERS = {
    "22-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=False),
    "22-binary.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=True),
    "41-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=False),
    "41-binary.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=True),
    "text.vtu": lambda path, mesh: meshio.vtu.write(path, mesh, binary=False),
    "plain.vtu": lambda path, mesh: meshio.vtu.write(path, mesh, compression=None),
    "zlib.vtu": lambda path, mesh: meshio.vtu.write(path, mesh, header_type="UInt64"),
    "lzma.vtu": lambda path, mesh: meshio.vtu.write(path, mesh, compression="lzma"),
    "hdf.xdmf": lambda path, mesh: meshio.xdmf.write(path, mesh),
    "xml.xdmf": lambda path, mesh: meshio.xdmf.write(path, mesh, data_format="XML"),
    "raw.xdmf": lambda path, mesh: meshio.xdmf.write(path, mesh, data_format="Binary"),
    "text.mesh": meshio.medit.write,
    "binary.meshb": meshio.medit.write,
}
GMSH_2 = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 1 "sea floor"\n2 1 "all"\n2 2 "lower"\n$EndPhysicalNames
$Nodes\n4\n10 0 0 0\n9000000000 1 0 0\n30 1 1 0\n20 0 1 0\n$EndNodes
$Elements\n5\n1 1 2 1 1 10 9000000000\n2 1 2 5 1 10 9000000000
3 2 2 1 1 10 9000000000 30\n4 2 2 2 1 10 9000000000 30\n5 2 3 1 1 0 10 20 30\n$EndElements
"""
GMSH_4 = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 1 "sea floor"\n2 1 "all"\n2 2 "lower"\n$EndPhysicalNames
$Entities\n0 2 3 0\n1 0 0 0 1 0 0 2 1 -5 0\n2 0 0 0 1 1 0 0 0
1 0 0 0 1 1 0 2 1 2 0\n2 0 0 0 1 1 0 1 1 0\n3 0 0 0 1 1 0 0 0\n$EndEntities
$Nodes\n2 4 1 8\n1 1 1 2\n1\n8\n0 0 0 0\n1 0 0 1\n2 1 0 2\n3\n4\n1 1 0\n0 1 0\n$EndNodes
$Elements\n4 4 1 4\n1 1 1 1\n1 1 8\n1 2 1 1\n2 8 3\n2 1 2 1\n3 1 8 3\n2 2 2 1\n4 1 3 4\n$EndElements
"""
FREEFEM = "4 2 2\n0 0 1\n2 0 1\n2 1 2\n0 1 0\n1 2 3 0\n1 3 4 7\n1 2 1\n2 3 2\n"


def written(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def saved(folder, points, cells, name="zlib.vtu"):
    WRITERS[name](folder / name, meshio.Mesh(points, cells))
    return folder / name


def rectangle(folder, name):
    tags = [np.array([3, 3]), np.array([4, 4]), np.array([5])]
    mesh = meshio.Mesh(POINTS, CELLS, cell_data={"gmsh:physical": tags})
    if name.endswith(".msh"):
        mesh.cell_data["gmsh:geometrical"] = [np.array([1, 1]), np.array([1, 1]), np.array([2])]
        mesh.point_data["gmsh:dim_tags"] = np.array([[1, 1]] * 3 + [[2, 1]] * 2 + [[2, 2]] * 2)
    # meshio writes some numbers with repr, which numpy 2 changed.
    with np.printoptions(legacy="1.25"):
        WRITERS[name](folder / name, mesh)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, capfd, name):
    path = rectangle(tmp_path, name)
    capfd.readouterr()
    mesh = read(path)
    assert mesh.points.shape == (6, 2) and mesh.nodes is None and capfd.readouterr() == ("", "")
    assert (volume(mesh), volume(mesh, "4"), volume(mesh, "5"), boundary(mesh, "3")) == (2, 1, 1, 2)
    with pytest.raises(InputError, match="size"):
        read(path, size=0.1)


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_files(tmp_path, name):
    data, rng = rectangle(tmp_path, name).read_bytes(), np.random.default_rng(1)
    needed = data.find(b"$EndElements") if name.endswith(".msh") else len(data) - 12
    for length in rng.integers(1, needed, 25):
        with pytest.raises(InputError, match=re.escape(name)):
            read(written(tmp_path, name, data[:length]))
    for at in rng.integers(len(data), size=40):
        try:
            read(written(tmp_path, name, data[:at] + rng.choice([b"9", b"-", b" ", b"\xff"]) + data[at + 1 :]))
        except InputError as error:
            assert name in str(error)


@pytest.mark.parametrize("text", [GMSH_2, GMSH_4], ids=["2.2", "4.1"])
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_gmsh_groups_overlap(tmp_path, text, encoding, end):
    mesh = read(written(tmp_path, "mesh.dat", text.replace("\n", end).encode(encoding)))
    assert len(mesh.cells) == 2
    assert {tag: volume(mesh, tag) for tag in mesh.regions} == {"all": 1, "1": 1, "lower": 0.5, "2": 0.5}
    assert {tag: boundary(mesh, tag) for tag in mesh.boundaries} == {"sea floor": 1, "1": 1, "5": 1}


@pytest.mark.parametrize("name", ["mesh.msh", "mesh.txt"])
def test_freefem(tmp_path, name):
    mesh = read(written(tmp_path, name, FREEFEM))
    assert (volume(mesh, "0"), volume(mesh, "7"), boundary(mesh, "1"), boundary(mesh, "2")) == (1, 1, 2, 1)


@pytest.mark.parametrize("first", [0, 1])
def test_triangle_pair(tmp_path, first):
    nodes = ["0 0 4", "1 0 3", "2 0 3", "2 1 4", "0 1 4"]
    written(tmp_path, "a.1.node", "# made\n5 2 0 1\n" + "".join(f"{k} {row}\n" for k, row in enumerate(nodes, first)))
    with pytest.raises(InputError, match=r"a\.1\.ele does not exist"):
        read(tmp_path / "a.1.node")
    cells = np.array([[0, 0, 1, 4], [1, 1, 3, 4], [2, 1, 2, 3]]) + first
    written(tmp_path, "a.1.ele", "3 3 1\n" + "".join(" ".join(map(str, row)) + " 6.0\n" for row in cells))
    mesh = read(tmp_path / "a.1.ele")
    assert (volume(mesh, "6"), boundary(mesh, "3"), boundary(mesh, "4")) == (2, 2, 3)
    written(tmp_path, "a.1.poly", f"0 2 0 1\n1 1\n{first} {first + 2} {first + 3} 9\n0\n")
    assert boundary(read(tmp_path / "a.1.node"), "9") == 1


def test_xdmf_with_meshtags(tmp_path):
    arrays = {"x": POINTS[[0, 2, 3, 5], :2], "cells": [[0, 1, 2], [0, 2, 3]], "facets": [[0, 1], [1, 2]]}
    with h5py.File(tmp_path / "mesh.h5", "w") as file:
        file.update(arrays | {"upper": [[0, 2, 3]], "sides": [[1], [2]], "material": [[8]]})

    def item(name, shape):
        return f'<DataItem Dimensions="{shape}" Format="HDF">mesh.h5:/{name}</DataItem>'

    def tags(kind, entities, count, width, values):
        return f"""<Grid Name="{values}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)" />
        <Topology TopologyType="{kind}" NumberOfElements="{count}">{item(entities, f"{count} {width}")}</Topology>
        <Attribute Name="{values}" Center="Cell">{item(values, f"{count} 1")}</Attribute></Grid>"""

    text = f"""<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
    <Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh">
    <Topology TopologyType="Triangle">{item("cells", "2 3")}</Topology>
    <Geometry GeometryType="XY">{item("x", "4 2")}</Geometry></Grid>
    {tags("PolyLine", "facets", 2, 2, "sides")}{tags("Triangle", "upper", 1, 3, "material")}</Domain></Xdmf>"""
    mesh = read(written(tmp_path, "mesh.xdmf", text))
    assert (volume(mesh), volume(mesh, "8"), boundary(mesh, "1"), boundary(mesh, "2")) == (2, 1, 2, 1)
    (tmp_path / "mesh.h5").unlink()
    with pytest.raises(InputError, match=r"mesh\.h5 does not exist"):
        read(tmp_path / "mesh.xdmf")


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_vtu_with_appended_data(tmp_path, encoding):
    arrays = {"points": TETRAHEDRON, "connectivity": np.arange(4), "offsets": np.array([4]), "types": np.array([10])}
    stored, tags = b"", []
    for name, array in arrays.items():
        kind = 'type="Float64" NumberOfComponents="3"' if name == "points" else 'type="Int64"'
        tags.append(f'<DataArray Name="{name}" {kind} format="appended" offset="{len(stored)}"/>')
        chunk = np.uint32(array.nbytes).tobytes() + array.tobytes()
        stored += chunk if encoding == "raw" else base64.b64encode(chunk)
    head = f"""<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="4" NumberOfCells="1">
    <Points>{tags[0]}</Points><Cells>{"".join(tags[1:])}</Cells></Piece></UnstructuredGrid>
    <AppendedData encoding="{encoding}">_"""
    mesh = read(written(tmp_path, "mesh.vtu", head.encode() + stored + b"\n</AppendedData></VTKFile>"))
    assert volume(mesh) == pytest.approx(1 / 6)


@pytest.mark.parametrize("seed", range(5))
def test_any_plane(tmp_path, seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0] if seed else np.eye(3)[[2, 0, 1]]
    assert volume(read(saved(tmp_path, POINTS @ rotation + 100, CELLS))) == pytest.approx(2)


@pytest.mark.parametrize("order", [np.roll(range(4), k)[::step] for k in range(4) for step in (1, -1)])
def test_dart_is_split_inside(tmp_path, order):
    dart = np.array([[0, 0, 0], [4, 1, 0], [0, 2, 0], [3.0, 1, 0]])
    assert volume(read(saved(tmp_path, dart[order], [("quad", [[0, 1, 2, 3], [1, 2, 3, 0]])]))) == pytest.approx(1)


@pytest.mark.parametrize("name", ["22-text.msh", "41-binary.msh", "zlib.vtu", "hdf.xdmf"])
@pytest.mark.parametrize("kind", ["triangle6", "quad8", "tetra10"])
def test_second_order(tmp_path, name, kind):
    corners, edges = {
        "triangle6": (TETRAHEDRON[:3], [[0, 1], [1, 2], [2, 0]]),
        "quad8": (POINTS[[0, 2, 4, 5]], [[0, 1], [1, 2], [2, 3], [3, 0]]),
        "tetra10": (TETRAHEDRON, [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]),
    }[kind]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    cells = [(kind, [np.arange(len(points))])]
    assert read(saved(tmp_path, points, cells, name)).nodes is None

    def bend(x):
        return x + 0.05 * np.outer(x[:, 0] ** 2 + x[:, -1] ** 2, [0, 1, 0])

    mesh = read(saved(tmp_path, bend(points), cells, name))
    dim = mesh.points.shape[1]
    pairs = [[1, 2], [0, 2], [0, 1]] if dim == 2 else [[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]
    assert np.array_equal(mesh.nodes[:, : dim + 1], mesh.points[mesh.cells])
    assert 1e-3 < np.abs(mesh.nodes[:, dim + 1 :] - mesh.nodes[:, pairs].mean(axis=2)).max() < 0.07
    points[len(corners), 1] = 2
    with pytest.raises(InputError, match="curved cell .* folded"):
        read(saved(tmp_path, points, cells, name))


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (TETRAHEDRON, [("triangle", [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])], "closed surface"),
        (TETRAHEDRON, [("triangle", [[0, 1, 2], [0, 1, 3]])], "not planar"),
        (POINTS, [("line", [[0, 1]])], "no triangles"),
        (POINTS, [("quad", [[0, 1, 5, 4]])], "sides cross"),
        (POINTS, [("polygon", [[0, 1, 2, 3, 5]])], "polygons"),
        (POINTS, [("triangle", [[0, 1, 7]])], "node 7, which is not in the file"),
    ],
)
def test_refused_meshes(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, points, cells))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (" \n", "empty"),
        (GMSH_2.replace("$Nodes\n4", "$Nodes\n1000000000"), "limit"),
        (GMSH_2.replace("$Nodes\n4", "$Nodes\n90000000"), "truncated"),
        (GMSH_2.replace("$Elements\n5", "$Elements\n4"), "announces"),
        (GMSH_2.replace("30 1 1 0", "30 nan 1 0"), "node 30 .*NaN"),
        (GMSH_2.replace("30 1 1 0", "30 1 l 0"), "line 14: 'l'"),
        (GMSH_2.replace("30 1 1 0", "30 2 0 0"), "cell 3 has zero area"),
        (GMSH_2.replace("20 0 1 0", "30 0 1 0"), "two nodes"),
        (GMSH_4.replace("2 4 1 8", "2 1000000000 1 8"), "limit"),
        (GMSH_4.replace("4.1", "4"), "format 4"),
        (FREEFEM[:-6], "truncated"),
        ("1000000000 2 2\n0 0 1\n", "limit"),
        ("MeshVersionFormatted 2\nDimension 2\nVertices 1\nnan 0 0\nTriangles 1\n1 1 1 0\nEnd", "NaN"),
        ("// a box\nPoint(1) = {0, 0, 0, 0.1};\n", "script"),
        ('SystemCall "echo hello";\n0 0\n1 0\n0 1\n', "script"),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_refused_files(tmp_path, text, message):
    with pytest.raises(InputError, match=f"bad.msh: .*{message}"):
        read(written(tmp_path, "bad.msh", text))


def test_missing_file_and_folder(tmp_path):
    for path, message in ((tmp_path / "none.msh", "does not exist"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read(path)


def test_a_solid_whose_cells_were_not_saved(tmp_path):
    listed = GMSH_4.replace("0 2 3 0", "0 2 3 1").replace("$EndEntities", "1 0 0 0 1 1 1 0 1 1\n$EndEntities")
    for text in (listed, GMSH_2.replace('2 2 "lower"', '3 2 "solid"')):
        with pytest.raises(InputError, match="cells were not saved.*Physical Volume"):
            read(written(tmp_path, "top.msh", text))


@pytest.mark.parametrize("row", ["1 2 3 7", "1 2 3 7 1 -1", "1 2 3 5 6 8 7", "1 2 3 5 6 8 7 1 -1"])
def test_tetgen_markers(tmp_path, row):
    written(tmp_path, "a.node", "4 3 0 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n")
    written(tmp_path, "a.face", f"1 1\n1 {row}\n")
    mesh = read(written(tmp_path, "a.ele", "1 4 0\n1 1 2 3 4\n"))
    assert list(mesh.boundaries) == ["7"] and boundary(mesh, "7") == 0.5


@pytest.mark.parametrize("code", [*range(88, 92), *range(96, 104)])
def test_medit_cells_of_high_order_are_never_skipped(tmp_path, code):
    head = np.array([1, 2, 3, 20, 2, 4, 92, 3], "<i4").tobytes()
    vertices = b"".join(np.array(point, "<f8").tobytes() + bytes(4) for point in ([0, 0], [1, 0], [0, 1]))
    cells = np.array([6, 120, 1, 1, 2, 3, 0, code, 136, 1, 0, 54, 0], "<i4").tobytes()
    with pytest.raises(InputError, match="cannot be used"):
        read(written(tmp_path, "a.meshb", head + vertices + cells))


@pytest.mark.parametrize(("stored", "precision"), [(np.float32, 2**-24), (lambda x: x.round(5), 5e-6)])
def test_precision(tmp_path, stored, precision):
    points = stored(POINTS[:6] @ [[np.cos(1), np.sin(1), 0], [-np.sin(1), np.cos(1), 0], [0, 0, 1]] * 0.7)
    assert read(saved(tmp_path, points, CELLS)).precision == pytest.approx(precision)
