"""Make a DOLFINx mesh of split cells. While the ranks stay balanced, each keeps its children, ghosts included."""

from mpi4py import MPI

import numpy as np
from dolfinx import common
from dolfinx import mesh as meshes

from stekfem._collective import count_before
from stekfem._dolfinx_internals import mesh_from_topology
from stekfem._meshes.ancestry import Ancestry
from stekfem._meshes.distribution import create
from stekfem._meshes.domain import Domain, owned_cells, shared_sum
from stekfem._meshes.splitting import Split, nodes

_TOLERATED_IMBALANCE = 1.1  # partitioning costs about a tenth of a mesh's time
_TAGS = (7101, 7102)  # of the messages by which two index maps find their neighbours, which must not mix


def is_unbalanced(counts: list[int]) -> bool:
    """Whether ranks with so many cells should be partitioned again."""
    return max(counts) > _TOLERATED_IMBALANCE * sum(counts) / len(counts) or min(counts) == 0


def offspring(domain: Domain, split: Split) -> tuple[meshes.Mesh, Ancestry]:
    """Collective."""
    comm, topology = domain.outline.comm, domain.topology
    owned = int(np.searchsorted(split.parents, owned_cells(domain)))
    own_points, numbers = _numbered_points(domain, split, owned)
    counts = comm.allgather(owned)
    if is_unbalanced(counts):
        child = create(comm, numbers[split.cells[:owned]], split.points[own_points])
        return child, Ancestry(comm, domain, child, split.parents[:owned])

    ghosts = owned + _neighbours(split.cells[:owned], split.cells[owned:], len(numbers))
    cells, places = (np.concatenate([array[:owned], array[ghosts]]) for array in (split.cells, split.places))
    start = sum(counts[: comm.rank])
    cell_numbers = np.concatenate([start + np.arange(owned), _ghost_numbers(domain, split, start, ghosts)])
    foreign = np.zeros(len(numbers), bool)
    foreign[cells] = True
    foreign[own_points] = False
    kept = np.concatenate([own_points, np.flatnonzero(foreign)])
    renumbered = np.empty(len(numbers), np.int32)
    renumbered[kept] = np.arange(len(kept))
    cells = renumbered[cells]

    vertex_map = _index_map(comm, numbers[kept], len(own_points), _TAGS[0])
    cell_map = _index_map(comm, cell_numbers, owned, _TAGS[1])
    points = split.points.take(kept, axis=0)
    child = mesh_from_topology(comm, domain, vertex_map, cell_map, cells, points, numbers[kept], cell_numbers)
    return child, Ancestry(comm, domain, child, split.parents[:owned], (nodes(topology.dim), places))


def _numbered_points(domain: Domain, split: Split, owned: int) -> tuple[np.ndarray, np.ndarray]:
    """The points that this rank owns, in the order of the cells, and the global numbers of all its points."""
    vertex_map, edge_map = domain.topology.index_map(0), domain.topology.index_map(1)
    old = len(split.points) - len(split.halved)
    last_use = np.zeros(len(split.points), np.int32)
    last_use[split.cells[:owned]] = np.arange(owned, dtype=np.int32)[:, None]
    own = np.concatenate([np.arange(vertex_map.size_local), old + np.flatnonzero(split.halved < edge_map.size_local)])
    own = own[np.argsort(last_use[own])]
    numbers = np.zeros(len(split.points), np.int64)
    numbers[own] = count_before(domain.comm, len(own)) + np.arange(len(own))
    if domain.comm.size > 1:
        at_edges = np.zeros(edge_map.size_local + edge_map.num_ghosts)
        at_edges[split.halved] = numbers[old:]
        numbers[:old] = shared_sum(vertex_map, numbers[:old])
        numbers[old:] = shared_sum(edge_map, at_edges)[split.halved]
    return own, numbers


def _neighbours(own: np.ndarray, others: np.ndarray, points: int) -> np.ndarray:
    """The positions in `others` of the cells that share a facet with one of `own`."""
    if len(others) == 0:
        return np.zeros(0, int)
    width = own.shape[1]
    near = np.zeros(points, np.int8)
    near[others] = 1
    candidates = own[near[own] @ np.ones(width, np.int8) >= width - 1]
    ordered = np.sort(np.concatenate([others, candidates]))
    facets = np.concatenate([np.delete(ordered, j, axis=1) for j in range(width)])
    numbers = np.unique(facets, axis=0, return_inverse=True)[1].reshape(width, -1)
    return np.flatnonzero(np.isin(numbers[:, : len(others)], numbers[:, len(others) :]).any(axis=0))


def _ghost_numbers(domain: Domain, split: Split, start: int, ghosts: np.ndarray) -> np.ndarray:
    """A child's number is that of its eldest sibling, which the owner tells, plus its place among them."""
    if domain.comm.size == 1:
        return ghosts
    cell_map, parents = domain.topology.index_map(domain.topology.dim), split.parents[ghosts]
    counts = np.bincount(split.parents)
    eldest = np.cumsum(counts) - counts
    told = shared_sum(cell_map, (start + eldest) * (np.arange(len(eldest)) < cell_map.size_local))
    return told[parents].astype(np.int64) + ghosts - eldest[parents]


def _index_map(comm: MPI.Comm, numbers: np.ndarray, owned: int, tag: int) -> common.IndexMap:
    owners = np.searchsorted(np.cumsum(comm.allgather(owned)), numbers[owned:], side="right")
    return common.IndexMap(comm, owned, numbers[owned:], owners.astype(np.int32), tag)
