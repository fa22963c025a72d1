"""Each eigenvalue's error, from what a higher degree on the same mesh would add to its eigenfunction.

With r the residual in the richer space, the correction t solves (A − σB) t = r, and the eigenvalue would fall by
about rᵀt. A few preconditioned steps give that energy.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stekfem._algebra.factors import Singular
from stekfem._algebra.matrices import EPSILON, column_products, gram, total
from stekfem._algebra.pencil import small_eigenpairs
from stekfem._errors import Breakdown
from stekfem._estimates.assessment import ROUND_OFF, Assessment, first_nonzero, matching, saturation
from stekfem._hp import basis
from stekfem._hp.discrete import Discrete
from stekfem._hp.eigenpairs import CLUSTER, UNEVENNESS, Eigenpairs
from stekfem._hp.inverses import Assembled, Inverse, Shifted
from stekfem._hp.iteration import Smoother, Split, TwoLevel, conjugate_gradients
from stekfem._hp.operators import Condensed
from stekfem._hp.terms import Term
from stekfem._statements.system import Modes

_MARGIN = 1.4  # covers what the iteration leaves and the spread of the rates; `make trust` checks it
_DEAR_PLATE = 8  # a plate needs this degree only for its layers, and a richer one raises the penalty
_REGULAR = {1: 0.6, 2: 0.15}  # by the degrees added: the power of the saturation that is measured in layers
_UNSETTLED = 0.15  # of a correction's energy: at most what the iteration left out on the test problems
_QUADRATURE_SHARE = 0.5  # the values are those of the richer rule and geometry, which are closer than the difference
_MOST_STEPS = 60  # by then a factorisation is cheaper, up to so many unknowns:
_FACTORISABLE = {2: 300_000, 3: 30_000}
_ENTRIES_AT_ONCE = 1_500_000  # of a block; the iteration holds six
_LEAST_IN_SINGLE = 50_000  # entries of a block, below which the calls take the time
_MOST_CANCELLED = 4e5  # Σ aᵢᵢuᵢ² over a mode's energy; single precision then changes that by a few per cent at worst
_WIDEST_SCALE = 1e12  # of entries and energies, so that their products stay within the range of single precision
_LEAST_SPLIT_DEGREE = 5  # from it on, one more degree adds to a solid so few unknowns that their factors are cheap
_SMALLEST = 10  # modes
_BEYOND_CACHES = 2_000_000  # unknowns


def richer_degree(degree: int, dimension: int, order: int) -> int:
    """By symmetry one more degree may add little on a few large cells. In 3D and on fine meshes they are many."""
    return degree + (2 if dimension == 2 and 2 + order // 2 <= degree and (order == 2 or degree < _DEAR_PLATE) else 1)


def fewest_at_once(unknowns: float) -> int:
    """Columns to correct together. With fewer, making and scattering the element matrices takes most of the time."""
    return 8 if unknowns > _BEYOND_CACHES else 4


def assess(
    discrete: Discrete, richer: int, found: Eigenpairs, target: complex | None, exponents: np.ndarray
) -> Assessment:
    """By the degree `richer`. `exponents` has α of each owned cell's strongest singularity. Collective."""
    comm, statement, rich = discrete.cells.comm, discrete.statement, replace(discrete, degree=richer)
    single = _suits_single_precision(discrete, found)
    if discrete.integrates_exactly and statement.semidefinite:
        discrete.release_stiffness()
    values, mixture, residuals, sizes = _polished(discrete, rich, found.vectors, target)
    unit = 0 if statement.definite else first_nonzero(values, EPSILON * np.abs(values).max())
    floors = ROUND_OFF[statement.order] * np.maximum(sizes, unit)
    if single:
        residuals = residuals.astype(np.float32)
    corrections, couplings = _corrections(rich, found, residuals, floors / 100)
    vectors = found.vectors @ mixture

    # The eigenvectors' own directions are no error.
    loads = rich.mass @ corrections
    overlaps = gram(comm, rich.numbering.taken_from(discrete.numbering, vectors), loads)
    masses = column_products(comm, corrections, loads) - (overlaps**2).sum(axis=0)
    del loads
    energies = np.abs(couplings.diagonal())
    # Inverting A − σB in place of A − λB underrates a smooth error.
    underrated = 1 / (1 - np.abs((values - found.shift) * masses / energies.clip(min=1e-300)).clip(max=0.9))
    if not np.isfinite(couplings).all():
        raise Breakdown("round-off overwhelmed the error estimate")

    # What the lower degree holds of a correction is pollution from elsewhere, and no guide to refinement.
    shares = rich.stiffness.energies(corrections, _beyond(discrete, rich))
    shares /= total(comm, shares.sum(axis=0)).clip(min=1e-300)
    degrees = discrete.degree - discrete.cells.drops[-1][: discrete.cells.owned]
    saturations = saturation(degrees, degrees + rich.degree - discrete.degree, exponents)
    # Away from singularities the error falls much faster than the bar allows for.
    likely = np.where(exponents < 1, saturations, saturations ** _REGULAR[rich.degree - discrete.degree])
    expected = total(comm, likely @ shares).clip(min=1)
    shares *= _MARGIN * saturations[:, None]
    factors = total(comm, shares.sum(axis=0)).clip(min=_MARGIN)
    own = factors * underrated * energies
    if target is not None:  # complex errors may cancel in the correction, though not in what it misses
        absolute = total(comm, rich.stiffness.energies(corrections).sum(axis=0))
        own = np.maximum(own, underrated * (energies + (_MARGIN * (expected - 1) + _UNSETTLED) * absolute))
    roots = np.sqrt(expected * underrated)
    errors = np.maximum(own, _MARGIN * comm.bcast(_moves(values, roots[:, None] * couplings * roots)))
    if target is None:
        errors = np.maximum(errors, _displacements(values, own))

    inconsistency = np.zeros(len(values))
    if not discrete.integrates_exactly:
        stiff, heavy = _stiffness_times(discrete, vectors), discrete.mass @ vectors
        inconsistency = np.abs(column_products(comm, vectors, stiff - heavy * values))
        inconsistency = _QUADRATURE_SHARE * (inconsistency - floors / 4).clip(min=0)
    # A mode that others are about to overtake has a wide bar, but needs no refinement of its own.
    shares *= (own + inconsistency) / factors
    errors += inconsistency + floors + found.hidden(masses)
    modes = Modes(values, vectors, iterations=found.iterations, shift=found.shift)
    return Assessment(values, errors, floors, modes, energies, shares, np.arange(len(values)))


def _beyond(discrete: Discrete, rich: Discrete) -> Callable[[Term, np.ndarray], np.ndarray]:
    """Takes from functions of the richer space, on the cells of a term, their interpolants in the poorer one."""
    dimension, complete = discrete.cells.dimension, discrete.cells.complete_drops

    def part(term: Term, values: np.ndarray) -> np.ndarray:
        drops = complete[term.cells[:, 0]]
        for drop in range(term.drop, drops.max() + 1):
            alike = drops == drop if discrete.cells.depth > 1 else slice(None)
            values[alike] = basis.beyond(dimension, rich.degree - term.drop, discrete.degree - drop) @ values[alike]
        return values

    return part


def _polished(
    discrete: Discrete, rich: Discrete, vectors: np.ndarray, target: complex | None
) -> tuple[np.ndarray, ...]:
    """Ritz values by the richer quadrature, the mixtures that are their vectors, their residuals and their sizes.

    A size is that of the terms which make the value: the eigenvalue times its condition number.
    """
    comm, embedded = rich.cells.comm, rich.numbering.taken_from(discrete.numbering, vectors)
    heavy, support = rich.mass @ embedded, slice(None) if discrete.weighs_cells else rich.support
    heavy, masses = heavy[support], gram(comm, embedded, heavy)
    stiff = _stiffness_times(rich, embedded)
    values, mixture = small_eigenpairs(comm, gram(comm, embedded, stiff), masses, target)
    del embedded
    residuals = stiff @ mixture
    del stiff
    residuals[support] -= heavy @ (mixture * values)
    sizes = np.abs(values)
    if not discrete.statement.semidefinite:
        sizes = np.maximum(sizes, total(comm, discrete.stiffness.energies(vectors @ mixture).sum(axis=0)))
    return values, mixture, residuals, sizes


def _stiffness_times(discrete: Discrete, vectors: np.ndarray) -> np.ndarray:
    """The rounding of a second-order problem's matrices matters only beside its smallest eigenvalues."""
    if discrete.statement.order > 2 or vectors.shape[1] <= 2 * _SMALLEST:
        return discrete.stiffness.times(vectors, exact=True)
    images = discrete.stiffness @ vectors
    images[:, :_SMALLEST] = discrete.stiffness.times(vectors[:, :_SMALLEST], exact=True)
    return images


def _suits_single_precision(discrete: Discrete, found: Eigenpairs) -> bool:
    """Whether rounding A − σB to it would change the energies of the modes, its softest directions, only a little."""
    comm, statement, vectors = discrete.cells.comm, discrete.statement, found.vectors
    small = vectors.shape[1] * discrete.numbering.size < _LEAST_IN_SINGLE
    if small or not statement.semidefinite or discrete.couples_cells or discrete.stiffness.dtype.kind == "c":
        return False
    diagonal = discrete.stiffness.diagonal()
    sizes = total(comm, np.einsum("i,ij,ij->j", diagonal, vectors, vectors))
    energies = np.abs((found.values - found.shift) * column_products(comm, vectors, discrete.mass @ vectors))
    typical = comm.allreduce(diagonal.sum()) / discrete.numbering.size
    in_range = all(1 / _WIDEST_SCALE < size < _WIDEST_SCALE for size in (typical, *energies))
    return in_range and bool(np.all(sizes < _MOST_CANCELLED * energies))


def _smoothers(rich: Discrete, shifted: Shifted, coarse: Inverse) -> list[Smoother]:
    few_added = rich.cells.dimension == 3 and coarse.numbering.degree >= _LEAST_SPLIT_DEGREE
    if few_added and isinstance(shifted.outer, Condensed) and not rich.statement.by_distance:
        with suppress(Singular):
            return Split(shifted.outer, coarse).halves
    return [TwoLevel(shifted, coarse)]


def _corrections(
    rich: Discrete, found: Eigenpairs, residuals: np.ndarray, negligible: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The corrections, which overwrite the residuals, and the symmetric matrix of products between the two."""
    shifted = Shifted(rich, found.shift, single := residuals.dtype == np.float32)
    size = shifted.outer.numbering.size
    steps = _MOST_STEPS * (1 if size < _FACTORISABLE[rich.cells.dimension] else 10)
    smoothers, factors = _smoothers(rich, shifted, found.coarse), None

    def solve(loads: np.ndarray) -> np.ndarray:
        nonlocal factors
        if factors is None:
            solutions = conjugate_gradients(shifted.outer, smoothers, loads, negligible[columns], steps)
            if solutions is not None:
                return solutions
            factors = Assembled(Shifted(rich, found.shift) if single else shifted)
        return factors(loads)

    count = residuals.shape[1]
    couplings = np.empty((count, count), np.result_type(float, residuals))
    at_once = max(_ENTRIES_AT_ONCE * rich.cells.comm.size // size, fewest_at_once(size)) * (1 + single)
    for part in np.array_split(np.arange(count), max(round(count / at_once), 1)):
        columns = slice(part[0], part[-1] + 1)
        corrections = shifted.solve(solve, residuals[:, columns])
        couplings[part[0] :, columns] = gram(rich.cells.comm, residuals[:, part[0] :], corrections)
        couplings[: part[0], columns] = couplings[columns, : part[0]].T
        residuals[:, columns] = corrections
        del corrections
    return residuals, couplings


def _displacements(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """How far modes that are not carried could push down those in a cluster that runs past the last one.

    In a dense spectrum the carried modes are those that the mesh serves best. Others, with larger errors, may truly lie
    anywhere above the bottom of the cluster.
    """
    reach = min(UNEVENNESS * np.median(errors[len(errors) // 2 :]), CLUSTER * abs(values[-1]))
    bottoms = np.minimum.accumulate((values - errors)[::-1])[::-1][np.searchsorted(values, values - reach)]
    return (values - bottoms) * (values > values[-1] - reach)


def _moves(values: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """How far the corrections move the values together, as when one overtakes another."""
    moved = np.diag(values) - (couplings + couplings.T) / 2
    if np.iscomplexobj(moved) or np.any(np.diff(values) < 0):
        new = np.linalg.eigvals(moved)
        new = new[matching(values, new)]
    else:
        new = np.linalg.eigvalsh(moved)
    return np.abs(new - values) - 4 * len(values) * EPSILON * np.abs(values).max()
