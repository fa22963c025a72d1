"""DXF and SVG drawings."""

import io
import re

import ezdxf
import numpy as np
import pytest
from plane_measures import area, length, on

from stekfem import InputError
from stekfem._geometry.drawing_files import drawing_format, read_drawing

pytestmark = pytest.mark.serial

PLATE = [(0, 0), (4, 0), (4, 2), (0, 2)]


@pytest.fixture
def dxf(tmp_path):
    """Gives the mesh of what `draw(modelspace)` adds."""

    def read(draw, version="R2010", form="asc"):
        document = ezdxf.new(version, units=4 if version > "R12" else 0)
        draw(document.modelspace())
        document.saveas(tmp_path / "part.DXF", fmt=form)
        return read_drawing(tmp_path / "part.DXF", None)

    return read


@pytest.fixture
def text(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "part").write_text(content, encoding)
        assert drawing_format(tmp_path / "part")
        return read_drawing(tmp_path / "part", None)

    return read


def svg(body, page='width="100mm" height="50mm" viewBox="0 0 100 50"'):
    return f'<?xml version="1.0"?>\n<!-- a part -->\n<svg xmlns="http://www.w3.org/2000/svg" {page}>{body}</svg>'


def lines(space, points, **attributes):
    for a, b in zip(points, points[1:], strict=False):
        space.add_line(a, b, dxfattribs=attributes)


def slot(space, seed=0):
    steps = [
        lambda: space.add_line((0, -1), (3, -1), dxfattribs={"layer": "Wände"}),
        lambda: space.add_line((0, 1), (3, 1), dxfattribs={"layer": "Wände"}),
        lambda: space.add_arc((0, 0), 1, 90, 270),
        lambda: space.add_arc((-3, 0), 1, 90, 270, dxfattribs={"extrusion": (0, 0, -1)}),  # mirrored
        lambda: space.add_circle((1, 0), 0.5, dxfattribs={"layer": "bore"}),
        lambda: space.add_text("slot"),
    ]
    for k in np.random.default_rng(seed).permutation(len(steps)):
        steps[k]()


@pytest.mark.parametrize(("seed", "version", "form"), [(0, "R12", "asc"), (1, "R2000", "bin"), (2, "R2018", "asc")])
def test_lines_and_arcs_in_any_order(dxf, seed, version, form):
    shaped = dxf(lambda space: slot(space, seed), version, form)
    assert area(shaped) == pytest.approx(6 + 0.75 * np.pi, rel=1e-13)
    assert [length(shaped, tag) for tag in ("Wände", "bore", "hole1")] == pytest.approx([6, np.pi, np.pi])
    assert not shaped.data.warnings and (version == "R12" or shaped.data.unit == "mm")


W = np.sqrt(0.5)
ROUND = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]


@pytest.mark.parametrize(
    ("draw", "exact"),
    [
        (lambda s: s.add_lwpolyline([(0, 0, 0), (2, 0, 1), (2, 2, 0), (0, 2, -0.0)], "xyb", close=True), 4 + np.pi / 2),
        (lambda s: s.add_polyline2d([(0, 0, 0), (2, 0, 0), (2, 3, -1), (0, 3, 0)], "xyb", close=True), 6 - np.pi / 2),
        (lambda s: s.add_lwpolyline([(0, 0, 1), (2, 0, 1)], "xyb", close=True), np.pi),
        (lambda s: s.add_ellipse((5, 5), (3, 4), 0.5), 12.5 * np.pi),
        (lambda s: (s.add_ellipse((0, 0), (2, 0), 0.5, 0, np.pi), s.add_line((2, 0), (-2, 0))), np.pi),
        (lambda s: s.add_rational_spline(ROUND, [1, W] * 4 + [1], 2, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]), np.pi),
        (lambda s: s.add_open_spline([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (1, 0)], 2, range(9)), 5 / 6),
        (lambda s: (s.add_spline([(0, 0), (1, 1), (2, 0)]), s.add_line((0, 0), (2, 0))), 1.25),
        (lambda s: [s.add_circle((0, 0), radius) for radius in (3, 2, 1, 2)], 6 * np.pi),  # an island; a double
        (lambda s: (s.add_lwpolyline(PLATE, close=True), lines(s, [(0, 0), (1, 0), *PLATE[1:], (0, 0)])), 8),
        (lambda s: (lines(s, [*PLATE, (0, 0)]), lines(s, [(0, 0), (1, 0), (4, 0)])), 8),
    ],
)
def test_entities(dxf, draw, exact):
    assert area(dxf(draw)) == pytest.approx(exact, rel=1e-12)


def test_blocks(dxf):
    def draw(space):
        bore, pair = space.doc.blocks.new("bore", base_point=(7, 7)), space.doc.blocks.new("pair")
        bore.add_circle((7, 7), 0.1)
        pair.add_blockref("bore", (0, 0)).grid((1, 2), (0, 0.5))
        space.add_blockref("pair", (1, 1.5), {"xscale": -2, "rotation": 90, "layer": "bores"})
        space.add_lwpolyline(PLATE, close=True)

    shaped = dxf(draw)
    assert area(shaped) == pytest.approx(8 - 0.04 * np.pi, rel=1e-13)
    assert on(shaped, "bores").mean() == pytest.approx(1 + 1j, abs=0.05)


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        (lambda s: s.add_line((-1, 1), (5, 1)), r"close nothing: 1, the longest through \(2, 1\)"),
        (lambda s: lines(s, [(4, 2), (5, 3), (6, 2)]), "close nothing: 2"),
        (lambda s: s.add_line((0, 0), (4, 2)), "run across a loop: 1"),
        (lambda s: (s.add_line((0, 0), (4, 2)), s.add_line((4, 0), (0, 2))), "left out"),
        (lambda s: s.add_circle((0, 0), 1, dxfattribs={"linetype": "CENTER"}), "CENTER"),
        (lambda s: (s.doc.layers.add("old").off(), s.add_circle((0, 0), 1, dxfattribs={"layer": "old"})), "'old'"),
        (lambda s: (s.doc.add_xref_def("part.DXF", "other"), s.add_blockref("other", (0, 0))), "never opened"),
        (lambda s: s.add_circle((0, 0), 1, dxfattribs={"extrusion": (1, 0, 0)}), "not parallel"),
    ],
)
def test_what_is_left_out(dxf, extra, warning):
    shaped = dxf(lambda space: (lines(space, [*PLATE, (0, 0)]), extra(space)))
    assert area(shaped) == pytest.approx(8) and re.search(warning, shaped.data.warnings[0])


def test_gaps_of_rounding_are_closed_and_arcs_stay_round(dxf):
    shaped = dxf(lambda s: (s.add_arc((0, 0), 10, 0, 50), lines(s, [(6.428, 7.660), (0, 0), (10, 0)])))
    assert area(shaped) == pytest.approx(50 * np.radians(50), rel=1e-13) and "closed gaps" in shaped.data.warnings[0]


def bomb(space):
    space.doc.blocks.new("0").add_circle((0, 0), 1)
    for level in range(1, 30):
        block = space.doc.blocks.new(str(level))
        for _ in range(9):
            block.add_blockref(str(level - 1), (0, 0))
    space.add_blockref("29", (0, 0))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: s.add_text("nothing"), "no lines"),
        (lambda s: s.add_line((0, 0), (1, 0)), "close no loop"),
        (lambda s: lines(s, [*PLATE, (0, 0.01)]), r"0.01 between .*\(0, 0.01\)"),
        (lambda s: lines(s, [*PLATE, (0, 0)]) or lines(s, [(1, 1), (2, 1), (2, 1.5), (1.01, 1.005)]), "not closed"),
        (lambda s: (lines(s, PLATE), s.add_circle((2, 1), 0.5)), "not closed"),  # or the hole would be the domain
        (lambda s: lines(s, [(1, 0), *PLATE[1:], (0, 0), (1.5, 0)]), "overlap of 0.5"),
        (lambda s: (s.add_circle((0, 0), 1), s.add_circle((1, 0), 1)), r"crosses itself at \(0.5"),
        (lambda s: s.add_circle((0, 0), np.nan), "finite"),
        (lambda s: (s.doc.blocks.new("a").add_blockref("a", (0, 0)), s.add_blockref("a", (0, 0))), "holds itself"),
        (lambda s: s.add_blockref("a", (0, 0)), "does not define"),
        (bomb, "limit"),
    ],
)
def test_dxf_refusals(dxf, draw, message):
    with pytest.raises(InputError, match=message):
        dxf(draw)


def bare(*tags):
    return "\n".join(map(str, [0, "SECTION", 2, "ENTITIES", *tags, 0, "ENDSEC", 0, "EOF"]))


BARE = bare(
    *(0, "SPLINE", 8, "arch", *[40, 0] * 3, *[40, 1] * 3, 10, -1, 20, 0, 10, 0, 20, 2, 10, 1, 20, 0),
    *(0, "LWPOLYLINE", 8, "floor", 10, 1, 20, 0, 10, 0, 20, -1, 10, -1, 20, 0),
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_dxf_without_header_or_subclasses(text, encoding):
    shaped = text(BARE.replace("\n", " \r\n"), encoding)
    assert area(shaped) == pytest.approx(7 / 3) and length(shaped, "floor") == pytest.approx(8**0.5)
    assert shaped.data.unit is None


def test_a_truncated_dxf_is_refused(text):
    document, stream = ezdxf.new(), io.StringIO()
    slot(document.modelspace())
    document.write(stream)
    with pytest.raises(InputError, match="truncated"):
        text(stream.getvalue().split("CIRCLE")[0] + "CIRCLE\n")


@pytest.mark.parametrize(
    ("body", "exact"),
    [
        ('<rect x="1" y="2" width="50%" height="20" rx="3"/>', 1000 - 9 * (4 - np.pi)),
        ('<g transform="translate(3) rotate(30 1 2)"><circle r="2" transform="skewX(40),scale(2 3)"/></g>', 24 * np.pi),
        ('<ellipse rx="4" ry="2"/><polygon points="0,0 1,0 0,1"/>', 8 * np.pi - 0.5),
        ('<path d="M0 0a4 2 30 1 0 .1.1z" transform="matrix(0 1 1 0 0 0)"/>', None),
        ('<path d="M0 0A1 1 0 0110 0z"/>', 12.5 * np.pi),  # the radius grows to fit
        ('<path d="M-1 0Q0 2 1 0zM5 0h4v4H5zm1 1h1v1h-1z"/>', 4 / 3 + 15),
        ('<path d="M0 0C0 0 1 0 3 3V-3H0z"/>', None),  # a handle of no length
        ('<polyline points="0 0 4 0 4 3"/><line x1="4" y1="3"/>', 6),
        ('<path d="M0 0H4V3" fill="red"/>', 6),
        ('<path d="m0 0 33.333 0 0 33.333-33.334-33.334z"/>', 33.333**2 / 2),
        ('<defs><circle id="c" r="1"/></defs><use href="#c"/><use href="#c" x="5" transform="scale(2)"/>', 5 * np.pi),
        ('<symbol id="s" viewBox="0 0 2 2"><circle r="1"/></symbol><use href="#s" width="6" height="8"/>', 9 * np.pi),
        ('<style>.a{display:none}</style><circle class="a" r="9"/><circle r="1"/><text>x</text>', np.pi),
        ('<rect width="100%" height="100%" fill="white"/><circle cx="9" cy="9" r="1"/>', np.pi),
    ],
)
def test_svg_shapes(text, body, exact):
    if exact is None:
        from svg.path import parse_path

        pieces = parse_path(re.search('d="(.*?)"', body)[1])
        points = np.array([piece.point(t) for piece in pieces for t in np.linspace(0, 1, 4000)])
        exact = pytest.approx(abs((points.conj() * np.roll(points, 1)).imag.sum()) / 2, rel=1e-6)
    else:
        exact = pytest.approx(exact, rel=1e-12)
    assert area(text(svg(body))) == exact


def test_ids_name_sides_and_y_points_up(text):
    shaped = text(svg('<g id="all"><path id="top" d="M0 10H20"/><path d="M0 10L5 50L20 10"/></g>'))
    assert on(shaped, "top").imag == pytest.approx(40) and shaped.data.points[:, 1].min() == 0
    assert length(shaped, "all") == length(shaped, "outer")


@pytest.mark.parametrize(
    ("page", "unit"),
    [
        ('width="10cm" height="5cm" viewBox="0 0 100 50"', "mm"),
        ('width="50mm" viewBox="0 0 100 50"', "0.5 mm"),
        ('width="2in" height="1in" viewBox="0,0,2,1"', "inch"),
        ('width="50mm" height="50mm"', "px"),
        ('viewBox="0 0 100 50"', None),
    ],
)
def test_svg_coordinates_stay_in_user_units(text, page, unit):
    shaped = text(svg('<rect width="2" height="1"/>', page))
    assert shaped.data.unit == unit and area(shaped) == pytest.approx(2)


LAUGHS = "".join(f'<g id="g{k}">' + f'<use href="#g{k + 1}"/>' * 9 + "</g>" for k in range(20))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("<text>a</text>", "no lines"),
        ('<use href="other.svg#a"/>', "never opened"),
        ('<g id="a"><use href="#a"/></g>', "limit"),
        ("<g>" * 2000 + "</g>" * 2000, "limit"),
        pytest.param(LAUGHS, "limit", id="laughs"),
        ('<path d="M0 0H9V9H0V1"/>', r"not closed.*\(0, 49\)"),
        ('<path d="M0 0H9V9 NaN z"/>', "cannot be read"),
        ('<path d="M0 0H9L9z"/>', "cannot be read"),
        ('<circle r="1" transform="spin(3)"/>', "cannot be read"),
        ('<circle r="1e999"/>', "finite"),
        ("<circle", "damaged"),
    ],
    ids=lambda value: value[:30],
)
def test_svg_refusals(text, body, message):
    with pytest.raises(InputError, match=message):
        text(svg(body))


SAMPLE = svg(
    '<g transform="rotate(10 2 3)"><path d="M0 0 h 40 a 10 12 5 0 1 0 20 c -9 5 -20 -5 -40 0 z"/>'
    '<rect x="5" y="5" width="9" height="8" rx="2"/></g>'
)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sample", [BARE, SAMPLE], ids=["dxf", "svg"])
def test_damaged_files_give_a_mesh_or_a_message(tmp_path, sample, seed):
    rng, path = np.random.default_rng(seed), tmp_path / ("part.dxf" if sample is BARE else "part.svg")
    for _ in range(12):
        words = re.split(r'([\s"]+)', sample)
        for k in 2 * rng.integers(3, len(words) // 2, rng.integers(1, 3)):
            words[k] = rng.choice(["", "0", "-1", "7", "1e-300", "1e300", "nan", "x", "1e9", words[k - 2]])
        path.write_text("".join(words))
        try:
            assert area(read_drawing(path, None)) > 0
        except InputError as error:
            assert str(path) in str(error)
