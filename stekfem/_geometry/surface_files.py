"""STL, OBJ and OFF files as polygons with their names. Nothing that they refer to, such as materials, is opened."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.limits import checked_count
from stekfem._readers.source import AGAIN, TextNumbers, decode, integers, without_comments

MAX_FACETS = 500_000
MAX_POINTS = 3 * MAX_FACETS

type Names = tuple[str, ...]


@dataclass(frozen=True)
class Polygons:
    """A surface as its file lists it.

    Attributes:
        points: Shape (n, 3).
        corners: The points of all polygons, one after another.
        counts: The number of corners of each.
        groups: For each its index in `names`, or None if the file has no names.
        names: The names that the polygons of each group carry.
    """

    points: np.ndarray
    corners: np.ndarray
    counts: np.ndarray
    groups: np.ndarray | None = None
    names: tuple[Names, ...] = ((),)


def read_binary_stl(data: bytes) -> Polygons:
    count = int.from_bytes(data[80:84], "little")
    rest = data[84 + 50 * count :]
    # Some programs pad the file, and some leave the count at 0.
    if count == 0 and len(rest) % 50 == 0:
        count, rest = len(rest) // 50, b""
    if len(data) < 84 + 50 * count or (len(rest) >= 50 and rest.strip(b"\0 \r\n")):
        raise InputError(
            f"as binary STL with {count:,} facets it should have {84 + 50 * count:,} bytes, not {len(data):,}. {AGAIN}"
        )
    checked_count(count, "facets", MAX_FACETS)
    facets = np.frombuffer(data, np.dtype([("normal", "<f4", 3), ("points", "<f4", 9), ("colour", "<u2")]), count, 84)
    with np.errstate(invalid="ignore"):  # NaN is refused later, with its place
        return Polygons(facets["points"].reshape(-1, 3).astype(float), np.arange(3 * count), np.full(count, 3))


def read_stl(data: bytes) -> Polygons:
    """Text STL. Each `solid` is a group. The normals are not needed, and are often wrong."""
    names: list[Names] = [()]
    rows, counts, groups = [], [], []
    start, closed = 0, True
    pattern = rb"(?i)(?<!\S)(?:(?:end ?)?solid((?:(?!\sfacet\s+normal)[^\n])*)|vertex((?:\s+\S+){3})|(end ?loop))"
    for found in re.finditer(pattern, data):
        if found[2] is not None:
            rows.append(found)
            checked_count(len(rows), "vertices", MAX_POINTS)
        elif found[3]:
            counts.append(len(rows) - start)
            groups.append(len(names) - 1)
            start, closed = len(rows), False
        elif not (closed := found[0][:3].lower() == b"end"):
            names.append((decode(found[1]).strip(),))
    if start < len(rows) or (not closed and not data.rstrip().lower().endswith(b"endfacet")):
        raise InputError(f"it ends inside a facet, so it is truncated. {AGAIN}")
    try:
        points = np.array(b" ".join(row[2] for row in rows).replace(b",", b".").split(), float)
    except ValueError:
        points = np.array([TextNumbers(data, *row.span(2)).take(3, "f8", "coordinates") for row in rows])
    return Polygons(points.reshape(-1, 3), np.arange(len(rows)), np.array(counts), np.array(groups), tuple(names))


def _lines(data: bytes) -> list[tuple[int, list[bytes]]]:
    """The number and the words of each line that has any."""
    return [
        (number, words) for number, line in enumerate(without_comments(data).split(b"\n"), 1) if (words := line.split())
    ]


def _point(number: int, words: list[bytes]) -> tuple[float, float, float]:
    try:
        x, y, z = (float(word.replace(b",", b".")) for word in words[:3])
    except ValueError:
        raise InputError(f"line {number}: {_shown(words)} is not three coordinates. Correct it.") from None
    return x, y, z


def _indices(number: int, words: list[bytes]) -> list[int]:
    if not all(re.fullmatch(rb"[-+]?\d{1,15}", word) for word in words):
        raise InputError(f"line {number}: {_shown(words)} should be whole numbers. Correct it.")
    return [int(word) for word in words]


def _shown(words: list[bytes]) -> str:
    return repr(decode(b" ".join(words)[:60]))


def read_obj(data: bytes) -> Polygons:
    """Wavefront's vertices and faces. A face carries the names of its object and its groups."""
    points, polygons, groups = [], [], []
    names: dict[Names, int] = {(): 0}
    object_name: Names = ()
    group_names: Names = ()
    carried: list[bytes] = []
    for number, line in _lines(data):
        keyword, *words = carried + line
        if carried := [keyword, *words[:-1]] if words[-1:] == [b"\\"] else []:
            continue
        if keyword == b"v":
            points.append(_point(number, words))
        elif keyword in (b"f", b"fo"):
            indices = _indices(number, [word.partition(b"/")[0] for word in words])
            polygons.append([index - 1 if index >= 0 else len(points) + index for index in indices])
            groups.append(names.setdefault(object_name + group_names, len(names)))
        elif keyword == b"o":
            object_name = (decode(b" ".join(words)),)
        elif keyword == b"g":
            group_names = tuple(map(decode, words))
        elif keyword == b"surf":
            raise InputError(f"line {number}: free-form surfaces are not read. Export it as triangles, or as STEP.")
    return from_lists(points, polygons, np.array(groups), tuple(names))


def read_off(data: bytes) -> Polygons:
    """Geomview's text format. Normals and colours after a vertex or a face are passed over."""
    keyword = re.match(rb"(?i)\s*(?:ST)?C?N?OFF( +BINARY)?", data := without_comments(data))
    if not keyword:
        raise InputError("it has other text before OFF. Start such lines with #.")
    if keyword[1]:
        raise InputError("binary OFF is not read. Export it as text, or as STL.")
    lines = _lines(b"\n" * keyword[0].count(b"\n") + data[keyword.end() :])
    if not lines or len(lines[0][1]) < 2:
        raise InputError(f"the numbers of vertices and faces are missing after OFF. {AGAIN}")
    point_count, face_count = (checked_count(n, "items", MAX_POINTS) for n in _indices(lines[0][0], lines[0][1][:2]))
    if len(lines) != 1 + point_count + face_count:
        raise InputError(
            f"line {lines[0][0]} announces {point_count} vertices and {face_count} faces, but {len(lines) - 1} lines "
            f"follow. {AGAIN}"
        )
    polygons = []
    for number, words in lines[1 + point_count :]:
        if not 0 <= (count := _indices(number, words[:1])[0]) < len(words):
            raise InputError(f"line {number}: the face does not have the {count} vertices that it announces. {AGAIN}")
        polygons.append(_indices(number, words[1 : 1 + count]))
    return from_lists([_point(*line) for line in lines[1 : 1 + point_count]], polygons)


def from_lists(
    points: list | np.ndarray, polygons: list, groups: np.ndarray | None = None, names: tuple[Names, ...] = ((),)
) -> Polygons:
    corners = integers(np.fromiter(itertools.chain.from_iterable(polygons), float), "the faces")
    counts = np.array([len(polygon) for polygon in polygons], int)
    return Polygons(np.array(points, float).reshape(-1, 3), corners, counts, groups, names)
