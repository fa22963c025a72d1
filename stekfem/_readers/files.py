"""From a file to a checked mesh. No file is ever run."""

import os
from dataclasses import replace
from pathlib import Path

from stekfem._errors import InputError
from stekfem._readers.assemble import assemble
from stekfem._readers.data import MeshData
from stekfem._readers.foreign import kind_by_ending
from stekfem._readers.formats import mesh_elements
from stekfem._readers.limits import MAX_POLYGON_BYTES, checked_count
from stekfem._readers.node_ele import read_node_ele
from stekfem._readers.pieces import settle_pieces
from stekfem._readers.poly import is_mesh_outline, is_poly, mesh_poly
from stekfem._readers.polygon import mesh_polygon
from stekfem._readers.polygon_file import read_polygon
from stekfem._readers.source import AGAIN, decode, load


def _read(path: Path, size: float | None, glue: bool) -> MeshData:
    data = load(path)
    if not data or data.isspace():
        raise InputError(f"it is empty. {AGAIN}")
    poly = path.suffix.lower() == ".poly" and is_poly(data)
    if poly and (size is not None or not is_mesh_outline(path, data)):
        return settle_pieces(mesh_poly(path, data, size))
    elements = read_node_ele(path) if poly else mesh_elements(path, data)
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
        path: A mesh in any format of `formats`, Triangle's `.poly`, or a table or JSON list of vertices.
        size: The typical edge length for a polygon. By default its mesh is as coarse as quality allows.
        glue: Join the pieces of a mesh that touch along matching facets.

    Raises:
        InputError: The file cannot be used. The message names it, the place and the remedy.
    """
    try:
        mesh = _read(Path(path), size, glue)
    except InputError as error:
        kind = kind_by_ending(Path(path)) if os.path.isfile(path) else None
        raise InputError(f"{os.fspath(path)}: {f'by its ending it is {kind}.' if kind else error}") from None
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)}: {error.filename or 'it'} cannot be read ({error.strerror}). "
            "Check its name and permissions."
        ) from None
    return replace(mesh, warnings=tuple(f"{os.fspath(path)}: {warning}" for warning in mesh.warnings))
