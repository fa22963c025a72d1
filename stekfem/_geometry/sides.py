"""Straight and curved sides of plane domains, evaluated many at once. Points are complex numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.delaunay import ranges

type Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

MAX_TURN = np.pi / 4  # of one piece: eight cells make a disc, and degree 12 follows each to round-off
SAMPLES = 32  # enough to see how an arc or one span of a spline turns
FINE_SAMPLES = 2**14  # for a formula of which nothing is known
MAX_SIDES = 50_000


def _bezier(vectors: np.ndarray, weights: np.ndarray, t: np.ndarray) -> np.ndarray:
    t = t[:, None]
    rows = np.stack([vectors * weights, weights])
    while rows.shape[2] > 1:  # de Casteljau
        rows = (1 - t) * rows[..., :-1] + t * rows[..., 1:]
    return rows[0, :, 0] / rows[1, :, 0].real


def _line(vectors: np.ndarray, weights: np.ndarray, t: np.ndarray) -> np.ndarray:
    return t * vectors[:, 0]


def _arc(vectors: np.ndarray, weights: np.ndarray, t: np.ndarray) -> np.ndarray:
    # Measured from the start, because the centre of a flat arc is so far away that it would cost digits.
    return vectors[:, 1] * np.sin(t) - 2 * vectors[:, 0] * np.sin(t / 2) ** 2


@dataclass(frozen=True)
class Affine:
    """The map x + iy ↦ offset + x · along_x + y · along_y."""

    along_x: complex = 1
    along_y: complex = 1j
    offset: complex = 0

    def linear[T: (complex, np.ndarray)](self, vectors: T) -> T:
        return vectors.real * self.along_x + vectors.imag * self.along_y

    def __call__(self, point: complex) -> complex:
        return self.offset + self.linear(point)

    def __matmul__(self, first: "Affine") -> "Affine":
        return Affine(self.linear(first.along_x), self.linear(first.along_y), self(first.offset))


@dataclass(frozen=True)
class Curve:
    """The points origin + formula(vectors, weights, t) for t in `span`, analytic in t unless a user gave them."""

    formula: Formula
    origin: complex
    vectors: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    span: tuple[float, float] = (0, 1)

    def mapped(self, affine: Affine) -> "Curve":
        return Curve(self.formula, affine(self.origin), affine.linear(self.vectors), self.weights, self.span)

    def at(self, fractions: np.ndarray) -> np.ndarray:
        t = (1 - fractions) * self.span[0] + fractions * self.span[1]
        return self.origin + self.formula(self.vectors[None], self.weights[None], t)


def line(start: complex, end: complex) -> Curve:
    return Curve(_line, start, np.array([end - start], complex))


def elliptic_arc(centre: complex, major: complex, minor: complex, first: float, sweep: float) -> Curve:
    """centre + major · cos t + minor · sin t, from t = first to first + sweep."""
    cos, sin = np.cos(first), np.sin(first)
    spoke = major * cos + minor * sin
    return Curve(_arc, centre + spoke, np.array([spoke, minor * cos - major * sin], complex), span=(0, sweep))


def circular_arc(start: complex, end: complex, sweep: float) -> Curve:
    """The arc that turns left by this angle, or right if it is negative."""
    if abs(sweep) < 1e-14:
        return line(start, end)
    spoke = (end - start) / (2j * np.sin(sweep / 2) * np.exp(0.5j * sweep))
    return Curve(_arc, start, np.array([spoke, 1j * spoke]), span=(0, sweep))


def bezier(points: Sequence[complex] | np.ndarray, weights: np.ndarray | None = None) -> Curve:
    """A Bézier curve, rational if it has weights. One that keeps to its chord is a line."""
    vectors = np.asarray(points, complex) - points[0]
    if len(vectors) == 2 or vectors[-1] and _on_chord(vectors / vectors[-1]):
        return line(points[0], points[-1])
    return Curve(_bezier, points[0], vectors, np.ones(len(vectors)) if weights is None else weights)


def _on_chord(points: np.ndarray) -> bool:
    return bool(np.abs(points - points.real.clip(0, 1)).max() < 1e-12)


def spline_spans(knots: np.ndarray, points: np.ndarray, weights: np.ndarray) -> list[Curve]:
    """A B-spline as one Bézier curve between each two knots, where alone it is analytic."""
    degree = len(knots) - len(points) - 1
    spans = degree + np.flatnonzero(np.diff(knots[degree : len(points) + 1]) > 0)
    start, end = knots[spans, None], knots[spans + 1, None]
    nearby = spans[:, None] + np.arange(-degree, 1)
    controls = []
    for k in range(degree + 1):  # control point k is the blossom at k ends and degree − k starts, by de Boor's scheme
        rows = np.stack([(points[nearby] - points[spans, None]) * weights[nearby], weights[nearby]])
        for step in range(1, degree + 1):
            low, high = knots[nearby[:, step:]], knots[nearby[:, step:] + degree + 1 - step]
            share = ((end if step <= k else start) - low) / (high - low)
            rows = (1 - share) * rows[..., :-1] + share * rows[..., 1:]
        controls.append(rows[..., 0])
    weighted, mass = np.stack(controls, axis=2)
    return list(map(bezier, points[spans, None] + weighted / mass.real, mass.real))


@dataclass(frozen=True)
class Sides:
    """Parts of curves, each with a parameter from 0 to 1.

    Attributes:
        kinds: For the curves with one formula, that formula and their origins, vectors and weights.
        kind: Which of these each side belongs to.
        row: Its row there.
        spans: The curve's parameter at the side's two ends.
        shifts: How far the two ends were moved to close gaps. The points between them follow linearly.
    """

    kinds: list[tuple[Formula, np.ndarray, np.ndarray, np.ndarray]]
    kind: np.ndarray
    row: np.ndarray
    spans: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Sides":
        members: dict[tuple[Formula, int], list[int]] = {}
        for index, curve in enumerate(curves):
            members.setdefault((curve.formula, len(curve.vectors)), []).append(index)
        kinds, (kind, row) = [], np.zeros((2, len(curves)), np.int64)
        for number, ((formula, _), indices) in enumerate(members.items()):
            kind[indices], row[indices] = number, np.arange(len(indices))
            rows = [(curves[k].origin, curves[k].vectors, curves[k].weights) for k in indices]
            origins, vectors, weights = map(np.array, zip(*rows, strict=True))
            kinds.append((formula, origins, vectors, weights))
        spans = np.array([curve.span for curve in curves], float).reshape(-1, 2)
        return cls(kinds, kind, row, spans, np.zeros(spans.shape, complex))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, sides: np.ndarray) -> "Sides":
        return Sides(self.kinds, self.kind[sides], self.row[sides], self.spans[sides], self.shifts[sides])

    def __add__(self, other: "Sides") -> "Sides":
        """The sides of both, which must be parts of the same curves."""
        columns = (np.concatenate([vars(self)[name], vars(other)[name]]) for name in ("kind", "row", "spans", "shifts"))
        return Sides(self.kinds, *columns)

    def _having(self, *formulas: Formula) -> np.ndarray:
        return np.array([kind[0] in formulas for kind in self.kinds], bool)[self.kind]

    @cached_property
    def straight(self) -> np.ndarray:
        return self._having(_line)

    def trace(self, sides: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The points of these sides at these parameters; the two arrays broadcast."""
        sides, t = np.broadcast_arrays(sides, t)
        shape, sides, t = t.shape, sides.ravel(), t.ravel()
        points, parameters, kind = _between(self.shifts[sides], t), _between(self.spans[sides], t), self.kind[sides]
        for number in np.flatnonzero(np.bincount(kind)):
            formula, origins, vectors, weights = self.kinds[number]
            chosen = np.flatnonzero(kind == number)
            rows = self.row[sides[chosen]]
            points[chosen] += origins[rows] + formula(vectors[rows], weights[rows], parameters[chosen])
        return points.reshape(shape)

    def sampled(self, t: np.ndarray) -> np.ndarray:
        """All sides at the same parameters, or each at a row of them."""
        return self.trace(np.arange(len(self))[:, None], t)

    @cached_property
    def ends(self) -> np.ndarray:
        return self.sampled(np.array([0.0, 1.0]))

    def ending_at(self, ends: np.ndarray) -> "Sides":
        return replace(self, shifts=self.shifts + (ends - self.ends))

    def parts(self, sides: np.ndarray, spans: np.ndarray) -> "Sides":
        """The parts of these sides between two parameters each."""
        whole = self[sides]
        return replace(
            whole, spans=_between(whole.spans[:, None], spans), shifts=_between(whole.shifts[:, None], spans)
        )

    def over_chord(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and points that lie square above fractions (sides, n) of the chords of gentle sides."""
        start, chord = self.ends[:, :1], np.diff(self.ends)
        low, width = np.zeros(fractions.shape), 1.0
        for _ in range(30):  # and then a straight line is exact to round-off
            width /= 2
            low += width * (((self.sampled(low + width) - start) / chord).real < fractions)
        before, after = self.sampled(low), self.sampled(low + width)
        rise = ((after - before) / chord).real
        share = ((fractions - ((before - start) / chord).real) / np.where(rise > 0, rise, np.inf)).clip(0, 1)
        return low + share * width, before + share * (after - before)

    def gentle(self) -> tuple["Sides", np.ndarray, np.ndarray]:
        """Pieces that turn little, in order; the side that each is part of; and its parameters on that side."""
        owner, spans = np.arange(len(self)), np.tile([0.0, 1.0], (len(self), 1))
        pieces, todo = self, ~self.straight
        samples = np.where(self._having(_arc, _bezier), SAMPLES, FINE_SAMPLES)
        for _ in range(4):  # a tight bend may hide between two samples
            cuts = [(np.zeros(0, np.int64), np.zeros(0))]
            for count in set(samples[todo].tolist()):
                chosen = np.flatnonzero(todo & (samples == count))
                piece, t = _even_turns(pieces[chosen].sampled(np.linspace(0, 1, count + 1)))
                cuts.append((chosen[piece], t))
            cut, t = map(np.concatenate, zip(*cuts, strict=True))
            if not len(cut):
                break
            piece, parts = stretches(len(pieces), cut, t)
            todo, owner, spans = np.isin(piece, cut), owner[piece], _between(spans[piece, None], parts)
            if len(owner) > 8 * MAX_SIDES:
                raise InputError("the curves wind too often to be meshed. Smooth them, or take a part.")
            pieces, samples = self.parts(owner, spans), np.full(len(owner), SAMPLES)
        return pieces, owner, spans


def _between(pairs: np.ndarray, t: np.ndarray) -> np.ndarray:
    return (1 - t) * pairs[..., 0] + t * pairs[..., 1]


def turns(points: np.ndarray) -> np.ndarray:
    """The angle, without its sign, by which a chain of points turns at each inner one."""
    steps = np.diff(points)
    return np.abs(np.angle(steps[..., 1:] * steps[..., :-1].conj()))


def _even_turns(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of samples, and parameters at which to cut them so that all pieces of one turn alike."""
    angles = np.pad(turns(samples), ((0, 0), (1, 1)), "edge") / MAX_TURN
    costs = (angles[:, 1:] + angles[:, :-1]) / 2 + 1e-9
    totals = costs.sum(axis=1)
    counts = np.ceil(totals / 1.05).astype(np.int64)  # a piece that was cut to the limit is not cut again
    row, step = ranges(counts - 1)
    spent = np.append(0, np.cumsum(costs))
    wanted = spent[row * costs.shape[1]] + totals[row] * (step + 1) / counts[row]
    return row, np.interp(wanted, spent, np.arange(len(spent))) / costs.shape[1] - row


def stretches(count: int, cut: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What `count` sides fall into when side `cut[k]` is cut at `parameters[k]`: each stretch's side and span."""
    sides, starts = np.append(np.arange(count), cut), np.append(np.zeros(count), parameters)
    order = np.lexsort((starts, sides))
    sides, starts = sides[order], starts[order]
    return sides, np.column_stack([starts, np.where(np.diff(sides, append=-1) == 0, np.roll(starts, -1), 1)])
