"""A CAD file as solids that share the faces where they touch. Only the child process imports this."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from netgen import occ

from stekfem._errors import InputError
from stekfem._geometry.solid_files import checked_unit
from stekfem._readers.checks import place
from stekfem._readers.source import load

# Netgen and its kernel have absolute tolerances, made for parts whose extent lies in this range.
EXTENTS = (1.0, 1e4)
SEWING_GAPS = (1e-7, 1e-6, 1e-5, 1e-4)  # over the extent; loose faces are joined at the least that closes them


@dataclass(frozen=True)
class Shape:
    """Solids in the kernel's coordinates. Multiplied by `to_file`, these are the file's."""

    solids: occ.TopoDS_Shape
    to_file: float
    unit: str | None
    warnings: tuple[str, ...]


def load_shape(path: Path, kind: str) -> Shape:
    """Read a STEP, IGES or BREP file."""
    data = load(path)
    unit = checked_unit(data, kind)
    # The kernel gets the very bytes that were checked, under an ending that it knows.
    copy = Path(f"solid.{kind.lower()}")
    copy.write_bytes(data)
    try:
        shape = occ.OCCGeometry(str(copy)).shape
    except Exception:
        raise InputError(f"it is damaged {kind}, or holds no shape. Export it again, as a solid.") from None
    if not len(shape.faces):
        raise InputError("it holds no solid and no face. Export it again, as a solid.")
    extent = extent_of(shape)
    zoom = 1.0 if EXTENTS[0] <= extent <= EXTENTS[1] else 2.0 ** round(math.log2(100 / extent))
    if zoom != 1:
        shape = shape.Scale(occ.Pnt(0, 0, 0), zoom)
    to_file, warnings = 1 / (zoom * unit.millimetres), unit.warnings

    solids = list(shape.solids)
    held = {face for solid in solids for face in solid.faces}
    if loose := [face for face in distinct(shape.faces) if face not in held]:
        try:
            sewn, gap = _sewn(loose, to_file)
        except InputError:
            if not solids:
                raise
            warnings += (f"{len(loose)} faces that bound no solid are left out.",)
        else:
            solids += sewn
            if gap > SEWING_GAPS[1]:
                warnings += (f"gaps of up to {gap * extent * zoom * to_file:.1g} between its faces were closed.",)
    for solid in solids:
        if (gap_at := _gap(solid)) is not None:
            raise _leak(gap_at * to_file)
    solids = [solid if solid.mass > 0 else _named(solid.Reversed(), solid.name) for solid in solids]
    whole = solids[0] if len(solids) == 1 else occ.Glue(solids)
    if sum(solid.mass for solid in whole.solids) < (1 - 1e-6) * sum(solid.mass for solid in solids):
        warnings += ("its solids overlap; the domain is their union, and each overlap is a region of its own.",)
    return Shape(whole, to_file, unit.name, warnings)


def distinct(shapes: occ.ListOfShapes) -> list[occ.TopoDS_Shape]:
    """Each shape once, in the order in which Netgen numbers them."""
    return list(dict.fromkeys(shapes))


def coordinates(point: occ.gp_Pnt) -> np.ndarray:
    return np.array([point.x, point.y, point.z])


def middle(edge: occ.Edge) -> np.ndarray:
    return coordinates(edge.Value(sum(edge.parameter_interval) / 2))


def _named(shape: occ.TopoDS_Shape, name: str | None) -> occ.TopoDS_Shape:
    shape.name = name
    return shape


def extent_of(shape: occ.TopoDS_Shape) -> float:
    low, high = map(coordinates, shape.bounding_box)
    if not 0 < (extent := float(np.linalg.norm(high - low))) < 1e50:
        raise InputError("it has a face without bounds. Export it again, as a solid.")
    return extent


def _gap(shape: occ.TopoDS_Shape) -> np.ndarray | None:
    """A point on an edge that has a face on one side only. An edge without length, as at a pole, needs no more."""
    sides = Counter(edge for face in shape.faces for wire in face.wires for edge in wire.edges)
    least = SEWING_GAPS[0] * extent_of(shape)
    for edge, count in sides.items():
        if count == 1 and edge.mass > least:
            return middle(edge)
    return None


def _leak(point: np.ndarray) -> InputError:
    return InputError(
        f"its faces enclose no solid: there is a hole at the edge through {place(point)}. "
        "Close it in the CAD program, and export a solid."
    )


def _sewn(faces: list[occ.TopoDS_Shape], to_file: float) -> tuple[list[occ.TopoDS_Shape], float]:
    """The solids that loose faces enclose, which is all that most IGES files hold, and the gap that was closed."""
    extent = extent_of(occ.Compound(faces))
    for gap in SEWING_GAPS:
        sewn = occ.Sew(faces, gap * extent)
        if (gap_at := _gap(sewn)) is None:
            break
    if gap_at is not None:
        raise _leak(gap_at * to_file)
    in_shells = {face for shell in sewn.shells for face in shell.faces}
    shells = [*sewn.shells, *(face for face in sewn.faces if face not in in_shells)]  # a sphere is a single face
    filled = [solid if solid.mass > 0 else solid.Reversed() for solid in map(occ.Solid, shells)]
    solids: list[occ.TopoDS_Shape] = []
    for solid in sorted(filled, key=lambda solid: -solid.mass):
        for index, outer in enumerate(solids):
            if outer.Distance(solid) == 0 and abs((outer * solid).mass / solid.mass - 1) < 1e-6:  # a cavity
                solids[index] = outer - solid
                break
        else:
            solids.append(solid)
    return solids, gap
