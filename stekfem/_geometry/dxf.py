"""DXF drawings, text or binary, through ezdxf. No other file is opened, so external references stay unread."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import ezdxf
import numpy as np
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader
from ezdxf.lldxf.types import DXFTag
from ezdxf.tools.codepage import toencoding

from stekfem._errors import InputError
from stekfem._geometry import sides
from stekfem._geometry.drawing import MAX_NESTING, Drawing, last_digit
from stekfem._geometry.network import at
from stekfem._geometry.sides import MAX_SIDES, Affine, Curve
from stekfem._geometry.strokes import Stroke, spline
from stekfem._readers.limits import checked_count
from stekfem._readers.source import AGAIN

MAX_DEGREE = 25  # the highest that CAD programs write
TILT = 1e-4  # a line that rises less is foreshortened by less than 1e-8 when seen from above

# By $INSUNITS, from 1.
_UNITS = "inch foot mile mm cm m km microinch mil yard Å nm µm dm dam hm Gm au light-year parsec".split()
_NAMES = {0, 1, 2, 3, 5, 6, 8, 9, 100, 102, 105, 330, 350, 360}  # the codes of keywords, names and handles
_SUBCLASSES = {"SPLINE": "AcDbSpline", "LWPOLYLINE": "AcDbPolyline", "ELLIPSE": "AcDbEllipse"}
_CURVES = {"LINE", "ARC", "CIRCLE", "POLYLINE", *_SUBCLASSES}
_NOTES = {"DIMENSION", "HATCH", "LEADER", "MTEXT", "MULTILEADER", "TEXT"}  # never parsed, so a faulty one does no harm
_NO_CURVES = {"3DFACE", "3DSOLID", "ACAD_PROXY_ENTITY", "BODY", "HELIX", "MESH", "MLINE", "REGION", "SURFACE"}
_AUXILIARY = re.compile("cent(er|re)|phantom|hidden|dashdot", re.IGNORECASE)  # the line types that draw no visible edge


def _entries(tags: Iterable[DXFTag]) -> Iterator[list[DXFTag]]:
    entry: list[DXFTag] = []
    for tag in tags:
        if tag.code == 0 and entry:
            yield entry
            entry = []
        entry.append(DXFTag(tag.code, str(tag.value).strip()) if tag.code in _NAMES else tag)
    yield entry


def _mended(entry: list[DXFTag]) -> list[DXFTag]:
    """Simple exporters write newer entities in the old style, without the subclass marks that ezdxf needs."""
    kind, codes = entry[0].value, Counter(tag.code for tag in entry)
    if kind in _SUBCLASSES and codes[100] < 2:
        groups = [(5, 330), (6, 8, 60, 62, 67)]
        handles, common = ([tag for tag in entry if tag.code in group] for group in groups)
        own = [tag for tag in entry[1:] if tag.code not in (100, 102, *groups[0], *groups[1])]
        marked = [DXFTag(100, "AcDbEntity"), *common, DXFTag(100, _SUBCLASSES[kind])]
        return [entry[0], *handles, *common, *marked, *own]  # where ezdxf looks for the layer depends on the version
    return entry


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        page = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data)
        return data.decode(toencoding(page[1].decode()) if page else "cp1252", "replace")


def _load(data: bytes) -> tuple[Any, str | None]:
    """The document and its unit. That is taken from the tags, because ezdxf makes one up where the file has none."""
    if data.startswith(b"AutoCAD Binary DXF"):
        loader = binary_tags_loader(data)
    else:
        loader = ascii_tags_loader(io.StringIO(_text(data).strip() + "\n", newline=None))
    tags = [tag for entry in _entries(loader) if entry and entry[0].value not in _NOTES for tag in _mended(entry)]
    if tags[-1].value != "EOF" and not (tags[-1].value == "ENDSEC" and (2, "ENTITIES") in tags):
        raise InputError(f"it is truncated. {AGAIN}")
    header = {name.value: value.value for name, value in pairwise(tags) if name.code == 9}
    number, metric = (int(float(header.get(name, -1))) for name in ("$INSUNITS", "$MEASUREMENT"))
    unit = _UNITS[number - 1] if 0 < number <= len(_UNITS) else {0: "inch", 1: "mm"}.get(metric) if number else None
    return Document.load(iter([*(tags[:-1] if tags[-1].value == "EOF" else tags), DXFTag(0, "EOF")])), unit


def _flat(point: Any) -> complex:
    return complex(point[0], point[1])


def _expanded_count(entities: Iterable[Any], known: dict[str, int], within: tuple[str, ...] = ()) -> int:
    """How many curved or straight entities there are once blocks are expanded, without expanding any."""
    checked_count(len(within), "levels of blocks within blocks", MAX_NESTING)
    count = 0
    for entity in entities:
        count += entity.dxftype() in _CURVES
        if entity.dxftype() == "INSERT" and (block := entity.block()) is not None:
            if block.name in within:
                raise InputError(f"the block {block.name!r} holds itself. {AGAIN}")
            if block.name not in known:
                known[block.name] = _expanded_count(block, known, (*within, block.name))
            count += max(1, entity.mcount) * known[block.name]
    return checked_count(count, "entities, with those of every block,", 4 * MAX_SIDES)


class _Reader:
    """Expands blocks, each once, and keeps count of what it leaves out."""

    def __init__(self, document: Any) -> None:
        self.document = document
        self.blocks: dict[str, list[Stroke]] = {}
        self.left_out: Counter[str] = Counter()
        self.typed: list[complex] = []  # coordinates as the file has them
        self.made = 0

    def strokes(self, entities: Iterable[Any]) -> list[Stroke]:
        strokes: list[Stroke] = []
        for entity in entities:
            kind = entity.dxftype()
            if kind in _NO_CURVES or kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
                self.left_out[f"entities of type {kind}, which are no plane curves"] += 1
            elif kind not in _CURVES and kind != "INSERT":
                continue
            elif reason := self._hidden(entity) or self._tilted(entity):
                self.left_out[reason] += 1
            elif kind == "INSERT":
                strokes += self._inserted(entity)
            elif curves := self._curves(entity):
                self._count(len(curves))
                strokes.append(Stroke(curves, (_layer(entity),)))
        return strokes

    def _count(self, curves: int) -> None:
        self.made += curves  # a curve in a block counts there and wherever the block is inserted
        checked_count(self.made, "curves, with those of every block,", 4 * MAX_SIDES)

    def _hidden(self, entity: Any) -> str | None:
        name, layers, linetype = entity.dxf.layer, self.document.layers, entity.dxf.linetype
        layer = layers.get(name) if name in layers else None
        if entity.dxf.invisible or name.lower() == "defpoints":
            return "invisible entities"
        if layer is not None and name != "0" and (layer.is_off() or layer.is_frozen()):
            return f"entities on the layer {_layer(entity)!r}, which is off or frozen"
        if layer is not None and linetype.lower() == "bylayer":
            linetype = layer.dxf.linetype
        return f"entities of line type {linetype!r}" if _AUXILIARY.match(linetype) else None

    def _tilted(self, entity: Any) -> str | None:
        if (points := _points_in_space(entity)) is not None:
            spans = np.ptp(np.array(points).reshape(-1, 3), axis=0) if len(points) else np.zeros(3)
            tilted = spans[2] > TILT * np.hypot(*spans[:2])
        else:
            x, y, z = entity.dxf.extrusion
            tilted = np.hypot(x, y) > TILT * abs(z)
        return "entities that are not parallel to the xy plane" if tilted else None

    def _inserted(self, insert: Any) -> list[Stroke]:
        name, block = insert.dxf.name, insert.block()
        if block is None:
            raise InputError(f"it inserts the block {name!r}, but does not define it. {AGAIN}")
        if block.block.is_xref or block.block.is_xref_overlay:
            self.left_out[f"references to another drawing ({name!r}), which are never opened"] += 1
            return []
        if block.name not in self.blocks:
            self.blocks[block.name] = self.strokes(block)
        if not self.blocks[block.name]:
            return []
        # What lies on layer 0 in a block takes the layer of the reference.
        own = [Stroke(s.curves, (_layer(insert),)) if s.names == ("0",) else s for s in self.blocks[block.name]]
        self._count(max(1, insert.dxf.row_count * insert.dxf.column_count) * sum(len(s.curves) for s in own))
        matrices = [copy.matrix44() for copy in (insert.multi_insert() if insert.mcount > 1 else [insert])]
        return [s.mapped(Affine(_flat(m.ux), _flat(m.uy), _flat(m.origin))) for m in matrices for s in own]

    def _curves(self, entity: Any) -> list[Curve]:
        kind, given = entity.dxftype(), entity.dxf
        if kind == "SPLINE":
            self.typed += map(_flat, _points_in_space(entity) or [])
            return _spline(entity)
        if kind == "ELLIPSE":
            self.typed.append(_flat(given.center))
            axes = _flat(given.major_axis), _flat(entity.minor_axis)
            sweep = _sweep(given.start_param, given.end_param)
            return [sides.elliptic_arc(_flat(given.center), *axes, given.start_param, sweep)] if sweep else []
        if kind in ("ARC", "CIRCLE"):
            self.typed.append(_flat(given.center))
            first, last = np.radians([given.start_angle, given.end_angle] if kind == "ARC" else [0, 360])
            radius, sweep = abs(given.radius), _sweep(first, last)
            curves = [sides.elliptic_arc(_flat(given.center), radius, 1j * radius, first, sweep)] if sweep else []
        else:
            vertices = _vertices(entity)
            checked_count(len(vertices), "vertices of a polyline", MAX_SIDES)
            self.typed += [point for point, _ in vertices]
            curves = [
                sides.circular_arc(a, b, 4 * np.arctan(bulge)) for (a, bulge), (b, _) in pairwise(vertices) if a != b
            ]
        if _points_in_space(entity) is not None:
            return curves
        frame = entity.ocs()  # a mirrored entity has its own x axis
        return [curve.mapped(Affine(_flat(frame.ux), _flat(frame.uy))) for curve in curves]


def _layer(entity: Any) -> str:
    return ezdxf.decode_dxf_unicode(entity.dxf.layer).strip() or "0"


def _points_in_space(entity: Any) -> list[tuple[float, ...]] | None:
    """The points of an entity that has no plane of its own."""
    kind = entity.dxftype()
    if kind == "LINE":
        return [tuple(entity.dxf.start), tuple(entity.dxf.end)]
    if kind == "SPLINE":
        return list(map(tuple, entity.control_points if len(entity.control_points) else entity.fit_points))
    return list(map(tuple, entity.points())) if kind == "POLYLINE" and entity.is_3d_polyline else None


def _sweep(first: float, last: float) -> float:
    """Anticlockwise. Files round 2π, to either side."""
    return 2 * np.pi if abs(abs(last - first) - 2 * np.pi) < 1e-4 else (last - first) % (2 * np.pi)


def _vertices(entity: Any) -> list[tuple[complex, float]]:
    """Each vertex with the bulge of the side that starts there: the tangent of a quarter of its angle."""
    if entity.dxftype() == "LINE":
        return [(_flat(entity.dxf.start), 0), (_flat(entity.dxf.end), 0)]
    if entity.dxftype() == "LWPOLYLINE":
        vertices = [(complex(x, y), bulge) for x, y, bulge in entity.get_points("xyb")]
    else:  # a smoothed polyline also lists the frame of its spline
        drawn = [v.dxf for v in entity.vertices if not v.dxf.flags & ezdxf.const.VTX_SPLINE_FRAME_CONTROL_POINT]
        vertices = [(_flat(vertex.location), vertex.bulge) for vertex in drawn]
    return vertices + vertices[:1] if entity.is_closed else vertices


def _spline(entity: Any) -> list[Curve]:
    checked_count(len(entity.control_points), "control points of a spline", MAX_SIDES)
    checked_count(len(entity.fit_points) * (not len(entity.control_points)), "fit points of a spline", 5000)
    if len(entity.control_points) and len(entity.knots):  # as they stand: ezdxf would round the knots
        knots, controls, weights = entity.knots, entity.control_points, entity.weights
    elif entity.closed and len(entity.fit_points) > 2:
        through = [(x, y) for x, y, _ in entity.fit_points]
        return spline([*through, through[0]]).curves
    elif len(entity.control_points) or len(entity.fit_points):
        tool = entity.construction_tool()
        knots, controls, weights = tool.knots(), tool.control_points, tool.weights()
    else:
        return []
    points = np.array([_flat(point) for point in controls])
    knots, weights = np.array(knots, float), np.array(weights if len(weights) else np.ones(len(points)), float)
    sound = 0 < len(knots) - len(points) - 1 <= min(MAX_DEGREE, len(points) - 1) and len(weights) == len(points)
    if not (sound and (np.diff(knots) >= 0).all() and (weights > 0).all()):
        raise InputError(f"the knots or weights of the spline at {at(points[0])} do not fit its points. {AGAIN}")
    return sides.spline_spans(knots, points, weights)


def read_dxf(data: bytes) -> Drawing:
    """The model space, or the sheet if that is empty."""
    try:
        document, unit = _load(data)
        reader = _Reader(document)
        layout = document.modelspace() if len(document.modelspace()) else document.active_layout()
        _expanded_count(layout, {})
        strokes = reader.strokes(layout)
    except InputError:
        raise
    except Exception as error:  # on damaged files ezdxf raises almost any kind
        raise InputError(
            f"it is a damaged DXF file ({str(error).strip()[:200] or type(error).__name__}). {AGAIN}"
        ) from None
    left_out = [f"left out {what}: {count}" for what, count in reader.left_out.items()]
    return Drawing(strokes, last_digit(reader.typed), unit, left_out)
