"""The map that bends the cells of a first mesh onto the curves of their edges (Szabó and Babuška's blending).

Let an edge run from vertex a to vertex b, and let its curve leave the chord by s(1 − s) φ(s). With the barycentric
coordinates λ, the edge adds λa λb φ((1 + λb − λa)/2) to the cell's points. That vanishes on the other two edges, is as
smooth as the curve up to the vertices, and loses no digits near them.

φ is held as Chebyshev series that match the curve to round-off. So every kind of curve costs the same, the map can be
sent to other ranks, and a user's function is never called after meshing.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from stekfem._geometry.sides import Sides
from stekfem._readers.checks import EPSILON

TERMS = 16  # enough for an arc of 45° and for any span of a usual spline
UNEVEN = 0.6  # a parameter whose speed along the chord is off by more gives way to the position along the chord
MAX_HALVINGS = 30  # of an edge with a singular point, such as a Bézier curve that stands still at its end
MAX_STRETCHES = 20_000  # a function with noise in its values never settles

_POINTS = -np.cos(np.pi * np.arange(1, 2 * TERMS) / (2 * TERMS))  # the nodes, and between them the points that check
_TO_SERIES = np.linalg.inv(chebvander(_POINTS[::2], TERMS - 1)).T
_TO_CHECKS = chebvander(_POINTS[1::2], TERMS - 1).T


@dataclass(frozen=True)
class Blending:
    """Maps x, y, the three λ in the first mesh's cell, and the numbers of its edges (−1 if straight) to true points.

    Edge j lies opposite vertex j, and runs from vertex j + 1 to vertex j + 2.

    Attributes:
        starts: 2 × edge + s at the start of each stretch, ascending. An analytic edge is one stretch.
        widths: The stretch's share of its edge.
        series: The coefficients of φ, as (terms, stretches).
    """

    starts: np.ndarray
    widths: np.ndarray
    series: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        rows = values.reshape(-1, 8)
        bends = self.bends(rows[:, 2:5], np.rint(rows[:, 5:]))
        return values[..., :2] + bends.view(float).reshape(*values.shape[:-1], 2)

    def bends(self, coordinates: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """What the edges (points, 3) add at barycentric coordinates (points, 3)."""
        bends = np.zeros(len(edges), complex)
        for j in range(3):
            bent = np.flatnonzero(edges[:, j] >= 0)
            a, b = coordinates[bent, (j + 1) % 3], coordinates[bent, (j + 2) % 3]
            bends[bent] += a * b * self._phi(edges[bent, j], (1 + b - a) / 2)
        return bends

    def wiggles(self, degree: int) -> np.ndarray:
        """For each stretch, about the height of the curve's terms of this degree and higher."""
        return np.abs(self.series[degree - 2 :]).sum(axis=0) / 4

    def _phi(self, edges: np.ndarray, s: np.ndarray) -> np.ndarray:
        stretch = np.searchsorted(self.starts, 2 * edges + s.clip(0, 1), side="right") - 1
        x = 2 * (s - self.starts[stretch] % 2) / self.widths[stretch] - 1
        twice, ahead, further = 2 * x, np.zeros(len(s), complex), np.zeros(len(s), complex)
        for coefficients in self.series[:0:-1]:  # Clenshaw
            ahead, further = coefficients.take(stretch) + twice * ahead - further, ahead
        return self.series[0].take(stretch) + x * ahead - further


def _phi(edges: Sides, s: np.ndarray, by_chord: np.ndarray) -> np.ndarray:
    points = edges.sampled(s)
    if by_chord.any():
        points[by_chord] = edges[by_chord].over_chord(s[by_chord])[1]
    return (points - edges.ends[:, :1] - s * np.diff(edges.ends)) / (s * (1 - s))


def fit(edges: Sides, halvings: int = MAX_HALVINGS) -> Blending:
    """The blending for these gentle edges."""
    edge, start, width = np.arange(len(edges)), np.zeros(len(edges)), 1.0
    s, chords = np.tile((1 + _POINTS) / 2, (len(edges), 1)), np.diff(edges.ends)
    by_chord = np.abs((_phi(edges, s, edge < 0) / chords).real).max(axis=1) > UNEVEN
    round_off = 32 * EPSILON * np.abs(edges.ends).max()
    stretches = []
    for depth in range(halvings + 1):
        s = start[:, None] + width * (1 + _POINTS) / 2
        phi = _phi(edges[edge], s, by_chord[edge])
        series = phi[:, ::2] @ _TO_SERIES
        done = (np.abs(series @ _TO_CHECKS - phi[:, 1::2]) * (s * (1 - s))[:, 1::2]).max(axis=1) <= round_off
        done |= depth == halvings or np.count_nonzero(~done) > MAX_STRETCHES
        stretches.append((2 * edge[done] + start[done], np.full(np.count_nonzero(done), width), series[done]))
        if done.all():
            break
        width /= 2
        edge, start = np.tile(edge[~done], 2), np.append(start[~done], start[~done] + width)
    starts, widths, series = map(np.concatenate, zip(*stretches, strict=True))
    order = np.argsort(starts)
    return Blending(starts[order], widths[order], np.ascontiguousarray(series[order].T))
