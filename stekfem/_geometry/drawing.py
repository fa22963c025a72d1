"""From the strokes of a drawing, whatever its format, to a mesh of what they enclose."""

from dataclasses import dataclass, replace

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.loops import check_gaps, compose, find_loops
from stekfem._geometry.network import Network, at, lengths, measure, weld
from stekfem._geometry.plane import Shaped, mesh_network
from stekfem._geometry.sides import Sides
from stekfem._geometry.strokes import Stroke

MAX_NESTING = 64  # of blocks, groups and references
ROUNDING_STEPS = 3  # two rounded ends of a line and an arc, or a few relative moves, differ by so many last digits
# Over the drawing's extent: CAD programs leave gaps up to the first, and one beyond the second can be seen.
LEAST_TOLERANCE, MOST_TOLERANCE = 1e-5, 3e-4
UNNOTICED = 1e-7  # a closed gap below this share of the extent is not worth a warning


@dataclass(frozen=True)
class Drawing:
    """What a file holds.

    Attributes:
        strokes: Its lines, in the plane of the domain.
        step: The last digit of its coordinates.
        unit: The unit of length that it states.
        left_out: What the reader passed over that might have been a boundary, with the reason.
    """

    strokes: list[Stroke]
    step: float
    unit: str | None
    left_out: list[str]


def last_digit(points: list[complex]) -> float:
    """The largest power of ten, from 1 down, of which all coordinates are multiples; 0 if there is none."""
    values = np.array(points, complex).view(float)
    for digits in range(9):
        scaled = values[np.abs(values) < 1e15] * 10.0**digits
        if (np.abs(scaled - np.round(scaled)) < 1e-5).all():
            return 10.0**-digits
    return 0.0


def _told(sides: Sides, what: str) -> list[str]:
    if not len(sides):
        return []
    place = at(sides.sampled(np.array([0.5]))[lengths(sides).argmax(), 0])
    return [f"left out lines that {what}: {len(sides)}, the longest through {place}"]


def _boundary(network: Network, loop: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The sides on an odd number of loops, given the pairs of both. A loop that is drawn twice counts once."""
    pairs, counts = np.unique(loop * len(network.sides) + side, return_counts=True)
    loop, side = np.divmod(pairs[counts % 2 == 1], len(network.sides))
    distinct = {sides.tobytes(): sides for sides in np.split(side, np.flatnonzero(np.diff(loop)) + 1)}
    return np.bincount(np.concatenate(list(distinct.values())), minlength=len(network.sides)) % 2 == 1


def mesh_drawing(drawing: Drawing, size: float | None) -> Shaped:
    """Mesh what lies within an odd number of loops. A stroke that closes by itself is a loop, whatever ends on it."""
    strokes, warnings = [stroke for stroke in drawing.strokes if stroke.curves], list(drawing.left_out)
    reasons = "".join(f" ({reason})" for reason in drawing.left_out)
    if not strokes:
        raise InputError(
            f"it has no lines, arcs or curves{reasons}. Text, dimensions, hatching and images make no domain: "
            "draw its outline, or convert the text to paths."
        )
    sides = Sides.of([curve for stroke in strokes for curve in stroke.curves])
    extent, gap = measure(sides)
    tolerance = max(gap, np.clip(ROUNDING_STEPS * drawing.step, LEAST_TOLERANCE * extent, MOST_TOLERANCE * extent))
    stroke_of = np.repeat(np.arange(len(strokes)), [len(stroke.curves) for stroke in strokes])
    sides, closed, gaps = _close_strokes(sides, stroke_of, tolerance)

    # The sides of all loops; the loop of each; and each pair of a stroke and one of these sides on it.
    rims, loop = sides[closed], stroke_of[closed]
    stroke, rim = loop, np.arange(len(loop))
    if not closed.all():
        found = find_loops(sides[~closed], gap, tolerance)
        used = np.concatenate([rim[:0], *found.rings])
        order = np.argsort(used)
        given, position = compose(found.given, found.own, used[order], order)
        stroke, rim = np.append(stroke, stroke_of[~closed][given]), np.append(rim, len(rims) + position)
        loop = np.concatenate([loop, *(np.full(len(ring), k) for k, ring in enumerate(found.rings, len(strokes)))])
        rims, gaps = rims + found.network.sides[used], np.concatenate([gaps, found.closed_gaps])
        check_gaps(found, rims, tolerance)
        loose = found.network.sides[found.loose]
        warnings += _told(loose[lengths(loose) > tolerance], "close nothing")
        warnings += _told(found.network.sides[found.dividing], "run across a loop")
    nothing = InputError(
        f"its lines close no loop{reasons}. Draw the whole outline, with the ends of its lines joined."
    )
    if not len(rims):
        raise nothing
    network, source, own = weld(rims, gap)
    kept = _boundary(network, loop[source], own)
    if not kept.any():
        raise nothing
    warnings += _told(network.sides[~kept], "two loops share, or that one loop runs along twice")
    widths = np.abs(gaps[:, 1] - gaps[:, 0])
    if count := np.count_nonzero(widths > UNNOTICED * extent):
        warnings.append(f"closed gaps as rounding: {count}, up to {widths.max():.2g} at {at(gaps[widths.argmax(), 0])}")

    plane = mesh_network(network[kept], np.zeros(kept.sum(), bool), gap, size)
    stroke, side = compose(stroke, rim, source[kept[own]], (np.cumsum(kept) - 1)[own[kept[own]]])
    named: dict[str, list[int]] = {}
    for k, member in zip(stroke.tolist(), side.tolist(), strict=True):
        for name in strokes[k].names:
            named.setdefault(name, []).append(member)
    tags = _rim_tags(*plane.rims(), side[np.argsort(stroke, kind="stable")])
    shaped = plane.tagged(tags | {name: np.array(members) for name, members in named.items()}, {})
    # Round numbers are more often typed than rounded, so the last digit counts only where gaps bear it out.
    precision = float(widths.max(initial=0))
    return replace(
        shaped,
        data=replace(shaped.data, warnings=(*warnings, *shaped.data.warnings), unit=drawing.unit, precision=precision),
    )


def _close_strokes(sides: Sides, stroke_of: np.ndarray, tolerance: float) -> tuple[Sides, np.ndarray, np.ndarray]:
    """Close each stroke that nearly closes. Also gives which sides these strokes have, and the ends of each gap."""
    ends, sizes = sides.ends.copy(), lengths(sides)
    first = np.flatnonzero(np.diff(stroke_of, prepend=-1))
    last = np.append(first[1:], len(sides)) - 1
    closed = (np.abs(ends[last, 1] - ends[first, 0]) <= tolerance) & (np.bincount(stroke_of, sizes) > 10 * tolerance)
    first, last = first[closed], last[closed]
    # A tiny last line only makes up for rounding in the steps before it.
    tiny = sides.straight[last] & (sizes[last] <= np.minimum(tolerance, sizes[last - 1] / 10)) & (last > first)
    gaps = np.column_stack([ends[last - tiny, 1], ends[first, 0]])
    ends[last, 1] = ends[last - tiny, 1] = ends[first, 0]
    ends[last[tiny], 0] = ends[first[tiny], 0]
    return sides.ending_at(ends), closed[stroke_of], gaps


def _rim_tags(rim: np.ndarray, is_hole: np.ndarray, in_file_order: np.ndarray) -> dict[str, np.ndarray]:
    members = np.split(np.argsort(rim, kind="stable"), np.cumsum(np.bincount(rim))[:-1])
    holes = [members[k] for k in dict.fromkeys(rim[in_file_order].tolist()) if is_hole[k]]
    return {"outer": np.flatnonzero(~is_hole[rim])} | {f"hole{k}": sides for k, sides in enumerate(holes, 1)}
