"""What a problem's forms tell of its modes before any solve: how fast they oscillate or decay, and where."""

from dataclasses import dataclass
from math import gamma, pi

from mpi4py import MPI

import numpy as np

from stekfem._hp.discrete import Discrete
from stekfem._hp.integrals import Integral
from stekfem._hp.integrands import evaluate
from stekfem._hp.sites import Geometry

_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Scales:
    """One number for each owned cell. Frequencies are in radians per length.

    Attributes:
        frequencies: Of the highest mode asked for, on the cells that b weighs; 0 on the others.
        shares: Each cell's share of the modes, which sum to 1.
        wavenumbers: √(|c| / D), where the reaction c is not positive.
        decays: √(c / D), where it is positive and b lies on the boundary. For a plate, √(tension / D).
        on_boundary: Whether b does.
    """

    frequencies: np.ndarray
    shares: np.ndarray
    wavenumbers: np.ndarray
    decays: np.ndarray
    on_boundary: bool
    dimension: int


def factors_by_order(integral: Integral, geometry: Geometry, points: np.ndarray) -> np.ndarray:
    """The mean factor of the squares of derivatives, as (entities, points, orders 0 to 2)."""
    means = np.zeros((len(integral.cells), len(points), 3), complex)
    for start in range(0, len(means), _CELLS_AT_ONCE):
        rows = np.arange(start, min(start + _CELLS_AT_ONCE, len(means)))
        for (test, trial), factor in evaluate(integral.integrand, integral.sites(geometry, rows, points)).items():
            if test and test == trial and len(set(test[1])) < 2:
                means[rows, :, len(test[1])] += factor / (geometry.cells.dimension if test[1] else 1)
    return means


def cell_factors(discrete: Discrete, points: np.ndarray) -> np.ndarray:
    """The same for all of a's integrals over cells, on the owned ones."""
    factors = np.zeros((discrete.cells.owned, len(points), 3), complex)
    for integral in discrete.integrals[0]:
        if integral.facets[0] is None:
            factors[integral.cells[:, 0]] += factors_by_order(integral, discrete.geometry, points)
    return factors


def scales(discrete: Discrete, count: int, least_value: float) -> Scales:
    """For the mode with this number, or with this eigenvalue if that is higher. Collective."""
    geometry, comm, dimension = discrete.geometry, discrete.cells.comm, discrete.cells.dimension
    leading, on_boundary = discrete.statement.order // 2, not discrete.weighs_cells
    factors = cell_factors(discrete, np.full((1, dimension + 1), 1 / (dimension + 1)))[:, 0]
    stiffness = np.abs(factors[:, leading]).clip(min=1e-300)
    reaction = factors[:, 0] / stiffness * (leading == 1)
    roots = np.sqrt(reaction)

    # Weyl's law: a mode with the eigenvalue Λ has the frequency (Λρ / D)^(1/m), and Ω ∫ (frequency / 2π)^s precede it.
    span, weights, measures, orders = dimension - on_boundary, np.zeros(len(factors)), np.zeros(len(factors)), [0]
    for integral in discrete.integrals[1]:
        if integral.dimension(geometry) == span and len(integral.cells):
            centre = np.full((1, span + 1), 1 / (span + 1))
            own = np.abs(factors_by_order(integral, geometry, centre)[:, 0])
            if discrete.statement.indefinite_mass:  # the mean over all directions may vanish, as under shear
                entries = evaluate(integral.integrand, integral.sites(geometry, np.arange(len(own)), centre)).values()
                own[:, 1:2] = np.sqrt(sum(np.abs(entry) ** 2 for entry in entries) / dimension)
            np.maximum.at(weights, integral.cells[:, 0], own.max(axis=1))
            sizes = integral.sites(geometry, np.arange(len(own)), centre)[0].scale[:, 0] / gamma(span + 1)
            np.add.at(measures, integral.cells[:, 0], sizes)
            orders.append(int(own[:, 1].any()))
    power = max(2 * (leading - comm.allreduce(max(orders), MPI.MAX)) - on_boundary, 1)
    densities = (weights / stiffness) ** (1 / power)
    shares = measures * densities**span
    whole = comm.allreduce(shares.sum()) or 1.0
    # A held edge pushes the modes up by about half a wave.
    number = (count ** (1 / span) + 0.8 * bool(discrete.statement.fixed and not on_boundary)) ** span
    root = 2 * pi * (number * gamma(span / 2 + 1) / pi ** (span / 2) / whole) ** (1 / span)
    frequencies = max(root, max(least_value, 0) ** (1 / power)) * densities
    decays = roots.real * on_boundary * (roots.imag == 0)
    if leading == 2:  # a taut plate bends only near its edges
        decays = np.sqrt(factors[:, 1].real.clip(min=0) / stiffness)
    return Scales(frequencies, shares / whole, np.abs(roots) * (roots.imag != 0), decays, on_boundary, dimension)
