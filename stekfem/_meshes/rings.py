"""Grade a plane mesh towards its corners, and refine the rings of cells that this leaves where they need it.

Near a corner u is like r^α. On a cell of size h that does not touch it, degree p leaves a squared error like
h^2α ρ^−2p, with ρ the size of the largest Bernstein ellipse round an edge that misses the corner. On a cell that does
touch it, p^−4α stands in place of ρ^−2p. So the error in a corner's cell foretells those of its descendants.
"""

from mpi4py import MPI

import numpy as np

from stekfem._meshes.domain import Domain, cell_vertices, diameters, owned_cells
from stekfem._meshes.refinement import bisect, grade

_PESSIMISM = 2.5  # log₂ of the factor by which the model overrates a ring's error, about
_MOST_PASSES = 6
_DEEP = 1 / 16  # of the largest cell's size


def grade_with_rings(domain: Domain, marked: np.ndarray, depths: np.ndarray, degree: int) -> Domain:
    """Halve the marked cells, and halve towards vertex j of owned cell c `depths[c, j]` times. Collective."""
    assert domain.data.exponents is not None
    cells, corner, sizes = np.arange(len(depths)), depths.argmax(axis=1), diameters(domain)
    exponents, graded = domain.data.exponents[cells, corner], depths.any(axis=1)
    # log₂ of a descendant's error over its share, but for the factor h^2α ρ^−2p
    levels = 2 * exponents * (depths[cells, corner] - np.log2(sizes[cells]) + 2 * np.log2(degree))
    sources = np.zeros((len(sizes), 4))
    sources[cells] = graded[:, None] * np.column_stack([cell_vertices(domain)[cells, corner], exponents, levels])
    # To halve the far edge of a cell that lies deep in a corner would refine every ring round it.
    deep = graded & (sizes[cells] < _DEEP * domain.comm.allreduce(sizes.max(initial=0), MPI.MAX))
    domain = grade(domain.carrying(sources=sources), marked[~deep[marked]], depths)
    for _ in range(_MOST_PASSES):
        coarse = _too_coarse(domain, degree)
        if not domain.comm.allreduce(bool(coarse.any()), MPI.LOR):
            break
        domain = bisect(domain, coarse.astype(np.int32))
    return domain.carrying(sources=None)


def _too_coarse(domain: Domain, degree: int) -> np.ndarray:
    """A mask of the owned cells whose foretold error is above their share."""
    owned = owned_cells(domain)
    assert domain.data.sources is not None
    corners, exponents, levels = np.split(domain.data.sources[:owned], [2, 3], axis=1)
    offsets = cell_vertices(domain)[:owned] - corners[:, None]
    radii, lengths = (np.linalg.norm(x, axis=2) for x in (offsets, offsets - np.roll(offsets, 1, axis=1)))
    axes = ((radii + np.roll(radii, 1, axis=1)) / lengths).min(axis=1).clip(min=1)
    excess = (levels + 2 * exponents * np.log2(diameters(domain)[:owned, None]))[:, 0]
    excess -= 2 * degree * np.arccosh(axes) / np.log(2)
    return (exponents[:, 0] > 0) & radii.all(axis=1) & (excess > _PESSIMISM)
