"""The pieces of a mesh, which are its cells as shared facets join them: kept apart, or glued."""

from dataclasses import replace

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.checks import check_facets, orientations, place
from stekfem._readers.contacts import Contacts, find_contacts
from stekfem._readers.data import MeshData
from stekfem._readers.topology import OPPOSITE, components, facets_at, facets_of, label_items, neighbours, number_sets

GLUE = "--glue (in Python: domains.read(..., glue=True))"
SHARE_NODES = "mesh the parts together so that they share their nodes (in Gmsh: BooleanFragments or Coherence)"


def _near(mesh: MeshData, facet: int) -> str:
    return place(mesh.points[facets_at(mesh.cells, np.array([facet]))[0]].mean(axis=0))


def _unpinched(mesh: MeshData, inner: np.ndarray, outer: np.ndarray) -> MeshData:
    """Give a vertex one copy for each group of cells that facets join around it: nothing passes through a point."""
    width, flat = mesh.cells.shape[1], mesh.cells.ravel()
    on_boundary = np.zeros(len(mesh.points), dtype=bool)
    on_boundary[facets_at(mesh.cells, outer)] = True
    corners = np.flatnonzero(on_boundary[flat])
    inner = inner[on_boundary[mesh.cells].any(axis=1)[inner[:, 0] // width]]
    sides = []
    for facet in inner.T:
        own = (facet - facet % width)[:, None] + OPPOSITE[width - 1][facet % width]
        own = np.take_along_axis(own, flat[own].argsort(axis=1), axis=1)
        sides.append(np.searchsorted(corners, own[on_boundary[flat[own]]]))
    fans = components(len(corners), np.column_stack(sides))
    vertices = np.zeros(fans.max() + 1, dtype=np.int64)
    vertices[fans] = flat[corners]
    copies = np.setdiff1d(np.arange(len(vertices)), np.unique(vertices, return_index=True)[1])
    if len(copies) == 0:
        return mesh
    points, flat = np.vstack([mesh.points, mesh.points[vertices[copies]]]), flat.copy()
    vertices[copies] = len(mesh.points) + np.arange(len(copies))
    flat[corners] = vertices[fans]
    return replace(mesh, points=points, cells=flat.reshape(-1, width))


def _pinched_edges(mesh: MeshData, outer: np.ndarray) -> list[str]:
    """An edge in four boundary facets whose ends both lie in solid material cannot be doubled."""
    if mesh.points.shape[1] == 2:
        return []
    edges = facets_of(facets_at(mesh.cells, outer))
    numbers = number_sets(edges)
    return [
        f"the solid meets itself along the edge {place(mesh.points[edge])}, and is solved as joined there although an "
        "edge joins nothing. Mesh so that this edge has a node in its middle."
        for edge in edges[np.bincount(numbers)[numbers] > 2][:1]
    ]


def _glued(mesh: MeshData, pairs: np.ndarray, twins: np.ndarray, joined_before: int) -> MeshData:
    """Merge the `twins`, which are the vertices of the facets in `pairs`."""
    merged = components(len(mesh.points), twins.reshape(-1, 2)).astype(np.int64)
    points, cells = mesh.points[np.unique(merged, return_index=True)[1]], merged[mesh.cells]
    numbers, facets = np.arange(len(cells)), number_sets(facets_of(cells))
    check_facets(points, cells, numbers, orientations(points, cells, numbers), facets)
    if len(facets) - facets.max() - 1 > joined_before + len(np.unique(facets[pairs])):
        raise InputError(
            "gluing would close a slit that is only one cell long and ends on another piece. Mesh the slit finer."
        )
    # A glued facet is in the groups of both its sides.
    old = mesh.facet_labels.ravel()
    labels, new = label_items(len(facets), facets[old > 0], old[old > 0].astype(np.int64))
    boundaries = {
        tag: tuple(sorted({label for before in own for label in new.get(before, ())}))
        for tag, own in mesh.boundaries.items()
    }
    glued = set(np.unique(labels[facets[pairs]]).tolist())
    inside = [tag for tag, own in boundaries.items() if glued.intersection(own)]
    told = (
        f"glued facets keep their tags ({', '.join(inside[:6])}), so a condition on those also acts inside the domain."
    )
    nodes = mesh.nodes
    if nodes is not None:
        nodes = np.concatenate([points[cells], nodes[:, cells.shape[1] :]], axis=1)
    facet_labels, warnings = labels[facets].reshape(cells.shape), mesh.warnings + (told,) * bool(inside)
    return replace(
        mesh,
        points=points,
        cells=cells,
        facet_labels=facet_labels,
        boundaries=boundaries,
        nodes=nodes,
        warnings=warnings,
    )


def _between(pieces: np.ndarray, pairs: np.ndarray, width: int) -> np.ndarray:
    return pieces[pairs[:, 0] // width] != pieces[pairs[:, 1] // width]


def _warnings(mesh: MeshData, contacts: Contacts, pieces: np.ndarray, glue: bool) -> list[str]:
    width, found = mesh.cells.shape[1], []
    apart = _between(pieces, contacts.others, width)
    unmatched = np.vstack([contacts.others[apart], contacts.grazing[_between(pieces, contacts.grazing, width)]])
    matched = contacts.matching[_between(pieces, contacts.matching, width)]
    if len(unmatched):
        cause = f"pieces touch near {_near(mesh, unmatched[0, 0])}, where their facets do not match"
        if glue:
            raise InputError(f"{cause} (hanging nodes), so they cannot be glued. To join them, {SHARE_NODES}.")
        found.append(f"{cause}. They are solved apart, and --glue cannot join them: for that, {SHARE_NODES}.")
    elif len(matched) and not glue:
        if pieces.max() + 1 == len(mesh.cells):
            raise InputError(f"every cell has vertices of its own, so no two are joined. Merge them with {GLUE}.")
        found.append(
            f"of its {pieces.max() + 1} pieces, some touch without sharing their vertices, as near "
            f"{_near(mesh, matched[0, 0])}. They are solved apart. To join them, use {GLUE}."
        )
    if not apart.all():
        found.append(
            f"it has hanging nodes near {_near(mesh, contacts.others[~apart][0, 0])}: facets lie on each other without "
            "matching. That is solved as a slit, and --glue cannot close it. If none is meant, mesh without them."
        )
    if not contacts.complete:
        found.append("its cells are too long and thin for all of them to be checked for overlaps and touching pieces.")
    return found


def settle_pieces(mesh: MeshData, glue: bool = False) -> MeshData:
    """Refuse overlaps, warn of pieces that touch or glue them, and part what meets only in a vertex or an edge.

    Cells keep their order and the order of their vertices. For bare arrays, pass `from_arrays(points, cells)`.
    """
    width = mesh.cells.shape[1]
    inner, outer = neighbours(mesh.cells)
    mesh = _unpinched(mesh, inner, outer)
    contacts = find_contacts(mesh, outer)
    touches = len(contacts.matching) or len(contacts.others) or len(contacts.grazing)
    pieces = components(len(mesh.cells), inner // width) if touches else np.zeros(0, int)
    warnings = _warnings(mesh, contacts, pieces, glue)
    if glue and (between := _between(pieces, contacts.matching, width)).any():
        mesh = _glued(mesh, contacts.matching[between], contacts.twins[between], len(inner))
        outer = np.setdiff1d(outer, contacts.matching[between])
    return replace(mesh, warnings=(*mesh.warnings, *warnings, *_pinched_edges(mesh, outer)))
