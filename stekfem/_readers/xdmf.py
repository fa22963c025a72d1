"""XDMF with its data in the XML, in HDF5 or in raw files, and with DOLFINx's meshtags."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import Block, Elements, counted, rows_at, tag_values, unsupported
from stekfem._readers.includes import companion
from stekfem._readers.limits import MAX_FILE_BYTES, checked_count
from stekfem._readers.markup import child, counts, parse_xml
from stekfem._readers.source import AGAIN, BinaryNumbers, TextNumbers, check_file, integers

SHAPES = {"polyvertex": el.POINT, "polyline": el.LINE, "edge3": el.LINE3, "triangle": el.TRIANGLE}
SHAPES |= {"triangle6": el.TRIANGLE6, "tri6": el.TRIANGLE6, "quadrilateral": el.QUAD, "quadrilateral8": el.QUAD8}
SHAPES |= {"quad8": el.QUAD8, "quadrilateral9": el.QUAD9, "quad9": el.QUAD9, "tetrahedron": el.TETRA}
SHAPES |= {"tetrahedron10": el.TETRA10, "tet10": el.TETRA10}
SHAPES |= {"hexahedron": el.HEXA, "hexahedron20": el.HEXA20, "hex20": el.HEXA20, "hexahedron27": el.HEXA27}
SHAPES |= {"hex27": el.HEXA27, "wedge": el.PRISM, "wedge15": el.PRISM15, "wedge18": el.PRISM18}
SHAPES |= {"pyramid": el.PYRAMID, "pyramid13": el.PYRAMID13}
MIXED_SHAPES = {1: el.POINT, 2: el.LINE, 4: el.TRIANGLE, 5: el.QUAD, 6: el.TETRA, 34: el.LINE3, 35: el.QUAD9}
MIXED_SHAPES |= {36: el.TRIANGLE6, 37: el.QUAD8, 38: el.TETRA10, 7: el.PYRAMID, 8: el.PRISM, 9: el.HEXA}
MIXED_SHAPES |= {39: el.PYRAMID13, 40: el.PRISM15, 41: el.PRISM18, 48: el.HEXA20, 50: el.HEXA27}
MAX_VALUES = MAX_FILE_BYTES // 8


def _from_hdf5(path: Path, name: str) -> np.ndarray:
    import h5py

    from stekfem._readers.hdf5 import open_hdf5, stored_values

    check_file(path, "its data file")
    with open_hdf5(path, f"its data file {path}") as file:
        dataset = file.get(name) if name else None
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf" or not dataset.shape:
            raise InputError(f"its data file {path} has no array of numbers {name!r}. Export both files again.")
        return stored_values(dataset)


def _array(parent: Element, path: Path) -> np.ndarray:
    """The values of the DataItem in `parent`."""
    item = child(parent, "DataItem")
    what, text, form = f"values of <{parent.tag}>", (item.text or "").strip(), item.get("Format", "XML")
    if item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(f"<{parent.tag}> has a computed or referenced DataItem. Export it with plain arrays.")
    shape = counts(item, "Dimensions", limit=MAX_VALUES)
    count = checked_count(math.prod(shape), what, MAX_VALUES)
    kind = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(item.get("DataType") or item.get("NumberType", ""))
    if form == "HDF":
        file, _, name = text.rpartition(":")
        values = _from_hdf5(companion(path, file), name)
    elif form == "Binary" and item.get("Precision", "4") in (("1", "2", "4", "8") if kind else ("4", "8")):
        check_file(raw := companion(path, text), "its data file")
        start = counts(item, "Seek", "0", MAX_FILE_BYTES)[0]
        numbers = BinaryNumbers(raw.read_bytes(), ">" if item.get("Endian") == "Big" else "<", start)
        values = numbers.take(count, (kind or "f") + item.get("Precision", "4"), what)
    else:
        values = TextNumbers(text.encode(), name=f"<{parent.tag}>").values
        values = integers(values, f"the {what}") if kind else values
    if values.size != count:
        raise InputError(f"<{parent.tag}> announces {count} values but has {values.size}. {AGAIN}")
    return values.reshape(shape)


def _points(geometry: Element, path: Path) -> np.ndarray:
    layout = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
    if layout.upper() not in ("XY", "XYZ"):
        raise InputError(f"its geometry has the type {layout}. Export it as XY or XYZ.")
    return _rows(_array(geometry, path), len(layout), "Geometry")


def _rows(values: np.ndarray, width: int, name: str) -> np.ndarray:
    if values.size % width or (values.ndim == 2 and values.shape[1] not in (1, width)):
        raise InputError(f"<{name}> must have {width} values a row, but has the shape {values.shape}. {AGAIN}")
    return values.reshape(-1, width)


def _mixed_blocks(stream: np.ndarray) -> list[Block]:
    """Each cell is its type and its nodes; points and lines have their number of nodes between the two."""
    values, headers, at = stream.data, [], 0
    while at < len(stream):
        shape = MIXED_SHAPES.get(values[at])
        if shape is None:
            raise unsupported(f"cells of XDMF type {values[at]}")
        headers.append(at)
        at += 1 + (values[at] <= 2) + shape.nodes
    if at != len(stream):
        raise InputError(f"the mixed topology ends inside a cell, so it is truncated. {AGAIN}")
    starts = np.array(headers, dtype=np.int64)
    blocks = []
    for code in np.unique(stream[starts]).tolist():
        shape, rows = MIXED_SHAPES[code], np.flatnonzero(stream[starts] == code)
        blocks.append(Block(shape, rows_at(stream, starts[rows] + 1 + (code <= 2), shape.nodes), rows))
    return blocks


def _blocks(grid: Element, path: Path) -> list[Block]:
    topology = child(grid, "Topology")
    name = topology.get("TopologyType") or topology.get("Type", "")
    shape = SHAPES.get(name.lower().replace("_", ""))
    if shape is None and name.lower() != "mixed":
        raise unsupported(f"cells of the type {name!r}")
    nodes = integers(_array(topology, path), "the cells") - counts(topology, "BaseOffset", "0")[0]
    if shape is None:
        blocks = _mixed_blocks(nodes.ravel())
    else:
        nodes = _rows(nodes, shape.nodes, "Topology")
        blocks = [Block(shape, nodes, counted(len(nodes), 0))]
    count = sum(len(block.nodes) for block in blocks)
    if counts(topology, "NumberOfElements", str(count))[0] != count:
        raise InputError(f"<Topology> announces {topology.get('NumberOfElements')} cells but has {count}. {AGAIN}")
    attributes = [attribute for attribute in grid.findall("Attribute") if attribute.get("Center") == "Cell"]
    arrays = {attribute.get("Name", ""): _array(attribute, path).ravel() for attribute in attributes}
    if grid.find("Geometry") is None:  # meshtags, whose type DOLFINx does not state
        arrays = {f"tag {name}": values for name, values in arrays.items()}
    groups = tag_values({name: values for name, values in arrays.items() if len(values) == count})
    return [Block(b.shape, b.nodes, b.numbers, None if groups is None else groups[b.numbers]) for b in blocks]


def read_xdmf(data: bytes, path: Path) -> Elements:
    """Read every grid that has a topology. Those without a geometry of their own tag the mesh's cells or facets."""
    root = parse_xml(data)
    first = child(root, ".//Geometry")
    points = _points(first, path)
    for geometry in root.iter("Geometry"):
        if geometry is not first and not np.array_equal(_points(geometry, path), points, equal_nan=True):
            raise InputError("it holds several different meshes. Export the one that you want to a file of its own.")
    blocks = [block for grid in root.iterfind(".//Grid[Topology]") for block in _blocks(grid, path)]
    return Elements(points, counted(len(points), 0), blocks)
