"""Polygon files as people save them."""

import numpy as np
import pytest
from test_readers_arrays import boundary, volume
from test_readers_polygon import random_polygon

from stekfem._errors import InputError
from stekfem._readers import mesh_polygon, read

pytestmark = pytest.mark.serial

TITLES = ["", "# surveyed; 1, 2", "L-shaped room", "Polygon 1", "2D outline, March 2024", "Küche (m)", "% 0 0"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SLIPS = ["O|1", "1|O.5", "l|O", "1|", "1|2|3", "1..5|2", "1|2x", "nan|1", "1|abc", "#N/A|1", "1.5", "(1)|2"]
SLIPS += ["about 1|2", "1 cm|2 cm", "x=1|y=2", "1:2"]


@pytest.mark.parametrize("seed", range(120))
def test_every_spelling_gives_the_same_mesh(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    vertices = random_polygon(rng) * 10.0 ** rng.integers(-6, 6)
    separator, mark = pick((",", "."), (", ", "."), (";", ","), ("; ", "."), ("\t", "."), ("\t", ","), ("  ", "."))
    quote, tail = pick("", "", '"'), pick("", "", separator, " # a note")
    listed = vertices[:: pick(1, -1)].tolist()
    listed += listed[: pick(0, 1)]
    lines = [separator.join(quote + repr(x).replace(".", mark) + quote for x in vertex) + tail for vertex in listed]
    lines.insert(rng.integers(len(lines)), pick("", separator, "  ", "// half way"))
    lines[:0] = [pick(*TITLES), separator.join(pick((), ("x", "y"), ("X (m)", "Y (m)"), ("x1", "x2")))]
    end = pick("\n", "\r\n", "\r")
    path = tmp_path / pick("shape.csv", "shape.txt", "shape")
    path.write_bytes((end.join(lines) + pick("", end)).encode(pick(*ENCODINGS)))
    mesh, expected = read(path), mesh_polygon(vertices)
    assert np.array_equal(mesh.points, expected.points) and np.array_equal(mesh.cells, expected.cells)


@pytest.mark.parametrize(
    "text",
    [
        "0;0\n2,5;0\n0;1",
        "0 0\n2,5 0\n0 1",
        "0, 0\n2,5, 0\n0, 1",
        '0,0\n"2,5",0\n0,1',
        "sep=;\n;x;y\n;0;0\n;2,5;0\n;0;1",
        "3\n0 0\n2.5D0 0\n0 1",
        "y,x\n0,0\n0,2.5\n1,0",
        ",x,y\n0,0,0\n1,2.5,0\n2,0,1",
        "id,x,y,note\n7,0,0,a\n3,2.5,0,b\n9,0,1,c",
        "1 0 0\n2 2.5 0\n3 0 1",
        "A,0,0\nB,2.5,0\nC,0,1",
        "0 0 0\n2.5 0 0\n0 1 0",
        "[(0, 0),\n (2.5, 0),\n (0, 1)]",
        "0,\u00a00\n\u22122.5,0\n0,1",
    ],
)
def test_other_layouts(tmp_path, text):
    (tmp_path / "shape.txt").write_text(text, encoding="utf-8")
    mesh = read(tmp_path / "shape.txt", size=0.5)
    assert volume(mesh) == pytest.approx(1.25) and np.ptp(mesh.points, axis=0).tolist() == [2.5, 1]
    assert boundary(mesh, "1") == pytest.approx(2.5)


@pytest.mark.parametrize("row", range(5))
@pytest.mark.parametrize("separator", [",", ";", " ", "\t"])
def test_a_mistyped_row_is_never_skipped(tmp_path, row, separator):
    for slip in SLIPS:
        lines = ["0|0", "2|0", "2|2", "1|3", "0|2"]
        lines[row] = slip
        (tmp_path / "shape.csv").write_text("\n".join(["x|y", *lines]).replace("|", separator))
        with pytest.raises(InputError, match=f"shape.csv: line {row + 2},"):
            read(tmp_path / "shape.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,0,0\n1,5,0,0\n0,0,1,5", "ambiguous.*decimal commas"),
        ("0,0\n1,5,0\n0,1", "line 2.*ambiguous.*decimal commas"),
        ("0\t0\n1,500\t0\n0\t900", "line 2.*thousands"),
        ("0;0\n1.500;0\n0;900", "line 2.*thousands"),
        ("0;0\n1.5;0\n0;2,5", "one decimal mark"),
        ("0,0\n1,0 5\n0,1", "line 2.*one separator"),
        ("x y z\n0 0 0\n1 0 0\n0 1 2", "line 4.*z varies"),
        ("5\n0 0\n1 0\n0 1", "line 1"),
        ("0 0\n1 1\n1 0\n0 1", "crosses"),
        ("0 0\n1 0", "fewer than three"),
        ("0 0\n1e999 0\n0 1", "finite"),
        ("Dear reader", "neither a mesh"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "shape.csv").write_text(text)
    with pytest.raises(InputError, match=f"shape.csv: .*{message}"):
        read(tmp_path / "shape.csv")


def read_text(folder, text):
    (folder / "shape.csv").write_text(text)
    return read(folder / "shape.csv")


@pytest.mark.parametrize(
    ("text", "area", "warned"),
    [
        ("0,1\n2.0,2.0\n4.0,2.0\n4.0,3.0\n2.0,3.0", 2, "for the header"),
        ("0;1\n2,0;2,5\n4,0;2,5\n4,0;3,5\n2,0;3,5", 2, "for the header"),
        ("0,1\n2,2\n4,2\n4,3\n2,3\n2,2", 2, "for the header"),
        ("0,1\n2,2\n4,2\n4,3\n2,3", 3, "for a vertex"),
        ("0,1\n-0.9,0.3\n-0.5,-0.7\n0.5,-0.7\n0.9,0.3", 2.03, "for a vertex"),
        ('sep=,\nSurvey of the room\n"0","1",\n2.0,2.0,\n4.0,2.0,\n4.0,3.0,', 1, "for the header"),
        ("Survey of the room\n,0,1\n0,2.0,2.0\n1,4.0,2.0\n2,4.0,3.0", 1, None),
        ('// the room\n[["0", "0"], [2, 0], [0, 1],]', 1, None),
        ("0,1\n0,0\n2,0\n2,1", 2, None),
        ("0,1\n0.5,0\n2,0\n2,1", 1.75, None),
        ("x,y\n0,1\n2.0,2.0\n4.0,2.0\n4.0,3.0\n2.0,3.0", 3, None),
        ("0,1,2\n2.0,2.0,0.0\n4.0,2.0,0.0\n4.0,3.0,0.0", 1, None),
        (",0,1\n0,2.0,2.0\n1,4.0,2.0\n2,4.0,3.0", 1, None),
        ("\t0\t1\n7\t2\t2\n3\t4\t2\n5\t4\t3", 1, None),
        ("id,0,1\n7,2,2\n3,4,2\n5,4,3", 1, None),
        ('"","x","y"\n"7",2,2\n"3",4,2\n"5",4,3', 1, None),
        ("#####\n### A triangle\n## 5 5\n0 0\n2 0 ## right\n0 1", 1, None),
        ("[[0, 0], [2, 0], [0, 1]]", 1, None),
        ("[(0, 0), (2.0, 0), (0, 1e0)]", 1, None),
        ("[\n[\n0,\n0\n],\n[\n2,\n0\n],\n[\n0,\n1\n]\n]", 1, None),
        ('{"vertices": [{"x": 0, "y": 0}, {"x": 2, "y": 0}, {"y": 1, "x": 0}]}', 1, None),
        ('{"x": {"0": 0, "1": 2, "2": 0}, "y": {"0": 0, "1": 0, "2": 1}}', 1, None),
        ('{"type": "Polygon", "coordinates": [[[0,0],[6,0],[0,6],[0,0]], [[1,1],[1,2],[3,1],[1,1]]]}', 17, None),
    ],
)
def test_what_programs_write(tmp_path, text, area, warned):
    mesh = read_text(tmp_path, text)
    assert volume(mesh) == pytest.approx(area)
    assert [warned in warning for warning in mesh.warnings] == [True] * bool(warned)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2.5,2.5\n4.5,2.5\n4.5,3.5\n2.5,3.5", "line 1.*ambiguous.*pandas"),
        ("x,y\n0,0\n1,0\n####,1\n0,1", "line 4.*Widen"),
        ("0;0\n1;0\n1;###\n0;1", "line 3.*Widen"),
        ("######\t######\n0\t0\n1\t0\n0\t1", "line 1.*Widen"),
        ("[[0, 0], [1, 0], [0, null]]", "item 3"),
        ("[[0, 0], [1, 0], [0, 1]", "JSON is damaged"),
        ("[" * 200_000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_told(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize(("form", "precision"), [(".6f", 5e-7), (".3f", 5e-4), (".6g", 5e-5), (".4e", 5e-4)])
def test_precision_of_rounded_numbers(tmp_path, form, precision):
    corners = np.array([0, 12, 12 + 12j, 12j]) * np.exp(0.3j)
    mesh = read_text(tmp_path, "\n".join(f"{z.real:{form}},{z.imag:{form}}" for z in corners))
    assert mesh.precision == pytest.approx(precision)


@pytest.mark.parametrize(
    "text", ["0,0\n5,-0.001\n10,0\n5,1.001\n0,0.999", "0,0\n1234,1\n2468,0\n0,777", "0,0\n0.125,0\n0,0.375"]
)
def test_chosen_numbers_are_exact(tmp_path, text):
    assert read_text(tmp_path, text).precision == 0
