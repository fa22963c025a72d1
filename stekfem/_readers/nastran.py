"""Nastran's bulk data, in small, large and free fields. A property's number is the tag."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from struct import Struct

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import NO_GROUP, Block, Elements, Shape, unsupported
from stekfem._readers.includes import with_includes
from stekfem._readers.limits import MAX_NESTING
from stekfem._readers.source import AGAIN, decode

# Each card's shape with corners only, and with all its edge nodes.
_CARDS: dict[bytes, tuple[Shape, ...]] = {
    **dict.fromkeys([b"CROD", b"CBAR", b"CBEAM", b"CTUBE"], (el.LINE,)),
    **dict.fromkeys([b"CTRIA3", b"CTRIAR", b"CTRAX3", b"CPLSTN3", b"CPLSTS3"], (el.TRIANGLE,)),
    **dict.fromkeys([b"CQUAD4", b"CQUADR", b"CSHEAR", b"CQUADX4", b"CPLSTN4", b"CPLSTS4"], (el.QUAD,)),
    **dict.fromkeys([b"CTRIA6", b"CTRAX6", b"CTRIAX", b"CPLSTN6", b"CPLSTS6"], (el.TRIANGLE, el.TRIANGLE6)),
    **dict.fromkeys(
        [b"CQUAD8", b"CQUAD9", b"CQUAD", b"CQUADX", b"CQUADX8", b"CPLSTN8", b"CPLSTS8"], (el.QUAD, el.QUAD8)
    ),
    **dict.fromkeys([b"CPYRAM", b"CPYRA"], (el.PYRAMID, el.PYRAMID13)),
    b"CTETRA": (el.TETRA, el.TETRA10),
    b"CPENTA": (el.PRISM, el.PRISM15),
    b"CHEXA": (el.HEXA, el.HEXA20),
}
_OTHER_CELLS = (b"CTRI", b"CQUAD", b"CHEX", b"CTET", b"CPENT")
_INCLUDE = re.compile(rb"(?im)^[ \t]*include[ \t]+(?P<name>'[^'\n]*'|[^\n$]+)")
_SMALL, _LARGE = Struct("8s" * 9), Struct("8s" + "16s" * 4)
_NO_NODE = {b"", b"0"}
_BARE_EXPONENT = re.compile(rb"(?<=[0-9.])(?=[+-])")

type _Systems = dict[int, tuple[bytes, int, np.ndarray]]


def _cards(data: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
    """The name and the fields of each card, with those of the lines that continue it."""
    name, fields = b"", list[bytes]()
    for line in BytesIO(data):
        line = line.partition(b"$")[0].rstrip().expandtabs(8)
        if not line:
            continue
        if b"," in line:
            first, *own = line.split(b",")
            count = 4 if b"*" in first else 8
            if len(own) == count + 1 and not re.fullmatch(rb"\s*[+-]?[0-9]*\.[-+0-9eEdD]*\s*|\s*[0-9]+\s*", own[-1]):
                own.pop()  # the mark of a continuation
            own += [b""] * (count - len(own))
        else:
            first, *own = (_LARGE if b"*" in line[:8] else _SMALL).unpack_from(line.ljust(72))
        first = first.strip()
        if first and first[0] not in b"+*":
            yield name, fields
            name, fields = first.rstrip(b"*_ ").upper(), []  # meshio writes CHEXA_ at second order
        fields += map(bytes.strip, own)
    yield name, fields


def _real(field: bytes) -> float:
    try:
        return float(field or 0)
    except ValueError:  # 1.5-3 is 0.0015
        return float(_BARE_EXPONENT.sub(b"e", field.lower().replace(b"d", b"e")))


def _in_basic(points: np.ndarray, system: int, systems: _Systems, depth: int = 0) -> np.ndarray:
    """Coordinates in the basic system. A system is given by its origin, a point on z and a point in the x-z plane."""
    if system == 0:
        return points
    if system not in systems or depth > MAX_NESTING:
        raise InputError(
            f"its nodes use the coordinate system {system}, which no CORD2R, CORD2C or CORD2S leads back to the basic "
            "one. Export the nodes in the basic system."
        )
    kind, reference, given = systems[system]
    origin, on_z, in_plane = _in_basic(given, reference, systems, depth + 1)
    axes = np.array([np.cross(y := np.cross(z := on_z - origin, in_plane - origin), z), y, z])
    r, (a, b) = points[:, 0], np.radians(points[:, 1:]).T
    if kind == b"CORD2C":
        points = np.column_stack([r * np.cos(a), r * np.sin(a), points[:, 2]])
    elif kind == b"CORD2S":
        points = r[:, None] * np.column_stack([np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _shape(name: bytes, fields: list[bytes]) -> Shape:
    straight, curved = _CARDS[name][0], _CARDS[name][-1]
    given = fields[2 + straight.nodes : 2 + curved.nodes]
    if _NO_NODE.issuperset(given):
        return straight
    if len(given) < curved.nodes - straight.nodes or not _NO_NODE.isdisjoint(given):
        raise unsupported(f"a {name.decode()} with nodes on only some of its edges")
    return curved


def _plain_cards(data: bytes, name: bytes, width: int) -> tuple[bytes, np.ndarray]:
    """Take out the cards that are one line of `width` small fields. They are most of a large file, and need no loop."""
    card = re.compile(rb"\n%-8b([ 0-9]{%d,%d}) *\r?(?=\n[A-Z])" % (name, 8 * width - 7, 8 * width))
    parts = card.split(data)
    fields = np.array(parts[1::2], f"S{8 * width}").view("S8").reshape(-1, width)
    no_property = fields[:, 1] == b" " * 8
    fields[no_property, 1] = b"0"
    try:
        numbers = fields.astype(np.int64)
    except ValueError:  # the loop names the card
        return data, np.empty(0, dtype=np.int64)
    numbers[no_property, 1] = NO_GROUP
    return b"".join(filter(None, parts[::2])), numbers


def read_nastran(path: Path, data: bytes) -> Elements:
    """Read nodes and elements, and pass over all other cards."""
    data = b"\n" + with_includes(path, data, _INCLUDE)
    start, end = (re.search(rb"(?i)\n[ \t]*" + word, data) for word in (b"BEGIN +BULK", b"ENDDATA"))
    if start and not end:
        raise InputError(f"it has no ENDDATA, so it may be truncated. {AGAIN}")
    grids, coordinates, default = array("q"), array("d"), 0
    tables: dict[Shape, array] = defaultdict(lambda: array("q"))
    systems: _Systems = {}
    data = data[start.start() if start else 0 : end.start() if end else None]
    for name, shape in ((b"CTETRA", el.TETRA), (b"CTRIA3", el.TRIANGLE)):
        data, plain = _plain_cards(data, name, shape.nodes + 2)
        tables[shape].frombytes(plain.tobytes())
    for name, fields in _cards(data):
        try:
            if name == b"GRID":
                grids.extend((int(fields[0]), int(fields[1] or -1)))
                coordinates.extend(map(_real, (fields[2], fields[3], fields[4])))
            elif name in _CARDS:
                shape = _shape(name, fields)
                last = fields[shape.nodes + 1]  # fails on a short card
                tables[shape].extend(map(int, (fields[0], fields[1] or NO_GROUP, *fields[2 : shape.nodes + 1], last)))
            elif name in (b"CORD2R", b"CORD2C", b"CORD2S"):
                given = np.reshape([_real(field) for field in fields[2:11]], (3, 3))
                systems[int(fields[0])] = name, int(fields[1] or 0), given
            elif name == b"GRDSET":
                default = int(fields[1] or 0)
            elif name.startswith(_OTHER_CELLS):
                raise unsupported(f"elements of the type {decode(name)}")
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError):
            card = decode(b",".join([name, *fields]).rstrip(b","))[:80]
            raise InputError(f"the card {card!r} lacks a number or has a wrong one. Correct it.") from None
    points, (numbers, own) = np.array(coordinates).reshape(-1, 3), np.array(grids).reshape(-1, 2).T
    for system in np.unique(own).tolist():
        with np.errstate(all="ignore"):  # what is not finite is refused later, by name
            points[own == system] = _in_basic(points[own == system], default if system < 0 else system, systems)
    blocks = []
    for shape, values in tables.items():
        table = np.array(values).reshape(-1, shape.nodes + 2)
        blocks.append(Block(shape, el.uprights_last(shape, table[:, 2:]), table[:, 0], table[:, 1]))
    return Elements(points, numbers, blocks)
