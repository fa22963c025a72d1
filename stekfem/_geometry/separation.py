"""Cut curved segments until their chords lie to each other as the curves do."""

from dataclasses import dataclass, replace

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.network import at, close_pairs
from stekfem._readers.delaunay import Graph
from stekfem._readers.rings import distance, straddles

SAFETY = 1.2  # the largest bulge over the largest one sampled
CUSP = 1e-3  # tangents closer than this, in radians, count as one; `_FRACTIONS` gives them ten times better
FEW = 1000  # crossings of chords that take no time to look into
_FRACTIONS = np.array([1e-4, 0.15, 0.33, 0.5, 0.67, 0.85, 1 - 1e-4])


@dataclass(frozen=True)
class Bulges:
    """How far each segment leaves its chord, and the angle from the chord to it at both ends, seen from that end."""

    heights: np.ndarray
    angles: np.ndarray


def bulges(graph: Graph, curved: np.ndarray) -> Bulges:
    heights, angles = np.zeros(len(graph.ends)), np.zeros(graph.ends.shape)
    bent = np.flatnonzero(curved[graph.sides])[:, None]
    chords = graph.chords()[bent]
    seen = graph.trace(graph.sides[bent], graph.parameters(bent, _FRACTIONS)) - graph.points[graph.ends[bent, 0]]
    seen /= np.where(chords == 0, 1, chords)
    heights[bent[:, 0]] = np.abs((seen - seen.real.clip(0, 1)) * chords).max(axis=1)
    angles[bent[:, 0]] = np.angle(np.column_stack([seen[:, 0], 1 - seen[:, -1]]))
    return Bulges(heights, angles)


def separated(graph: Graph, curved: np.ndarray, gap: float) -> Graph:
    """Refuses sides that cross or come within `gap`. `curved` tells which sides are."""
    while True:
        if (specks := np.abs(graph.chords()) <= gap / 1024).any():
            raise _tangled("turns back on", graph.points[graph.ends[specks.argmax(), 0]])
        shape = bulges(graph, curved)
        first, second, crossing = _conflicts(graph, shape, gap)
        if not len(first):
            return graph
        if np.count_nonzero(crossing) > FEW:  # one true crossing is enough to refuse, and is found sooner alone
            pair = [first[crossing.argmax()], second[crossing.argmax()]]
            separated(
                replace(graph, ends=graph.ends[pair], sides=graph.sides[pair], spans=graph.spans[pair]), curved, gap
            )
        larger = np.maximum(shape.heights[first], shape.heights[second])
        for k in np.flatnonzero(larger <= gap / 4)[:1]:
            place = _meeting(graph.points[graph.ends[first[k]]], graph.points[graph.ends[second[k]]], crossing[k])
            raise _tangled("crosses" if crossing[k] else "touches", place)
        cut = [segments[shape.heights[segments] > 0.7 * larger] for segments in (first, second)]
        graph = graph.cut(np.unique(np.concatenate(cut)))


def _tangled(verb: str, place: complex) -> InputError:
    return InputError(
        f"the outline {verb} itself at {at(place)}. Sides must not cross or touch: "
        "move them apart, or merge the shapes that overlap."
    )


def _meeting(one: np.ndarray, other: np.ndarray, crossing: bool) -> complex:
    if crossing:
        heights = ((other - one[0]) / (one[1] - one[0])).imag
        return complex(other[0] + (other[1] - other[0]) * heights[0] / (heights[0] - heights[1]))
    return complex(np.append(one, other)[np.append(distance(one, *other), distance(other, *one)).argmin()])


def _conflicts(graph: Graph, shape: Bulges, gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of segments whose chords do not prove them apart, and whether those cross."""
    corners, margins = graph.points[graph.ends], SAFETY * shape.heights + gap / 2
    first, second = close_pairs(corners[:, 0], corners[:, 1], margins)
    (a, b), (c, d) = corners[first].T, corners[second].T
    shared = graph.ends[first, :, None] == graph.ends[second, None, :]
    crossing = straddles(a, b, c, d, 0) & straddles(c, d, a, b, 0) & ~shared.any(axis=(1, 2))
    nearest = np.min([distance(a, c, d), distance(b, c, d), distance(c, a, b), distance(d, a, b)], axis=0)
    conflict = crossing | (nearest <= margins[first] + margins[second])

    # Segments from one point conflict if their tangents there come in another order than their chords.
    pair, i, j = np.nonzero(shared)
    one, other = first[pair], second[pair]
    between = np.angle((corners[other, 1 - j] - corners[other, j]) / (corners[one, 1 - i] - corners[one, i]))
    tangents = between + shape.angles[other, j] - shape.angles[one, i]
    conflict[pair] = False
    conflict[pair[(np.abs(between) < 1e-9) | (tangents * np.sign(between) < -CUSP)]] = True
    return first[conflict], second[conflict], crossing[conflict]
