"""The pieces of a distributed mesh, which are its cells as shared facets join them."""

from dataclasses import replace

import numpy as np

from stekfem._collective import count_before, on_first_rank
from stekfem._errors import InputError
from stekfem._meshes.ancestry import Ancestry
from stekfem._meshes.distribution import create
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    global_numbers,
    on_boundary,
    owned_cells,
    shared_sum,
    total_cells,
    true_points,
    vertex_points,
)
from stekfem._meshes.simplices import EDGE_ENDS
from stekfem._meshes.splitting import nodes
from stekfem._readers import MeshData, settle_pieces
from stekfem._readers.pieces import GLUE

_MOST_GATHERED = 3_000_000  # cells; checking them takes one rank about a gigabyte
_MERGE = "a mesh in which they share their vertices, or read it from a file with glue=True"


def _components(count: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """Their number, and that of each node, by contracting the links. SciPy would take longer to load than this runs."""
    labels = np.arange(count)
    while (apart := first != second).any():
        first, second, roots = first[apart], second[apart], np.arange(count)
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        numbers = np.cumsum(roots == np.arange(count)) - 1
        count, merged = int(numbers[-1]) + 1, numbers[roots]
        labels, first, second = merged[labels], merged[first], merged[second]
    return count, labels


def count_pieces(domain: Domain) -> int:
    """Collective."""
    return numbered_pieces(domain)[0]


def numbered_pieces(domain: Domain) -> tuple[int, np.ndarray]:
    """How many there are, and that of each cell. Collective."""
    comm, topology, owned = domain.comm, domain.topology, owned_cells(domain)
    topology.create_connectivity(topology.dim - 1, topology.dim)
    sides, cell_map = topology.connectivity(topology.dim - 1, topology.dim), topology.index_map(topology.dim)
    inner = sides.offsets[:-1][np.diff(sides.offsets) == 2]
    count, labels = _components(owned + cell_map.num_ghosts, sides.array[inner], sides.array[inner + 1])
    if comm.size == 1:
        return count, labels
    labels += count_before(comm, count)
    at_home = shared_sum(cell_map, labels * (np.arange(len(labels)) < owned)).astype(int)
    links = np.concatenate(comm.allgather(np.unique(np.column_stack([labels, at_home])[owned:], axis=0)))
    count, merged = _components(comm.allreduce(count), *links.T)
    return count, merged[labels]


def _is_pinched(domain: Domain) -> bool:
    """Whether cells meet in a vertex or an edge that no facets lead around."""
    dimension, owned = domain.topology.dim, owned_cells(domain)
    outer = on_boundary(domain)[:owned].astype(float)

    def sums(entity: int, members: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
        index_map, weights = domain.topology.index_map(entity), np.broadcast_to(weights, members.shape).ravel()
        return shared_sum(index_map, np.bincount(members.ravel(), weights, index_map.size_local + index_map.num_ghosts))

    vertices, at_vertices = cell_entities(domain, 0)[:owned], outer.sum(axis=1, keepdims=True) - outer
    if dimension == 2:
        return bool(domain.comm.allreduce(int(np.any(sums(0, vertices, at_vertices) > 2))))
    at_edges = sums(1, cell_entities(domain, 1)[:owned], outer[:, EDGE_ENDS[3][::-1]].sum(axis=2))
    ends = domain.topology.connectivity(1, 0).array[: 2 * domain.topology.index_map(1).size_local]
    # The cells round a boundary vertex cut a disc out of a small sphere: edges − faces + cells = 1.
    euler = sums(0, ends, 1.0) - sums(0, vertices, (1 + at_vertices) / 2)
    pinched = np.any(at_edges > 2) | np.any(euler[vertices[at_vertices > 0]] != 1)
    return bool(domain.comm.allreduce(int(pinched)))


def settled(domain: Domain) -> Domain:
    """Do for a user's own mesh what the readers do for a file. Its warnings come back in the outline. Collective.

    Only a mesh of several pieces, or a pinched one, is gathered for that.
    """
    if count_pieces(domain) == 1 and not _is_pinched(domain):
        return domain
    if total_cells(domain) > _MOST_GATHERED:
        warning = "the mesh has several pieces or a pinched vertex, and is too large to check how they touch."
        return Domain(domain, domain.data, replace(domain.outline, warnings=(warning,)))
    comm, vertex_map, owned = domain.outline.comm, domain.topology.index_map(0), owned_cells(domain)
    points = comm.gather(vertex_points(domain)[: vertex_map.size_local])
    cells = comm.gather(global_numbers(vertex_map)[cell_entities(domain, 0)[:owned]])
    curved = domain.outline.shape and comm.gather(true_points(domain, nodes(domain.topology.dim))[:owned])

    def settle() -> MeshData:
        assert points and cells
        whole = np.concatenate(cells)
        labels = np.zeros(whole.shape, np.int32)
        mesh = MeshData(np.concatenate(points), whole, labels[:, 0], labels)
        try:
            return settle_pieces(replace(mesh, nodes=np.concatenate(curved) if curved else None))
        except InputError as error:
            raise InputError(f"in the mesh, {str(error).replace(GLUE, _MERGE)}") from None

    mesh = on_first_rank(comm, settle)
    told, parted = comm.bcast(mesh and (mesh.warnings, len(mesh.points) > vertex_map.size_global))  # type: ignore[misc]
    outline = replace(domain.outline, warnings=tuple(f"the mesh: {text.replace(GLUE, _MERGE)}" for text in told))
    if not parted:
        return Domain(domain, domain.data, outline)
    starts = np.cumsum(comm.allgather(owned))[:-1]
    own = comm.scatter(np.split(mesh.cells, starts) if mesh else None)
    copy = create(comm, own, mesh.points if mesh else np.zeros((0, domain.topology.dim)))
    return Domain(copy, Ancestry(comm, domain, copy, np.arange(owned)).inherit(domain.data), outline)
