"""VTK's XML unstructured grids: text, inline or appended, plain or compressed."""

import base64
import binascii
import lzma
import re
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import Block, Elements, counted, rows_at, tag_values, unsupported
from stekfem._readers.limits import MAX_FILE_BYTES
from stekfem._readers.markup import child, counts, parse_xml
from stekfem._readers.source import AGAIN, BinaryNumbers, TextNumbers, integers

# Polygons (7) and Lagrange cells (68 to 71) are told apart by their number of nodes.
SHAPES = {3: [el.LINE], 4: [el.LINE], 21: [el.LINE3], 5: [el.TRIANGLE], 22: [el.TRIANGLE6], 8: [el.QUAD]}
SHAPES |= {9: [el.QUAD], 23: [el.QUAD8], 28: [el.QUAD9], 10: [el.TETRA], 24: [el.TETRA10], 7: [el.TRIANGLE, el.QUAD]}
SHAPES |= {68: [el.LINE, el.LINE3], 69: [el.TRIANGLE, el.TRIANGLE6], 70: [el.QUAD, el.QUAD9]}
SHAPES |= {71: [el.TETRA, el.TETRA10], 1: [el.POINT]}
SHAPES |= {11: [el.HEXA], 12: [el.HEXA], 25: [el.HEXA20], 29: [el.HEXA27], 13: [el.PRISM], 26: [el.PRISM15]}
SHAPES |= {32: [el.PRISM18], 14: [el.PYRAMID], 27: [el.PYRAMID13], 72: [el.HEXA], 73: [el.PRISM]}
OTHER_SHAPES = {7: "polygons", 42: "polyhedra"}
AROUND = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels list their corners row by row
KINDS = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)}
KINDS |= {"Float32": "f4", "Float64": "f8"}


class _Arrays:
    """The file's XML and the means to decode its arrays."""

    def __init__(self, data: bytes) -> None:
        # Raw appended data is no XML, so it is cut out first.
        opening = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        self.appended, self.raw = b"", False
        if opening:
            end = data.rfind(b"</AppendedData>")
            if end < opening.end():
                raise InputError(f"<AppendedData> is not closed, so the file is truncated. {AGAIN}")
            self.appended, self.raw = data[opening.end() : end], b"raw" in opening[1]
            data = data[: opening.end()] + data[end:]
        self.root = parse_xml(data)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self.compressor = self.root.get("compressor", "")
        if self.compressor not in ("", "vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise InputError(f"it is packed by {self.compressor}. Save it with ZLib, LZMA or no compression.")
        self.offsets = [self._offset(array) for array in self.root.iterfind(".//*[@format='appended']")]

    def _offset(self, array: Element) -> int:
        return counts(array, "offset", limit=MAX_FILE_BYTES)[0]

    def _stored(self, array: Element) -> bytes:
        text = (array.text or "").encode()
        if array.get("format") == "appended":
            start = self._offset(array)
            text = self.appended[start : min((offset for offset in self.offsets if offset > start), default=None)]
            if self.raw:
                return text
        # The header and the data may be encoded separately, each with its own padding.
        return b"".join(base64.b64decode(part + b"==") for part in text.split(b"=") if part.strip())

    def _unpacked(self, stored: bytes, expected: int, what: str) -> bytes:
        numbers = BinaryNumbers(stored, self.order)
        if not self.compressor:
            return numbers.take(int(numbers.ints(1, what, self.size)[0]), "u1", what).tobytes()
        parts = []
        for length in numbers.ints(int(numbers.ints(3, what, self.size)[0]), what, self.size).tolist():
            unpacker = zlib.decompressobj() if "ZLib" in self.compressor else lzma.LZMADecompressor()
            # One byte more than is due shows a surplus without unpacking all of it.
            parts.append(unpacker.decompress(numbers.take(length, "u1", what).tobytes(), expected + 1))
            expected -= len(parts[-1])
            if expected < 0:
                break
        return b"".join(parts)

    def read(self, array: Element, count: int) -> np.ndarray:
        """The `count` values of a DataArray."""
        name = f"the array {array.get('Name', 'of points')}"
        what, kind = f"values of {name}", KINDS.get(array.get("type", ""))
        if kind is None:
            raise InputError(f"{name} has the type {array.get('type')!r}, which is no number. {AGAIN}")
        numbers: TextNumbers | BinaryNumbers
        if array.get("format", "ascii") == "ascii":
            numbers = TextNumbers((array.text or "").encode(), name=name)
        else:
            try:
                numbers = BinaryNumbers(self._unpacked(self._stored(array), count * int(kind[1]), what), self.order)
            except (binascii.Error, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{name} is damaged ({error}). {AGAIN}") from None
        values = numbers.take(count, kind, what)
        numbers.finish(what)
        return values if kind[0] == "f" else integers(values, f"the {what}")


def read_vtu(data: bytes) -> Elements:
    """Read a grid of one piece."""
    arrays = _Arrays(data)
    pieces = arrays.root.findall("UnstructuredGrid/Piece")
    if len(pieces) != 1:
        raise InputError(
            f"it is a VTK file of type {arrays.root.get('type')} with {len(pieces)} unstructured pieces. "
            "Save it as one .vtu piece with merged points (in ParaView: Clean to Grid)."
        )
    piece = pieces[0]
    point_count, cell_count = counts(piece, "NumberOfPoints")[0], counts(piece, "NumberOfCells")[0]
    if cell_count == 0:
        return Elements(np.empty((0, 3)), counted(0), [])
    coordinates = child(piece, "Points/DataArray")
    dim = counts(coordinates, "NumberOfComponents", "3", limit=3)[0]
    points = arrays.read(coordinates, point_count * dim).reshape(point_count, dim)

    def cell_array(name: str, count: int) -> np.ndarray:
        return integers(arrays.read(child(piece, f"Cells/DataArray[@Name='{name}']"), count), f"the {name}")

    codes, ends = cell_array("types", cell_count), cell_array("offsets", cell_count)
    widths = np.diff(ends, prepend=0)
    if widths.min() < 1:
        raise InputError(f"the offsets do not ascend at cell {widths.argmin()}. {AGAIN}")
    selections = []
    for code in np.unique(codes).tolist():
        for width in np.unique(widths[codes == code]).tolist():
            shape = next((shape for shape in SHAPES.get(code, []) if shape.nodes == width), None)
            if shape is None:
                raise unsupported(f"{OTHER_SHAPES.get(code, 'cells')} of {width} nodes (VTK type {code})")
            selections.append((code, shape, np.flatnonzero((codes == code) & (widths == width))))
    stream = cell_array("connectivity", int(ends[-1]))
    groups = tag_values(
        {
            array.get("Name", ""): arrays.read(array, cell_count)
            for array in piece.iterfind("CellData/DataArray")
            if array.get("NumberOfComponents", "1") == "1" and array.get("type") in KINDS
        }
    )
    blocks = []
    for code, shape, rows in selections:
        nodes = rows_at(stream, ends[rows] - shape.nodes, shape.nodes)
        nodes = nodes[:, AROUND.get(code, slice(None))]
        blocks.append(Block(shape, nodes, rows, None if groups is None else groups[rows]))
    return Elements(points, counted(point_count, 0), blocks)
