"""Solids of slender cells, which approximate as intervals do.

If a mode is even or odd along such a cell, every other degree adds nothing to it, so the estimate needs two more. And
modes that vary along a rod have low eigenvalues for their frequency, so Weyl's law underrates that.
"""

from mpi4py import MPI

from stekfem._meshes.domain import Domain, diameters, owned_cells, slenderness, volumes

LIVELIER = 1.6  # times the frequency by Weyl's law
_HALF_A_WAVE = 2.0  # ξh; less than π, since that law is rough
_SLENDER = 6.0  # the tetrahedra of a box that is four times as long as it is wide
_SHARE = 0.3  # of the volume; a mesher leaves a few slivers, which do no such harm


def is_like_a_rod(base: Domain, frequency: float) -> bool:
    """Whether much of it lies in slender tetrahedra that each hold half a wave of this frequency. Collective."""
    if base.topology.dim == 2:
        return False
    long = frequency * diameters(base)[: owned_cells(base)] > _HALF_A_WAVE
    if not base.comm.allreduce(bool(long.any()), MPI.LOR):
        return False
    sizes = volumes(base)
    return base.comm.allreduce(sizes @ (long & (slenderness(base) > _SLENDER)) - _SHARE * sizes.sum()) > 0
