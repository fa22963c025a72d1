"""The closed chains that bound a polygon, checked so that the mesher gets nothing it could crash on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stekfem._errors import InputError
from stekfem._readers.checks import EPSILON, check_finite, place
from stekfem._readers.limits import MAX_COORDINATE, MAX_POLYGON_VERTICES, checked_count

REPEATED = 1e-12  # neighbouring vertices this close, relative to the polygon's extent, are one vertex
TOUCHING = 1e-8  # sides this close, relative to the polygon's extent, touch
MAX_SIDE_PAIRS = 200_000_000


@dataclass(frozen=True)
class Ring:
    """Anticlockwise vertices as complex numbers. The user counts the side from vertex k to k + 1 as `sides[k]`."""

    name: str
    vertices: np.ndarray
    sides: np.ndarray


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product of plane vectors held as complex numbers."""
    return a.real * b.imag - a.imag * b.real


def as_points(vertices: np.ndarray) -> np.ndarray:
    """Complex numbers as rows (x, y)."""
    return np.column_stack([vertices.real, vertices.imag])


def following(counts: Sequence[int]) -> np.ndarray:
    """The index of each vertex's successor, when rings of these lengths are listed one after the other."""
    ends = np.cumsum(counts)
    successors = np.arange(1, ends[-1] + 1)
    successors[ends - 1] = ends - counts
    return successors


def signed_area(vertices: np.ndarray) -> float:
    """The enclosed area, positive for anticlockwise vertices."""
    spokes = vertices - vertices[0]
    return float(cross(spokes[:-1], spokes[1:]).sum() / 2)


def _ring(values: ArrayLike, name: str) -> Ring:
    try:
        points = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of (x, y) pairs of real numbers.") from None
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{name} must be a list of (x, y) pairs, not an array of shape {points.shape}.")
    checked_count(len(points) and len(points) - 1, "polygon vertices", MAX_POLYGON_VERTICES)
    check_finite(points, np.arange(1, len(points) + 1), f"in {name}, vertex")
    vertices = points[:, 0] + 1j * points[:, 1]
    extent = np.abs(vertices - vertices[:1]).max(initial=0)
    kept = np.flatnonzero(np.abs(np.roll(vertices, -1) - vertices) > REPEATED * extent)
    if len(kept) < 3:
        raise InputError(f"{name} has fewer than three distinct vertices. Give at least three.")
    if extent < 1 / MAX_COORDINATE:
        raise InputError(f"{name} is only {extent:.3g} across. Use a smaller unit of length.")
    if signed_area(vertices[kept]) < 0:
        return Ring(name, vertices[kept[::-1]], np.roll(kept[::-1], -1) + 1)
    return Ring(name, vertices[kept], kept + 1)


def nearby_pairs(start: np.ndarray, end: np.ndarray, margins: ArrayLike) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the pairs of sides whose widened boxes overlap, by a sweep in the direction that meets fewest."""
    sweeps, widening = [], np.reshape(margins, (-1, 1))
    for turn in np.exp(0.25j * np.pi * np.arange(4 if len(start) > 100 else 1)):
        ends = np.array([as_points(start * turn), as_points(end * turn)])
        low, high = ends.min(axis=0) - widening, ends.max(axis=0) + widening
        order = np.argsort(low[:, 0])
        later = np.searchsorted(low[order, 0], high[order, 0], side="right") - np.arange(1, len(order) + 1)
        sweeps.append((later, order, low[order, 1], high[order, 1]))
    later, order, low, high = min(sweeps, key=lambda sweep: sweep[0].sum())
    total = np.cumsum(later)
    for rows in np.split(np.arange(len(order)), np.flatnonzero(np.diff(total // 500_000)) + 1):
        counts = later[rows]
        first = np.repeat(rows, counts)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
        near = (low[first] <= high[second]) & (low[second] <= high[first])
        yield order[first[near]], order[second[near]]
        # Only now, so that a scribble is told where it crosses itself.
        checked_count(int(total[-1]), "pairs of polygon sides that run beside each other", MAX_SIDE_PAIRS)


def distance(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """From points to segments."""
    along = np.clip(((point - start) / (end - start)).real, 0, 1)
    return np.abs(point - start - along * (end - start))


def _check_apart(rings: Sequence[Ring], gap: float) -> None:
    counts = [len(ring.vertices) for ring in rings]
    owner, sides = np.repeat(np.arange(len(rings)), counts), np.concatenate([ring.sides for ring in rings])
    start = np.concatenate([ring.vertices for ring in rings])
    successor = following(counts)
    end = start[successor]
    for i, j in nearby_pairs(start - start[0], end - start[0], gap / 2):
        a, b, c, d = start[i], end[i], start[j], end[j]
        # Neighbours share one vertex; they touch only if another end comes back to the side.
        after, before = successor[i] == j, successor[j] == i
        touching = ~after & (np.minimum(distance(b, c, d), distance(c, a, b)) <= gap)
        touching |= ~before & (np.minimum(distance(a, c, d), distance(d, a, b)) <= gap)
        crossing = straddles(a, b, c, d, gap) & straddles(c, d, a, b, gap)
        for k in np.flatnonzero(touching | crossing)[:1]:
            one, other = sorted((i[k], j[k]), key=lambda side: (owner[side], sides[side]))
            told = [
                f"side {sides[side]} of {rings[owner[side]].name}, "
                f"between {place(as_points(start[[side]]))} and {place(as_points(end[[side]]))}"
                for side in (one, other)
            ]
            verb = "crosses" if crossing[k] else "touches"
            raise InputError(
                f"the boundary {verb} itself: {told[0]}, {verb} {told[1]}. "
                f"List the vertices in order along the boundary, and keep sides more than {gap:.1g} apart."
            )


def straddles(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, gap: float) -> np.ndarray:
    """Whether c and d lie on opposite sides of the line ab, by more than the round-off of collinear vertices."""
    left, right = cross(b - a, c - a), cross(b - a, d - a)
    return (left * right < 0) & (np.minimum(np.abs(left), np.abs(right)) > gap / 8 * np.abs(b - a))


def _check_nesting(rings: Sequence[Ring]) -> None:
    """No two rings meet, so one vertex of a hole tells which rings hold it."""
    owner = np.repeat(np.arange(len(rings)), [len(ring.vertices) for ring in rings])
    start = np.concatenate([ring.vertices for ring in rings])
    end = np.concatenate([np.roll(ring.vertices, -1) for ring in rings])
    for index, hole in enumerate(rings[1:], 1):
        point = hole.vertices[0]
        level = np.flatnonzero((start.imag > point.imag) != (end.imag > point.imag))
        along = end[level] - start[level]
        hit = owner[level[cross(along, point - start[level]) * along.imag > 0]]
        holding = np.bincount(hit[hit != index], minlength=1) % 2
        if not holding[0]:
            raise InputError(f"{hole.name} does not lie inside the polygon. Move it inside or leave it out.")
        if holding[1:].any():
            raise InputError(f"{hole.name} lies inside hole {holding[1:].argmax() + 1}. Leave one of them out.")


def checked_rings(vertices: ArrayLike, holes: Sequence[ArrayLike]) -> list[Ring]:
    """The outer ring and then the holes: simple, apart from each other and properly nested."""
    rings = [_ring(vertices, "the polygon"), *(_ring(hole, f"hole {k}") for k, hole in enumerate(holes, 1))]
    checked_count(sum(len(ring.vertices) for ring in rings), "polygon vertices", MAX_POLYGON_VERTICES)
    outer = rings[0].vertices
    gap = TOUCHING * np.hypot(np.ptp(outer.real), np.ptp(outer.imag)) + 64 * EPSILON * np.abs(outer).max()
    for ring in rings:
        spokes = ring.vertices - ring.vertices[0]
        longest = spokes[np.abs(spokes).argmax()]
        if np.abs(cross(spokes, longest)).max() <= gap * abs(longest):
            raise InputError(f"{ring.name} has zero area: its vertices lie within {gap:.1g} of one line. Correct them.")
    _check_apart(rings, gap)
    _check_nesting(rings)
    return rings
