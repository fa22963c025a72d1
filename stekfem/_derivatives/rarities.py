"""The parts of UFL that the engine's interpreter leaves to the form compiler, as functions that it can evaluate."""

from functools import partial

import basix
import numpy as np
import scipy.special
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_type

from stekfem._hp.integrands import Sketch, evaluate
from stekfem._hp.sites import Sites
from stekfem._meshes.domain import cell_nodes
from stekfem._meshes.simplices import cell_type
from stekfem._statements.statement import Expr

_BESSEL = {
    classes.BesselJ: scipy.special.jv,
    classes.BesselY: scipy.special.yv,
    classes.BesselI: scipy.special.iv,
    classes.BesselK: scipy.special.kv,
}
_INTERPRETED = (
    classes.SpatialCoordinate | classes.FacetNormal | classes.CellVolume | classes.FacetArea | classes.CellDiameter
)


def plain_values(expression: Expr, sites: Sites) -> np.ndarray:
    """Of a lowered scalar without arguments."""
    return np.asarray(evaluate(expression, [sites]).get((None, None), 0.0))


def without_bessel_functions(expression: Expr, sketch: Sketch) -> Expr:
    def values(node: Expr, argument: Expr, sites: Sites) -> np.ndarray:
        return _BESSEL[type(node)](float(node.ufl_operands[0]), np.atleast_2d(plain_values(argument, sites)))[..., None]

    replacements = {
        node: sketch.given(partial(values, node, without_bessel_functions(node.ufl_operands[1], sketch)), ())
        for node in extract_type(expression, classes.BesselFunction)
    }
    return ufl.replace(expression, replacements) if replacements else expression


def without_mesh_sizes(expression: Expr, sketch: Sketch) -> Expr:
    """Circumradii, edge lengths and the like count as coefficients. Collective, since they are compiled."""
    found = [node for node in extract_type(expression, classes.GeometricQuantity) if not isinstance(node, _INTERPRETED)]
    replacements = {node: _tabulated(node, sketch) for node in sorted(found, key=lambda node: type(node).__name__)}
    return ufl.replace(expression, replacements) if replacements else expression


def _tabulated(quantity: Expr, sketch: Sketch) -> Expr:
    mesh = sketch.mesh
    dimension, cells = mesh.topology.dim, np.arange(len(cell_nodes(mesh)), dtype=np.int32)
    on_facets = isinstance(quantity, classes.GeometricFacetQuantity)
    centre = basix.geometry(cell_type(dimension)).mean(axis=0, keepdims=True)[:, on_facets:]
    sides = dimension + 1 if on_facets else 1
    entities = np.argwhere(np.ones((len(cells), sides))).astype(np.int32) if on_facets else cells
    values = fem.Expression(quantity, centre, mesh.comm, dtype=np.float64).eval(mesh, entities)
    values = values.reshape(len(cells), sides, 1, int(np.prod(quantity.ufl_shape)))

    def at(sites: Sites) -> np.ndarray:
        return values[sites.cells, sites.geometry.cells.order[sites.cells, sites.facet] if on_facets else 0]

    return sketch.given(at, quantity.ufl_shape)
