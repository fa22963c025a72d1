"""Maximise λₖ√area of Δu = 0, ∂u/∂n = λu over star-shaped plane domains, from a perturbed disc.

The radius is r(θ) = exp Σ aₙ cos nθ / n over multiples n of k, since the best shapes known have k-fold symmetry.
Eigenvalues meet at the optimum, so SLSQP maximises t under t ≤ λⱼ√area for j = k, k + 1, k + 2.
"""

from functools import cache, partial

import numpy as np
from common import FIRST_RANK, Demo
from matplotlib.figure import Figure
from scipy.optimize import minimize

import stekfem

BEST_KNOWN = {1: np.sqrt(np.pi), 2: 2.916071, 3: 4.145301, 4: 5.284436, 5: 6.496482}
ANGLES = np.linspace(0, 2 * np.pi, 1441)


def radius(a, orders, angle):
    return np.exp(np.cos(np.multiply.outer(angle, orders)) @ (a / orders))


def motion(a, orders, n, x):
    """It moves the boundary as aₙ does, and dies away towards the centre."""
    angle = np.arctan2(x[1], x[0])
    return x * np.cos(n * angle) / n * (np.hypot(x[0], x[1]) / radius(a, orders, angle)) ** 4


def scaled_eigenvalues(a, orders, k, tol):
    """λⱼ√area, the error bar of the first, and a function that gives their gradients."""
    shape = stekfem.domains.curve(lambda t: radius(a, orders, t) * np.array([np.cos(t), np.sin(t)]))
    result = stekfem.solve(stekfem.Steklov(shape, reaction=0), count=k + 3, tol=tol)
    squares, values = radius(a, orders, ANGLES[1:]) ** 2, result.eigenvalues[k:]
    root = np.sqrt(np.pi * squares.mean())
    root_slopes = np.pi / root * np.cos(np.outer(orders, ANGLES[1:])) @ squares / len(squares) / orders

    def gradients():
        slopes = result.derivative(shape=[partial(motion, a, orders, n) for n in orders])[:, k:]
        return root * slopes.T + np.outer(values, root_slopes)

    return root * values, root * result.errors[k], gradients


def optimise(a, orders, k, tol):
    """The unknowns are z = (t, a)."""
    at = cache(lambda z: scaled_eigenvalues(np.array(z[1:]), orders, k, tol))
    below = {
        "type": "ineq",
        "fun": lambda z: at(tuple(z))[0] - z[0],
        "jac": lambda z: np.column_stack([-np.ones(3), at(tuple(z))[2]()]),
    }
    start, bounds = np.append(1, a), [(None, None)] + [(-1.5, 1.5)] * len(a)
    options = {"ftol": tol, "maxiter": 40}
    found = minimize(lambda z: -z[0], start, method="SLSQP", bounds=bounds, constraints=below, options=options)
    return found.x[1:], at.cache_info().misses


demo, rows = Demo(__file__, __doc__), []
figure = Figure(figsize=(12, 2.8), layout="constrained", dpi=130)
for k, axes in zip(demo.size((1, 2), BEST_KNOWN, BEST_KNOWN), figure.subplots(1, demo.size(2, 5, 5)), strict=True):
    a, solves = np.array([0.2]), 0
    for terms, tol in demo.size([(3, 1e-4)], [(4, 1e-4), (12, 1e-6)], [(4, 1e-4), (12, 1e-6), (20, 1e-7)]):
        orders = k * np.arange(1, terms + 1) + (k == 1)  # cos θ would only shift the disc
        a, more = optimise(np.pad(a, (0, terms - len(a))), orders, k, tol)
        solves += more
    (value, *_), error, _ = scaled_eigenvalues(a, orders, k, tol / 10)
    rows.append({"k": k, "λ√area": value, "error": f"{error:.0e}", "best known": BEST_KNOWN[k], "solves": solves})
    outline = radius(a, orders, ANGLES) * np.exp(1j * ANGLES)
    axes.fill(outline.real, outline.imag, facecolor="lightsteelblue", edgecolor="black")
    axes.set(aspect="equal", adjustable="datalim", title=f"k = {k}: {value:.5f}", xticks=[], yticks=[])
demo.table("optimal shapes", rows)
if FIRST_RANK:
    figure.savefig(demo.folder / "shapes.png")
