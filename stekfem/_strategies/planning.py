"""From the indicators to the next layers, degree and bisections, aiming at the tolerance in one step."""

from dataclasses import dataclass, replace

import numpy as np

from stekfem._estimates.assessment import Assessment, Goal
from stekfem._meshes.domain import diameters, owned_cells, total_cells
from stekfem._meshes.layers import RATIOS
from stekfem._meshes.layout import Graded, Layout, singular_kind
from stekfem._meshes.marking import equidistribute
from stekfem._meshes.refinement import halvings_left
from stekfem._strategies.foresight import amplitudes, work

# Shares of the tolerance. A miss costs a whole level, and a layer far less than a degree.
_TIP_SHARE = 0.15
_SMOOTH_SHARE = 0.55
_RESOLVED = 0.04  # relative error; about a tenth of the gaps between the first eigenvalues
_MOST_BISECTIONS = 6  # in one step; the models do not reach further
_MOST_DEGREES = {2: 5, 3: 3}  # likewise
_CONFORMITY = {2: 1.5, 3: 2.5}  # cells that a bisection adds, with its neighbours'


@dataclass(frozen=True)
class Step:
    """Attributes:
    bisections: For each owned cell of the layout's base.
    growth: The expected ratio of the new number of cells to the old; exactly 1 if the mesh stays.
    """

    layout: Layout
    bisections: np.ndarray
    degree: int
    growth: float

    def graded(self) -> Graded:
        return self.layout.bisected(self.bisections).graded()


def allowances(assessment: Assessment, goal: Goal) -> np.ndarray:
    """The error that each mode may keep on the next level."""
    values, errors, floors = assessment.values, assessment.errors, assessment.floors
    worst, scales = goal.worst(values, errors), goal.scales(values, errors)
    # Until the modes are resolved, it is not known which of them will be the wanted ones.
    tolerance = max(goal.tolerance or 0.02 * worst, min(worst / 30, 0.02) if worst > _RESOLVED else 0)
    allowed = np.minimum(tolerance * scales + goal.clearances(values) / 4, assessment.limits)
    return np.maximum(allowed - floors, floors)[assessment.assessed]


def plan(graded: Graded, assessment: Assessment, goal: Goal, degree: int, highest: int, order: int) -> Step:
    """Collective."""
    layout, comm, dimension = graded.layout, graded.domain.comm, graded.domain.topology.dim
    indicators, lost = assessment.indicators / allowances(assessment, goal), order // 2 - 1
    # A run that is still going has missed its goal, whatever the indicators say.
    indicators = indicators / min(comm.allreduce(indicators.sum(axis=0)).max() / 1.4 or 1, 1)
    kind = singular_kind(graded.domain)
    exponents, cut = graded.exponents, graded.cut
    sure = (exponents > 0) & (cut | (exponents < 0.9))
    # The error in a cell at a weak singularity without layers may be that of the smooth part.
    likely = degree - lost >= (
        3 if dimension == 2 else np.where(exponents < 1.01, 4, np.where(amplitudes(exponents) > 0.01, 5, np.inf))
    )
    tips = np.flatnonzero(sure | (exponents > 0) & likely)

    smooth = graded.on_base(np.column_stack([indicators * ~sure[:, None], cut, cut * exponents, np.ones(len(cut))]))
    smooth, (layered, summed, pieces) = smooth[:, :-3], smooth[:, -3:].T
    rate = _rate(assessment, goal, comm.allreduce((assessment.indicators * ~sure[:, None]).sum(axis=0)), degree - lost)
    limits = (dimension * halvings_left(layout.base, diameters(layout.base)[: owned_cells(layout.base)])).clip(
        max=_MOST_BISECTIONS
    )
    options = []
    for new in range(degree, min(degree + _MOST_DEGREES[dimension], highest) + 1):
        # Round a singularity, a smaller cell has layers of the same shape, and only less of the solution in them.
        gains = (
            2
            / dimension
            * np.where(layered > 0, (summed / layered.clip(min=1)).clip(0.5, new - lost) + 0.5, 0.8 * (new - lost))
        )
        counts, left = equidistribute(comm, smooth * rate ** (new - degree), gains, limits, _SMOOTH_SHARE)
        added = comm.allreduce(_CONFORMITY[dimension] * (2.0**counts - 1) @ np.sqrt(pieces)) / total_cells(
            graded.domain
        )
        options.append((work(dimension, order, new) * (1 + added) * max(left / _SMOOTH_SHARE, 1), new, counts, added))
    _, new, counts, added = min(options, key=lambda option: option[0])

    alpha, ratio = exponents[tips], RATIOS[dimension]
    at_tips = indicators[tips] * ((degree - lost) / (new - lost)) ** (4 * alpha.clip(max=1))[:, None]
    layers = np.zeros(len(exponents))
    layers[tips] = equidistribute(comm, at_tips, -2 * alpha * np.log2(ratio), graded.room[tips], _TIP_SHARE)[0]
    wished = np.divide(ratio**-layers, graded.reaches, out=np.zeros(len(layers)), where=layers > 0)
    wishes, wishers = graded.on_base(np.column_stack([np.log(wished, where=layers > 0, out=0 * wished), layers > 0])).T
    fineness = layout.fineness.copy()
    fineness[:, kind] = np.maximum(fineness[:, kind], np.exp(wishes / wishers.clip(min=1)) * (wishers > 0))
    added += dimension * comm.allreduce(layers.sum()) / total_cells(graded.domain)
    return Step(replace(layout, fineness=fineness), counts, new, 1 + added)


def _rate(assessment: Assessment, goal: Goal, smooth: np.ndarray, degree: int) -> float:
    """The factor by which one more degree lessens the smooth error, if all before it did alike."""
    relative = smooth / goal.scales(assessment.values, assessment.errors)[assessment.assessed]
    pressing = np.argmax(smooth / allowances(assessment, goal))
    return float(np.clip(1.25 * relative[pressing] ** (1 / (degree + 1)), 1e-3, 0.7))
