"""The pendulums that push on a tank shaken along x as its liquid does. docs/sloshing.md derives their error bars.

With ∫φ² = 1 over the free surface, a mode has the pull c = ∫xφ there, and the twist G = ∫(z ∂φ/∂x − x ∂φ/∂z) over the
liquid. Its mass is ρλc², and that hangs at the height G / λc.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stekfem._meshes.boundary_rule import Patch, boundary_rule
from stekfem._meshes.domain import Domain, bounding_box, total_cells
from stekfem._meshes.simplices import basis_at
from stekfem._problems.second_order import STEKLOV
from stekfem._statements.quantities import Spectrum

_MARGIN = 1.5  # for the terms of higher order that the bars leave out
_ROUND_OFF = 1e-13  # of an integral, relative to that of its integrand's size
_UNRESOLVED = 0.01  # relative; values farther apart are one eigenvalue only because their bars are wide
_FITTED = 6  # cells of this degree or more are fits to some other surface, which their highest terms tell the error of
# By dimension: up to so many cells, the degree at which curved walls are followed. A volume errs like h^2p.
_MAP_DEGREES = {2: {5_000: 14, 100_000: 6}, 3: {1_000: 12, 5_000: 8, 30_000: 6}}


@dataclass(frozen=True)
class Pendulums:
    """One for each carried mode, at unit density. A height is NaN where the mass cannot be told from zero.

    Attributes:
        basis: Turns each multiple eigenvalue's modes so that the first has all its mass.
    """

    masses: np.ndarray
    mass_errors: np.ndarray
    heights: np.ndarray
    height_errors: np.ndarray
    basis: np.ndarray


@dataclass(frozen=True)
class _Moments:
    """Attributes:
    centre: Of the liquid's box. x and z count from there, but r from the axis.
    sway: ∫x² over the free surface.
    inertia: ∫(x² + z²) over the liquid.
    """

    pulls: np.ndarray
    twists: np.ndarray
    centre: np.ndarray
    sway: float
    inertia: float


def _rule(domain: Domain, degree: int, rough: bool = False, fitted: bool = False) -> Iterator[Patch]:
    table, cells = _MAP_DEGREES[domain.topology.dim], total_cells(domain)
    map_degree = next((own for most, own in table.items() if cells <= most), 4)
    given = domain.data.shape.degree if domain.data.shape else 1
    map_degree = given - 2 if rough and fitted else max(map_degree, given + 2) - 2 * rough
    return boundary_rule(domain, 2 * max(degree, map_degree * (domain.outline.shape is not None)) + 4, map_degree)


def volume(domain: Domain, revolved: bool, tank_degree: int = 1) -> tuple[float, float]:
    """And its error, from a rougher rule. `tank_degree` is that of the cells before the cut. Collective."""
    top, sums = bounding_box(domain)[1][-1], np.zeros((2, 2))
    for row in range(2):
        for patch in _rule(domain, 1, rough=row == 1, fitted=tank_degree >= _FITTED):
            terms = (patch.points[..., -1] - top) * patch.areas[..., -1]
            terms *= 2 * np.pi * patch.points[..., 0] if revolved else 1
            sums[row] += terms.sum(), np.abs(terms).sum()
    (fine, size), (rough, _) = domain.comm.allreduce(sums).tolist()
    # Rounding leaves a share of the largest coordinate in each difference.
    low, high = bounding_box(domain)
    return fine, abs(fine - rough) + size * (_ROUND_OFF + 1e-15 * float(np.abs([low, high]).max() / (high - low).min()))


def _moments(spectrum: Spectrum, revolved: bool) -> _Moments:
    """All by integrals over the boundary. In a tank of revolution x is r cos θ, and a mode is x times its field."""
    domain, space, count = spectrum.domain, spectrum.fields.space, len(spectrum.values)
    local = spectrum.fields.with_ghosts()
    element, centre = space.element.basix_element, np.mean(bounding_box(domain), axis=0)
    centre[0] *= not revolved
    sums, sizes = np.zeros((3, count)), np.zeros(2)
    for patch in _rule(domain, element.degree):
        modes = basis_at(element, patch.places) @ local[space.dofmap.list[patch.cells]]
        x, z = (patch.points[..., axis] - centre[axis] for axis in (0, -1))
        modes *= x[..., None] if revolved else 1
        across, up = (patch.areas[..., axis] * (np.pi * x if revolved else 1) for axis in (0, -1))
        surface = up * (patch.conditions == STEKLOV)[:, None]
        weighed = ((surface, modes**2), (x * surface, modes), (z * across - x * up, modes))
        sums += [np.tensordot(weights, values, 2) for weights, values in weighed]
        sizes += (x**2 * surface).sum(), ((x**2 * z + (1 + revolved) * z**3 / 3) * up).sum()
    squares, pulls, twists = domain.comm.allreduce(sums)
    return _Moments(pulls / np.sqrt(squares), twists / np.sqrt(squares), centre, *domain.comm.allreduce(sizes))


def _clusters(values: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
    """The runs of modes that their bars cannot tell apart. One that is hardly resolved is no reason to join it."""
    reach = errors[:-1] + np.minimum(errors[1:], 10 * errors[:-1] + 1e-10 * values[:-1])
    return np.split(np.arange(len(values)), 1 + np.flatnonzero(np.diff(values) > reach))


def _turning(pulls: np.ndarray) -> np.ndarray:
    """An orthogonal matrix whose first column is parallel to the pulls."""
    return np.linalg.qr(pulls[:, None], mode="complete")[0]


def pendulums(spectrum: Spectrum, revolved: bool) -> Pendulums:
    """Only those of the wanted modes have error bars. Collective."""
    values, errors, count = spectrum.values, spectrum.errors, len(spectrum.values)
    moments, clusters = _moments(spectrum, revolved), _clusters(values, errors)
    pulls, twists, moving = moments.pulls, moments.twists, values > 0
    asked = [cluster for cluster in clusters if np.isin(cluster, spectrum.wanted).any()]
    below, above = -np.inf, values[-1] - errors[-1]
    if not spectrum.from_first or above < (1 + 1e-3) * values[asked[-1][-1]]:
        below, beyond = spectrum.neighbours()
        above = max(above, beyond)
    # What the modes that are not carried hold of x, and of the rigid rotation (z, −x).
    other_pulls = np.sqrt(max(moments.sway - pulls @ pulls, 0) + _ROUND_OFF * moments.sway)
    other_twists = np.sqrt(max(moments.inertia - twists[moving] ** 2 @ (1 / values[moving]), 0))

    basis, (masses, mass_errors), (heights, height_errors) = (
        np.eye(count),
        np.zeros((2, count)),
        np.full((2, count), np.nan),
    )
    for cluster in asked:
        first, value, error = cluster[0], values[cluster].mean(), errors[cluster].max()
        basis[np.ix_(cluster, cluster)] = turning = _turning(pulls[cluster])
        pull, twist = pulls[cluster] @ turning[:, 0], twists[cluster] @ turning[:, 0]
        # The share of each other mode in this one. An eigenvalue's error is the energy of its mode's error.
        others = np.setdiff1d(np.arange(count), cluster)
        gaps = (np.abs(values[others] - value) - np.where(others > first, errors[others], error)).clip(min=1e-300)
        shares = np.sqrt(np.minimum(error * errors[others] / gaps, gaps) / gaps)
        gap = min(above - value, value - error - below)
        beyond = np.sqrt(error / max(gap, error))
        lost = beyond**2 + shares @ shares + 4 * error / value  # of the norm, and by a curved wall's interpolation
        pull_error = _MARGIN * (shares @ np.abs(pulls[others]) + beyond * other_pulls + lost * abs(pull))
        pull_error += _ROUND_OFF * np.sqrt(moments.sway)
        twist_error = shares @ np.abs(twists[others]) + beyond * np.sqrt(value + max(gap, 0)) * other_twists
        twist_error = _MARGIN * (twist_error + lost * abs(twist))

        spread = error + np.ptp(values[cluster])
        mass, mass_error = value * pull**2, (value + spread) * (abs(pull) + pull_error) ** 2 - value * pull**2
        if np.ptp(values[cluster]) > _UNRESOLVED * value:
            mass_errors[cluster] = mass + mass_error
        else:
            mass_errors[first] = mass_error
        masses[first] = mass
        if abs(pull) > 2 * pull_error and mass > mass_errors[first]:
            arm, least = twist / (value * pull), abs(pull) - pull_error
            twist_error += np.linalg.norm(twists[cluster] @ turning[:, 1:]) * pull_error / least
            heights[first] = moments.centre[-1] + arm
            height_errors[first] = twist_error / (value * least) + abs(arm) * (pull_error / least + spread / value)
    return Pendulums(masses, mass_errors, heights, height_errors, basis)
