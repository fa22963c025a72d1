"""Which files are drawings, and their way to a mesh."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.plane import Shaped
from stekfem._readers.limits import checked_count
from stekfem._readers.source import load

MAX_BYTES = 64 * 2**20  # ezdxf needs thirty times as much memory

_DXF = re.compile(rb"AutoCAD Binary DXF|(999\s*?[\r\n][^\r\n]*\s+)*+0\s+SECTION\s")
_SVG = re.compile(rb"(?>\s*<\?.*?\?>|\s*<!--.*?-->)*+\s*<(!DOCTYPE\s+|\w+:)?svg\b", re.DOTALL)


def drawing_format(path: str | os.PathLike) -> str | None:
    """Either "dxf" or "svg", by the content. The ending counts only where that is damaged."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return None
    with open(path, "rb") as file:
        head = file.read(65536).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    suffix = Path(path).suffix.lower()
    if _DXF.match(head) or suffix == ".dxf" and b"SECTION" in head:
        return "dxf"
    return "svg" if _SVG.match(head) or suffix == ".svg" and head.startswith(b"<") else None


def read_drawing(path: str | os.PathLike, size: float | None) -> Shaped:
    """Read and mesh a file that has a `drawing_format`."""
    try:
        checked_count(os.path.getsize(path), "bytes in a drawing", MAX_BYTES)
        # The readers are imported here to keep their libraries out of the start-up.
        from stekfem._geometry.drawing import mesh_drawing

        if drawing_format(path) == "dxf":
            from stekfem._geometry.dxf import read_dxf as reader
        else:
            from stekfem._geometry.svg import read_svg as reader
        with np.errstate(all="ignore"):  # what is not finite is refused later, with its cause
            drawing = reader(load(Path(path)))
        shaped = mesh_drawing(drawing, size)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    warnings = tuple(f"{os.fspath(path)}: {warning}" for warning in shaped.data.warnings)
    return replace(shaped, data=replace(shaped.data, warnings=warnings))
