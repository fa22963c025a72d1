"""The sides from which users put an outline together."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stekfem._errors import InputError
from stekfem._geometry import sides
from stekfem._geometry.network import at
from stekfem._geometry.sides import Affine, Curve
from stekfem._readers.limits import MAX_COORDINATE, checked_count
from stekfem._readers.rings import TOUCHING

type Function = Callable[[np.ndarray], ArrayLike]

KINK = np.pi / 24  # a turn between two of `FINE_SAMPLES` steps that no smooth curve of a workable size makes


@dataclass(frozen=True)
class Stroke:
    """Curves that follow each other, and the tags that they carry."""

    curves: list[Curve] = field(repr=False)
    names: tuple[str, ...] = ()

    def mapped(self, affine: Affine) -> "Stroke":
        return Stroke([curve.mapped(affine) for curve in self.curves], self.names)

    def ends(self) -> np.ndarray:
        return np.append(self.curves[0].at(np.zeros(1)), self.curves[-1].at(np.ones(1)))


def as_complex(points: object, what: str) -> np.ndarray:
    """Pairs (x, y) as complex numbers."""
    try:
        pairs = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        pairs = np.zeros(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not (np.abs(pairs) <= MAX_COORDINATE).all():
        raise InputError(f"{what} must be given as pairs (x, y) of finite real numbers.")
    return pairs[:, 0] + 1j * pairs[:, 1]


def _named(curves: list[Curve], name: str | None) -> Stroke:
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f"the name of a side must be a text, not {name!r}.")
    return Stroke(curves, () if name is None else (name,))


def line(start: ArrayLike, end: ArrayLike, *, name: str | None = None) -> Stroke:
    """A straight side of an `outline`."""
    return _named([sides.line(*as_complex([start, end], "the ends of a line"))], name)


def arc(
    start: ArrayLike,
    end: ArrayLike,
    *,
    centre: ArrayLike | None = None,
    through: ArrayLike | None = None,
    name: str | None = None,
) -> Stroke:
    """A circular side of an `outline`: anticlockwise from `start` to `end` round `centre`, or `through` a point."""
    if (centre is None) == (through is None):
        raise InputError("an arc takes either its centre or a point that it goes through; give one of them.")
    a, b, c = as_complex([start, end, through if centre is None else centre], "the points of an arc")
    if min(abs(a - b), abs(b - c), abs(c - a)) <= TOUCHING**2 * abs(a - c) or abs(a - b) <= 1e-14 * abs(a - c):
        raise InputError(f"the arc from {at(a)} needs three different points. For a whole circle use `circle`.")
    if centre is None:
        sweep = 2 * np.angle((b - c) / (c - a))
        if abs(sweep) > 2 * np.pi - TOUCHING:
            raise InputError(f"no arc from {at(a)} to {at(b)} goes through {at(c)}: it lies in line with them.")
    else:
        sweep = np.angle((b - c) / (a - c)) % (2 * np.pi)
        if abs(abs(a - c) - abs(b - c)) > TOUCHING * abs(a - c):
            raise InputError(
                f"the ends of the arc from {at(a)} to {at(b)} are {abs(a - c):.10g} and {abs(b - c):.10g} from its "
                "centre. Give them with more digits, or give a point that it goes through."
            )
    return _named([sides.circular_arc(a, b, sweep)], name)


def circle(centre: ArrayLike, radius: float, *, name: str | None = None) -> Stroke:
    """A whole circle, as a loop of an `outline`."""
    if not isinstance(radius, Real) or not 0 < radius < MAX_COORDINATE:
        raise InputError(f"the radius of a circle must be a positive number, not {radius!r}.")
    middle = as_complex([centre], "the centre of a circle")[0]
    return _named([sides.elliptic_arc(middle, float(radius), 1j * float(radius), 0, 2 * np.pi)], name)


def spline(points: ArrayLike, *, name: str | None = None) -> Stroke:
    """A side of an `outline`: the cubic spline through the points. It closes smoothly if the last is the first."""
    from scipy.interpolate import make_interp_spline

    through = as_complex(points, "the points of a spline")
    checked_count(len(through), "points of a spline", sides.MAX_SIDES)
    steps = np.abs(np.diff(through))
    through = through[np.append(True, steps > TOUCHING * steps.sum())[: len(through)]]
    closed = len(through) > 1 and abs(through[-1] - through[0]) <= TOUCHING * steps.sum()
    if len(through) - closed < 3:
        raise InputError("a spline needs at least three different points. Between two, use `line`.")
    distances = np.append(0, np.cumsum(np.abs(np.diff(through))))
    offsets = np.append(through[:-1], through[0] if closed else through[-1]) - through[0]
    pairs = np.column_stack([offsets.real, offsets.imag])
    fitted = make_interp_spline(distances, pairs, min(3, len(through) - 1), bc_type="periodic" if closed else None)
    return _named(sides.spline_spans(fitted.t, through[0] + fitted.c @ [1, 1j], np.ones(len(fitted.c))), name)


def parametric(function: Function, start: float, end: float, *, name: str | None = None) -> Stroke:
    """A smooth side of an `outline`: `function` maps an array of t between `start` and `end` to the arrays (x, y)."""
    if not callable(function):
        raise InputError(f"a curve must be a function of t, not {type(function).__name__}.")
    if not all(isinstance(t, Real) and np.isfinite(t) for t in (start, end)) or start == end:
        raise InputError(f"a curve's parameter must run between two different numbers, not {start!r} and {end!r}.")

    def formula(vectors: np.ndarray, weights: np.ndarray, t: np.ndarray) -> np.ndarray:
        values = function(t.clip(min(start, end), max(start, end)))
        try:  # one coordinate may be a constant
            x, y = (np.broadcast_to(np.asarray(v).astype(float, casting="same_kind"), t.shape) for v in values)  # type: ignore[union-attr]
        except (TypeError, ValueError):
            x = y = np.array(np.nan)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError("a curve must map an array t to a pair (x, y) of finite real arrays of the same length")
        return x + 1j * y

    curve = Curve(formula, 0, span=(float(start), float(end)))
    check_smooth(curve.at(np.linspace(0, 1, sides.FINE_SAMPLES + 1))[1:-1])  # at its ends it may stand still
    return _named([curve], name)


def check_smooth(points: np.ndarray) -> None:
    """Refuse a corner among fine samples: the mesh would have no vertex there."""
    steps = np.diff(points)
    faulty = (sides.turns(points) > KINK) | (steps[1:] == 0)
    if faulty.any():
        raise InputError(
            f"the curve has a corner or stands still at {at(points[faulty.argmax() + 1])}; "
            "give a smooth curve, or give its smooth parts as the sides of an outline"
        )
