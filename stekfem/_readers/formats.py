"""Which reader a mesh file goes to. Its content decides. Readers are imported on demand, for a quick start."""

import re
from pathlib import Path

from stekfem._errors import InputError
from stekfem._readers import freefem
from stekfem._readers.elements import Elements
from stekfem._readers.foreign import refuse_foreign
from stekfem._readers.gmsh import read_gmsh
from stekfem._readers.medit import read_medit, read_medit_binary
from stekfem._readers.node_ele import read_node_ele
from stekfem._readers.source import AGAIN, without_comments

_ABAQUS = re.compile(rb"(?im)^[ \t]*\*((node|element|part|include)[ \t]*,|node[ \t\r]*\n(?=[^\n]*,|\s*\*\*))")
_NASTRAN = re.compile(rb"(?im)^[ \t]*(BEGIN +BULK|CEND\b|GRID\*?[ \t,]+[0-9]+[ \t,][^\n]*\.|INCLUDE[ \t]+')")
_FLUENT = re.compile(rb"(?m)^[ \t]*\(\s*(20|30)?10\s*\(\s*[0-9a-f]+\s+[0-9a-f]+\s+[0-9a-f]+\s")


def _in_hdf5(path: Path) -> Elements:
    from stekfem._readers.hdf5 import open_hdf5

    with open_hdf5(path) as file:
        names = set(file)
    if "ENS_MAA" in names:
        from stekfem._readers.through_meshio import read_med

        return read_med(path)
    if any(name.startswith("connect") for name in names):
        from stekfem._readers.exodus import read_exodus

        return read_exodus(path, classic=False)
    raise InputError("it is an HDF5 file, but neither MED nor Exodus. Name the .xdmf file that goes with it.")


def _marked(path: Path, data: bytes, head: bytes) -> Elements | None:
    """The formats that start with a mark of their own."""
    if head.startswith(b"\x89HDF"):
        return _in_hdf5(path)
    if head.startswith((b"CDF\1", b"CDF\2")):
        from stekfem._readers.exodus import read_exodus

        return read_exodus(path, classic=True)
    if re.search(rb"(?m)^[ \t]*\$MeshFormat", head):
        return read_gmsh(data)
    if head.startswith(b"<") and b"<VTKFile" in head:
        from stekfem._readers.vtu import read_vtu

        return read_vtu(data)
    if head.startswith(b"<") and b"<Xdmf" in head:
        from stekfem._readers.xdmf import read_xdmf

        return read_xdmf(data, path)
    if head.startswith(b"# vtk DataFile"):
        from stekfem._readers.through_meshio import read_vtk

        return read_vtk(data)
    start = without_comments(head).lstrip().lower()
    if start.startswith(b"mesh3d"):
        from stekfem._readers.through_meshio import read_netgen

        return read_netgen(data)
    if start.startswith((b"meshversionformatted", b"dimension ")) and (
        path.suffix.lower() == ".mesh" or b"MeshVersionFormatted" in head
    ):
        return read_medit(data)
    if re.match(rb"\x01\0\0\0[\1-\4]\0\0\0|\0\0\0\x01\0\0\0[\1-\4]", data):
        return read_medit_binary(data)
    return None


def mesh_elements(path: Path, data: bytes) -> Elements | None:
    """The content of a mesh file, or None for what can only be a polygon."""
    head, suffix = data[:65536].lstrip(), path.suffix.lower()
    if elements := _marked(path, data, head):
        return elements
    refuse_foreign(head)
    if _ABAQUS.search(data if suffix == ".inp" else head):
        from stekfem._readers.abaqus import read_abaqus

        return read_abaqus(path, data)
    if _NASTRAN.search(data if suffix in (".bdf", ".nas", ".fem") else head):
        from stekfem._readers.nastran import read_nastran

        return read_nastran(path, data)
    if head.startswith(b"(") and _FLUENT.search(data):
        from stekfem._readers.fluent import read_fluent

        return read_fluent(data)
    if suffix in (".node", ".ele"):
        return read_node_ele(path)
    if freefem.has_freefem_layout(data) or (suffix == ".msh" and freefem.HEADER.match(data)):
        return freefem.read_freefem(data)
    if b"\0" in head or head.startswith((b"<", b"$Mesh")):
        raise InputError(f"it is truncated, or in none of the formats that are read. {AGAIN}")
    return None
