"""Stanford's PLY, as text or binary in either byte order."""

import re
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.surface_files import MAX_POINTS, Polygons, from_lists
from stekfem._readers.limits import checked_count
from stekfem._readers.source import AGAIN, BinaryNumbers, Numbers, TextNumbers, decode

_KINDS = "i1 u1 i2 u2 i4 u4 f4 f8".split()
_TYPES = dict(zip("char uchar short ushort int uint float double".split(), _KINDS, strict=True))
_TYPES |= {np.dtype(kind).name: kind for kind in [*_KINDS, "i8", "u8"]}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass(frozen=True)
class _Property:
    """A number of the type `kind`, or a list of them after its length of the type `length_kind`."""

    name: str
    kind: str
    length_kind: str | None = None


def is_binary(data: bytes) -> bool:
    return re.search(rb"(?m)^format\s+binary", data[:4096]) is not None


def read_ply(data: bytes) -> Polygons:
    if not (end := re.search(rb"(?m)^[ \t]*end_header[ \t]*\r?\n", data)):
        raise InputError(f"its header has no end_header, so it is truncated. {AGAIN}")
    order, elements = _header(decode(data[: end.start()]))
    numbers = BinaryNumbers(data, order, end.end()) if order else TextNumbers(data, end.end())
    tables: dict[str, dict[str, list]] = {}
    for name, count, properties in elements:
        if "vertex" not in tables or "face" not in tables:
            tables[name] = _table(numbers, name, count, properties)
    vertices, faces = tables.get("vertex", {}), tables.get("face", {})
    lists = {prop.name for _, _, properties in elements for prop in properties if prop.length_kind}
    if not all(axis in vertices and axis not in lists for axis in "xyz"):
        raise InputError(f"its vertices have no x, y and z. {AGAIN}")
    polygons = next((faces[name] for name in ("vertex_indices", "vertex_index") if name in lists & set(faces)), [])
    with np.errstate(invalid="ignore"):  # NaN is refused later, with its place
        return from_lists(np.column_stack([vertices[axis] for axis in "xyz"]), polygons)


def _header(text: str) -> tuple[str, list[tuple[str, int, list[_Property]]]]:
    order = ""
    elements: list[tuple[str, int, list[_Property]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        match line.split():
            case ["format", form, *_] if form in _ORDERS:
                order = _ORDERS[form]
            case ["element", name, count] if re.fullmatch(r"[0-9]{1,15}", count):
                elements.append((name, checked_count(int(count), f"items of {name[:40]!r}", MAX_POINTS), []))
            case ["property", "list", length, kind, name] if elements and {length, kind} <= set(_TYPES):
                elements[-1][2].append(_Property(name, _TYPES[kind], _TYPES[length]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1][2].append(_Property(name, _TYPES[kind]))
            case ["format" | "element" | "property", *_]:
                raise InputError(f"line {number}: {line[:60]!r} is not valid in a PLY header. {AGAIN}")
    return order, elements


def _table(numbers: Numbers, name: str, count: int, properties: list[_Property]) -> dict[str, list]:
    what = f"{name[:40]} items"
    columns: list[list] = [[] for _ in properties]
    for _ in range(count if properties else 0):
        for column, prop in zip(columns, properties, strict=True):
            if prop.length_kind:
                column.append(numbers.take(numbers.count(what, prop.length_kind), prop.kind, what))
            else:
                column.append(numbers.take(1, prop.kind, what)[0])
    return {prop.name: column for prop, column in zip(properties, columns, strict=True)}
