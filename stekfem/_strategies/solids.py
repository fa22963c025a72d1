"""`auto`'s refinement in 3D: more layers for the error at singular edges, and bisection beneath them for the rest."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from stekfem._meshes.corners import Exponent
from stekfem._meshes.domain import Domain, owned_cells, total_cells
from stekfem._meshes.layers import RATIO, LayeredDomain, layered, singular_vertices
from stekfem._meshes.marking import doerfler
from stekfem._meshes.refinement import bisect

# Shares of the tolerance. A miss costs a whole mesh more, and an overshoot the square of its cells.
_AIM = 0.6
_EDGE_SHARE = 0.2
_REMOVED = 0.8  # of a cell's error, by a bisection and what conformity adds to it
_MOST_CUTS = 12


@dataclass(frozen=True)
class SolidStep:
    """Attributes:
    counts: How often to bisect each owned cell of `base`.
    growth: The expected ratio of the new number of cells to the old.
    """

    base: Domain
    counts: np.ndarray
    cuts: int
    exponent: Exponent
    growth: float

    def apply(self) -> Domain:
        """Collective."""
        finer = bisect(self.base, self.counts)
        if self.cuts == 0:
            return finer
        exponents = singular_vertices(finer, self.exponent)
        return layered(finer.carrying(exponents=exponents), exponents > 0, self.cuts)


def plan_solid(domain: Domain, indicators: np.ndarray, left: np.ndarray, exponent: Exponent) -> SolidStep:
    """`indicators` are relative to the errors allowed; `left` is how often each cell can be halved. Collective."""
    comm, layers = domain.comm, domain.layers if isinstance(domain, LayeredDomain) else None
    base, cuts = (layers.base, layers.cuts) if layers else (domain, 0)
    exponents = domain.data.exponents if layers else singular_vertices(domain, exponent)
    assert exponents is not None
    exponents = exponents[: len(left)]
    inner = exponents.any(axis=1)
    at_edges = comm.allreduce(indicators[inner].sum(axis=0)).max()
    gain = RATIO ** (2 * comm.allreduce(exponents[exponents > 0].min(initial=1), MPI.MIN))  # of one more layer
    room = min(comm.allreduce(int(left[inner].min(initial=50)), MPI.MIN) // 2, _MOST_CUTS - cuts)
    more = min(int(at_edges > _EDGE_SHARE) + int(at_edges * gain > _EDGE_SHARE), room)

    indicators = indicators * np.where(inner, gain**more, left > 0)[:, None]
    excess = comm.allreduce(indicators.sum(axis=0)).max()
    on_cells = np.column_stack([indicators.sum(axis=1), np.ones(len(left))]) * (left > 0)[:, None]
    summed, halvable = (layers.ancestry.gathered(on_cells)[: owned_cells(base)] if layers else on_cells).T
    counts = np.zeros(len(summed), np.int32)
    if not more or excess > _AIM:
        widest = np.clip((1 - _AIM / max(excess, _AIM)) / _REMOVED, 0.3, 0.9)
        for theta in (widest, 0.6, 0.35)[: 1 + int(excess > 2) + int(excess > 4)]:
            counts[doerfler(comm, summed, theta)] += 1
    counts[halvable == 0] = 0
    bisected = 1 + comm.allreduce(2.0 * (2**counts - 1).sum()) / total_cells(base)
    added = 3 * more * comm.allreduce(int(inner.sum())) / total_cells(domain)
    return SolidStep(base, counts, cuts + more, exponent, bisected * (1 + added))
