"""How singular a plate's modes are at corners, pins and the ends of a joint between materials.

The energy within r of such a point is O(r^2α).
"""

from collections import defaultdict
from itertools import combinations

import numpy as np

from stekfem._meshes.conditions import INNER, held_inside
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    global_numbers,
    on_boundary,
    owned_cells,
    shared_max,
    shared_sum,
    true_points,
)
from stekfem._spaces.space import facets_with

CLAMPED, SUPPORTED, FREE = range(3)
_PIN = 0.7  # a point force gives r² log r, which needs as many layers as this power over the scales that matter
_JOINT = 0.5  # a stiff material holds a soft one as a clamp would, whose end has this exponent
_STEP = 1e-6  # of the differences that give tangents
_NO_TURN = 1e-4  # radians; far above the error of these tangents
_STRAIGHT = 1e-3  # radians
_NEARLY_FLAT = 0.1  # radians; the root of such a wedge is lost beside the double one of the rigid motions
_SPLIT = 1e-3  # between the two roots μ, without which an isotropic material has too few solutions
_STARTS = (np.linspace(1.05, 2.6, 12)[:, None] + [0.01j, 0.4j, 0.9j]).ravel()
_NEWTON_STEPS = 40


def isotropic_exponent(angle: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Exact between two simply supported edges, where it tends to 0 as the angle tends to π; otherwise a fit."""
    ratio = np.pi / angle
    supported = np.where(ratio > 1, ratio - 1, np.minimum(1 - ratio, 2 * ratio - 1).clip(min=0))
    supported = np.where(ratio < 0.501, 0.5, supported).clip(min=1e-9)
    alike = np.where(first == SUPPORTED, supported, np.maximum(ratio**1.5, 0.5))
    return np.where(first == second, alike, ratio / 2)


def at_pins(domain: Domain, exponents: np.ndarray) -> np.ndarray:
    """Add the pins, but for those on an edge that is held anyway. Collective."""
    assert domain.data.pins is not None
    held, vertices = facets_with(domain, CLAMPED, SUPPORTED), cell_entities(domain, 0)
    on_held = shared_max(domain.topology.index_map(0), vertices, held.sum(axis=1, keepdims=True) > held)[vertices]
    return _stronger(exponents, _PIN * domain.data.pins * (on_held == 0))


def at_joints(domain: Domain, exponents: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Add where a line between materials ends, bends or forks. Each cell has one of `bending_matrices`. Collective."""
    owned, vertex_map, vertices = owned_cells(domain), domain.topology.index_map(0), cell_entities(domain, 0)
    # One positive number tells the materials apart.
    weights = np.sqrt([[2, 3, 5], [3, 7, 11], [5, 11, 13]]) + 20 * np.eye(3)
    keys = np.broadcast_to(np.tensordot(matrices[:owned], weights)[:, None], (owned, 3))
    most, least = (shared_max(vertex_map, vertices[:owned], x) for x in (keys, 1 / keys))
    rays = _rays(domain)[:owned]
    angles, straight = np.abs(np.angle(rays[..., 0] / rays[..., 1])), np.ones(len(most), bool)
    for share in (keys / most[vertices[:owned]], 1 / keys / least[vertices[:owned]]):
        own = np.bincount(vertices[:owned].ravel(), (angles * (share > 1 - 1e-12)).ravel(), len(most))
        straight &= np.abs(shared_sum(vertex_map, own) - np.pi) < _STRAIGHT
    return _stronger(exponents, _JOINT * ((most * least > 1.01) & ~straight)[vertices])


def with_grain(domain: Domain, exponents: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Lower the isotropic exponents where the material of the cells, as `bending_matrices`, does. Collective."""
    vertices, rays, outer = cell_entities(domain, 0), _rays(domain), on_boundary(domain) | held_inside(domain)
    names = global_numbers(domain.topology.index_map(0))[vertices]
    facets = np.array([[2, 1], [0, 2], [1, 0]])  # that the two rays from each vertex lie on
    cell, corner, side = np.nonzero(outer[:, facets] & (exponents > 0)[..., None])
    ray, conditions = rays[cell, corner, side], np.broadcast_to(domain.data.condition_numbers, outer.shape)
    # An edge opens its corner if the plate lies on its left.
    edges = names[cell, corner], (rays[cell, corner, 1 - side] / ray).imag > 0, ray
    name, opens, ray, condition, matrix = (
        np.concatenate(domain.comm.allgather(x))
        for x in (*edges, conditions[cell, facets[corner, side]], matrices[cell])
    )
    closing = defaultdict(list)
    for edge in np.flatnonzero(~opens):
        closing[name[edge]].append(edge)
    # Inner supports divide a corner into wedges. The other side of the same edge lies a full turn away.
    wedges = []
    for first in np.flatnonzero(opens):
        turns = (np.angle(ray[closing[name[first]]] / ray[first]) - _NO_TURN) % (2 * np.pi) + _NO_TURN
        second = closing[name[first]][turns.argmin()]
        if condition[first] != condition[second] or abs(turns.min() - np.pi) > _NO_TURN / 10:
            wedges.append((first, second))
    if not wedges:
        return exponents
    pairs = np.array(wedges)
    found, corners = np.unique(name[pairs[:, 0]], return_inverse=True)
    least = np.full(len(found), np.inf)
    np.minimum.at(least, corners, wedge_exponents(matrix[pairs[:, 0]], ray[pairs], condition[pairs] % INNER))
    rows = np.searchsorted(found, names).clip(max=len(found) - 1)
    return np.where(found[rows] == names, np.minimum(exponents, least[rows]), exponents)


def wedge_exponents(matrices: np.ndarray, rays: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """α of the wedges from a first ray anticlockwise to a second, or infinity if it is well above 1.

    With μₖ the four roots of the operator's symbol, Lekhnitskii's functions (x + μₖy)ˢ solve the equation. A sum of
    them meets the conditions on both rays where a determinant vanishes, and α = Re s − 1.
    """
    roots, tangents = _symbol_roots(matrices)[:, None], (rays / np.abs(rays))[..., None]
    along, across = tangents.real + roots * tangents.imag, roots * tangents.real - tangents.imag
    ratios = along[:, 1, :2] / along[:, 0, :2]
    angles = (np.angle(ratios) - _NO_TURN) % (2 * np.pi) + _NO_TURN  # the faces of a slit are a full turn apart
    logarithms = np.log(np.abs(ratios)) + 1j * angles
    logarithms = np.hstack([logarithms, logarithms.conj()])

    def bending(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a·M b for the Hessian (1, μ) ⊗ (1, μ) / along², and directions as complex numbers."""
        pair = np.stack([a.real * b.real, a.imag * b.imag, (a.real * b.imag + a.imag * b.real) / 2**0.5], axis=-1)
        hessians = np.stack([np.ones_like(roots), roots**2, 2**0.5 * roots], axis=-1)
        return ((pair @ matrices[:, None]) * hessians).sum(axis=-1) / along**2

    slope, moment, kinds = across / along, bending(1j * tangents, 1j * tangents), conditions[..., None]
    shear = moment * slope + 2 * bending(1j * tangents, tangents)
    rows = np.where(kinds == FREE, shear, 1), np.where(kinds == CLAMPED, slope, moment)
    # Laplace's expansion by the two rows of each ray makes the determinant a sum of six exponentials in s.
    j, k = np.array(list(combinations(range(4), 2))).T
    minors = rows[0][..., j] * rows[1][..., k] - rows[0][..., k] * rows[1][..., j]
    factors = ((-1.0) ** (j + k) * minors[:, 0, ::-1] * minors[:, 1])[:, None]
    rates, s = (logarithms[:, j] + logarithms[:, k])[:, None], np.tile(_STARTS, (len(rays), 1))
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            terms = factors * np.exp(rates * s[..., None])
            # Dividing by (s − 1)² keeps the steps from the rigid motions.
            steps = 1 / ((rates * terms).sum(axis=2) / terms.sum(axis=2) - 2 / (s - 1))
            s = s - np.nan_to_num(steps)
        # At s = 2 the four functions are dependent, and a true solution would be a polynomial.
        true = (np.abs(steps) < 1e-4) | np.isnan(steps)
        true &= (s.real > 1.005) & (np.abs(s - 2) > 1e-3)
    least = np.where(true, s.real - 1, np.inf).min(axis=1)
    # In the plane of x + μy the operator has a Laplacian as a factor, and the wedge another angle.
    mapped = isotropic_exponent(angles, *np.sort(conditions).T[..., None]).min(axis=1)
    return np.where(np.abs(angles - np.pi).min(axis=1) < _NEARLY_FLAT, np.minimum(least, mapped), least)


def _symbol_roots(matrices: np.ndarray) -> np.ndarray:
    """Of D22 μ⁴ + 4 D26 μ³ + 2 (D12 + 2 D66) μ² + 4 D16 μ + D11: two above the real axis, and their conjugates."""
    (d11, d12, d16), (_, d22, d26), (_, _, d66) = matrices.transpose(1, 2, 0)  # with the factors √2 and 2
    companions = np.tile(np.eye(4, k=-1), (len(matrices), 1, 1))
    companions[:, 0] = -np.column_stack([8**0.5 * d26, 2 * (d12 + d66), 8**0.5 * d16, d11]) / d22[:, None]
    roots = np.linalg.eigvals(companions)
    upper = np.take_along_axis(roots, np.argsort(-roots.imag)[:, :2], axis=1)
    middle = upper.mean(axis=1, keepdims=True)
    split = _SPLIT * middle.imag * np.array([1j, -1j])
    upper = np.where(np.abs(upper - middle) < np.abs(split), middle + split, upper)
    return np.hstack([upper, upper.conj()])


def _rays(domain: Domain) -> np.ndarray:
    """The directions from each vertex of each cell to the next two, as complex numbers (cells, 3, 2)."""
    identity = np.eye(3)
    towards = [identity + _STEP * (np.roll(identity, step, axis=1) - identity) for step in (1, 2)]
    return np.stack([(true_points(domain, near) - true_points(domain, identity)) @ [1, 1j] for near in towards], axis=2)


def _stronger(exponents: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where((others > 0) & ((exponents == 0) | (others < exponents)), others, exponents)
