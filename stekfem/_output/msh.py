"""The adapted mesh with its tags, in Gmsh's binary format 2.2. A curved mesh is written at second order."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from stekfem._meshes.conditions import inner_facets
from stekfem._meshes.domain import Domain, cell_nodes, global_numbers, on_boundary, owned_cells, shaped
from stekfem._meshes.simplices import lagrange
from stekfem._output.orientation import mirrored, turned_over
from stekfem._output.streaming import in_rank_order

# By dimension and degree: Gmsh's number for the simplex, and which of Basix's nodes each of its nodes is.
_SIMPLICES = {
    (1, 1): (1, [0, 1]),
    (1, 2): (8, [0, 1, 2]),
    (2, 1): (2, [0, 1, 2]),
    (2, 2): (9, [0, 1, 2, 5, 3, 4]),
    (3, 1): (4, [0, 1, 2, 3]),
    (3, 2): (11, [0, 1, 2, 3, 9, 6, 8, 7, 4, 5]),
}


def _groups(tags: dict[str, tuple[int, ...]]) -> tuple[dict[int, tuple[int, ...]], dict[int, str]]:
    """The labels and the name of each physical group. A name and a number with the same labels are one group."""
    labels = {
        int(tag): own for tag, own in tags.items() if tag.isascii() and tag.isdigit() and tag[0] != "0" and len(tag) < 9
    }
    names: dict[int, str] = {}
    unused = count(max(labels, default=0) + 1)
    for tag, own in tags.items():
        if tag not in map(str, labels) and own:
            number = next((n for n, other in labels.items() if other == own and n not in names), None) or next(unused)
            labels[number], names[number] = own, " ".join(tag.replace('"', "'").split())
    return labels, names


def _reference_points(dimension: int, degree: int) -> np.ndarray:
    return np.array([[0], [1], [0.5]])[: degree + 1] if dimension == 1 else lagrange(dimension, degree).points


def msh_chunks(domain: Domain) -> Iterator[bytes]:
    """Collective."""
    comm, dimension, owned = domain.comm, domain.topology.dim, owned_cells(domain)
    degree = 1 if domain.outline.shape is None else 2
    mesh = shaped(domain, degree)
    node_map = mesh.geometry.index_map()
    cells = 1 + global_numbers(node_map)[cell_nodes(mesh)[:owned]]
    on_facet = np.array(lagrange(dimension, degree).entity_closure_dofs[dimension - 1])
    cell, facet = np.nonzero(on_boundary(domain))
    if domain.data.parts is not None and comm.allreduce(
        np.count_nonzero(domain.data.parts[:owned]) - np.count_nonzero(domain.data.parts[cell, facet])
    ):
        inner = inner_facets(domain)[0]
        own_side = np.where(inner[:, :1] < owned, inner[:, :2], inner[:, 2:])
        cell, facet = np.append(cell, own_side[:, 0]), np.append(facet, own_side[:, 1])
    # Basix lists the even facets of a positive cell so that their normals point outwards.
    inverted = mirrored(mesh)
    facets = cells[cell[:, None], on_facet[facet]]
    facets = turned_over(facets, inverted[cell] ^ (facet % 2 == 1), _reference_points(dimension - 1, degree))
    cells = turned_over(cells, inverted, _reference_points(dimension, degree))

    blocks, names = [], []
    for d, nodes, tags, labels in (
        (dimension - 1, facets, domain.outline.boundaries, domain.data.parts),
        (dimension, cells, domain.outline.regions, domain.data.regions),
    ):
        groups, named = _groups(tags)
        names += [f'{d} {number} "{name}"\n' for number, name in named.items()]
        own = np.zeros(len(nodes)) if labels is None else labels[:owned] if d == dimension else labels[cell, facet]
        members = {number: np.isin(own, group) for number, group in groups.items()}
        if d == dimension:
            members[0] = ~np.isin(own, [label for group in groups.values() for label in group])
        kind, order = _SIMPLICES[d, degree]
        # Gmsh puts whole entities into groups, so the cells of no group need an entity of their own.
        spare = max(groups, default=0) + 1
        blocks += [(kind, (n, n or spare), nodes[mask][:, order]) for n, mask in members.items() if mask.any()]

    elements = sum(len(nodes) for *_, nodes in blocks)
    first, piece = 1 + (comm.exscan(elements) or 0), []
    for kind, numbers, nodes in blocks:
        rows = np.column_stack([first + np.arange(len(nodes)), np.tile(numbers, (len(nodes), 1)), nodes])
        piece += [np.array([kind, len(nodes), 2], "<i4").tobytes(), rows.astype("<i4").tobytes()]
        first += len(nodes)
    points = np.empty(node_map.size_local, [("number", "<i4"), ("x", "<f8", 3)])
    points["number"], points["x"] = 1 + np.arange(*node_map.local_range), mesh.geometry.x[: len(points)]
    in_all = comm.allreduce(elements)

    yield b"$MeshFormat\n2.2 1 8\n\x01\x00\x00\x00\n$EndMeshFormat\n"
    if names:
        yield f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode()
    yield f"$Nodes\n{node_map.size_global}\n".encode()
    yield from in_rank_order(comm, points.tobytes())
    yield f"\n$EndNodes\n$Elements\n{in_all}\n".encode()
    yield from in_rank_order(comm, b"".join(piece))
    yield b"\n$EndElements\n"
