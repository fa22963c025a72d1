"""ANSYS Fluent's `.msh` and `.cas`, which list faces with the cells on their two sides. Zones are the tags."""

import re
from collections.abc import Iterator

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.checks import check_finite
from stekfem._readers.elements import NO_GROUP, Block, Elements, counted, rows_at, unsupported
from stekfem._readers.limits import checked_count
from stekfem._readers.solids import ranks_of, split_faces
from stekfem._readers.source import AGAIN, BinaryNumbers, TextNumbers, decode

NODES, CELLS, FACES = 10, 12, 13
INTERIOR = 2  # the type of a zone of faces that bound nothing
_SECTION = re.compile(rb"(?m)^[ \t]*\(\s*(20|30|)(1[023]|5[89])\s*\(([0-9a-fA-F \t]{1,200})\)\s*(\()?")
_ZONE = re.compile(rb"\((?:39|45)\s*\((\d{1,9})\s+\S+\s+([^\s()]+)")
_CELL_SHAPES = {1: el.TRIANGLE, 2: el.TETRA, 3: el.QUAD, 4: el.HEXA, 5: el.PYRAMID, 6: el.PRISM}
_FACE_SHAPES = {2: el.LINE, 3: el.TRIANGLE, 4: el.QUAD}


def _hexadecimal(text: bytes) -> np.ndarray:
    pieces = (piece[0].split() for piece in re.finditer(rb"(?s).{1,1000000}\S*", text))
    try:
        return np.fromiter((int(word, 16) for piece in pieces for word in piece), dtype=np.int64)
    except (ValueError, OverflowError):
        raise InputError(f"a list of faces or cells holds more than hexadecimal numbers. {AGAIN}") from None


def _sections(data: bytes) -> Iterator[tuple[int, list[int], np.ndarray]]:
    """The kind, the header (zone, first, last, type, form) and the numbers of each section."""
    position = 0
    while found := _SECTION.search(data, position):
        kind, header, position = int(found[2]), _hexadecimal(found[3]).tolist(), found.end()
        if kind > FACES:
            raise InputError("it was adapted with hanging nodes. Export the mesh as it was before.")
        if len(header) < 4 or header[0] == 0:  # zone 0 announces totals
            continue
        values, count = np.empty(0, dtype=np.int64), checked_count(header[2] - header[1] + 1, "items of a zone")
        if found[4]:
            end = data.find(b"End of Binary Section" if found[1] else b")", position)
            if end < 0:
                raise InputError(f"the section of zone {header[0]} does not end, so the file is truncated. {AGAIN}")
            if found[1]:
                position += data.startswith(b"\n", position) and (data.rfind(b")", 0, end) - position) % 4 != 0
                wide = found[1] == b"30" and kind != FACES and (kind == NODES or header[4:] != [0])
                form = ("f" if kind == NODES else "i") + ("8" if wide else "4")
                numbers = BinaryNumbers(data, "<", position, data.rfind(b")", position, end))
                values = numbers.take(numbers.left(form), form, "numbers").astype(float if kind == NODES else np.int64)
            else:
                values = TextNumbers(data, position, end).values if kind == NODES else _hexadecimal(data[position:end])
            position = end
        yield kind, [header[0], header[1], count, header[3], *header[4:5], 0], values


def _table(values: np.ndarray, count: int, width: int, zone: int) -> np.ndarray:
    if len(values) != count * width:
        raise InputError(f"zone {zone} does not hold the {count} rows that it announces. {AGAIN}")
    return values.reshape(count, width)


def _face_tables(values: np.ndarray, count: int, form: int, zone: int) -> Iterator[np.ndarray]:
    """Rows of nodes and two cells. In a mixed zone each row starts with its number of nodes."""
    if form in _FACE_SHAPES:
        yield _table(values, count, form + 2, zone)
        return
    stream, starts, at = values.data, [], 0
    while at < len(values):
        if stream[at] not in _FACE_SHAPES:
            raise unsupported(f"polyhedra with faces of {stream[at]} nodes")
        starts.append(at)
        at += stream[at] + 3
    first = _table(np.array(starts if at == len(values) else [], dtype=np.int64), count, 1, zone).ravel()
    for width in np.unique(values[first]).tolist():
        yield rows_at(values, first[values[first] == width] + 1, width + 2)


def _cones(
    points: np.ndarray, faces: list[Block], sides: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the simplices, and the cell of each. A cell that is no simplex is the cone from a new centre."""
    dim = points.shape[1]
    facets = np.concatenate([block.nodes for block in faces]).repeat(2, axis=0)
    owners = np.concatenate([pairs[block.numbers] for block, pairs in zip(faces, sides, strict=True)]).ravel()
    order = np.argsort(owners, kind="stable")[np.count_nonzero(owners <= 0) :]
    facets, (cells, first, counts) = facets[order], np.unique(owners[order], return_index=True, return_counts=True)
    if len(cells) == 0 or counts.min() <= dim:
        raise InputError(f"some of its cells lack faces, so it is truncated or holds only a surface. {AGAIN}")
    simple = counts == dim + 1
    base, other = facets[first[simple]], facets[first[simple] + 1]
    apex = other[np.arange(len(other)), (other[:, :, None] != base[:, None]).all(axis=2).argmax(axis=1)]
    coned, sizes = facets[np.repeat(~simple, counts)], counts[~simple]
    centre = np.repeat(np.arange(len(sizes)), sizes)
    centres = np.column_stack([np.bincount(centre, x[coned].mean(axis=1)) / sizes for x in points.T])
    simplices = np.vstack([np.column_stack([base, apex]), np.column_stack([coned, len(points) + centre])])
    return np.vstack([points, centres]), simplices, np.concatenate([cells[simple], cells[~simple][centre]])


def read_fluent(data: bytes) -> Elements:
    """Read the text or the binary form, and the variant with the nodes of each cell that meshio writes."""
    nodes, listed, zones, tables = [], [], [], []
    for kind, (zone, first, count, condition, form, *_), values in _sections(data):
        if kind == NODES and len(values):
            nodes.append((first, _table(values, count, 2 if len(values) == 2 * count else 3, zone)))
        elif kind == CELLS and form in _CELL_SHAPES and len(values) > count:
            shape = _CELL_SHAPES[form]
            listed.append(Block(shape, _table(values, count, shape.nodes, zone), counted(count, first)))
        elif kind == CELLS:
            zones.append((first, count, zone))
        elif kind == FACES and len(values):
            group = NO_GROUP if condition == INTERIOR else zone
            tables += [(table, group) for table in _face_tables(values, count, form, zone)]
    nodes.sort(key=lambda part: part[0])
    numbers = np.concatenate([counted(0), *(counted(len(part), first) for first, part in nodes)])
    if len({part.shape[1] for _, part in nodes}) != 1 or not (listed or tables) or np.any(np.diff(numbers) != 1):
        raise InputError(f"it lacks nodes, or faces and cells, so it is truncated or holds no mesh. {AGAIN}")
    points = np.concatenate([part for _, part in nodes])
    if listed:
        return Elements(points, numbers, listed)

    check_finite(points, numbers, "node")
    dim, faces, ranks = points.shape[1], [], ranks_of(points)
    for table, group in tables:
        shape, corners = _FACE_SHAPES[table.shape[1] - 2], table[:, :-2] - numbers[0]
        if shape.dim != dim - 1 or not 0 <= corners.min() <= corners.max() < len(points):
            raise InputError(f"some of its faces do not fit its {len(points)} nodes in {dim} dimensions. {AGAIN}")
        block = Block(shape, corners, counted(len(table), 0), np.full(len(table), group))
        faces.append(split_faces(ranks, block) if shape == el.QUAD else block)
    points, simplices, cells = _cones(points, faces, [table[:, -2:] for table, _ in tables])
    groups = np.full(len(cells), NO_GROUP)
    for first, count, zone in zones:
        groups[(first <= cells) & (cells < first + count)] = zone
    names = {(d, int(zone)): decode(name) for zone, name in _ZONE.findall(data) for d in (dim - 1, dim)}
    block = Block(el.TRIANGLE if dim == 2 else el.TETRA, simplices, cells, groups)
    return Elements(points, counted(len(points), 0), [block, *faces], names)
