"""Which files hold a CAD solid or a closed surface, and the way from them to a first mesh."""

import importlib.util
import numbers
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.solid_cells import Solid
from stekfem._geometry.solid_process import run_limited
from stekfem._readers.limits import checked_count

MAX_FILE_BYTES = 256 * 2**20

_CAD = ("STEP", "IGES", "BREP")
_SIGNATURES = {
    "STEP": rb"\A\s*(?:/\*[^*]*\*/\s*)?ISO-10303-21\s*;",
    "IGES": rb"\A[^\n]{72}[SG][ 0]{6}1",
    "BREP": rb"\A\s*(?:DBRep_DrawableShape|CASCADE Topology V)",
    "PLY": rb"(?i)\Aply\s+(?:comment[^\n]*\n\s*)*format\s",
    "STL": rb"(?is)\A\s*solid.{0,1000}?\bfacet\b.{0,200}?\bouter\s+loop",
}
# These could also stand in a file of polygon vertices, so the ending must agree.
_HINTS = {
    "STEP": rb"ISO-10303",
    "IGES": rb"(?m)^.{60,80}[SG] {0,7}\d{1,7}$",
    "BREP": rb"CASCADE Topology",
    "PLY": rb"(?m)^element vertex",
    "OFF": rb"(?im)^[ \t]*(?:ST)?C?N?OFF(?![a-z])",
    "OBJ": rb"(?m)^[ \t]*(?:v(?:[ \t]+\S+){3}|mtllib )",
}
_ENDINGS = {f".{kind.lower()}": kind for kind in _SIGNATURES | _HINTS} | {".stp": "STEP", ".igs": "IGES"}


def solid_format(path: str | os.PathLike[str]) -> str | None:
    """The name of the file's format, or None if it is no solid or surface, or cannot be read."""
    path = Path(path)
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head, length = file.read(65536), os.fstat(file.fileno()).st_size
    except OSError:
        return None
    if length > 84 and length == 84 + 50 * int.from_bytes(head[80:84], "little"):
        return "binary STL"
    # Without its zeros and its mark, UTF-16 or UTF-32 shows its keywords as well.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, text):
            return kind
    kind = _ENDINGS.get(path.suffix.lower(), "")
    if kind in _HINTS and re.search(_HINTS[kind], text):
        return kind
    if kind == "STL" and not re.match(rb"\s*(?:\$MeshFormat|<)", text):
        if re.search(rb"[\1-\10\16-\31]|\0{8}", head):
            return "binary STL"
        if text.lstrip().lower().startswith(b"solid"):
            return kind
    return None


def read_solid(path: str | os.PathLike[str], kind: str, size: float | None = None) -> Solid:
    """Fill the file's solid with tetrahedra, in the coordinates that stand in it.

    Args:
        path: The file.
        kind: Its format, from `solid_format`.
        size: The typical edge length. By default the mesh is as coarse as the shape allows.
    """
    library, module = ("netgen", "solid_netgen") if kind in _CAD else ("tetgen", "surface_filling")
    try:
        if size is not None and not (isinstance(size, numbers.Real) and 0 < size < np.inf):
            raise InputError(f"size must be a positive number, not {size!r}.")
        checked_count(Path(path).stat().st_size, f"bytes of {kind}", MAX_FILE_BYTES)
        if importlib.util.find_spec(library) is None:
            raise InputError(f"{kind} files need the extra cad. Install it: pip install 'stekfem[cad]'")
        solid = run_limited(f"{__package__}.{module}", "mesh_file", Path(path).absolute(), kind, size and float(size))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    warnings = tuple(f"{os.fspath(path)}: {warning}" for warning in solid.data.warnings)
    return replace(solid, data=replace(solid.data, warnings=warnings))
