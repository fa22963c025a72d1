"""(a′ − λb′)(uᵢ, uⱼ) as weights on a direction's values at some points. One set of weights serves all directions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import basix
import numpy as np

from stekfem._derivatives.dials import Dialled, transported, turned
from stekfem._derivatives.patches import Patch, Solved
from stekfem._derivatives.points import Points
from stekfem._derivatives.polynomials import Tables
from stekfem._derivatives.rarities import without_bessel_functions, without_mesh_sizes
from stekfem._hp import basis
from stekfem._hp.basis import Jet
from stekfem._hp.integrands import Sketch
from stekfem._hp.numbering import Numbering
from stekfem._hp.sites import Sites
from stekfem._meshes.domain import bounding_box
from stekfem._meshes.simplices import cell_type
from stekfem._statements.statement import Expr

type Loads = dict[tuple[int, int, Jet], np.ndarray]  # on each side, what multiplies ∂ʲᵉᵗ Vₖ, by (side, k, jet)

_TINY = 1e-7  # of the coordinates; the curvature of V across such a cell is near their rounding
_NEGLIGIBLE = 0.01  # of the mean weight of a cell


@dataclass(frozen=True)
class Functional:
    """This rank's share.

    Attributes:
        weights: As (components × points, pairs).
        doubt: From directions (directions, components, points) of size 1, about what the points miss of each.
        gauge: What a direction of size 1 may give, in the units of `doubt`.
    """

    points: Points
    weights: np.ndarray
    doubt: Callable[[np.ndarray], np.ndarray]
    gauge: float


def covered(integrand: Expr, sketch: Sketch) -> Expr:
    """The same in terms that the interpreter knows. Collective."""
    return without_bessel_functions(without_mesh_sizes(integrand, sketch), sketch)


def masses(solved: Solved) -> tuple[np.ndarray, Dialled]:
    """b(uᵢ, uⱼ), and the space that noted the forms' arguments. Collective."""
    sketch, parts = solved.parts()
    total = np.zeros(len(solved.clusters.first))
    for part in (part for part in parts if part.of_b):
        integrand = covered(sketch.movable(part.integrand)[0], sketch)
        for patch in solved.patches(part, 2 * solved.element.degree + 3):
            total = total + patch.unmultiplied().density(patch.fluxes(integrand)).sum(axis=(0, 1))
    return solved.geometry.cells.comm.allreduce(total), sketch


def of_coefficient(solved: Solved, name: str, rule: int) -> Functional:
    """By quadrature of this degree. Collective."""
    sketch, parts = solved.parts(name)
    sites, blocks, pairs = [], [], len(solved.clusters.first)
    for part in parts:
        integrand = sketch.movable(part.integrand)[0]
        slopes = [covered(turned(integrand, dial), sketch) for dial in sketch.dials.values()]
        for patch in solved.patches(part, rule) if any(slopes) else ():
            densities = np.array([patch.density(patch.fluxes(slope)) for slope in slopes])
            # Terms between cells vanish for a true eigenfunction, so it matters little which side's value they get.
            sites += patch.sides
            blocks += [densities / len(patch.sides)] * len(patch.sides)
    flat = [block.reshape(len(sketch.dials), -1, pairs) for block in blocks]
    weights = np.concatenate([np.zeros((len(sketch.dials), 0, pairs)), *flat], axis=1)
    sizes = [np.abs(block).sum(axis=(2, 3)) for block in blocks]

    def doubt(directions: np.ndarray) -> np.ndarray:
        # The error of a Gauss rule is about the square of what a polynomial of half its degree leaves.
        total, start = np.zeros(len(directions)), 0
        for own, size in zip(sites, sizes, strict=True):
            count = len(own.cells) * len(own.points)
            values = directions[..., start : start + count].reshape(-1, len(own.points))
            tails = np.abs(values @ _tail(own.points.shape[1] - 1 - (own.facet is not None), rule)) ** 2
            total += tails.sum(axis=1).reshape(len(directions), -1) @ size.ravel()
            start += count
        return total

    points = Points.at(solved.geometry.cells, sites)
    return Functional(points, weights.reshape(-1, pairs), doubt, sum(size.sum() for size in sizes))


@cache
def _tail(dimension: int, rule: int) -> np.ndarray:
    """From values at a rule's points to their coefficients in the two highest degrees that it can tell apart."""
    points, weights = basis.quadrature(dimension, rule)
    cell, degree = basix.CellType.interval if dimension == 1 else cell_type(dimension), rule // 2
    table = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, np.ascontiguousarray(points[:, 1:]))
    lower = basix.polynomials.dim(basix.PolynomialType.legendre, cell, max(degree - 2, 1))
    return (table[lower:] * weights).T / np.sqrt(weights.sum())


def of_shape(solved: Solved, degree: int) -> Functional:
    """For V by its continuous interpolant of this degree, so that V needs no derivatives. Collective."""
    geometry, cells, pairs = solved.geometry, solved.geometry.cells, len(solved.clusters.first)
    dimension, nodes, tables = cells.dimension, basis.nodes(cells.dimension, degree), Tables(degree)
    (sketch, parts), box = solved.parts(), bounding_box(cells.domain)
    dtype = np.result_type(solved.statement.dtype, solved.clusters.values)
    moments = np.zeros((len(cells.order), len(nodes), dimension * pairs), dtype)
    for part in parts:
        integrand, dials = sketch.movable(part.integrand)
        slopes = [(covered(turned(integrand, dial), sketch), motion) for dial, motion in dials]
        integrand = covered(integrand, sketch)
        for patch in solved.patches(part, solved.element.degree + degree + 1):
            loads = _loads(patch, integrand, [pair for pair in slopes if pair[0]])
            for side, sites in enumerate(patch.sides):  # no cell occurs twice among them
                own = {key[1:]: load for key, load in loads.items() if key[0] == side}
                if own:
                    moments[sites.cells] += _moments(sites, own, tables, dtype)

    # Lagrange nodes lie on the entities as the hierarchical functions do, so they can be shared in the same way.
    numbering = Numbering.of(cells.unconstrained(), degree)
    rows, interpolation = numbering.dofs(np.arange(len(cells.order))), basis.interpolation(dimension, degree)
    points = Points.at(cells, [Sites(geometry, np.arange(len(rows)), nodes)])[np.unique(rows, return_index=True)[1]]

    # On a tiny cell V is linear, and its higher coefficients would be round-off that the derivatives magnify.
    moments[np.ptp(geometry.vertices(), axis=1).max(axis=1) < _TINY * np.abs(box).max(), dimension + 1 :] = 0
    weights = np.zeros((numbering.local, dimension * pairs), dtype)
    np.add.at(weights, rows, interpolation.T @ moments)
    sizes = np.abs(weights).sum(axis=1)
    weights = weights.reshape(len(weights), dimension, pairs).swapaxes(0, 1).reshape(-1, pairs)
    return Functional(points, weights, partial(_interpolation_doubt, sizes, rows, dimension, degree), sizes.sum())


def _interpolation_doubt(
    sizes: np.ndarray, rows: np.ndarray, dimension: int, degree: int, directions: np.ndarray
) -> np.ndarray:
    """From what a lower degree leaves at each node. The weights there are all but zero where V has no effect."""
    if degree < 3:
        return np.zeros(len(directions))
    shares = (sizes / np.bincount(rows.ravel(), minlength=len(sizes)))[rows]
    weighty = shares.sum(axis=1) > _NEGLIGIBLE * sizes.sum() / max(len(rows), 1)
    nodes, lower = basis.nodes(dimension, degree), max(degree - (4 - dimension), 2)
    rest = basis.tabulate(degree, nodes)[0] @ basis.beyond(dimension, degree, lower)
    tails = directions[:, :, rows[weighty]].reshape(-1, len(nodes)) @ (rest @ basis.interpolation(dimension, degree)).T
    squares = (tails**2).reshape(len(directions), dimension, -1).sum(axis=1)
    # Lobatto points on an edge integrate twice their degree. The nodes of a face gain less.
    return (squares if dimension == 2 else np.sqrt(squares * np.sqrt(squares))) @ shares[weighty].ravel()


def _loads(patch: Patch, integrand: Expr, slopes: list) -> Loads:
    loads: Loads = {}

    def add(key: tuple[int, int, Jet], load: np.ndarray) -> None:
        loads[key] = loads[key] + load if key in loads else load

    fluxes, sites = patch.fluxes(integrand), patch.sides[0]
    density, dimension = patch.density(fluxes), sites.points.shape[1] - 1
    for (side, jet), flux in fluxes.items():
        for k, of_v, factor in transported(jet, patch.jets(side, len(jet)), dimension):
            add((side, k, of_v), 2 * patch.paired(factor, flux))
    for k in range(dimension):  # dx′ = div V dx, and ds′ = (div V − n·∇V n) ds
        add((0, k, (k,)), density)
        for a in range(dimension) if sites.facet is not None else ():
            add((0, k, (a,)), -(sites.normal[..., k] * sites.normal[..., a])[..., None] * density)
    for slope, motion in slopes:
        density = patch.density(patch.fluxes(slope))
        for k, of_v, factor in motion(sites):
            add((0, k, of_v), factor[..., None] * density)
    return loads


def _moments(sites: Sites, loads: dict[tuple[int, Jet], np.ndarray], tables: Tables, dtype: np.dtype) -> np.ndarray:
    """Against each function of the cells, as (cells, functions, components × pairs)."""
    dimension, used = sites.points.shape[1] - 1, {len(jet) for _, jet in loads}
    orders = tuple(sorted(used | {1}))
    jets, (count, points, pairs) = basis.jets_of(dimension, orders), next(iter(loads.values())).shape
    physical = np.zeros((count, points, len(jets), dimension, pairs), dtype)
    for (k, jet), load in loads.items():
        physical[:, :, jets.index(jet), k] = load
    reference = sites.chain_rule(orders).swapaxes(2, 3) @ physical.reshape(count, points, len(jets), -1)
    return tables.at(sites, orders).T @ reference.reshape(count, points * len(jets), -1)
