"""Refusal of cells on which no problem can be solved. Places are given as coordinates, which every viewer shows."""

import itertools

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.limits import MAX_COORDINATE
from stekfem._readers.simplices import bulges, degree_of, lagrange_element, node_weights
from stekfem._readers.topology import EDGES, facets_of

EPSILON = float(np.finfo(float).eps)
FLAT = 1e-13  # height over longest edge
STRAIGHT = 1e-9  # distance of an edge node from the midpoint, over the edge's length


def place(points: np.ndarray) -> str:
    """One point or several, for a message."""
    return ", ".join("(" + ", ".join(f"{x:.10g}" for x in point) + ")" for point in np.atleast_2d(points))


def check_finite(points: np.ndarray, numbers: np.ndarray, what: str) -> None:
    """Refuse NaN, infinity and coordinates that would overflow."""
    bad = np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))
    if len(bad):
        raise InputError(
            f"{what} {numbers[bad[0]]} is at {place(points[bad[0]])}. "
            f"Coordinates must be finite numbers (no NaN) below {MAX_COORDINATE:g}: correct it."
        )


def _determinants(rows: np.ndarray) -> np.ndarray:
    if rows.shape[1] == 2:
        return rows[:, 0, 0] * rows[:, 1, 1] - rows[:, 0, 1] * rows[:, 1, 0]
    return np.einsum("ij,ij->i", rows[:, 0], np.cross(rows[:, 1], rows[:, 2]))


def orientations(points: np.ndarray, cells: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The sign of each cell's volume. Refuses cells that are flat by their shape or to the coordinates' round-off."""
    dim = points.shape[1]
    spans = points.take(cells[:, 1:], axis=0) - points.take(cells[:, :1], axis=0)
    volumes = _determinants(spans)
    length = np.sqrt(np.einsum("ijk,ijk->ji", spans, spans, order="C").max(axis=0))
    least_height = FLAT * length + 2 * EPSILON * np.abs(points).max(axis=1)[cells[:, 0]]
    flat = np.flatnonzero(np.abs(volumes) <= least_height * length ** (dim - 1))
    if len(flat):
        raise InputError(
            f"cell {numbers[flat[0]]} has zero {'area' if dim == 2 else 'volume'}: its vertices are "
            f"{place(points[cells[flat[0]]])}. Remove the degenerate cells ({len(flat)} in all) or mesh again."
        )
    return np.sign(volumes)


def check_facets(
    points: np.ndarray, cells: np.ndarray, numbers: np.ndarray, signs: np.ndarray, facets: np.ndarray
) -> None:
    """Refuse a facet in three cells, and two cells on one side of their facet."""
    width = cells.shape[1]
    # With ascending vertices, vertex j lies on the side (-1)^j sign(volume) of the opposite facet.
    ranks = sum(cells > cells[:, [j]] for j in range(width))
    swaps = sum(cells[:, i] > cells[:, j] for i, j in itertools.combinations(range(width), 2))
    sides = signs[:, None] * (1 - 2 * ((ranks + np.reshape(swaps, (-1, 1))) % 2))
    sharing = np.bincount(facets)
    folded = np.abs(np.bincount(facets, sides.ravel())) > 1
    for faulty, fault in (
        (sharing > 2, "all share the facet {}, but at most two cells may"),
        (folded, "are folded over each other: they lie on the same side of the facet {}"),
    ):
        if faulty.any():
            rows = np.flatnonzero(facets == faulty.argmax())
            listed = ", ".join(str(number) for number in numbers[rows[:5] // width])
            where = place(points[facets_of(cells)[rows[0]]])
            raise InputError(f"cells {listed} {fault.format(where)}. Remove the overlap or mesh again.")


def curved_nodes(nodes: np.ndarray, numbers: np.ndarray, signs: np.ndarray) -> np.ndarray | None:
    """The nodes of cells above first order, or None if all are straight. Refuses a cell that its curves fold."""
    count, dim = nodes.shape[1:]
    degree, (start, end) = degree_of(count, dim), EDGES[dim].T
    lengths = np.linalg.norm(nodes[:, start] - nodes[:, end], axis=2)
    if degree > 2:
        lengths = lengths.min(axis=1, keepdims=True)
    noise = STRAIGHT * lengths + 8 * EPSILON * np.abs(nodes[:, 0]).max(axis=1, keepdims=True)
    curved = np.flatnonzero((np.linalg.norm(bulges(nodes)[:, dim + 1 :], axis=2) > noise).any(axis=1))
    if len(curved) == 0:
        return None
    relative = nodes[curved] - nodes[curved, :1]
    # The Jacobian is sampled on a lattice.
    lattice = np.ascontiguousarray(node_weights(dim, degree + 2)[:, 1:])
    for gradients in np.asarray(lagrange_element(dim, degree).tabulate(1, lattice))[1:, :, :, 0].transpose(1, 0, 2):
        folded = curved[_determinants(gradients @ relative) * signs[curved] <= 0]
        if len(folded):
            raise InputError(
                f"the curved cell {numbers[folded[0]]} with vertices {place(nodes[folded[0], : dim + 1])} is folded "
                "by its edge nodes. Mesh again, finer there or with high-order optimisation."
            )
    return nodes
