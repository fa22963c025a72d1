"""From the indicators to the next layers, degree and bisections, aiming at the tolerance in one step."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from stekfem._estimates.assessment import Assessment, Goal
from stekfem._meshes.domain import diameters, owned_cells, slenderness, total_cells
from stekfem._meshes.layout import REENTRANT, Graded, Layout
from stekfem._meshes.marking import equidistribute
from stekfem._meshes.refinement import halvings_left
from stekfem._strategies.foresight import amplitudes, work
from stekfem._strategies.tapering import LEAST_TAPERED, PLUMP, Taper, densities_of, least_degrees, tip_degree

# Shares of the tolerance. A miss costs a whole level, and a layer far less than a degree.
_TIP_SHARE = {2: 0.15, 3: 0.27}  # along the edges of a solid, a layer adds a fifth to the cells
_SMOOTH_SHARE = 0.55
# By dimension and order: what the smooth error may take beyond that, to spare bisections.
_RISKED_SHARE = {(2, 2): 0.3, (2, 4): 0.3, (3, 2): 0.2, (3, 4): 0.3}
_RESOLVED = 0.04  # relative error; about a tenth of the gaps between the first eigenvalues
_MOST_BISECTIONS = 6  # in one step; the models do not reach further
_MOST_DEGREES = {(2, 2): 5, (2, 4): 5, (3, 2): 5, (3, 4): 4}  # likewise
_MOST_COST = 100  # likewise, over that of the last level
_CONFORMITY = {2: 1.0, 3: 5.0}  # cells that a lone bisection adds to its neighbours
_LAYERED_GROWTH = 1.7  # of a layered cell's pieces by a bisection, since one half may need no layers
_LEAST_SPREAD = 0.4  # on a coarse solid, conformity carries any bisection to so large a share of the cells
_GROWTH_COST = {2: 1.0, 3: 1.3}  # a factorisation grows with the cells to about this power
_CONDENSED_COST = 0.65  # on few cells, with their inner unknowns condensed, the time grows like `work` to this power
_TAPERED_COST = 0.55  # likewise, where only some cells take the higher degree
_SLOWEST_RATE = {(2, 2): 0.2, (2, 4): 0.2, (3, 2): 0.26, (3, 4): 0.18}  # of a degree, in the layers round a singularity
_EDGE_GAIN = 2.0  # log₂ of what a bisection gains at an edge without layers
_EDGE_POWER = 8  # 4α: a right-angled edge has r² log r and no layers, so its error falls no faster than p to this power
_LEFT_BY_EDGES = 6e-4  # at degree 4; a larger relative error is that of waves
_USUAL_RISE = 1.3  # of the degree in one step, over which the error at a blunter edge lags behind that
_CONVEX = 1.01  # the least α of such an edge
_FIRST_LAYER = 0.3  # of its error; only so much speaks for layers, since the first has all cells along it bisected


@dataclass(frozen=True)
class Step:
    """Attributes:
    bisections: For each owned cell of the layout's base.
    growth: The expected ratio of the new number of cells to the old; exactly 1 if the mesh stays.
    taper: How to choose a degree for each cell. `degree` is then the one that would do for all.
    """

    layout: Layout
    bisections: np.ndarray
    degree: int
    growth: float
    taper: Taper | None = None

    def graded(self) -> Graded:
        graded = self.layout.bisected(self.bisections).graded()
        return graded if self.taper is None else self.taper.applied(graded)


@dataclass
class _Option:
    """Attributes:
    cost: On a mesh of the present size, over that of the last level, and with the risk of another.
    counts, gains: The bisections of each cell of the base, and log₂ of what one divides its error by.
    added: The share by which the cells will grow.
    tried: Whether `added` was counted.
    """

    cost: float
    degree: int
    counts: np.ndarray
    gains: np.ndarray
    added: float
    tried: bool = False


def allowances(assessment: Assessment, goal: Goal) -> np.ndarray:
    """The error that each mode may keep on the next level."""
    values, errors, floors = assessment.values, assessment.errors, assessment.floors
    scales = goal.scales(values, errors)
    worst = float(((errors - 2 * floors - goal.clearances(values)) / scales).max())
    # Until the modes are resolved, it is not known which of them will be the wanted ones.
    tolerance = goal.tolerance or 0.02 * goal.worst(values, errors)
    tolerance = max(tolerance, min(worst / 30, 0.02)) if worst > _RESOLVED else tolerance
    allowed = np.minimum(tolerance * scales + goal.clearances(values) / 4, assessment.limits)
    return np.where(allowed > 1.1 * floors, allowed - floors, floors)[assessment.assessed]


def plan(
    graded: Graded,
    assessment: Assessment,
    goal: Goal,
    degree: int,
    allowed: range,
    order: int,
    ample: float = np.inf,
    may_taper: bool = False,
) -> Step:
    """From a level of this even degree to one of the `allowed`. `ample` is that of `Foresight`. Collective."""
    layout, comm, dimension = graded.layout, graded.domain.comm, graded.domain.topology.dim
    indicators, lost = assessment.indicators / allowances(assessment, goal), order // 2 - 1
    # Tips that can take no more layers are part of the floors.
    indicators = indicators * (~graded.cut | (graded.room > 0))[:, None]
    # A run that is still going has missed its goal, whatever the indicators say.
    indicators = indicators / min(comm.allreduce(indicators.sum(axis=0)).max() / 1.4 or 1, 1)
    exponents = graded.exponents
    sure = (exponents > 0) & (graded.cut | (exponents < REENTRANT))

    smooth = comm.allreduce((assessment.indicators * ~sure[:, None]).sum(axis=0))
    relative = _pressing(assessment, goal, smooth)
    # One more degree lessens it by this factor, if all before it did alike.
    rate = float(np.clip(1.25 * relative ** (1 / (degree - lost + 1)), 1e-3, _SLOWEST_RATE[dimension, order]))
    has_edges = (dimension, order) == (3, 2) and comm.allreduce(np.count_nonzero(exponents)) > 0
    rates = [max(rate, has_edges * (p / (p + 1)) ** _EDGE_POWER) for p in range(allowed.stop)]
    falls = {new: prod(rates[degree:new]) for new in allowed[: _MOST_DEGREES[dimension, order] + 1]}
    degrees = np.full(len(exponents), degree) if graded.degrees is None else graded.degrees
    bare = has_edges & ~sure & (exponents > _CONVEX)
    lags = np.where(bare, _USUAL_RISE ** (_EDGE_POWER - 4 * exponents).clip(0, 3), 1)
    # A cell above the level's degree has had the gain of the next one already.
    on_smooth = indicators * (~sure * lags / np.where(degrees > degree, rates[degree], 1))[:, None]
    too_long = np.zeros(len(layout.skin), bool)
    if has_edges and relative * (degree / 4) ** _EDGE_POWER > _LEFT_BY_EDGES:
        too_long = slenderness(layout.base) > PLUMP
    best = _degree_and_bisections(graded, on_smooth, falls, degree, order, ample, may_taper, too_long)
    new = best.degree

    taper, at_tip = None, np.full(len(exponents), new)
    if may_taper and new >= LEAST_TAPERED:
        densities, before = densities_of(graded, on_smooth, indicators * sure[:, None]), least_degrees(graded, degrees)
        steps = np.array(rates[: min(new + 1, allowed[-1])])
        taper = Taper(degree, new, steps, densities, before, best.gains * best.counts)
        layout = replace(layout, tapered=True)
        at_tip = np.where(exponents < REENTRANT, np.maximum(tip_degree(new), degrees.clip(max=new)), new)
    powers = np.minimum(4 * exponents, np.where(bare, _EDGE_POWER, 4))
    left = ((degrees - lost) / (at_tip - lost)) ** powers * np.where(bare, _FIRST_LAYER, 1)
    tips = np.flatnonzero(sure | _likely_singular(exponents, dimension, degree - lost))
    # Bisection brings the innermost layer in by a part of a step, so whole steps would often cut one too many.
    layers = _layers(graded, tips, indicators[tips] * left[tips, None], 4 if dimension == 3 and best.added else 1)
    added = best.added + dimension * comm.allreduce(layers.sum()) / total_cells(graded.domain)
    return Step(layout.deepened(_fineness(graded, layers)).traced(), best.counts, new, 1 + added, taper)


def _likely_singular(exponents: np.ndarray, dimension: int, degree: int) -> np.ndarray:
    """At a low degree, the error in a cell at a weak singularity without layers may be that of the smooth part."""
    if dimension == 2:
        return (exponents > 0) & (degree >= 3)
    return (exponents > 0) & (degree >= 4) & ((exponents < _CONVEX) | (amplitudes(exponents) > 0.01))


def _layers(graded: Graded, tips: np.ndarray, indicators: np.ndarray, parts: int) -> np.ndarray:
    """How many each owned cell needs, in steps of 1 / `parts`, given the indicators of the cells in `tips`."""
    layers, share = np.zeros(len(graded.cut)), _TIP_SHARE[graded.domain.topology.dim]
    gains = -2 * graded.exponents[tips] * np.log2(graded.layout.ratio) / parts
    layers[tips] = equidistribute(graded.domain.comm, indicators, gains, parts * graded.room[tips], share)[0] / parts
    return layers


def _fineness(graded: Graded, layers: np.ndarray) -> np.ndarray:
    """For each owned cell of the base, the geometric mean of what its pieces wish; 0 if they need no more layers."""
    wished = np.divide(graded.layout.ratio**-layers, graded.reaches, out=np.ones(len(layers)), where=layers > 0)
    wishes, wishers = graded.on_base(np.column_stack([np.log(wished), layers > 0])).T
    return np.exp(wishes / wishers.clip(min=1)) * (wishers > 0)


def _degree_and_bisections(
    graded: Graded,
    indicators: np.ndarray,
    falls: dict[int, float],
    degree: int,
    order: int,
    ample: float,
    tapers: bool,
    too_long: np.ndarray,
) -> _Option:
    """The cheapest way to the smooth error's share.

    `falls` has, for each degree to choose from, the factor by which it would lessen that error. The cells of the
    base that are `too_long` have it from modes that vary along them.
    """
    base, comm, dimension = graded.layout.base, graded.domain.comm, graded.domain.topology.dim
    weak = graded.exponents >= REENTRANT
    summed = graded.on_base(
        np.column_stack([indicators, graded.cut, graded.cut * graded.exponents, np.ones(len(weak)), weak])
    )
    indicators, (tips, exponents, pieces, at_edges) = summed[:, :-4], summed[:, -4:].T
    sizes = diameters(base)[: owned_cells(base)]
    limits = (dimension * halvings_left(base, sizes)).clip(max=_MOST_BISECTIONS)
    coarse = dimension == 3 and total_cells(base) < 1000

    def growth(counts: np.ndarray) -> float:
        factors = np.where(tips > 0, _LAYERED_GROWTH, 2.0) ** counts
        return comm.allreduce((factors - 1) @ pieces) / total_cells(graded.domain)

    def expense(option: _Option) -> float:
        return option.cost * (1 + option.added) ** _GROWTH_COST[dimension]

    for relaxed in 4.0 ** np.arange(30):
        options = []
        for new, fall in falls.items():
            scaled, cost = fall / relaxed, work(dimension, order, new) / work(dimension, order, degree)
            cost **= (_TAPERED_COST if tapers else _CONDENSED_COST) if coarse and order == 2 else 1
            # Halving h gains 4^p at best. Round a singularity it leaves layers of the same shape, and gains only 4^α.
            power = 0.8 * (new + 1 - order // 2)
            in_layers = 0.3 * power + 0.7 * exponents / tips.clip(min=1)
            gains = 2 / dimension * np.where((tips > 0) & (new < ample), in_layers, power)
            gains = np.where(tapers & (at_edges > 0), np.minimum(gains, _EDGE_GAIN), gains)
            gains = np.where(too_long, power, gains)
            # A mode in a skin is no better off until the cells are as small as it is.
            gains = np.where(graded.layout.skin * sizes > 2, np.minimum(gains, 0.3), gains)
            counts, left = equidistribute(comm, scaled * indicators, gains, limits, _SMOOTH_SHARE)
            added = growth(counts)
            added *= (
                1 + _CONFORMITY[dimension] * (1 - comm.allreduce(np.count_nonzero(counts)) / total_cells(base)) ** 4
            )
            added += _LEAST_SPREAD * (added > 0 and coarse)
            options.append(_Option(cost * max(left / _SMOOTH_SHARE, 1), new, counts, gains, added))
            # With no bisection, or one of every cell, conformity adds nothing. That may be worth coming nearer to the
            # tolerance, at the risk of another level.
            for even in (0 * counts, limits.clip(max=1).astype(np.int32))[: 1 + coarse]:
                left = comm.allreduce(2.0 ** (-gains * even) @ indicators).max() * scaled
                if (risk := (left - _SMOOTH_SHARE) / _RISKED_SHARE[dimension, order]) < 1:
                    options.append(_Option(cost * (1 + max(risk, 0)), new, even, gains, growth(even)))
        best = min(options, key=expense)
        # How far conformity carries a bisection in a coarse solid is hard to tell, and cheap to find out.
        while coarse and best.added and not best.tried:
            cells = total_cells(graded.layout.bisected(best.counts).graded().domain)
            best.added, best.tried = max(cells / total_cells(graded.domain) - 1, best.added), True
            best = min(options, key=expense)
        if expense(best) <= _MOST_COST:
            break
    return best


def _pressing(assessment: Assessment, goal: Goal, smooth: np.ndarray) -> float:
    """The relative smooth error of the mode in which that is furthest from what is allowed."""
    relative = smooth / goal.scales(assessment.values, assessment.errors)[assessment.assessed]
    return float(relative[np.argmax(smooth / allowances(assessment, goal))])
