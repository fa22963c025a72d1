"""MED, Netgen and legacy VTK, which meshio parses. Here are the checks that it lacks, and the tags."""

import io
import math
import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import NO_GROUP, Block, Elements, counted, tag_values, unsupported
from stekfem._readers.foreign import CONVERT
from stekfem._readers.limits import checked_count
from stekfem._readers.sets import Sets, with_sets
from stekfem._readers.source import AGAIN, decode, integers

_KNOWN = re.compile(
    r"vertex|line3?|triangle6?|quad[89]?|pixel|polygon|tetra(10)?|hexahedron(2[07])?|wedge(1[58])?|pyramid(1[34])?"
    r"|VTK_LAGRANGE_(CURVE|TRIANGLE|QUADRILATERAL|TETRAHEDRON)"
)
_VTK_COUNT = re.compile(rb"(?im)^(POINTS|CELLS|CELL_TYPES|DIMENSIONS)((?:[ \t]+[0-9]{1,18})+)")
_NETGEN_SECTION = re.compile(r"\n([a-z][a-z0-9_]*)[ \t\r]*(?=\n)")


def _parsed(read: Callable[[], meshio.Mesh], kind: str) -> meshio.Mesh:
    """meshio reports on standard error what it skips, and raises whatever a bad file leads to."""
    try:
        with redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:
        if isinstance(error, KeyError) and error.args[0] in ("wedge15", "pyramid13"):
            raise InputError(f"meshio cannot read second-order prisms or pyramids from {kind}. {CONVERT}.") from None
        cause = f"{type(error).__name__}: {error}"[:200].rstrip(": ")
        raise InputError(f"it is {kind} that is truncated, damaged or has unusual cells ({cause}). {AGAIN}") from None


def _elements(mesh: meshio.Mesh, groups: Sequence[np.ndarray | None] | None = None) -> Elements:
    blocks, first = [], 0
    for k, cells in enumerate(mesh.cells):
        nodes = integers(np.asarray(cells.data), "the cells")
        if not _KNOWN.fullmatch(cells.type) or nodes.ndim != 2:
            raise unsupported(f"cells of the type {cells.type}")
        shape = el.shape_with(cells.dim, nodes.shape[1], f"{cells.type} cells of {nodes.shape[1]} nodes")
        if (cells.type == "polygon" and shape.nodes > 4) or (cells.type.startswith("VTK") and shape.nodes > 10):
            raise unsupported(f"{cells.type} cells of {shape.nodes} nodes")
        nodes = nodes[:, [0, 1, 3, 2]] if cells.type == "pixel" else nodes
        blocks.append(Block(shape, nodes, counted(len(nodes), first), groups[k] if groups else None))
        first += len(nodes)
    points = np.asarray(mesh.points)
    return Elements(points if points.ndim == 2 else np.empty((0, 3)), counted(len(points), 0), blocks)


def read_vtk(data: bytes) -> Elements:
    """Read a legacy grid, structured or not."""
    if re.search(rb"(?im)^DATASET\s+POLYDATA", data[:4096]):
        raise InputError("it is a legacy VTK surface (POLYDATA). Save it as a grid (in ParaView: Clean to Grid).")
    stated = {key.upper(): list(map(int, numbers.split())) for key, numbers in _VTK_COUNT.findall(data)}
    checked_count(math.prod(stated.pop(b"DIMENSIONS", [0])), "points")
    if any(max(numbers) > len(data) for numbers in stated.values()):
        raise InputError(f"it announces more points or cells than it has bytes, so it is truncated. {AGAIN}")
    with tempfile.TemporaryDirectory() as folder:  # meshio needs a path, a UTF-8 title and a last line end
        (copy := Path(folder, "mesh.vtk")).write_bytes(re.sub(rb"\n[^\n]*", b"\ntitle", data.lstrip(), count=1) + b"\n")
        mesh = _parsed(lambda: meshio.vtk.read(copy), "a legacy VTK file")
    sizes = [len(cells) for cells in mesh.cells]
    if stated.get(b"CELL_TYPES", [sum(sizes)])[0] != sum(sizes):
        raise unsupported("cells such as voxels or strips, or a truncated list of cells")
    arrays = {name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items()}
    groups = tag_values({name: values for name, values in arrays.items() if len(values) == sum(sizes)})
    return _elements(mesh, None if groups is None else np.split(groups, np.cumsum(sizes)))


def read_med(path: Path) -> Elements:
    """Read a file of one mesh. A family of cells or nodes lists the groups that its members are in."""
    import h5py

    from stekfem._readers.hdf5 import check_stored, open_hdf5

    with open_hdf5(path) as file:
        file.visititems(lambda _, item: check_stored(item) if isinstance(item, h5py.Dataset) else None)
        if len(file["ENS_MAA"]) != 1:
            raise InputError(f"it holds {len(file['ENS_MAA'])} meshes. Export the one that you want by itself.")
        # meshio reads a copy without results, and without the families of no group on which it fails.
        with h5py.File(copy := io.BytesIO(), "w") as bare:
            for name in {"ENS_MAA", "FAS"} & set(file):
                file.copy(name, bare)
            families: list[str] = []
            bare.visit(lambda name: families.append(name) if re.search("/(ELEME|NOEUD)/[^/]+$", name) else None)
            for name in (name for name in families if "GRO" not in bare[name]):
                del bare[name]
        units = next(iter(file["ENS_MAA"].values())).attrs.get("UNI", b"")
    mesh = _parsed(lambda: meshio.med.read(copy), "a MED file")
    elements, sets = _elements(mesh), Sets()
    cells = mesh.cell_data.get("cell_tags", [])
    for found, numbers, groups in (
        (sets.elements, np.concatenate([counted(0), *cells]), mesh.cell_tags),
        (sets.nodes, mesh.point_data.get("point_tags", counted(0)), mesh.point_tags),
    ):
        for family in np.unique(numbers[numbers != 0]).tolist():
            for name in groups.get(family) or [str(abs(family))]:
                found.setdefault(name, []).append(np.flatnonzero(numbers == family))
    unit = (decode(units) if isinstance(units, bytes) else str(units))[:16].strip(" \0")
    return replace(with_sets(elements, sets), unit=unit if unit.isalpha() and unit != "INCONNU" else None)


def read_netgen(data: bytes) -> Elements:
    """Read a `.vol` file up to `endmesh`. meshio gets only the sections that it knows."""
    text, ended, _ = decode(data).partition("\nendmesh")
    parts = _NETGEN_SECTION.split(f"\n{text}\n")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    if not ended and "points" not in sections:
        raise InputError(f"it has no points, so it is truncated. {AGAIN}")

    def rows(name: str) -> list[list[str]]:
        return [line.split() for line in sections.get(name, "").split("\n") if line.strip() and line[0] != "#"][1:]

    known = {name: body for name, body in sections.items() if re.fullmatch(r"dimension|points|\w+elements\w*", name)}
    known = {name: body for name, body in known.items() if name not in ("curvedelements", "pointelements")}
    flat = sections.get("dimension", "").split()[:1] == ["2"]
    if flat and "edgesegmentsgi3" in sections:  # p1 p2 … and last the boundary's index from 0
        lines = [
            f"{int(row[-1]) + 1} 0 {row[0]} {row[1]}"
            for row in rows("edgesegmentsgi3")
            if row[1:] and row[-1].isdecimal()
        ]
        known["edgesegments"] = "\n".join(["", str(len(lines)), *lines, ""])
    elif flat:
        known |= {name: body for name, body in sections.items() if name.startswith("edgesegments")}
    plain = "mesh3d\n" + "".join(f"{name}{body}\n" for name, body in known.items())
    mesh = _parsed(lambda: meshio.netgen.read(io.StringIO(plain)), "a Netgen mesh")
    dim = 2 if flat else 3
    names = {
        (d, int(row[0])): " ".join(row[1:])
        for d, section in ((dim, "materials"), (dim - 1, "bcnames"))
        for row in rows(section)
        if row[0].isdecimal()
    }
    groups = [np.where(np.asarray(index) == 0, NO_GROUP, index) for index in mesh.cell_data.get("netgen:index", [])]
    elements = replace(_elements(mesh, groups), names=names)
    if "curvedelements" in sections and all(block.shape.nodes == block.shape.corners for block in elements.blocks):
        told = "its cells are read as straight. To keep their curves, call SecondOrder() on the mesh before saving it."
        return replace(elements, warnings=(told,))
    return elements
