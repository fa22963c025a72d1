"""A start for the eigensolver on a new mesh, from the last level's modes.

The layers of two levels are not nested, but their bases are. So the modes go over as one polynomial on each cell of the
old base. That is close in the mean, which is all that Lanczos needs, since its first solve smooths the rest away.
"""

import numpy as np

from stekfem._algebra.pencil import ordering_keys
from stekfem._estimates.assessment import Assessment
from stekfem._hp import basis
from stekfem._hp.eigenpairs import UNEVENNESS, Search
from stekfem._hp.numbering import Cells, Numbering
from stekfem._hp.terms import slices
from stekfem._meshes.domain import cell_vertices, owned_cells, volumes
from stekfem._meshes.layout import Graded
from stekfem._meshes.simplices import locate

_DEGREE = {2: 6, 3: 4}  # of those polynomials; in a solid, Lanczos then takes three to five steps
_NOISE = 0.01  # relative; it costs one more solve at most
_CELLS_AT_ONCE = 2000


def are_apart(assessment: Assessment, search: Search) -> bool:
    """Whether no mode that was not carried can overtake a wanted one. A start without it might never find it."""
    keys = ordering_keys(assessment.values, search.target)
    return not search.in_skin and bool(keys[-1] - keys[search.last - 1] > UNEVENNESS * assessment.errors.max())


def carried(old: Graded, given: Numbering, vectors: np.ndarray, new: Graded, wanted: Numbering) -> np.ndarray:
    """The block on a mesh whose layout has `traced` its descent from the old one's. Collective."""
    dimension, base = given.cells.dimension, old.layout.base
    degree = min(_DEGREE[dimension], given.degree, wanted.degree)
    corners = cell_vertices(base, slice(owned_cells(base)))

    points, weights = basis.quadrature(dimension, 2 * degree)
    places, table = _places(given.cells, old.from_base(corners)), basis.tabulate(given.degree, points)[0]
    local, shares = given.spread(vectors), volumes(old.domain) / old.from_base(volumes(base))
    moments = np.empty((len(places), len(basis.nodes(dimension, degree)), vectors.shape[1]), vectors.dtype)
    for some in slices(len(places), _CELLS_AT_ONCE):
        values = weights[:, None] * table @ local.take(given.dofs(np.arange(some.start, some.stop)))
        moments[some] = _polynomials(degree, points @ places[some]).swapaxes(1, 2) @ values * shares[some, None, None]
    moments = new.from_origin(old.on_base(moments.view(float)).view(vectors.dtype))

    nodes, places = basis.nodes(dimension, degree), _places(wanted.cells, new.from_origin(corners))
    block, kept = wanted.zeros(vectors.shape[1], vectors.dtype), basis.within(dimension, wanted.degree, degree)
    for some in slices(len(places), _CELLS_AT_ONCE):
        values = _polynomials(degree, nodes @ places[some]) @ moments[some]
        block[wanted.dofs(np.arange(some.start, some.stop))[:, kept]] = basis.interpolation(dimension, degree) @ values
    # By symmetry, a mode that was not carried might have no part at all in the start.
    corners = block[wanted.groups[0][0].rows]
    corners *= 1 + _NOISE * np.random.default_rng(wanted.comm.rank).standard_normal(corners.shape)
    return block[: wanted.owned]


def _places(cells: Cells, ancestors: np.ndarray) -> np.ndarray:
    """The barycentric coordinates, in a simplex for each owned cell, of that cell's vertices in their order."""
    vertices, each = cell_vertices(cells.domain), np.arange(cells.owned)
    return np.stack([locate(ancestors, vertices[each, corner]) for corner in cells.order[each].T], axis=1)


def _polynomials(degree: int, points: np.ndarray) -> np.ndarray:
    """The orthonormal ones, as (cells, points, polynomials)."""
    return basis.orthonormal(degree, 0, points.reshape(-1, points.shape[2]))[0].T.reshape(*points.shape[:2], -1)
