"""Gmsh's formats 2.2 and 4.1, text and binary."""

import re
from collections.abc import Iterator

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.elements import Block, Elements, rows_at
from stekfem._readers.gmsh_cells import SHAPES, gmsh_block, shape_of
from stekfem._readers.limits import checked_count
from stekfem._readers.source import AGAIN, BinaryNumbers, Numbers, TextNumbers, decode, integers

_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_FORMAT = re.compile(rb"\s*(\d[\d.]*)\s+([01])\s+(\d+)[ \t\r]*\n")
_NAME = re.compile(rb'^[ \t]*(\d)[ \t]+-?(\d{1,18})[ \t]+(?:"(.*)"|(\S.*?))\s*$', re.MULTILINE)

type Physical = dict[tuple[int, int], list[int]]
type Nodes = tuple[np.ndarray, np.ndarray]


def _sections(data: bytes) -> Iterator[tuple[str, int, int]]:
    """The name of each section and where its content starts and ends."""
    position = 0
    while opening := _SECTION.search(data, position):
        name, end = opening[1].decode(), data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise InputError(f"the section ${name} has no $End{name}, so the file is truncated. {AGAIN}")
        yield name, opening.end(), end
        position = end + len("$End") + len(name)


def _nodes_2(numbers: Numbers, count: int) -> Nodes:
    if isinstance(numbers, BinaryNumbers):
        rows = numbers.take(count, "i4,(3,)f8", "nodes")
        return rows["f0"].astype(np.int64), rows["f1"]
    rows = numbers.table(count, 4, "nodes")
    return integers(rows[:, 0], "the node numbers"), rows[:, 1:]


def _elements_2(numbers: Numbers, count: int) -> list[Block]:
    """Rows differ in length, so one loop finds where they start and numpy does the rest."""
    binary = isinstance(numbers, BinaryNumbers)
    stream = numbers.ints(numbers.left("i4"), "elements")
    values, widths = stream.data, {code: shape.nodes for code, shape in SHAPES.items()}
    headers, at, found = [], 0, 0
    # Text: number, type, tag count, tags, nodes. Binary: type, row count, tag count, then rows of number, tags, nodes.
    while found < count and at + 3 <= len(stream):
        code, rows = (values[at], values[at + 1]) if binary else (values[at + 1], 1)
        if rows < 0 or values[at + 2] < 0:
            break
        headers.append(at)
        at += 3 + rows * (binary + values[at + 2] + (widths.get(code) or shape_of(code).nodes))
        found += rows
    if found != count or at != len(stream):
        raise InputError(
            f"$Elements does not hold the {count} elements that it announces, so the file is truncated or damaged. "
            + AGAIN
        )
    starts = np.array(headers, dtype=np.int64)
    blocks = []
    codes = stream[starts if binary else starts + 1]
    for code in np.unique(codes).tolist():
        shape, first = SHAPES[code], starts[codes == code]
        tag_counts, tags = stream[first + 2], first + 3
        if binary:
            repeats = stream[first + 1]
            tag_counts = np.repeat(tag_counts, repeats)
            within = np.arange(len(tag_counts)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
            first = np.repeat(tags, repeats) + within * (1 + tag_counts + shape.nodes)
            tags = first + 1
        groups = np.where(tag_counts > 0, stream[tags], 0)
        blocks.append(gmsh_block(code, rows_at(stream, tags + tag_counts, shape.nodes), stream[first], groups))
    return blocks


def _entities_4(numbers: Numbers, size: str, partitioned: bool) -> Physical:
    def listed() -> list[int]:
        return numbers.ints(numbers.count("entities", size), "entities").tolist()

    if partitioned:
        numbers.count("partitions", size)
        numbers.ints(2 * numbers.count("ghost entities", size), "ghost entities")
    physical = {}
    for dim, count in enumerate([numbers.count("entities", size) for _ in range(4)]):
        for _ in range(count):
            entity, parent_dim = int(numbers.ints(1, "entities")[0]), dim
            if partitioned:
                parent_dim = int(numbers.ints(2, "entities")[0])
                listed()
            numbers.take(6 if dim else 3, "f8", "entities")
            groups = listed()
            # The cuts between partitions inherit groups of another dimension.
            physical[dim, entity] = groups if parent_dim == dim else []
            if dim:
                listed()
    return physical


def _entity_blocks_4(numbers: Numbers, size: str, what: str) -> Iterator[tuple[int, int, int, int]]:
    """The dimension, entity, kind and length of each block, whose rows the caller reads."""
    blocks, total = numbers.count("blocks", size), numbers.count(what, size)
    numbers.take(2, size, what)
    found = 0
    for _ in range(blocks):
        dim, entity, kind = numbers.ints(3, what).tolist()
        count = numbers.count(what, size)
        found += count
        yield dim, entity, kind, count
    if found != total:
        raise InputError(f"it announces {total} {what} but holds {found}, so it is truncated or damaged. {AGAIN}")


def _nodes_4(numbers: Numbers, size: str) -> Iterator[Nodes]:
    for dim, _, parametric, count in _entity_blocks_4(numbers, size, "nodes"):
        tags = numbers.ints(count, "nodes", size)
        yield tags, numbers.table(count, 3 + (checked_count(dim, "dimensions", 3) if parametric else 0), "nodes")[:, :3]


def _elements_4(numbers: Numbers, size: str, physical: Physical) -> Iterator[Block]:
    for dim, entity, code, count in _entity_blocks_4(numbers, size, "elements"):
        shape = shape_of(code)
        rows = integers(numbers.table(count, 1 + shape.nodes, "elements", size), "the elements")
        for group in physical.get((dim, entity)) or [0]:
            yield gmsh_block(code, rows[:, 1:], rows[:, 0], np.full(count, group))


def _format(data: bytes, start: int) -> tuple[bool, str | None, str]:
    """Whether the version is 2, the byte order of a binary file, and the type of a size."""
    header = _FORMAT.match(data, start)
    if not header or header[3] not in (b"4", b"8"):
        raise InputError(f"$MeshFormat must be followed by a line such as '4.1 0 8'. {AGAIN}")
    version = header[1].decode()
    if version[0] != "2" and version != "4.1":
        raise InputError(f"it has Gmsh's format {version}. Export it in format 4.1 or 2.2 (gmsh -format msh41).")
    order = None if header[2] == b"0" else "<" if data.startswith(b"\1\0\0\0", header.end()) else ">"
    return version[0] == "2", order, "u" + header[3].decode()


def read_gmsh(data: bytes) -> Elements:
    """Read a file that has a `$MeshFormat` section."""
    sections = list(_sections(data))
    starts = {name: start for name, start, _ in sections}
    if "ParametricNodes" in starts:
        raise InputError("it has parametric nodes in format 2. Export it with Mesh.SaveParametric = 0.")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in starts:
            raise InputError(f"it has no section ${name}, so it is truncated or holds no mesh. {AGAIN}")
    old, order, size = _format(data, starts["MeshFormat"])

    names: dict[tuple[int, int], str] = {}
    physical: Physical = {}
    nodes: list[Nodes] = [(np.empty(0, np.int64), np.empty((0, 3)))]
    blocks: list[Block] = []
    for name, start, end in sorted(sections, key=lambda section: section[0] == "Elements"):
        if name == "PhysicalNames":
            for dim, number, quoted, bare in _NAME.findall(data[start:end]):
                names[int(dim), int(number)] = decode(quoted or bare)
        elif name in ("Nodes", "Elements") or (name in ("Entities", "PartitionedEntities") and not old):
            what = name.lower()
            if old:  # the count is text even in a binary file
                line = re.compile(rb"\s*[^\n]*\n?").match(data, start, end)
                assert line
                count, start = TextNumbers(data, start, line.end()).count(what), line.end()
            numbers = BinaryNumbers(data, order, start, end) if order else TextNumbers(data, start, end)
            if name == "Nodes":
                nodes += [_nodes_2(numbers, count)] if old else _nodes_4(numbers, size)
            elif name == "Elements":
                blocks += _elements_2(numbers, count) if old else _elements_4(numbers, size, physical)
            else:
                physical |= _entities_4(numbers, size, name != "Entities")
            numbers.finish(what)
    if any(dim == 3 for dim, _ in (*physical, *names)) and not any(b.shape.dim == 3 and len(b.nodes) for b in blocks):
        raise InputError(
            "it lists a volume, but the volume's cells were not saved. Gmsh saves only the cells of physical groups: "
            "add a Physical Volume or set Mesh.SaveAll = 1, and mesh with gmsh -3. "
            "If a plane face is meant, delete the volume from the model."
        )
    tags, points = zip(*nodes, strict=True)
    return Elements(np.concatenate(points), np.concatenate(tags), blocks, names)
