"""Which reader a file goes to. Its content decides, and no file is ever run."""

import os
import re
from dataclasses import replace
from pathlib import Path

from stekfem._errors import InputError
from stekfem._readers import freefem
from stekfem._readers.assemble import assemble
from stekfem._readers.data import MeshData
from stekfem._readers.elements import Elements
from stekfem._readers.gmsh import read_gmsh
from stekfem._readers.limits import MAX_POLYGON_BYTES, checked_count
from stekfem._readers.medit import read_medit, read_medit_binary
from stekfem._readers.node_ele import read_node_ele
from stekfem._readers.pieces import settle_pieces
from stekfem._readers.polygon import mesh_polygon
from stekfem._readers.polygon_file import read_polygon
from stekfem._readers.source import AGAIN, decode, load, without_comments

_SCRIPT = re.compile(
    rb"(?m)(?:^|;)[ \t]*(?:(?:Point|Line|Circle|Rectangle|Disk|Box|Sphere|(?:Plane|Physical) \w+) ?\([^)\n]*\) *="
    rb'|SetFactory ?\(|(?:Merge|Include|(?:NonBlocking)?System(?:Call)?) *\(?(?:"|Str|Sprintf)|Mesh\.\w+ *=)'
)
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file. Name the .xdmf file that goes with it",
    b"PK\x03\x04": "a spreadsheet or a ZIP archive. Save the sheet as CSV, or unpack the archive",
    b"\x1f\x8b": "packed with gzip. Unpack it",
    b"# vtk DataFile": "a legacy VTK file. Save it as .vtu",
    b"$NOD": "in Gmsh's format 1. Export it in format 4.1 or 2.2",
}


def _mesh_elements(path: Path, data: bytes) -> Elements | None:
    """The content of a mesh file, or None for what can only be a polygon."""
    head, suffix = data[:65536].lstrip(), path.suffix.lower()
    if re.search(rb"(?m)^[ \t]*\$MeshFormat", head):
        return read_gmsh(data)
    # The XML readers are imported here to keep their modules out of the start-up.
    if head.startswith(b"<") and b"<VTKFile" in head:
        from stekfem._readers.vtu import read_vtu

        return read_vtu(data)
    if head.startswith(b"<") and b"<Xdmf" in head:
        from stekfem._readers.xdmf import read_xdmf

        return read_xdmf(data, path.parent)
    if without_comments(head).lstrip().lower().startswith((b"meshversionformatted", b"dimension ")) and (
        suffix == ".mesh" or b"MeshVersionFormatted" in head
    ):
        return read_medit(data)
    if re.match(rb"\x01\0\0\0[\1-\4]\0\0\0|\0\0\0\x01\0\0\0[\1-\4]", data):
        return read_medit_binary(data)
    for mark, kind in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"it is {kind}.")
    if script := _SCRIPT.search(head):
        raise InputError(
            f"it is a Gmsh script ({decode(script[0]).strip('; \t')!r}), and scripts are never run. "
            "If you trust it, mesh it with Gmsh (gmsh -2 or -3) and give the .msh file."
        )
    if suffix in (".node", ".ele"):
        return read_node_ele(path)
    if freefem.has_freefem_layout(data) or (suffix == ".msh" and freefem.HEADER.match(data)):
        return freefem.read_freefem(data)
    if b"\0" in head or head.startswith((b"<", b"$Mesh")):
        raise InputError(f"it is truncated, or in none of the formats Gmsh, XDMF, VTU and Medit. {AGAIN}")
    return None


def _read(path: Path, size: float | None, glue: bool) -> MeshData:
    data = load(path)
    if not data or data.isspace():
        raise InputError(f"it is empty. {AGAIN}")
    elements = _mesh_elements(path, data)
    if elements is None:
        checked_count(len(data), "bytes in a polygon file", MAX_POLYGON_BYTES)
        polygon = read_polygon(decode(data))
        mesh = mesh_polygon(polygon.vertices, polygon.holes, size)
        return replace(mesh, precision=polygon.precision, warnings=polygon.warnings)
    if size is not None:
        raise InputError("it is a mesh already, and a size applies only to polygons. Leave the size out.")
    del data  # a large file is as big as its mesh, and the checks need the room
    mesh = assemble(elements)
    del elements
    return settle_pieces(mesh, glue)


def read(path: str | os.PathLike[str], size: float | None = None, *, glue: bool = False) -> MeshData:
    """Read a mesh file, or read and mesh a file of polygon vertices.

    Args:
        path: A Gmsh, XDMF, VTU, Medit, FreeFEM or Triangle file, or a text file with one vertex a row.
        size: The typical edge length for a polygon. By default its mesh is as coarse as quality allows.
        glue: Join the pieces of a mesh that touch along matching facets.

    Raises:
        InputError: The file cannot be used. The message names it, the place and the remedy.
    """
    try:
        mesh = _read(Path(path), size, glue)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)}: {error.filename or 'it'} cannot be read ({error.strerror}). "
            "Check its name and permissions."
        ) from None
    return replace(mesh, warnings=tuple(f"{os.fspath(path)}: {warning}" for warning in mesh.warnings))
