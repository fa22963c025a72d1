"""Which facets carry which condition: on the boundary, and on supports inside the domain."""

import numpy as np

from stekfem._meshes.domain import Domain, cell_entities, on_boundary, owned_cells, shared_sum

INNER = 64  # in `CellData.conditions`, an inner facet with a condition has its number plus this, in both its cells


def held_inside(domain: Domain, *conditions: int) -> np.ndarray:
    """The inner facets of the owned cells that have one of these conditions, or any, as a mask (cells, d + 1)."""
    numbers = domain.data.conditions
    if numbers is None:
        return np.zeros(cell_entities(domain, 0).shape, bool)
    mask = np.isin(numbers, np.add(conditions, INNER)) if conditions else numbers >= INNER
    mask[owned_cells(domain) :] = False
    return mask


def outer_with(domain: Domain, *conditions: int) -> np.ndarray:
    """The same for the boundary facets. Collective."""
    return on_boundary(domain) & np.isin(domain.data.condition_numbers, conditions)


def inner_facets(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The inner facets of this rank as rows (cell, facet, cell, facet), and their conditions or −1. Collective."""
    facets, facet_map = (
        cell_entities(domain, domain.topology.dim - 1),
        domain.topology.index_map(domain.topology.dim - 1),
    )
    sides = np.argsort(facets.ravel(), kind="stable")
    pairs = np.column_stack([sides[:-1], sides[1:]])[np.diff(facets.ravel()[sides]) == 0]
    pairs = pairs[facets.ravel()[pairs[:, 0]] < facet_map.size_local]
    held = held_inside(domain)
    numbers = np.broadcast_to(domain.data.condition_numbers, held.shape)[held] - (INNER - 1.0)
    twice = shared_sum(facet_map, np.bincount(facets[held], numbers, facet_map.size_local + facet_map.num_ghosts))
    rows = np.stack(np.divmod(pairs, facets.shape[1]), axis=2).reshape(-1, 4).astype(np.int32)
    return rows, twice[facets.ravel()[pairs[:, 0]]].astype(int) // 2 - 1
