"""Triangle's and TetGen's `.node` and `.ele`, with boundary markers from the files beside them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.elements import LINE, NO_GROUP, TETRA, TRIANGLE, TRIANGLE6, Block, Elements, unsupported
from stekfem._readers.includes import companion
from stekfem._readers.source import TextNumbers, integers, load, without_comments
from stekfem._readers.topology import facets_of, number_sets


def sibling(path: Path, suffix: str) -> Path:
    """The file of the same mesh with another ending."""
    return companion(path, path.stem + (suffix.upper() if path.suffix.isupper() else suffix))


@contextmanager
def _opened(path: Path) -> Iterator[TextNumbers]:
    data = without_comments(load(path, "its companion"))
    try:
        yield TextNumbers(data)
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def _header(numbers: TextNumbers, *names: str) -> list[int]:
    """The counts on the first line; those left off its end are 0."""
    given = len(numbers.data.lstrip().partition(b"\n")[0].split())
    return [numbers.count(name) if k < max(given, 1) else 0 for k, name in enumerate(names)]


def _marked(rows: np.ndarray, dim: int) -> Block:
    rows = integers(rows, "the boundary facets")
    groups = np.where(rows[:, -1] == 0, NO_GROUP, rows[:, -1])
    return Block(LINE if dim == 2 else TRIANGLE, rows[:, 1 : dim + 1], rows[:, 0], groups)


def _listed_facets(path: Path, dim: int) -> Block | None:
    for suffix in (".edge", ".poly") if dim == 2 else (".face",):
        if not sibling(path, suffix).is_file():
            continue
        with _opened(sibling(path, suffix)) as numbers:
            # A .poly with vertices of its own is the mesher's input, and numbers them otherwise.
            if suffix == ".poly" and _header(numbers, "vertices", "dimensions", "attributes", "markers")[0]:
                continue
            count, marked = numbers.count("facets"), numbers.count("markers")
            if count and marked:
                # Second-order files put edge nodes before the marker.
                width = dim + 2 if suffix == ".poly" else max(dim + 2, numbers.left("f8") // count)
                rows = numbers.table(count, width, "facets")
                # TetGen's -nn puts the two neighbouring cells after it.
                return _marked(rows[:, :-2] if dim == 3 and width in (7, 10) else rows, dim)
    return None


def _facets_by_vertices(points: np.ndarray, first: int, markers: np.ndarray, cells: np.ndarray) -> Block:
    """A boundary edge takes the marker of its ends. A corner has only one side's marker, so the other end decides."""
    edges = facets_of(np.clip(cells[:, :3] - first, 0, len(points) - 1))
    identity = number_sets(edges)
    edges = edges[np.bincount(identity)[identity] == 1]
    bend = np.zeros(len(points), dtype=complex)
    with np.errstate(all="ignore"):  # NaN and degenerate cells are refused later, by name
        along = np.diff((points @ [1, 1j])[edges], axis=1) * [1, -1]
        np.add.at(bend, edges, along / np.abs(along))
    ends = markers[edges]
    straight = np.abs(bend[edges]) < 1e-6
    decided = (ends[:, 0] == ends[:, 1]) | (straight[:, 0] != straight[:, 1])
    marker = np.where(straight[:, 0], ends[:, 0], ends[:, 1]) * decided
    return _marked(np.column_stack([np.arange(len(edges)), edges + first, marker]), 2)


def read_node_ele(path: Path) -> Elements:
    """Read the pair to which `path` belongs."""
    with _opened(sibling(path, ".node")) as numbers:
        count, dim, attributes, marked = _header(numbers, "vertices", "dimensions", "attributes", "markers")
        if dim not in (2, 3):
            raise InputError("the first line must give the number of vertices and then the dimension, 2 or 3.")
        vertices = numbers.table(count, 1 + dim + attributes + marked, "vertices")
        numbers.finish("vertices")
        points, point_numbers = vertices[:, 1 : dim + 1], integers(vertices[:, 0], "the vertex numbers")
    with _opened(sibling(path, ".ele")) as numbers:
        count, width, attributes = _header(numbers, "cells", "vertices of a cell", "attributes")
        if (dim, width) not in ((2, 3), (2, 6), (3, 3), (3, 4), (3, 10)):
            raise unsupported(f"cells of {width} nodes in {dim} dimensions")
        rows = numbers.table(count, 1 + width + attributes, "cells")
        numbers.finish("cells")
        table = integers(rows[:, : width + 1], "the cells")
    # Triangle lists the node opposite each vertex; TetGen's edge nodes are always midpoints.
    shape, columns = {3: (TRIANGLE, [1, 2, 3]), 6: (TRIANGLE6, [1, 2, 3, 6, 4, 5])}.get(width, (TETRA, [1, 2, 3, 4]))
    cells = Block(shape, table[:, columns], table[:, 0])
    if attributes and np.all((np.abs(rows[:, -1]) < 2**31) & (rows[:, -1] == np.floor(rows[:, -1]))):
        cells = replace(cells, groups=rows[:, -1].astype(np.int64))
    facets = _listed_facets(path, shape.dim)
    if facets is None and marked and dim == 2 and count and len(points) and np.all(np.diff(point_numbers) == 1):
        facets = _facets_by_vertices(points, point_numbers[0], integers(vertices[:, -1], "the markers"), cells.nodes)
    return Elements(points, point_numbers, [cells, facets] if facets else [cells])
