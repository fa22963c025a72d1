"""Mesh a CAD solid with Netgen, as coarsely as its curved cells allow. Only the child process imports this."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from netgen import meshing, occ

from stekfem._errors import InputError
from stekfem._geometry.solid_cells import Solid, check_size, facet_values, numbered_tags, tagged_mesh, volumes
from stekfem._geometry.solid_shapes import Shape, distinct, load_shape
from stekfem._geometry.solid_skin import (
    Skin,
    interpolation,
    keys,
    knife_edges,
    look_up,
    misplaced_volumes,
    nodes_of,
    skin_of,
    turns,
)
from stekfem._geometry.solid_splitting import split_flat
from stekfem._geometry.solid_tips import origins, ways_to_cut
from stekfem._geometry.solid_untangling import CurvedCells, untangled
from stekfem._readers.checks import place
from stekfem._readers.topology import EDGES, OPPOSITE, facets_of

# Netgen's parameters, from the coarsest on; the next are tried when it fails. The first is the number of cells along
# a radius of curvature. A thin curved wall needs many, or the flat triangles of its two sides cross.
SETTINGS = tuple(
    {"curvaturesafety": curvature, "segmentsperedge": segments, "grading": grading, "closeedgefac": close}
    for curvature, segments, grading, close in (
        (1.0, 0.3, 0.9, None),
        (1.4, 0.3, 0.9, None),
        (2.0, 0.5, 0.7, None),
        (3.5, 0.5, 0.6, None),
        (6.0, 1.0, 0.5, None),
        (3.0, 1.0, 0.3, 1.0),
        (12.0, 1.0, 0.5, None),
    )
)
SHRINKING = (0.5, 0.35, 0.25, 0.2)  # of the cells around faults, after each mesh of one setting
MAX_TURN = np.radians(55)  # of a triangle's normal from its mean; Netgen's projection folds it at about 65°
REGULAR = 0.02  # the least Jacobian determinant of a cell, over its mean, that needs no repair
DEGREES = range(3, 11)
MAX_SHAPE_BYTES = 2**29  # the degree is lowered to keep the nodes within this
# The misplaced share of the volume, with both sides of a face counted as positive. In the volume, and so in an
# eigenvalue, they cancel to about a hundredth of that.
AIM = 1e-8  # the degree is the least that reaches this
TOLERATED = 1e-6  # above this the mesh is refined
WARNED = 1e-5
FEW_CELLS = 3000  # with more, the cost of each counts: the aim is 50 times wider, and no finer setting is tried


@dataclass(frozen=True)
class _Draft:
    """Netgen's straight cells, and the faces that they must be bent onto.

    Attributes:
        points: The vertices.
        cells: With ascending vertices.
        bodies: The solid that each cell lies in.
        skin: The faces.
        errors: The misplaced share of the volume at each of its triangles.
        turns: How far the normal of each strays from its mean.
        knives: The edges at which two faces meet at an angle of 0.
        samples: A point well within each face.
    """

    points: np.ndarray
    cells: np.ndarray
    bodies: np.ndarray
    skin: Skin
    errors: np.ndarray
    turns: np.ndarray
    knives: np.ndarray
    samples: dict[int, np.ndarray]

    def coarse_places(self) -> list[np.ndarray]:
        """The vertices of the triangles that turn too far, or make most of too large an error."""
        coarse, order = (self.turns > MAX_TURN) & ~self.skin.planes.any(axis=1), np.argsort(self.errors)
        coarse[order] |= (np.cumsum(self.errors[order]) > TOLERATED / 2) & (self.errors.sum() > TOLERATED)
        return list(self.points[self.skin.triangles[coarse]])


@dataclass(frozen=True)
class _Attempt:
    """A draft's cells after splitting and bending, with their skin and the solid that each lies in."""

    draft: _Draft
    mesh: CurvedCells
    skin: Skin
    bodies: np.ndarray

    @property
    def error(self) -> float:
        return self.draft.errors.sum()


def mesh_file(path: Path, kind: str, size: float | None) -> Solid:
    """Mesh a STEP, IGES or BREP file."""
    shape = load_shape(path, kind)
    volume = sum(solid.mass for solid in shape.solids.solids)
    check_size(size, volume * shape.to_file**3)
    trouble = "Netgen cannot mesh it"
    for setting in SETTINGS:
        for pieces in ways_to_cut(shape.solids):
            attempts = list(
                _attempts(shape, pieces, setting | ({"maxh": size / shape.to_file} if size else {}), volume)
            )
            if unfolded := [attempt for attempt in attempts if attempt.mesh.regularity.min() > 0]:
                best = min(unfolded, key=_shortfall)
                if best.error <= WARNED or setting is SETTINGS[-1] or len(best.mesh.cells) > FEW_CELLS:
                    return _finished(shape, pieces, best)
            if attempts:
                mesh = attempts[-1].mesh
                worst = mesh.points[mesh.cells[mesh.regularity.argmin()]].mean(axis=0)
                trouble = f"its curved cells fold near {place(worst * shape.to_file)}"
                break
    raise InputError(f"{trouble}. Remove its slivers in the CAD program, or give a smaller size.")


def _shortfall(attempt: _Attempt) -> float:
    return max(attempt.error / TOLERATED, REGULAR / attempt.mesh.regularity.min(), 1)


def _attempts(shape: Shape, pieces: occ.TopoDS_Shape, setting: dict, volume: float) -> Iterator[_Attempt]:
    """Meshes that are ever finer around the faults of those before, until one has none."""
    geometry = occ.OCCGeometry(pieces)
    for shrinking in SHRINKING:
        if (draft := _draft(geometry, setting, volume)) is None:
            return
        # Bending the cells costs the most, so the faces are put right first.
        for finer in SHRINKING:
            if not (places := draft.coarse_places()):
                break
            _restrict(geometry, places, finer)
            if (better := _draft(geometry, setting, volume)) is None:
                break
            draft = better
        points, cells, parents, skin = split_flat(draft.points, draft.cells, draft.skin)
        mesh = untangled(points, cells, skin)
        yield _Attempt(draft, mesh, skin, draft.bodies[parents])
        if (regular := mesh.regularity >= REGULAR).all():
            return
        # An angle of 0 may be that of a crevice, which does no harm: then some cell at the edge is regular.
        if len(knives := draft.knives[~np.isin(keys(draft.knives), keys(cells[regular][:, EDGES[3]]))]):
            raise InputError(
                f"two faces meet at an angle of 0 at {place(points[knives[0, 0]] * shape.to_file)}, and no cell "
                "fits such a knife edge. Blunt it in the CAD program."
            )
        _restrict(geometry, list(mesh.points[cells[~regular]]), shrinking)


def _restrict(geometry: occ.OCCGeometry, simplices: list[np.ndarray], shrinking: float) -> None:
    """Make later meshes finer than these simplices, by this factor, around them."""
    for vertices in simplices:
        pairs = np.array(list(itertools.combinations(vertices, 2)))
        length = np.linalg.norm(np.diff(pairs, axis=1), axis=2).mean()
        for point in (*vertices, *pairs.mean(axis=1)):
            geometry.RestrictH(meshing.Pnt(*point), shrinking * length)


def _draft(geometry: occ.OCCGeometry, setting: dict, volume: float) -> _Draft | None:
    """None if Netgen fails, which it may do in silence."""
    try:
        mesh = geometry.GenerateMesh(**setting)
    except meshing.NgException:
        return None
    if not mesh.ne:
        return None
    points = np.array(mesh.Coordinates())
    (cells, bodies), (triangles, descriptors), (seams, _) = (
        (table["nodes"][:, :width].astype(np.int64) - 1, table["index"] - 1)
        for table, width in (
            (mesh.Elements3D().NumPy(), 4),
            (mesh.Elements2D().NumPy(), 3),
            (mesh.Elements1D().NumPy(), 2),
        )
    )
    triangles, first = np.unique(np.sort(triangles), axis=0, return_index=True)
    faces = np.array([descriptor.surfnr - 1 for descriptor in mesh.FaceDescriptors()])[descriptors[first]]
    if not _fills(points, cells, triangles):
        return None

    affordable = (d for d in DEGREES[::-1] if 24 * len(nodes_of(3, d)) * len(cells) <= MAX_SHAPE_BYTES)
    top = next(affordable, DEGREES[0])
    try:
        patches = _patches(mesh, cells, triangles, top)
    except meshing.NgException:
        return None
    # The last term of a series stands for the rest of it.
    for degree in range(min(DEGREES[0], top - 1), top):
        errors = misplaced_volumes(patches, top, degree) / volume
        if errors.sum() <= AIM * (1 if len(cells) <= FEW_CELLS else 50) and degree in DEGREES:
            patches = interpolation(top, nodes_of(2, degree)) @ patches
            break
    else:
        degree = top
    skin = skin_of(triangles, patches, degree, faces, np.unique(np.sort(seams), axis=0))
    knives = knife_edges(triangles, patches, degree)
    centres = (interpolation(degree, np.full((1, 3), 1 / 3)) @ patches)[:, 0]
    by_size = np.argsort(np.linalg.norm(patches[:, :3] - centres[:, None], axis=2).min(axis=1))
    samples = dict(zip(faces[by_size], centres[by_size], strict=True))
    return _Draft(points, np.sort(cells), bodies, skin, errors, turns(patches, degree), knives, samples)


def _fills(points: np.ndarray, cells: np.ndarray, triangles: np.ndarray) -> bool:
    """Whether the cells turn the same way, meet all triangles, and leave no void."""
    facets, counts = np.unique(np.sort(facets_of(cells)), axis=0, return_counts=True)
    signs = np.sign(volumes(points[cells]))
    return bool(
        abs(signs.sum()) == len(cells)
        and counts.max() <= 2
        and (look_up(triangles, facets[counts == 1]) >= 0).all()
        and (look_up(facets, triangles) >= 0).all()
    )


def _patches(mesh: meshing.Mesh, cells: np.ndarray, triangles: np.ndarray, degree: int) -> np.ndarray:
    """The true points at the nodes of each triangle. Netgen maps only whole cells, so they are read off those."""
    mesh.Curve(degree)
    nodes = nodes_of(2, degree)
    patches = np.zeros((len(triangles), len(nodes), 3))
    mapped = np.zeros((len(cells), len(nodes), 3))
    for side, local in enumerate(OPPOSITE[3]):
        # Netgen's reference coordinates are the first three barycentric ones.
        mesh.CalcElementMapping(np.ascontiguousarray(np.insert(nodes, side, 0, axis=1)[:, :3]), mapped)
        rows = look_up(triangles, np.sort(cells[:, local]))
        ranks = cells[:, local].argsort(axis=1).argsort(axis=1)
        for order in itertools.permutations(range(3)):
            alike = (rows >= 0) & (ranks == order).all(axis=1)
            patches[rows[alike]] = interpolation(degree, nodes[:, order]) @ mapped[alike]
    return patches


def _finished(shape: Shape, pieces: occ.TopoDS_Shape, attempt: _Attempt) -> Solid:
    mesh, skin, degree, warnings = attempt.mesh, attempt.skin, attempt.skin.degree, shape.warnings
    if attempt.error > WARNED:
        warnings += (
            f"its curved faces are followed only to {attempt.error:.0e} of its volume, which the error bars leave out; "
            "a smaller size improves that.",
        )
    faces, solids = distinct(shape.solids.faces), distinct(shape.solids.solids)
    by_size = np.argsort(np.abs(volumes(mesh.points[mesh.cells])))
    inner = dict(zip(attempt.bodies[by_size], mesh.points[mesh.cells[by_size]].mean(axis=1), strict=True))
    data = tagged_mesh(
        mesh.points * shape.to_file,
        mesh.cells,
        facet_values(
            mesh.cells, skin.triangles, origins(distinct(pieces.faces), attempt.draft.samples, faces)[skin.faces]
        ),
        numbered_tags([face.name for face in faces]),
        origins(distinct(pieces.solids), inner, solids)[attempt.bodies],
        numbered_tags([solid.name for solid in solids]),
    )
    data = replace(data, unit=shape.unit, warnings=warnings + data.warnings)
    if not len(mesh.curved):
        return Solid(data)
    nodes = nodes_of(3, degree) @ data.points[data.cells]
    nodes[mesh.curved] += mesh.bends * shape.to_file
    return Solid(data, degree, nodes)
