"""The first mesh and degree, from the geometry, the boundary parts and the coefficients, before any solve.

The models here only save levels, since the estimate decides. But they must resolve every length scale of the
problem: a mode that the mesh cannot show at all is invisible to the estimate too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, comb, log

from mpi4py import MPI

import numpy as np
from scipy.special import gamma

from stekfem._errors import OutOfMemory
from stekfem._hp.junctions import junction_exponents
from stekfem._hp.numbering import Cells
from stekfem._hp.scales import Scales, scales
from stekfem._meshes.domain import (
    Domain,
    bounding_box,
    cell_entities,
    diameters,
    on_boundary,
    owned_cells,
    shared_max,
    total_cells,
)
from stekfem._meshes.layout import SHARP, Layout, exponents_of, strongest
from stekfem._meshes.refinement import longest_edges
from stekfem._spaces.space import facets_with
from stekfem._statements.statement import Statement
from stekfem._strategies.resolving import has_given_coefficients, resolving
from stekfem._strategies.rods import LIVELIER, is_like_a_rod

# The three models of the relative error bar, fitted to rectangles, L-shapes and the Fichera corner, with ξ a frequency:
_WAVE = {2: 0.48, 3: 0.33}  # on a cell of size h it is (_WAVE · ξh / p)^2p
# within s of a singularity, _TIP · (Γ(1 + α) sin πα / π)² · (ξs / p²)^2α
_TIP = {(2, 2): 2.6, (2, 4): 100.0, (3, 2): 3.5, (3, 4): 1.2}
# and in the layers round it C · (sin πα / π)² · (ξh / 2)^2α · qᵖ, with C and q by dimension and order.
_RINGS = {(2, 2): (0.15, 0.118), (2, 4): (4.0, 0.14), (3, 2): (0.35, 0.25), (3, 4): (2.0, 0.25)}
_IN_A_SKIN = {(2, 2): 0.05, (2, 4): 0.4, (3, 2): 0.035, (3, 4): 0.2}  # the least factor of qᵖ there
# κ by dimension and order: the least work for a given error, on the test polygons and polyhedra.
_RATIOS = {(2, 2): 1 / 3, (2, 4): 0.38, (3, 2): 0.27, (3, 4): 0.27}
_TIP_SHARE = 0.15  # of the accuracy; a layer costs far less than a degree
_SHARE = 0.4  # for each of the other two
_SLACK, _SLACK_FROM = 1.2, 10  # from this degree on, the largest cell may exceed its ξh so far, as most lie below
_THINNEST_FREE = 1e-5  # of the diameter; from 1e-6 on, the rounding of a plate's matrix exceeds its lowest eigenvalues
_LOOSEST = 1e-2  # modes that are resolved any worse may come in the wrong order
_DEAR_TO_REMAKE = 20_000  # cells; such a mesh gets no layers while its tips take no more than the waves leave
_MOST_FORESEEN = 3_000_000  # cells a rank; at the degree that waves need, no machine holds their matrices
# By dimension and order: a cell costs its functions to this power.
_WORK = {(2, 2): 1.5, (2, 4): 2.2, (3, 2): 2.2, (3, 4): 2.4}


@dataclass(frozen=True)
class Foresight:
    """Attributes:
    rough: The position, among the domain's coefficients, of `Misfit.rough`, if that is not zero.
    has_jumps: Whether the leading coefficient jumps between cells.
    has_skin: Whether the modes live in layers that are thinner than the cells.
    ample: The degree from which the singularities' error in their layers is small beside the tolerance.
    scouts: Whether the first level only serves the plan of the next.
    frequency: Of the highest mode asked for, on average.
    """

    layout: Layout
    degree: int
    rough: int | None
    has_jumps: bool
    has_skin: bool
    ample: int
    scouts: bool
    frequency: float


def work(dimension: int, order: int, degree: int) -> float:
    return comb(degree + dimension, dimension) ** _WORK[dimension, order]


def amplitudes(exponents: np.ndarray) -> np.ndarray:
    """How far r^α is from a polynomial."""
    return np.where(exponents > 0, np.sin(np.pi * exponents.clip(min=0.5)) / np.pi, 0) ** 2


def plain_layout(statement: Statement, domain: Domain) -> Layout:
    """With the singularities of the boundary, and no layers yet. Collective."""
    exponents = statement.exponents(domain)
    return Layout(
        domain.carrying(exponents=exponents),
        np.zeros(exponents.shape),
        np.zeros(owned_cells(domain)),
        _thinnest(statement),
        _RATIOS[domain.topology.dim, statement.order],
        statement.fixed if statement.order == 2 else None,
    )


def foresee(
    statement: Statement, count: int, target: complex | None, accuracy: float, tolerance: float, degrees: range
) -> Foresight:
    """For a first level with about this `accuracy`, in a run that is to reach `tolerance`. Collective."""
    accuracy, lost = min(accuracy, _LOOSEST), statement.order // 2 - 1  # a plate converges as one degree less would
    layout, discrete, rough = resolving(statement, plain_layout(statement, statement.domain), min(tolerance, _LOOSEST))
    base, exponents = layout.base, exponents_of(layout.base)
    junctions = junction_exponents(discrete) if has_given_coefficients(statement) else None
    if junctions is not None:
        exponents = np.where((junctions > 0) & ((exponents == 0) | (junctions < exponents)), junctions, exponents)
    layout = replace(layout, base=base.carrying(exponents=exponents))

    own = scales(discrete, count, 0 if target is None else target.real)
    frequency = base.comm.allreduce(own.shares @ own.frequencies)
    if is_like_a_rod(base, frequency):
        own = replace(own, frequencies=LIVELIER * own.frequencies)
    layout = replace(layout, faces=_modes_along_edges(statement, layout, own) < 4 * (count + 2))
    least, ample = (_beyond_rings(layout, own, each, statement.order) for each in (accuracy, tolerance))
    candidates = list(range(np.clip(least, degrees[0] - lost, degrees[-1] - lost), degrees.stop - lost))
    if total_cells(base) > total_cells(statement.domain):  # a coefficient varies too fast for linear elements
        candidates = [degree for degree in candidates if degree > 1] or candidates
    many = 1 - 0.3 * min(count / 60, 1)  # with many modes the cost is nearly that of their unknowns
    degree = min(
        reversed(candidates),
        key=lambda p: work(own.dimension, statement.order, p + lost) ** many * _cells(layout, own, accuracy, p),
    )
    scouting = (own.dimension, statement.order) == (3, 2) and tolerance < accuracy / 30
    layout = _with_layers(layout, own, accuracy, degree, statement.order, scouting)
    layout, phase = _with_waves(layout, own, accuracy, degree)
    if phase:  # halving overshoots, which may save a degree
        slack = {lower: _SLACK if lower >= _SLACK_FROM else 1 for lower in candidates}
        degree = next((lower for lower in candidates if slack[lower] * _phase(own, accuracy, lower) >= phase), degree)
    thin = (
        layout.skin
        * diameters(layout.base)[: len(layout.skin)]
        * on_boundary(layout.base)[: len(layout.skin)].any(axis=1)
    )
    return Foresight(
        layout,
        degree + lost,
        rough,
        junctions is not None,
        layout.base.comm.allreduce(thin.max(initial=0), MPI.MAX) > 2,
        ample + lost,
        scouting,
        frequency,
    )


def _thinnest(statement: Statement) -> Callable[[Domain, int], np.ndarray]:
    low, high = bounding_box(statement.domain)
    diameter, fixed = np.linalg.norm(high - low), statement.fixed
    # The matrix of a needle loses digits with its aspect ratio, and a plate's with 1 / h² where the plate is not held.
    needles = diameter * np.array([0, 1e-8 ** (2 / statement.order), 1e-8])
    limits = needles.clip(min=2e-14 * np.abs([low, high]).max())
    loose = statement.has_free_edge * _THINNEST_FREE * diameter

    def at_vertices(domain: Domain, kind: int) -> np.ndarray:
        vertex_map = domain.topology.index_map(0)
        if not loose:
            return np.broadcast_to(limits[kind], vertex_map.size_local + vertex_map.num_ghosts)
        return np.maximum(limits[kind], loose * Cells(domain, facets_with(domain, *fixed)).free[0])

    return at_vertices


def _phase(own: Scales, accuracy: float, degree: int) -> float:
    """The largest ξh at which a wave meets the accuracy."""
    return degree / _WAVE[own.dimension] * (_SHARE * accuracy) ** (1 / (2 * degree))


def _wave_error(own: Scales, sizes: np.ndarray, degree: int, comm: MPI.Comm) -> float:
    return comm.allreduce(
        own.shares @ (_WAVE[own.dimension] * own.frequencies * sizes / degree).clip(max=10) ** (2 * degree)
    )


def _frequencies(own: Scales, comm: MPI.Comm) -> np.ndarray:
    """On every cell: the modes are as lively inside as they are on average where b weighs them."""
    return np.maximum(comm.allreduce(own.shares @ own.frequencies), np.maximum(own.wavenumbers, own.frequencies))


def _beyond_rings(layout: Layout, own: Scales, accuracy: float, order: int) -> int:
    """The least degree at which the layers round the singularities meet the accuracy."""
    base = layout.base
    comm, dimension, sizes = base.comm, base.topology.dim, diameters(base)[: owned_cells(base)]
    exponents = strongest(base)
    lively = np.maximum(_frequencies(own, comm), own.decays)
    constant, rate = _RINGS[dimension, order]
    singular = (np.sin(np.pi * exponents) / np.pi) ** 2 * (lively * sizes / 2).clip(max=1) ** (2 * exponents)
    # In a solid, the many cells along an edge share its error.
    rings = constant * comm.allreduce(singular.max(initial=0), MPI.MAX)
    if comm.allreduce((own.decays * sizes * (own.shares > 0)).max(initial=0), MPI.MAX) > 4:
        rings = max(rings, _IN_A_SKIN[dimension, order])
    return ceil(log(min(_SHARE * accuracy / max(rings, 1e-300), 1), rate))


def _cells(layout: Layout, own: Scales, accuracy: float, degree: int) -> float:
    comm, sizes, dimension = layout.base.comm, diameters(layout.base)[: len(own.shares)], own.dimension
    pieces = (own.wavenumbers * sizes / _phase(own, accuracy, degree)).clip(min=1) ** dimension
    if _wave_error(own, sizes, degree, comm) > _SHARE * accuracy:
        if _phase(own, accuracy, degree) < 1:  # cells so much smaller than a wave cost more than a degree
            return np.inf
        across = (own.frequencies * sizes / _phase(own, accuracy, degree)).clip(min=1)
        pieces = np.maximum(pieces, 3 * across ** (dimension - 1) - 2 if own.on_boundary else across**dimension)
    return comm.allreduce((1.5 * pieces - 0.5).sum())


def _with_layers(layout: Layout, own: Scales, accuracy: float, degree: int, order: int, scouting: bool) -> Layout:
    exponents, fineness = exponents_of(layout.base), np.zeros(layout.fineness.shape)
    cells, hinges = np.nonzero(exponents[: len(own.shares)])
    alpha, lively = exponents[cells, hinges], np.maximum(_frequencies(own, layout.base.comm), own.decays)[cells]
    excess = (
        _TIP[own.dimension, order] * amplitudes(alpha) * gamma(1 + alpha.clip(max=50)) ** 2 / (_TIP_SHARE * accuracy)
    )
    fineness[cells, hinges] = lively / degree**2 * np.exp((np.log(excess.clip(min=1e-30)) / (2 * alpha)).clip(max=80))
    # With a strong reaction the modes live within √(D/c) of the boundary, and the lowest as near to its corners.
    skin = own.decays / _phase(own, accuracy, degree)
    comm, sizes = layout.base.comm, diameters(layout.base)[cells]
    uncut = _TIP_SHARE * (fineness[cells, hinges] * sizes) ** (2 * alpha.clip(max=2))
    spared = total_cells(layout.base) > _DEAR_TO_REMAKE and comm.allreduce(uncut.max(initial=0), MPI.MAX) < 1 - _SHARE
    if scouting:  # a level that only serves the plan of the next one can do with a layer less, though not with none
        wished = fineness[cells, hinges]
        fineness[cells, hinges] = np.maximum(layout.ratio * wished, np.minimum(wished, 1 / (layout.ratio * sizes)))
    return replace(layout, fineness=fineness if layout.faces and not spared else layout.fineness, skin=skin)


def _modes_along_edges(statement: Statement, layout: Layout, own: Scales) -> float:
    """How many modes of a solid with a strong reaction lie along its sharp edges, a tenth below any of its faces.

    An edge of angle θ holds those with λ = √(c + k²) sin(θ/2), for each wavenumber k along it.
    """
    base, comm, weighed = layout.base, layout.base.comm, own.shares > 0
    if (
        own.dimension == 2
        or statement.order == 4
        or len(statement.conditions) > 1
        or not comm.allreduce(own.decays.sum())
    ):
        return 0
    extremes = np.column_stack([own.decays, own.frequencies])[weighed]
    least, most = (
        comm.allreduce(f(extremes, axis=0, initial=x), g)
        for f, x, g in ((np.min, np.inf, np.minimum), (np.max, 0, np.maximum))
    )
    if np.any(most > 1.02 * least):
        return 0
    edges, edge_map = cell_entities(base, 1), base.topology.index_map(1)
    exponents = shared_max(edge_map, edges, exponents_of(base))[: edge_map.size_local]
    sharp = np.flatnonzero(exponents > SHARP).astype(np.int32)
    wavenumbers = least[0] * np.sqrt(((0.9 / np.sin(np.pi / 2 / exponents[sharp])) ** 2 - 1).clip(min=0))
    base.topology.create_connectivity(1, 3)
    return comm.allreduce(base.h(1, sharp) @ wavenumbers / np.pi)


def _with_waves(layout: Layout, own: Scales, accuracy: float, degree: int) -> tuple[Layout, float]:
    """Also returns the largest ξh that is left, if the modes' own frequency needed a refinement, or else 0."""
    comm, sizes = layout.base.comm, diameters(layout.base)[: owned_cells(layout.base)]
    weighed = own.frequencies * (_wave_error(own, sizes, degree, comm) > _SHARE * accuracy)
    frequencies = np.column_stack([own.wavenumbers, weighed])
    while True:
        base, owned = layout.base, len(frequencies)
        if own.on_boundary:
            frequencies[:, 1] *= on_boundary(base)[:owned].any(axis=1)
        phases = frequencies.max(axis=1) * diameters(base)[:owned]
        coarse = np.flatnonzero(phases > _phase(own, accuracy, degree))
        if not comm.allreduce(len(coarse)):
            return layout, comm.allreduce(phases.max(initial=0), MPI.MAX) * (comm.allreduce(weighed.sum()) > 0)
        if total_cells(base) > _MOST_FORESEEN * comm.size:
            raise OutOfMemory(f"these modes oscillate so fast that they need more than {total_cells(base):,} cells")
        layout, ancestry = layout.halved(longest_edges(base, coarse))
        frequencies = ancestry.fetch_owned(frequencies)
