"""Refine a domain, carrying its data along and keeping the ranks balanced."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

from stekfem._meshes.ancestry import Ancestry, Origins
from stekfem._meshes.distribution import create, partitioner
from stekfem._meshes.domain import (
    Domain,
    bounding_box,
    cell_entities,
    cell_nodes,
    cell_vertices,
    global_numbers,
    owned_cells,
    total_cells,
)
from stekfem._meshes.offspring import is_unbalanced, offspring
from stekfem._meshes.simplices import EDGE_ENDS
from stekfem._meshes.splitting import split


def refine_uniformly(domain: Domain) -> tuple[Domain, Ancestry]:
    """Split each triangle into four similar ones, or each tetrahedron into eight. Collective."""
    dimension = domain.topology.dim
    if dimension == 2 and domain.outline.refiner == "arrays":
        return _descendant(domain, *offspring(domain, split(domain, cell_entities(domain, 1).ravel(), similar=True)))
    for entities in range(1, dimension):
        domain.topology.create_entities(entities)
    child = meshes.uniform_refine(domain, partitioner(domain.comm) if dimension == 3 else None)
    # The children of a cell are made one after another.
    parents = np.repeat(np.arange(owned_cells(domain)), 2**dimension)
    if dimension == 2:  # it has given the plane a third coordinate, so the mesh is made again
        comm, owned, nodes = domain.outline.comm, owned_cells(child), child.geometry.index_map()
        parents = Origins(comm, child, parents, owned_cells(domain)).row[:owned]
        child = create(comm, global_numbers(nodes)[cell_nodes(child)[:owned]], child.geometry.x[: nodes.size_local, :2])
    return _descendant(domain, child, Ancestry(domain.outline.comm, domain, child, parents))


def refine_cells(domain: Domain, marked: np.ndarray) -> tuple[Domain, Ancestry]:
    """Halve all edges of the marked cells, and whatever else keeps the mesh conforming. Collective."""
    return refine_edges(domain, cell_entities(domain, 1)[marked].ravel())


def longest_edges(domain: Domain, cells: np.ndarray) -> np.ndarray:
    """Cutting a cell across these spreads far less than halving all its edges."""
    return cell_entities(domain, 1)[cells][_relative_lengths(domain, cells) > 0.999]


def _relative_lengths(domain: Domain, cells: np.ndarray) -> np.ndarray:
    """Of each edge of these cells, over the longest."""
    ends = cell_vertices(domain, cells)[:, EDGE_ENDS[domain.topology.dim]]
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    return lengths / lengths.max(axis=1, keepdims=True)


def halvings_left(domain: Domain, sizes: np.ndarray) -> np.ndarray:
    """How often cells of these sizes can be halved before their coordinates run out of digits. Collective."""
    shortest = 2e-14 * np.abs(bounding_box(domain)).max()
    return np.floor(np.log2(sizes / shortest)).clip(min=0).astype(np.int32)


def refine_edges(domain: Domain, edges: np.ndarray) -> tuple[Domain, Ancestry]:
    """Halve the edges with these local numbers, and whatever else keeps the mesh conforming. Collective."""
    if domain.outline.refiner == "arrays":
        return _descendant(domain, *offspring(domain, split(domain, edges)))
    edges = np.unique(edges)
    if domain.comm.size == 1:
        child, parents, _ = meshes.refine(domain, edges, None)
    else:
        child, parents, _ = meshes.refine(domain, edges)  # children stay on their parent's rank
        if is_unbalanced(domain.comm.allgather(owned_cells(child))):
            child, parents, _ = meshes.refine(domain, edges, partitioner(domain.comm))
    return _descendant(domain, child, Ancestry(domain.outline.comm, domain, child, parents))


def _descendant(domain: Domain, child: meshes.Mesh, ancestry: Ancestry) -> tuple[Domain, Ancestry]:
    return Domain(child, ancestry.inherit(domain.data), domain.outline), ancestry


def imbalance(domain: Domain) -> float:
    """The largest rank's cell count over the mean. Collective."""
    return domain.comm.allreduce(owned_cells(domain), MPI.MAX) * domain.comm.size / total_cells(domain)
