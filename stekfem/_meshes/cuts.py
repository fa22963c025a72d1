"""Give a plane mesh a vertex wherever the boundary condition changes inside a facet."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from stekfem._collective import count_before
from stekfem._meshes.ancestry import Ancestry, Origins
from stekfem._meshes.distribution import create, same_vertices
from stekfem._meshes.domain import Domain, cell_entities, cell_vertices, global_numbers, owned_cells, vertex_points
from stekfem._meshes.refinement import refine_cells
from stekfem._readers.topology import OPPOSITE

FIRST_DIVIDED = 128  # in `CellData.conditions`, divided facet k has this number plus k until it is cut
_OFF_CENTRE = 0.3  # a cut farther from a facet's middle would leave a sliver, so the cell is refined first
_COINCIDENT = 1e-8  # share of the first facet within which a vertex made by that refinement serves as the cut


@dataclass(frozen=True)
class Divided:
    """A facet with several conditions.

    Attributes:
        ends: Its vertices, as (2, 2).
        changes: Ascending between 0 and 1.
        conditions: Before, between and after them.
    """

    ends: np.ndarray
    changes: np.ndarray
    conditions: np.ndarray

    def along(self, points: np.ndarray) -> np.ndarray:
        side = self.ends[1] - self.ends[0]
        return (points - self.ends[0]) @ side / (side @ side)


def cut(domain: Domain, divided: Sequence[Divided]) -> Domain:
    """`divided` is the same on all ranks. Collective."""
    while True:
        assert domain.data.conditions is not None
        numbers, owned = domain.data.conditions.copy(), owned_cells(domain)
        numbers[owned:] *= numbers[owned:] < FIRST_DIVIDED
        cuts, unfit = np.zeros((owned, 3)), np.zeros(owned, bool)
        cells, facets = np.nonzero(numbers >= FIRST_DIVIDED)
        for cell, facet, vertices in zip(cells, facets, cell_vertices(domain, cells), strict=True):
            whole = divided[numbers[cell, facet] - FIRST_DIVIDED]
            start, end = whole.along(vertices[OPPOSITE[2][facet]])
            inside = whole.changes[np.abs(whole.changes - (start + end) / 2) < abs(end - start) / 2 - _COINCIDENT]
            if len(inside) == 0:
                numbers[cell, facet] = whole.conditions[np.searchsorted(whole.changes, (start + end) / 2)]
            else:
                share = (inside[0] - start) / (end - start)
                unfit[cell] |= len(inside) > 1 or abs(share - 0.5) > _OFF_CENTRE or cuts[cell].any()
                cuts[cell, facet] = share
        if not domain.comm.allreduce(bool(cuts.any()), MPI.LOR):
            return domain.carrying(conditions=numbers.astype(np.int8))
        domain = domain.carrying(conditions=numbers)
        if domain.comm.allreduce(bool(unfit.any()), MPI.LOR):
            domain = refine_cells(domain, np.flatnonzero(unfit))[0]
        else:
            domain = _split(domain, cuts)


def _split(domain: Domain, cuts: np.ndarray) -> Domain:
    """Join the point at `cuts[c, j]` along boundary facet j of cell c to the opposite vertex."""
    comm, vertex_map, owned = domain.outline.comm, domain.topology.index_map(0), len(cuts)
    cells, facets = np.nonzero(cuts)
    rows, (first, second), shares = np.arange(len(cells)), OPPOSITE[2][facets].T, cuts[cells, facets, None]
    vertices = cell_vertices(domain, cells)
    added = vertices[rows, first] + shares * (vertices[rows, second] - vertices[rows, first])
    # Points are numbered rank after rank, so the last rank takes the new ones.
    added_by_all = np.concatenate(comm.allgather(added))
    points = np.vstack(
        [vertex_points(domain)[: vertex_map.size_local], added_by_all[: None if comm.rank == comm.size - 1 else 0]]
    )

    parents = np.concatenate([np.arange(owned), cells])
    children = global_numbers(vertex_map)[cell_entities(domain, 0)[parents]]
    positions = np.tile(np.eye(3), (len(parents), 1, 1))
    for child, replaced in ((cells, second), (owned + rows, first)):
        children[child, replaced] = vertex_map.size_global + count_before(comm, len(cells)) + rows
        positions[child, replaced] = (1 - shares) * np.eye(3)[first] + shares * np.eye(3)[second]
    mesh = create(comm, children, points)
    origins = Origins(comm, mesh, np.arange(len(parents)), len(parents))
    positions = same_vertices(mesh, origins.fetch(children)) @ origins.fetch(positions)
    places = positions.reshape(-1, 3), np.arange(3 * len(positions)).reshape(-1, 3)
    return Domain(mesh, Ancestry(comm, domain, mesh, parents, places).inherit(domain.data), domain.outline)
