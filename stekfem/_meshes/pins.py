"""Give a plane mesh a vertex at each point where a function is held, and mark it in `CellData.pins`."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stekfem._collective import on_all_ranks
from stekfem._errors import InputError, warn
from stekfem._meshes.ancestry import Ancestry, Origins
from stekfem._meshes.distribution import create, same_vertices
from stekfem._meshes.domain import (
    CellField,
    Domain,
    bounding_box,
    cell_entities,
    cell_vertices,
    global_numbers,
    owned_cells,
    true_points,
    vertex_points,
)
from stekfem._meshes.refinement import refine_cells
from stekfem._meshes.simplices import heights
from stekfem._readers.checks import place

# Shares of the domain's diameter.
_OUTSIDE = 1e-4  # a point of a curved or slanted edge that was typed with four digits lies within this
_SNAP = 1e-7  # a pin so near an edge of the mesh is put on it, since cells that small would cost more digits
_SAME = 1e-10  # a move that changes no digit of a plate's eigenvalues
_OFF_CENTRE = 0.12  # a smaller barycentric coordinate would leave a sliver, so the cell is refined first
_STEP = 1e-6  # of the differences that give the tangents of a curved cell
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class _Spot:
    """A point of the mesh, as a mixture of one, two or three vertices with these global numbers."""

    distance: float
    vertices: np.ndarray
    weights: np.ndarray
    straight: np.ndarray
    true: np.ndarray


def with_pins(domain: Domain, pins: np.ndarray) -> Domain:
    """A pin on a slit holds both its sides. Collective."""
    diameter = float(np.linalg.norm(np.subtract(*bounding_box(domain))))
    rounding, warnings = 2 * domain.outline.precision, list(domain.outline.warnings)
    domain = domain.carrying(pins=np.zeros(cell_entities(domain, 0).shape, np.int8))
    for pin in pins:
        target, reach = pin, _OUTSIDE * diameter + rounding
        while (spot := _nearest(domain, target, reach, _SNAP * diameter, skip_pins=target is not pin)) is not None:
            if spot.weights.min() < _OFF_CENTRE:
                domain = refine_cells(domain, _cells_at(domain, spot))[0]
            else:
                domain, target, reach = _pinned(domain, spot), spot.true, _SAME * diameter
        if target is pin:
            raise InputError(f"the pin {place(pin)} lies outside the plate; give a point inside it or on its edge")
        if (moved := np.linalg.norm(target - pin)) > _SAME * diameter + rounding:
            warnings.append(f"the pin {place(pin)} was moved by {moved:.1e} to {place(target)}, on an edge of the mesh")
            warn(warnings[-1])
    return Domain(domain, domain.data, replace(domain.outline, warnings=tuple(warnings)))


def _numbers(domain: Domain) -> np.ndarray:
    return global_numbers(domain.topology.index_map(0))[cell_entities(domain, 0)]


def _cells_at(domain: Domain, spot: _Spot) -> np.ndarray:
    having = np.isin(_numbers(domain)[: owned_cells(domain)], spot.vertices)
    return np.flatnonzero(having.sum(axis=1) == len(spot.vertices))


def _nearest(domain: Domain, point: np.ndarray, reach: float, snap: float, skip_pins: bool) -> _Spot | None:
    """Within `reach`, and the same on all ranks."""
    numbers = _numbers(domain)

    def own() -> _Spot | None:
        corners = true_points(domain, np.eye(3))[: owned_cells(domain)]
        distances = np.linalg.norm(corners - point, axis=2)
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        if not len(cells := np.flatnonzero(distances.min(axis=1) <= 2 * sizes + reach)):
            return None
        at, weights = partial(_true, domain, cells), _closest(corners[cells], point)
        for _ in range(_NEWTON_STEPS * (domain.outline.shape is not None)):
            here, near = at(weights[:, None]), at((1 - _STEP) * weights[:, None] + _STEP * np.eye(3))
            weights = _closest(here + (near - weights[:, None] @ near) / _STEP, point)
        gaps = np.linalg.norm(at(weights[:, None])[:, 0] - point, axis=1)
        weights *= (weights * heights(corners[cells]) > snap) | (weights == weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        if skip_pins:
            gaps[(weights * domain.data.pins[cells]).max(axis=1) > 0.99] = np.inf  # type: ignore[index]
        if gaps[best := gaps.argmin()] > reach:
            return None
        used, straight = weights[best] > 0, weights[best] @ cell_vertices(domain, cells[[best]])[0]
        return _Spot(
            gaps[best], numbers[cells[best], used], weights[best, used], straight, at(weights[:, None])[best, 0]
        )

    spots = domain.comm.allgather(on_all_ranks(domain.comm, own))
    return min(filter(None, spots), key=lambda spot: spot.distance, default=None)


def _true(domain: Domain, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where barycentric points (cells, points, 3) lie in the domain."""
    if domain.outline.shape is None or (shape := domain.data.shape) is None:
        return points @ cell_vertices(domain, cells)
    return domain.outline.shape(CellField(shape.degree, shape.values[cells]).at(points))


def _closest(triangles: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of the point of each triangle that is nearest to the given one."""
    corners = (triangles - point) @ [1, 1j]
    starts, ends = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)  # of the side opposite each corner
    areas = (starts.conj() * ends).imag
    inside = areas / areas.sum(axis=1, keepdims=True)
    shares = (starts / (starts - ends)).real.clip(0, 1)
    rows, sides = np.arange(len(corners)), np.abs(starts + shares * (ends - starts)).argmin(axis=1)
    on_side = np.zeros(corners.shape)
    on_side[rows, (sides + 1) % 3], on_side[rows, (sides + 2) % 3] = 1 - shares[rows, sides], shares[rows, sides]
    return np.where((inside >= 0).all(axis=1, keepdims=True), inside, on_side)


def _pinned(domain: Domain, spot: _Spot) -> Domain:
    """Join the spot to the vertices of the cells that hold it."""
    if len(spot.vertices) == 1:
        return domain.carrying(pins=domain.data.pins | (_numbers(domain) == spot.vertices[0]))
    comm, vertex_map, cells = domain.outline.comm, domain.topology.index_map(0), _cells_at(domain, spot)
    whole = np.setdiff1d(np.arange(owned_cells(domain)), cells)
    parents = np.concatenate([whole, np.repeat(cells, len(spot.vertices))])
    children, positions = _numbers(domain)[parents], np.tile(np.eye(3), (len(parents), 1, 1))
    # Each child has the spot in place of one of the vertices that it is a mixture of.
    for child, vertex in enumerate(np.tile(spot.vertices, len(cells)), start=len(whole)):
        replaced = children[child] == vertex
        positions[child, replaced] = (children[child, :, None] == spot.vertices) @ spot.weights
        children[child, replaced] = vertex_map.size_global
    # Points are numbered rank after rank, so the last rank takes the new one.
    points = np.vstack(
        [vertex_points(domain)[: vertex_map.size_local], *[spot.straight] * (comm.rank == comm.size - 1)]
    )
    mesh = create(comm, children, points)
    origins = Origins(comm, mesh, np.arange(len(parents)), len(parents))
    order = same_vertices(mesh, given := origins.fetch(children))
    positions = order @ origins.fetch(positions)
    places = positions.reshape(-1, 3), np.arange(3 * len(positions)).reshape(-1, 3)
    data = Ancestry(comm, domain, mesh, parents, places).inherit(domain.data)
    new = (order & (given == vertex_map.size_global)[:, None]).any(axis=2)
    return Domain(mesh, replace(data, pins=data.pins | new), domain.outline)
