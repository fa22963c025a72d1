"""Domains bounded by loops that the user lists side by side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stekfem._errors import InputError
from stekfem._geometry.network import Network, at, measure, weld
from stekfem._geometry.plane import PlaneMesh, Shaped, mesh_network
from stekfem._geometry.sides import FINE_SAMPLES, Sides, line
from stekfem._geometry.strokes import Function, Stroke, as_complex, check_smooth, parametric

type Loop = Stroke | Sequence[Stroke | ArrayLike] | np.ndarray

REST = "rest"  # the tag of the cells in no region
MEETING = 0.01  # a side is turned round if that brings it so much closer to its neighbours


@dataclass(frozen=True)
class _Loop:
    """A loop's strokes in order, each with the number of the item that it comes from."""

    name: str
    strokes: list[Stroke]
    numbers: list[int]


def _items(loop: Loop, name: str) -> list[Stroke | complex]:
    listed = [loop] if isinstance(loop, Stroke) else list(loop) if isinstance(loop, Iterable) else []
    if not listed or isinstance(loop, str):
        raise InputError(f"{name} must be a list of points and sides, or one closed side such as a circle.")
    what = f"the items of {name} that are no line, arc, spline or parametric"
    return [item if isinstance(item, Stroke) else complex(as_complex([item], what)[0]) for item in listed]


def _chained(loop: Loop, name: str) -> tuple[_Loop, np.ndarray]:
    """Join the points by lines. Also gives the pairs of ends at which sides should meet."""
    items = _items(loop, name)
    ends = np.array([item.ends() if isinstance(item, Stroke) else [item, item] for item in items])
    loose = np.array([not isinstance(item, Stroke) for item in items])
    for k in np.flatnonzero(~loose).tolist():
        before = ends[k - 1, 1:] if k else ends[-1]
        after = ends[k + 1] if k + 1 < len(items) else ends[0, :1]
        misses = np.abs(ends[k, :, None] - before).min(axis=1), np.abs(ends[k, ::-1, None] - after).min(axis=1)
        forward, backward = misses[0] if k and not loose[k - 1] else np.minimum(*misses)
        if backward < MEETING * forward:
            ends[k] = ends[k, ::-1]
    strokes, numbers, gaps = [], [], []
    for k, item in enumerate(items):
        after = (k + 1) % len(items)
        if isinstance(item, Stroke):
            strokes.append(item)
            numbers.append(k + 1)
        if loose[k] or loose[after]:
            strokes.append(Stroke([line(ends[k, 1], ends[after, 0])]))
            numbers.append(k + 1 if loose[k] else 0)
        else:
            gaps.append((ends[k, 1], ends[after, 0]))
    return _Loop(name, strokes, numbers), np.array(gaps, complex).reshape(-1, 2)


def _welded(given: Mapping[str, Loop]) -> tuple[Network, float, list[_Loop], list[list[np.ndarray]]]:
    """The network, the distance that counts as touching, the loops, and the network's sides on each stroke."""
    loops, gaps = zip(*(_chained(loop, name) for name, loop in given.items()), strict=True)
    strokes = [stroke for loop in loops for stroke in loop.strokes]
    sides = Sides.of([curve for stroke in strokes for curve in stroke.curves])
    gap = measure(sides)[1]
    for loop, pairs in zip(loops, gaps, strict=True):
        for end, start in pairs[np.abs(pairs[:, 1] - pairs[:, 0]) > gap][:1]:
            raise InputError(
                f"{loop.name} is not closed: it has a gap of {abs(start - end):.3g} between {at(end)} and {at(start)}. "
                "List the sides in order, each from where the last one ends."
            )
    network, source, own = weld(sides, gap)
    first = np.cumsum([len(stroke.curves) for stroke in strokes])[:-1]
    on_stroke = iter(np.split(own, np.searchsorted(source, first)))
    return network, gap, list(loops), [[next(on_stroke) for _ in loop.strokes] for loop in loops]


def _check_once(network: Network, sides: np.ndarray, name: str) -> None:
    if not len(sides):
        raise InputError(f"{name} has no extent. Give at least three different points, or curved sides.")
    if (counts := np.bincount(sides)).max() > 1:
        place = network.sides.trace(counts.argmax(keepdims=True), np.array([0.5]))[0]
        raise InputError(f"{name} runs twice through {at(place)}. Sides must not cross or touch: move them apart.")


def _check_nesting(plane: PlaneMesh, loops: list[_Loop], members: list[np.ndarray], bounding: int) -> None:
    rim, is_hole = plane.rims()
    for loop, sides in zip(loops[1:bounding], members[1:], strict=False):
        if is_hole[rim[members[0][0]]] or not is_hole[rim[sides[0]]]:
            raise InputError(f"{loop.name} must lie inside the outline and outside the other holes. Move it.")
    for loop, sides in zip(loops[bounding:], members[bounding:], strict=True):
        if not np.isin(sides, plane.sides).all():
            raise InputError(f"{loop.name} reaches outside the domain. Keep it inside, or along the boundary.")


def mesh_outline(
    boundary: Loop, holes: Sequence[Loop], regions: Mapping[str, Loop], size: float | None, numbered: bool = True
) -> Shaped:
    """Mesh an outline and tag it as `domains.outline` says; `numbered` gives the tags of the outer loop's items."""
    if not isinstance(regions, Mapping) or isinstance(holes, Stroke) or not isinstance(holes, Iterable):
        raise InputError("holes must be a list of loops, and regions a dictionary from names to loops.")
    given = {"the outline": boundary} | {f"hole {k}": hole for k, hole in enumerate(holes, 1)}
    bounding = len(given)
    network, gap, loops, on_strokes = _welded(given | {f"the region {name!r}": loop for name, loop in regions.items()})
    members = [np.concatenate(parts) for parts in on_strokes]
    for loop, sides in zip(loops, members, strict=True):
        _check_once(network, sides, loop.name)
    outer = np.concatenate(members[:bounding])
    _check_once(network, outer, "the boundary")
    plane = mesh_network(network, ~np.isin(np.arange(len(network.sides)), outer), gap, size)
    _check_nesting(plane, loops, members, bounding)

    tags = {str(k): sides for k, sides in zip(loops[0].numbers, on_strokes[0], strict=True) if numbered and k}
    tags |= {f"hole{k}" if k else "outer": sides for k, sides in enumerate(members[:bounding])}
    named: dict[str, list[int]] = {}
    for loop, parts in zip(loops, on_strokes, strict=True):
        for stroke, sides in zip(loop.strokes, parts, strict=True):
            for name in stroke.names:
                named.setdefault(name, []).extend(sides)
    tags |= {name: np.array(sides) for name, sides in named.items()}
    inside = _without_nested({str(name): plane.inside(members[k]) for k, name in enumerate(regions, bounding)})
    return plane.tagged(tags, {name: np.flatnonzero(cells) for name, cells in inside.items()})


def _without_nested(inside: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Give each cell to the smallest region that holds it, so that a coefficient can have one value on each."""
    if not inside:
        return {}
    taken, own = np.zeros_like(next(iter(inside.values()))), {}
    for name in sorted(inside, key=lambda name: inside[name].sum()):
        own[name], taken = inside[name] & ~taken, taken | inside[name]
    if not taken.all():
        own[REST] = own.get(REST, False) | ~taken
    return inside | own


def mesh_curves(functions: Sequence[Function], size: float | None) -> Shaped:
    """Mesh the inside of the first smooth closed curve and the outside of the others."""
    loops = [parametric(function, 0, 2 * np.pi) for function in functions]
    for loop in loops:
        points = loop.curves[0].at(np.linspace(0, 1, FINE_SAMPLES + 1))
        if not abs(points[-1] - points[0]) <= 1e-12 * (np.abs(np.diff(points)).sum() + abs(points[0])):
            raise InputError("the curve is not closed: it must return to its start as t goes from 0 to 2π")
        check_smooth(np.append(points[-3:-1], points[:3]))
    return mesh_outline(loops[0], loops[1:], {}, size, numbered=False)
