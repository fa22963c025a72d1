"""The first eigenpairs of a discrete problem: by a factorisation while that is cheaper, and by iteration beyond."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stekfem._algebra.block_eigensolvers import lanczos, lobpcg
from stekfem._algebra.factors import Singular
from stekfem._algebra.indefinite import positive_eigenpairs, positive_eigenvalues
from stekfem._algebra.matrices import column_products
from stekfem._algebra.pencil import ordering_keys
from stekfem._collective import count_before
from stekfem._errors import Breakdown, InputError
from stekfem._hp.discrete import Discrete
from stekfem._hp.inverses import Assembled, Imprecise, Inverse, Rounded, Shifted
from stekfem._hp.iteration import TwoLevel
from stekfem._hp.operators import Operator
from stekfem._statements.statement import Statement

# Unknowns, by dimension and degree, up to which a factorisation was faster on uniform meshes. It always is for a
# higher degree, until it needs gigabytes.
LARGEST_FACTORISED = {2: {1: 300_000, 2: 50_000, 3: 100_000}, 3: {1: 10_000, 2: 12_000, 3: 25_000, 4: 60_000}}
_LARGEST_AT_HIGH_DEGREE = {2: 3_000_000, 3: 500_000}
_STALLED_ON_NEEDLES = 6  # a solid needs this degree only with many layers, whose cells are long and thin
_ROUGH = 0.01  # the accuracy of a start
UNEVENNESS = 30  # how many times the error of the carried modes another may have, where the mesh is poorer
CLUSTER = 0.02  # the widest relative gap within one
_DENSE = 10  # LAPACK is faster than Lanczos while b has fewer than so many unknowns for each mode
_MOST_LANCZOS_STEPS = 40
_MOST_LOBPCG_STEPS = 60  # what is then left of the algebraic error shows in the estimate
_MOST_POLISHING_STEPS = 3  # with the factors to precondition, more would only chase round-off
_ALGEBRAIC_SHARE = 0.02  # of the tolerance
_UNSETTLED_SHARE = 0.1  # likewise, in a spectrum so dense that the error is as large as the residual
_ROUNDED_SHARE = 2  # likewise, for factors in single precision, before a step of refinement removes nearly all of it
_TIGHTEST_IN_SINGLE = {2: 1e-7, 4: 1e-3}  # by the problem's order: the accuracy that such factors give in a solid
_WIDE_GAP = 0.05  # relative; over a wider one the estimate can tell the error that a residual leaves
_LEAST_DEFECT = 1e-11  # round-off may keep a relative residual this large
_GUARDS = 10  # times more error for a mode beyond those asked for, which need only show that it lies beyond
_CHEAP = 3000  # unknowns, below which vectors are taken to nine digits whatever the tolerance


@dataclass(frozen=True)
class Search:
    """Attributes:
    last: The number of the last eigenvalue asked for.
    count: How many to find at least.
    accuracy: The relative error that the discretisation is expected to leave.
    shift: Below all eigenvalues, or near the target. None if none is known yet.
    in_skin: Whether the modes live in thin layers. Such cells and so dense a spectrum would stall an iteration.
    in_layers: Whether some cells are cut into layers.
    spare: How many to carry, beyond twice those asked for, to reach the end of a cluster.
    scouts: Whether the level is not expected to be the last.
    """

    last: int
    count: int
    target: complex | None
    accuracy: float
    shift: complex | None = None
    in_skin: bool = False
    in_layers: bool = False
    spare: int = 40
    scouts: bool = False

    @property
    def most(self) -> int:
        return max(2 * self.last + self.spare, self.count)


@dataclass(frozen=True)
class Eigenpairs:
    """Attributes:
    coarse: An inverse of A − shift·B, at this degree or a lower one.
    unsettled: The most error that the eigensolver may have left in each wanted value.
    """

    values: np.ndarray
    vectors: np.ndarray
    shift: complex
    coarse: Inverse
    iterations: int = 0
    unsettled: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def hidden(self, masses: np.ndarray) -> np.ndarray:
        """The part of it that the energies of corrections with these b(t, t) do not show.

        They underrate an error in a mode nearby by its gap, and only such an error has much mass.
        """
        distances = np.abs(self.values - self.shift)
        gaps = np.abs(1 - distances / distances[-1])
        nearby = np.abs(distances * masses) / gaps.clip(min=_WIDE_GAP)
        return np.where(gaps < _WIDE_GAP, self.unsettled, np.minimum(self.unsettled, nearby))


def iterates(statement: Statement, search: Search, degree: int, unknowns: float) -> bool:
    """Whether that is cheaper than a factorisation. Linear elements precondition neither a plate nor a wave."""
    dimension = statement.domain.topology.dim
    large = unknowns > LARGEST_FACTORISED[dimension].get(degree, _LARGEST_AT_HIGH_DEGREE[dimension])
    stalls = search.in_skin or search.in_layers and dimension == 3 and degree >= _STALLED_ON_NEEDLES
    return large and not stalls and statement.order == 2 and not statement.by_distance


def eigenpairs(discrete: Discrete, search: Search, start: np.ndarray | None) -> Eigenpairs:
    """They reach clearly past number `last`. `start` holds the last level's vectors, if they fit. Collective."""
    if discrete.statement.indefinite_mass:
        return _positive(discrete, search)
    iterative = iterates(discrete.statement, search, discrete.degree, discrete.numbering.size)
    if iterative and discrete.degree > 1:
        lower = replace(discrete, degree=1)
        given = None if start is None else lower.numbering.taken_from(discrete.numbering, start)
        linear = eigenpairs(lower, replace(search, accuracy=max(search.accuracy, _ROUGH)), given)
        start = discrete.numbering.taken_from(lower.numbering, linear.vectors) if start is None else start
        del lower, given
        return _iterated(discrete, search, _below_all(discrete, linear.shift), linear.coarse, start)
    shift, nudge = _first_shift(discrete, search) if search.shift is None else search.shift, 1e-3
    for _ in range(8):
        try:
            shifted = _below_all(discrete, shift) if search.target is None else Shifted(discrete, shift)
            if iterative:
                return _iterated(discrete, search, shifted, Assembled(shifted, exact=False), start)
            found, settled = _factorised(discrete, search, shifted, start)
        except (Singular, np.linalg.LinAlgError):
            shift, nudge = shift - nudge * _typical_value(discrete), 10 * nudge
            continue
        better = _better_shift(found.values, found.shift, search, settled)
        if better is None:
            return found
        shift, start = better, found.vectors
    raise Breakdown("round-off kept the eigensolver from converging")


def _positive(discrete: Discrete, search: Search) -> Eigenpairs:
    """For a b of either sign, which gives Lanczos no inner product."""
    pencil, count = discrete.pencil(), search.count
    accuracy = np.clip(_ALGEBRAIC_SHARE * search.accuracy, 1e-13, 1e-8)  # a loose one would let a mode slip past
    while True:
        values, vectors = positive_eigenpairs(pencil, count, accuracy, partial(discrete.stiffness.times, exact=True))
        if _enough(values, search) or count >= (most := min(positive_eigenvalues(pencil), search.most)):
            break
        count = min(2 * count, most)
    del pencil
    return Eigenpairs(values, np.ascontiguousarray(vectors), 0.0, Assembled(Shifted(discrete, 0.0)))


def _typical_value(discrete: Discrete) -> float:
    """The quotient of a smooth function, which is of the size of the first nonzero eigenvalues."""
    low, high = discrete.box
    wave = np.array([2.3, 1.7, 2.9])[: len(low)] / np.linalg.norm(high - low)
    free = replace(discrete, cells=discrete.cells.unconstrained())
    smooth = free.interpolant(lambda x: np.cos((x - low) @ wave))
    stiffness, heavy = (Operator(own.terms, free.numbering, own.dtype) for own in discrete.assemble())
    energy, mass = stiffness.energies(smooth).sum(), column_products(free.cells.comm, smooth, heavy @ smooth)
    return float(free.cells.comm.allreduce(energy) / abs(mass.item())) or 1.0


def _first_shift(discrete: Discrete, search: Search) -> complex:
    if search.target is not None:
        return search.target if discrete.stiffness.dtype.kind == "c" else search.target.real
    return 0.0 if discrete.statement.definite else -0.01 * _typical_value(discrete)


def _below_all(discrete: Discrete, shift: complex) -> Shifted:
    """At this shift, or else at one low enough to make the operator definite."""
    shifted, step, sure = Shifted(discrete, shift), 0.0, discrete.statement.semidefinite
    for _ in range(24):
        if sure and shifted.shift.real <= 0 or shifted.is_definite():
            return shifted
        step = 8 * step or (abs(shift) / 64 if shift.real > 0 else max(abs(shift), _typical_value(discrete)))
        shifted = Shifted(discrete, shift - step)
    raise InputError("a + σb is not positive for any σ, so there is no lowest eigenvalue; check a's sign")


def _better_shift(values: np.ndarray, shift: complex, search: Search, settled: bool) -> complex | None:
    """A shift that is nearly an eigenvalue spoils all the others, and one that is far from all tells none apart."""
    distances = np.abs(values - shift)
    if distances.min() > 1e-5 * distances.max() and (settled or search.target is not None):
        return None
    if search.target is None:
        below = float(values[0] - (values[-1] - values[0]) / 8)
        return None if not settled and values[0] - below > distances.min() / 2 else below
    centre = search.target if np.iscomplexobj(values) else search.target.real
    candidates = centre + distances.max() / len(values) * np.linspace(-0.1, 0.1, 9)
    return candidates[np.argmax(np.abs(candidates[:, None] - values).min(axis=1))].item()


def _enough(values: np.ndarray, search: Search) -> int | None:
    """How many of these values reach past the cluster of number `last`; None if all are too few."""
    keys = ordering_keys(values, search.target)
    gap = (
        np.clip(UNEVENNESS * search.accuracy + search.in_skin, 1e-5, CLUSTER) * np.abs(keys[search.last - 1])
        + 1e-5 * np.abs(values).max()
    )
    beyond = np.flatnonzero(keys - keys[search.last - 1] > gap)
    if len(beyond):
        return max(search.count, beyond[0] + 1)
    return len(values) if len(values) >= search.most else None


def _gaps(search: Search, distances: np.ndarray) -> np.ndarray:
    """Relative, from each wanted λ − σ to the last that is carried; 1 for the others."""
    gaps = np.abs(1 - np.abs(distances / distances[-1])).clip(min=1e-30)
    return np.where(np.arange(len(gaps)) < search.last, gaps, 1)


def _allowed(search: Search, shift: complex, usual: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Relative residuals. One of size d leaves an error of d² over the gap, but of no more than d."""
    usual, sure = usual[: len(distances)], _UNSETTLED_SHARE * search.accuracy * np.abs(1 + shift / distances)
    needed = usual * np.sqrt(_gaps(search, distances) / _WIDE_GAP)
    return np.minimum(usual, np.maximum(needed, sure.clip(min=_LEAST_DEFECT)))


def _unsettled(search: Search, distances: np.ndarray, defects: np.ndarray) -> np.ndarray:
    gaps = _gaps(search, distances)
    return np.abs(distances) * np.minimum(defects, defects**2 / gaps) * (gaps < 1)


def _random(discrete: Discrete, rows: int, given: np.ndarray | None, count: int) -> np.ndarray:
    """Random columns follow the given ones."""
    known = 0 if given is None else min(given.shape[1], count)
    if given is not None and given.shape[1] == count:
        return np.ascontiguousarray(given)
    noise = np.random.default_rng([discrete.cells.comm.rank, known]).standard_normal((rows, count - known))
    return noise if given is None else np.hstack([given[:, :known], noise])


def _factorised(
    discrete: Discrete, search: Search, shifted: Shifted, start: np.ndarray | None
) -> tuple[Eigenpairs, bool]:
    statement = discrete.statement
    plain = statement.semidefinite and search.target is None and shifted.shift.real <= 0
    solid = discrete.cells.dimension == 3 and not (search.in_skin or statement.has_free_edge)
    if plain and solid and search.accuracy >= _TIGHTEST_IN_SINGLE[statement.order]:
        with suppress(Imprecise):
            return _by_lanczos(discrete, search, shifted, Rounded(shifted), start)
    return _by_lanczos(discrete, search, shifted, Assembled(shifted), start)


def _by_lanczos(
    discrete: Discrete, search: Search, shifted: Shifted, inverse: Inverse, start: np.ndarray | None
) -> tuple[Eigenpairs, bool]:
    comm, support = discrete.cells.comm, discrete.support
    # Lanczos sees only the unknowns of b. Where that is a boundary integral, it needs no others to solve for them.
    outer = not discrete.weighs_cells
    numbering = inverse.numbering if outer else discrete.numbering
    mass = Operator(discrete.mass.terms, numbering, discrete.mass.dtype).on_rows(support)

    def solve(loads: np.ndarray) -> np.ndarray:
        padded = np.zeros((numbering.owned, loads.shape[1]), loads.dtype)
        padded[support] = loads
        return (inverse(padded) if outer else shifted.solve(inverse, padded))[support]

    available, count = comm.allreduce(len(support)), search.count
    cheap = numbering.size < _CHEAP and not search.scouts
    accuracy = 1e-9 if cheap else 0.3 * np.sqrt(_ALGEBRAIC_SHARE * search.accuracy)
    block = None if start is None else start[support]
    while True:
        if dense := available <= _DENSE * count:
            block, count = np.eye(len(support), available, count_before(comm, len(support))), available
        else:
            block = _random(discrete, len(support), block, count)
        allowed = partial(
            _allowed, search, shifted.shift, accuracy * np.where(np.arange(count) < search.last, 1, _GUARDS)
        )
        values, block, defects, settled = lanczos(
            comm, solve, mass, block, shifted.shift, search.target, count, allowed, _MOST_LANCZOS_STEPS
        )
        kept = _enough(values[: search.most], search)
        # In a dense spectrum to which no shift can come nearer, only a wide block reaches a gap.
        crowded = not settled and count < search.most and _better_shift(values, shifted.shift, search, False) is None
        if dense or (kept or not settled) and not crowded:
            break
        count = search.most if crowded else min(2 * count, search.most)
    loads = np.zeros((discrete.numbering.owned, len(values[:kept])), block.dtype)
    loads[support] = mass(block[:, :kept]) * (values[:kept] - shifted.shift)
    last = (
        partial(inverse.refined, shifted, _ROUNDED_SHARE * search.accuracy) if isinstance(inverse, Rounded) else inverse
    )
    unsettled = _unsettled(search, values - shifted.shift, defects)[:kept]
    found = Eigenpairs(values[:kept], shifted.solve(last, loads), shifted.shift, inverse, unsettled=unsettled)
    if not discrete.statement.has_free_edge:
        return found, settled
    # On tiny cells at a free edge the rounding of a plate's matrix is large, so the factors serve only to precondition.
    return _improved(discrete, search, shifted, inverse, inverse, found.vectors), settled


def _improved(
    discrete: Discrete, search: Search, shifted: Shifted, inverse: Inverse, coarse: Inverse, start: np.ndarray
) -> Eigenpairs:
    exact = discrete.statement.order > 2
    guards = np.where(np.arange(start.shape[1]) < start.shape[1] - 1, 1, _GUARDS)

    def times(block: np.ndarray) -> np.ndarray:
        if discrete.degree == 1:  # a row of the matrix is far cheaper than the cells round its vertex
            return np.ascontiguousarray(shifted.matrix @ block)
        return shifted.whole.times(block, exact)

    distances, vectors, defects, steps = lobpcg(
        discrete.cells.comm,
        times,
        discrete.mass.times,
        lambda loads: shifted.solve(inverse, loads),
        start,
        partial(_allowed, search, shifted.shift, np.sqrt(_ALGEBRAIC_SHARE * search.accuracy * guards)),
        _MOST_POLISHING_STEPS if exact else _MOST_LOBPCG_STEPS,
    )
    unsettled = _unsettled(search, distances, defects)
    return Eigenpairs(shifted.shift + distances, vectors, shifted.shift, coarse, 0 if exact else steps, unsettled)


def _iterated(
    discrete: Discrete, search: Search, shifted: Shifted, linear: Inverse, start: np.ndarray | None
) -> Eigenpairs:
    inverse = linear if discrete.degree == 1 else TwoLevel(shifted, linear)
    count = search.count if start is None else max(search.count, start.shape[1])
    while True:
        known, block = 0 if start is None else start.shape[1], _random(discrete, discrete.numbering.owned, start, count)
        if known < count:
            block[:, known:] = shifted.solve(inverse, discrete.mass @ block[:, known:])
        found = _improved(discrete, search, shifted, inverse, linear, block)
        if kept := _enough(found.values, search):
            return replace(
                found, values=found.values[:kept], vectors=found.vectors[:, :kept], unsettled=found.unsettled[:kept]
            )
        start, count = found.vectors, min(2 * count, search.most)
