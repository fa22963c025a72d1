"""Sides joined at shared points, with no side given twice and no joint in the middle of another side."""

from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.sides import MAX_SIDES, Sides, stretches
from stekfem._readers.checks import EPSILON, place
from stekfem._readers.limits import MAX_COORDINATE, checked_count
from stekfem._readers.rings import TOUCHING, nearby_pairs

MAX_PAIRS = 2_000_000  # a few hundred megabytes to tell apart


@dataclass(frozen=True)
class Network:
    """Sides, and for each the indices of its two ends among the points."""

    sides: Sides
    points: np.ndarray
    ends: np.ndarray

    def __getitem__(self, sides: np.ndarray) -> "Network":
        used, ends = np.unique(self.ends[sides], return_inverse=True)
        return Network(self.sides[sides], self.points[used], ends.reshape(-1, 2))

    def degrees(self) -> np.ndarray:
        return np.bincount(self.ends.ravel(), minlength=len(self.points))


def at(point: complex) -> str:
    """A point, for a message."""
    return place(np.array([float(f"{x:.7g}") + 0.0 for x in (point.real, point.imag)]))


def measure(sides: Sides) -> tuple[float, float]:
    """The extent of the sides, and the distance within which points count as one."""
    checked_count(len(sides), "lines, arcs and spans of splines", MAX_SIDES)
    with np.errstate(all="ignore"):
        points = sides.sampled(np.linspace(0, 1, 9))
    if not (np.abs(points) <= MAX_COORDINATE).all():
        raise InputError(f"coordinates must be finite numbers (no NaN) below {MAX_COORDINATE:g}. Correct them.")
    extent = float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))
    if extent < 1 / MAX_COORDINATE:
        raise InputError(f"the shape is only {extent:.3g} across. Correct it, or use a smaller unit of length.")
    return extent, TOUCHING * extent + 64 * EPSILON * float(np.abs(points).max())


def lengths(sides: Sides) -> np.ndarray:
    """Roughly."""
    return np.abs(np.diff(sides.sampled(np.linspace(0, 1, 17)))).sum(axis=1)


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the groups into which these links join `count` items, in the order of their first members."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)), directed=False)[1]


def close_pairs(start: np.ndarray, end: np.ndarray, margins: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of segments that may come within the sum of their margins."""
    batches, count = [], 0
    for batch in nearby_pairs(start - start[0], end - start[0], margins):
        batches.append(batch)
        count = checked_count(count + len(batch[0]), "pairs of lines that cross or lie side by side", MAX_PAIRS)
    first, second = map(np.concatenate, zip(*batches, strict=True))
    return np.minimum(first, second), np.maximum(first, second)


def _locate(sides: Sides, points: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point and side within `gap` of each other, away from the side's ends, and the parameter there."""
    pieces, owner, spans = sides.gentle()
    start, end = pieces.ends.T
    margins = np.where(pieces.straight, 0, np.abs(end - start) / 4) + gap  # a gentle piece bulges less
    piece, point = close_pairs(np.append(start, points), np.append(end, points), np.append(margins, 0 * points.real))
    mixed = (piece < len(pieces)) & (point >= len(pieces)) & np.append(start != end, points != points)[piece]
    piece, point = piece[mixed], point[mixed] - len(pieces)
    chords = (end - start)[piece]
    seen = (points[point] - start[piece]) / chords
    near = np.abs((seen - seen.real.clip(0, 1)) * chords) <= margins[piece]
    near &= np.abs(sides.ends[owner[piece]] - points[point, None]).min(axis=1) > 2 * gap
    piece, point, t = piece[near], point[near], seen.real[near].clip(0, 1)
    feet, bent = start[piece] + t * chords[near], ~pieces.straight[piece]
    if bent.any():
        t[bent], feet[bent] = (column[:, 0] for column in pieces[piece[bent]].over_chord(t[bent, None]))
    found = np.flatnonzero(np.abs(feet - points[point]) <= gap)
    found = found[np.unique(point[found] * len(sides) + owner[piece[found]], return_index=True)[1]]
    piece, t = piece[found], t[found]
    return point[found], owner[piece], (1 - t) * spans[piece, 0] + t * spans[piece, 1]


def _joined(sides: Sides, gap: float) -> Network:
    """Ends within `gap` become one point, that of a curved side where there is one: a line loses nothing by moving."""
    points, ends = np.unique(sides.ends, return_inverse=True)
    first, second = close_pairs(points, points, gap / 2)
    group = components(len(points), first, second)[ends.reshape(-1, 2)]
    merged = np.zeros(group.max() + 1, complex)
    for chosen in (sides.straight, ~sides.straight):
        merged[group[chosen, ::-1]] = sides.ends[chosen, ::-1]
    return Network(sides.ending_at(merged[group]), merged, group)


def _originals(network: Network, gap: float) -> np.ndarray:
    """For each side, the first one that takes the same way between the same points."""
    keys = np.sort(network.ends, axis=1) @ [len(network.points), 1]
    original, todo = np.arange(len(keys)), np.arange(len(keys))
    while len(todo):
        _, first, group = np.unique(keys[todo], return_index=True, return_inverse=True)
        leader = todo[first[group]]
        todo, leader = todo[todo != leader], leader[todo != leader]
        if not len(todo):
            break
        probes, leaders = network.sides[todo].sampled(np.array([0.3, 0.5, 0.8])), np.unique(leader)
        probe, side, _ = _locate(network.sides[leaders], probes.ravel(), gap)
        same = np.bincount(probe[leaders[side] == leader[probe // 3]] // 3, minlength=len(todo)) == 3
        same |= network.sides.straight[todo] & network.sides.straight[leader]
        original[todo[same]], todo = leader[same], todo[~same]
    return original


def weld(sides: Sides, gap: float) -> tuple[Network, np.ndarray, np.ndarray]:
    """The network of these sides, and as two arrays every pair of a given side and a side of the network on it.

    A side is cut where two others meet on it. A loose end cuts nothing.
    """
    network, given = _joined(sides, gap), np.arange(len(sides))
    _, side, t = _locate(network.sides, network.points[network.degrees() > 1], gap)
    if len(side):
        checked_count(len(side), "places where a line ends on another", 4 * MAX_SIDES)
        given, spans = stretches(len(sides), side, t)
        network = _joined(network.sides.parts(given, spans), 2 * gap)
    proper = (network.ends[:, 0] != network.ends[:, 1]) | (lengths(network.sides) > 8 * gap)
    network, given = network[proper], given[proper]
    kept, own = np.unique(_originals(network, gap), return_inverse=True)
    return network[kept], given, own
