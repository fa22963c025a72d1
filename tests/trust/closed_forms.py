"""Spectra by separation of variables."""

import heapq

import numpy as np
from scipy import special
from scipy.optimize import brentq

_EXACT = {"xtol": 1e-30, "rtol": 1e-15, "maxiter": 500}


def _interval(length, ends, number, value):
    """Eigenvalue `number`, from 0, of −f″ = νf, where an end is D, N, or S for f′ = value · f outwards."""
    if "S" not in ends:
        return ((number + ends.count("D") / 2) * np.pi / length) ** 2
    odd = "D" in ends
    if ends == "SS":  # the even and the odd functions take turns
        length, odd, number = length / 2, number % 2, number // 2

    def defect(nu):
        root = np.sqrt(abs(nu)) or 1e-150
        if nu <= 0:
            slope = root * np.tanh(root * length) ** (-1 if odd else 1)
            return np.arctan(value) - np.arctan(slope) - number * np.pi
        # Prüfer's angle, which grows with ν
        turns, tangent = np.floor(root * length / np.pi + (not odd) / 2), np.tan(root * length)
        return np.arctan(value) + np.arctan(-root / tangent if odd else root * tangent) + (turns - number) * np.pi

    return brentq(defect, -((2 * value + 2 / length) ** 2), ((number + 1.1) * np.pi / length) ** 2, **_EXACT)


def box(lengths, ends, reaction, count):
    """Steklov eigenvalues of a rectangle or cuboid. Each ν falls as λ grows, and together they must be −c."""

    def eigenvalue(numbers):
        def total(value):
            return reaction + sum(_interval(*axis, value) for axis in zip(lengths, ends, numbers, strict=True))

        if total(0.0) < 1e-20:
            return 0.0
        high = 1 / max(lengths)
        while total(high) > 0:
            high *= 2
            if high > 1e5:  # no Steklov direction is left to decay
                return np.inf
        return brentq(total, 0, high, **_EXACT)

    first = (0,) * len(lengths)
    waiting, seen, values = [(eigenvalue(first), first)], {first}, []
    while len(values) < count:
        value, numbers = heapq.heappop(waiting)
        values.append(value)
        for step in np.eye(len(lengths), dtype=int):
            if (following := tuple(numbers + step)) not in seen:
                seen.add(following)
                heapq.heappush(waiting, (eigenvalue(following), following))
    return np.array(values)


def round_body(dimension, reaction, count):
    """Steklov eigenvalues of the unit disc or ball."""
    degrees = np.arange(count)
    orders, root = degrees + (dimension - 2) / 2, np.sqrt(reaction)
    values = degrees + (root * special.ive(orders + 1, root) / special.ive(orders, root) if reaction else 0.0)
    return np.repeat(values, 2 * degrees + 1 if dimension == 3 else np.where(degrees, 2, 1))[:count]


def scattering_disc(kappa, target, count):
    orders = np.abs(np.arange(-150, 151))
    # J(m + 1) / J(m) by its continued fraction, which neither overflows nor underflows
    ratios = np.zeros(len(orders), np.clongdouble)
    for step in range(200, 0, -1):
        ratios = 1 / (2 * (orders + step) / np.clongdouble(kappa) - ratios)
    values = (kappa * ratios - orders).astype(complex)
    return values[np.argsort(np.abs(values - target), kind="stable")][:count]


def clamped_disc(count):
    values, grid = [], np.linspace(2, 16, 200)
    for m in range(10):

        def defect(k, m=m):
            return special.jv(m, k) * special.ive(m + 1, k) + special.ive(m, k) * special.jv(m + 1, k)

        for i in np.flatnonzero(np.diff(np.sign(defect(grid)))):
            values += [brentq(defect, grid[i], grid[i + 1], **_EXACT) ** 4] * (2 if m else 1)
    return np.sort(values)[:count]


def membrane(lengths, count):
    """Dirichlet eigenvalues of a rectangle or cuboid."""
    numbers = np.indices((count,) * len(lengths)).reshape(len(lengths), -1).T + 1
    return np.sort(((np.pi * numbers / lengths) ** 2).sum(axis=1))[:count]
