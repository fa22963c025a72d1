"""The closed loops among the lines of a drawing, which come in any order and direction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.network import Network, at, close_pairs, components, lengths, weld
from stekfem._geometry.sides import Sides
from stekfem._readers.delaunay import ranges
from stekfem._readers.rings import cross

BROKEN = 0.02  # a loop whose gaps are a smaller share of its length was meant to be closed
OPEN = 0.1  # so was one with gaps up to this share, if it surrounds some closed loop and lies in none
UNFINISHED = 0.35  # or up to the side of a triangle, if it surrounds them all
MAX_LOOSE_ENDS = 2000  # those of the longest chains are searched for gaps
_SAMPLES = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Loops:
    """What the open lines of a drawing enclose.

    Attributes:
        network: All the lines, joined.
        given: With `own`, each pair of a given side and a side of the network on it.
        rings: The sides of each loop.
        dividing: The sides that run across a loop.
        loose: The sides that close nothing.
        closed_gaps: The two ends of each gap that was closed.
    """

    network: Network
    given: np.ndarray
    own: np.ndarray
    rings: list[np.ndarray]
    dividing: np.ndarray
    loose: np.ndarray
    closed_gaps: np.ndarray


def find_loops(sides: Sides, gap: float, tolerance: float) -> Loops:
    """Ends within `gap` are one point. An end that is then still loose may move by `tolerance` to meet another."""
    network, given, own = weld(sides, gap)
    targets = _targets(network, tolerance)
    closed_gaps = np.column_stack([network.points, targets])[targets != network.points]
    if len(closed_gaps):
        network, old, new = weld(network.sides.ending_at(targets[network.ends]), gap)
        given, own = compose(given, own, old, new)
    rings, cyclic = _outer_cycles(network.ends, network.sides.sampled(_SAMPLES), _headings(network.sides))
    unused = ~np.isin(np.arange(len(cyclic)), np.concatenate([given[:0], *rings]) // 2)
    rings = [ring // 2 for ring in rings]
    return Loops(network, given, own, rings, np.flatnonzero(unused & cyclic), np.flatnonzero(~cyclic), closed_gaps)


def compose(first: np.ndarray, middle: np.ndarray, keys: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chain the pairs (first, middle) with the pairs (keys, last), whose keys ascend."""
    start = np.searchsorted(keys, middle)
    pair, step = ranges(np.searchsorted(keys, middle, side="right") - start)
    return first[pair], last[start[pair] + step]


def _targets(network: Network, tolerance: float) -> np.ndarray:
    """Where each point goes. Only loose ends move, so that short sides and narrow slots stay as they are drawn."""
    points, loose = network.points, network.degrees() == 1
    targets = points.copy()
    if not loose.any():
        return targets
    # The other end of its own side is no partner, unless that side is long enough to make a loop.
    short = {*map(tuple, np.sort(network.ends[lengths(network.sides) < 10 * tolerance]).tolist())}
    curved = np.isin(np.arange(len(points)), network.ends[~network.sides.straight])
    first, second = close_pairs(points, points, np.where(loose, tolerance, 0))
    apart = np.abs(points[first] - points[second])
    near = np.flatnonzero((apart <= tolerance) & (loose[first] | loose[second]))
    settled = ~loose
    for k in near[np.lexsort((apart[near], ~(loose[first] & loose[second])[near]))]:
        stays, moves = sorted((first[k], second[k]), key=lambda point: (not settled[point], not curved[point]))
        if not settled[moves] and (first[k], second[k]) not in short:
            targets[moves], settled[[stays, moves]] = targets[stays], True
    return targets


def _headings(sides: Sides) -> np.ndarray:
    """The direction in which each side leaves its two ends, taken far enough along it to tell tangent sides apart."""
    return np.angle(sides.sampled(np.array([0.01, 0.99])) - sides.ends)


def _outer_cycles(ends: np.ndarray, samples: np.ndarray, headings: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The cycle round each group of adjoining faces, and which sides lie on any cycle.

    A cycle lists ways: 2k along side k and 2k + 1 against it. Turning left at every point leads anticlockwise round a
    face, or clockwise round a group of them.
    """
    starts, cyclic = ends.ravel(), np.zeros(len(ends), bool)
    if not len(ends):
        return [], cyclic
    order = np.lexsort((headings.ravel(), starts))
    counts = np.bincount(starts)
    first, following = (np.cumsum(counts) - counts)[starts[order]], np.empty_like(order)
    following[order ^ 1] = order[first + (np.arange(len(order)) - first - 1) % counts[starts[order]]]
    spokes = samples - samples[0, 0]
    areas = np.outer(cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1), [1, -1]).ravel()
    cycles = [np.array(cycle) for cycle in _cycles(starts.tolist(), following.tolist()) if cycle[0] != cycle[-1] ^ 1]
    outer: list[np.ndarray] = []
    taken = np.zeros(len(counts), bool)
    for cycle in sorted(cycles, key=lambda cycle: areas[cycle].sum()):
        cyclic[cycle // 2] = True
        # Lines that cross inside a loop can make a clockwise cycle too, which shares two points with the true one.
        if areas[cycle].sum() < 0 and taken[starts[cycle]].sum() < 2:
            outer.append(cycle)
            taken[starts[cycle]] = True
    return outer, cyclic


def _cycles(starts: list[int], following: list[int]) -> Iterator[list[int]]:
    """Walk round every face, and cut off a cycle whenever the walk comes back to a point."""
    seen = [False] * len(starts)
    for way in range(len(starts)):
        path: list[int] = []
        position: dict[int, int] = {}
        while not seen[way]:
            seen[way], position[starts[way]] = True, len(path)
            path.append(way)
            if (back := position.get(starts[way ^ 1])) is not None:
                yield path[back:]
                for passed in path[back:]:
                    del position[starts[passed]]
                del path[back:]
            way = following[way]


def _encloses(chains: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points lie within rows of samples that close up, by the even-odd rule."""
    start, end = chains[:, :-1].ravel(), chains[:, 1:].ravel()
    inside = []
    for point in points:
        level = np.flatnonzero((start.imag > point.imag) != (end.imag > point.imag))
        along = end[level] - start[level]
        inside.append(np.count_nonzero(cross(along, point - start[level]) * along.imag > 0) % 2)
    return np.array(inside, bool)


def _likely_gaps(network: Network, sizes: np.ndarray) -> np.ndarray:
    """Pairs of loose ends, the closest first."""
    chain = components(len(network.points), *network.ends.T)
    loose = np.flatnonzero(network.degrees() == 1)
    loose = loose[np.argsort(-np.bincount(chain[network.ends[:, 0]], sizes)[chain[loose]])[:MAX_LOOSE_ENDS]]
    pairs = [np.zeros((0, 2), np.int64)]
    for _ in range(20):  # mutual nearest neighbours; each round pairs most of those that are left
        if len(loose) < 2:
            break
        apart = np.abs(network.points[loose, None] - network.points[loose]) + np.diag(np.full(len(loose), np.inf))
        nearest, own = apart.argmin(axis=1), np.arange(len(loose))
        mutual = nearest[nearest] == own
        pairs.append(np.column_stack([loose, loose[nearest]])[mutual & (own < nearest)])
        loose = loose[~mutual]
    return np.concatenate(pairs)


def check_gaps(loops: Loops, closed: Sides, tolerance: float) -> None:
    """Refuse a loop that was meant to be closed. Without it a hole would be filled, or the holes become the domain."""
    network, sizes = loops.network, lengths(loops.network.sides)
    if not len(loops.loose):
        return
    gaps = _likely_gaps(network, sizes)
    start, end = network.points[gaps].T
    samples = np.concatenate([network.sides.sampled(_SAMPLES), start[:, None] + _SAMPLES * (end - start)[:, None]])
    headings = np.concatenate([_headings(network.sides), np.angle(np.column_stack([end - start, start - end]))])
    rings = _outer_cycles(np.concatenate([network.ends, gaps]), samples, headings)[0]
    kept, loose = closed.sampled(_SAMPLES), np.isin(np.arange(len(samples)), loops.loose)
    for ring in rings:
        sides = ring // 2
        missing = sides[sides >= len(sizes)] - len(sizes)
        if not len(missing) or not loose[sides].any():
            continue
        widths = np.abs(end - start)[missing]
        length = widths.sum() + sizes[sides[sides < len(sizes)]].sum()
        spokes = samples[sides] - samples[sides[0], 0]
        area = abs(cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1) @ (1 - 2 * (ring % 2))) / 2
        # Two lines side by side make a loop with small gaps too, but one no wider than those.
        meant = widths.sum() < BROKEN * length and area > widths.max() * length
        if not len(kept):
            meant = area > 1e-3 * length**2
        elif not meant and widths.sum() < UNFINISHED * length:
            surrounds = _encloses(samples[sides], kept[:: 1 + len(kept) // 200, 8])
            meant = surrounds.any() if widths.sum() < OPEN * length else surrounds.all()
            meant = meant and not _encloses(kept, samples[sides[loose[sides]][:1], 8])[0]
        if meant:
            k = missing[widths.argmax()]
            others = f", and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise InputError(
                f"a loop is not closed: it has a gap or an overlap of {widths.max():.3g} between the ends at "
                f"{at(start[k])} and {at(end[k])}{others}. "
                f"Gaps up to {tolerance:.2g} count as rounding. Join the ends, or delete these lines."
            )
