"""A bilinear UFL integrand, evaluated by NumPy, as the factor of each pair of derivatives of its arguments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import factorial
from typing import Any

import numpy as np
import scipy.special
import ufl
from basix.ufl import blocked_element
from dolfinx import fem
from dolfinx import mesh as meshes
from ufl import classes

from stekfem._hp.basis import Jet
from stekfem._hp.sites import Sites, field_at
from stekfem._meshes.domain import CellField
from stekfem._spaces.space import Space

type Slot = tuple[int, Jet] | None  # the side and the derivative of an argument, if it occurs
type Factors = dict[tuple[Slot, Slot], Any]  # by test and trial slot

_PLAIN = (None, None)
_FUNCTIONS: dict[type, Callable] = {
    classes.Power: np.power,
    classes.Abs: np.abs,
    classes.Real: np.real,
    classes.Imag: np.imag,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Cos: np.cos,
    classes.Sin: np.sin,
    classes.Tan: np.tan,
    classes.Cosh: np.cosh,
    classes.Sinh: np.sinh,
    classes.Tanh: np.tanh,
    classes.Acos: np.arccos,
    classes.Asin: np.arcsin,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: scipy.special.erf,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}


class Uncovered(Exception):
    """The form holds something that only the form compiler knows."""


class _Given(ufl.Coefficient):
    """A coefficient that is evaluated where it is needed, and not through an element."""

    at: Callable[[Sites], np.ndarray]


@dataclass(frozen=True)
class Sketch(Space):
    """A space for writing forms. It has no dofs, and its mesh is the straight one."""

    @property
    def mesh(self) -> meshes.Mesh:
        return self.domain

    def cellwise(self, field: CellField, shape: tuple[int, ...] = ()) -> _Given:
        return self.given(lambda sites: field_at(sites.geometry.cells, field, sites.cells, sites.points), shape)

    def sampled(self, function: Callable[[np.ndarray], np.ndarray]) -> _Given:
        return self.given(lambda sites: function(sites.x)[..., None], ())

    def given(self, at: Callable[[Sites], np.ndarray], shape: tuple[int, ...]) -> _Given:
        element = self.functions.ufl_element()
        given = _Given(ufl.FunctionSpace(self.mesh.ufl_domain(), blocked_element(element, shape) if shape else element))
        given.at = at if np.issubdtype(self.dtype, np.complexfloating) else lambda sites: at(sites).real
        return given


def evaluate(integrand: ufl.core.expr.Expr, sides: Sequence[Sites]) -> Factors:
    """The integrand must be in index notation, with its derivatives applied. Factors broadcast to (cells, points)."""
    known: dict[tuple, Factors] = {}
    given: dict[tuple, np.ndarray] = {}

    def value(node: Any, component: tuple[int, ...], indices: dict[int, int], side: int) -> Factors:
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = id(node), component, tuple(indices[i] for i in free), side
        if key not in known:
            known[key] = compute(node, component, indices, side)
        return known[key]

    def compute(node: Any, component: tuple[int, ...], indices: dict[int, int], side: int) -> Factors:
        operands = node.ufl_operands

        def operand(number: int) -> Factors:
            return value(operands[number], component, indices, side)

        match node:
            case classes.Indexed():
                fixed = (int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in operands[1])
                return value(operands[0], tuple(fixed), indices, side)
            case classes.Product():
                return _product(operand(0), operand(1))
            case classes.Sum():
                return _sum(operand(0), operand(1))
            case classes.IndexSum():
                bound = (indices | {operands[1][0].count(): i} for i in range(node.dimension()))
                return reduce(_sum, (value(operands[0], component, each, side) for each in bound))
            case classes.ComponentTensor():
                named = {i.count(): k for i, k in zip(operands[1], component, strict=True)}
                return value(operands[0], (), indices | named, side)
            case classes.ListTensor():
                return value(operands[component[0]], component[1:], indices, side)
            case classes.Restricted():
                return value(operands[0], component, indices, "+-".index(node.side()))
            case classes.Variable():
                return operand(0)
            case classes.Conj():
                return {slots: np.conj(factor) for slots, factor in operand(0).items()}
            case classes.Division():
                return _product(operand(0), {_PLAIN: np.divide(1, _plain(value(operands[1], (), indices, side)))})
            case classes.Conditional():
                condition, true, false = _plain(value(operands[0], (), indices, side)), operand(1), operand(2)
                return {slots: np.where(condition, true.get(slots, 0), false.get(slots, 0)) for slots in true | false}
            case classes.Grad() | classes.Argument():
                while isinstance(node, classes.Grad):
                    node = node.ufl_operands[0]
                if not isinstance(node, classes.Argument) or len(component) > 2:
                    raise Uncovered
                slot = side, tuple(sorted(component))
                return {(None, slot) if node.number() else (slot, None): 1.0}
            case _Given():
                if (id(node), side) not in given:
                    given[id(node), side] = node.at(sides[side])
                flat = np.ravel_multi_index(component, node.ufl_shape) if component else 0
                return {_PLAIN: given[id(node), side][..., flat]}
            case classes.Zero():
                return {}
            case classes.Identity():
                return {_PLAIN: 1.0} if component[0] == component[1] else {}
            case classes.Terminal():
                return {_PLAIN: _terminal(node, component, sides[side])}
        if type(node) not in _FUNCTIONS:
            raise Uncovered
        return {_PLAIN: _FUNCTIONS[type(node)](*(_plain(operand(i)) for i in range(len(operands))))}

    with np.errstate(all="ignore"):  # a conditional computes both its branches everywhere
        factors = value(integrand, (), {}, 0)
    known.clear()  # these closures refer to each other, and would wait for the garbage collector
    given.clear()
    return factors


def _terminal(node: Any, component: tuple[int, ...], sites: Sites) -> Any:
    match node:
        case classes.ScalarValue():
            return node.value() * 1.0
        case fem.Constant():
            return node.value[component]
        case classes.SpatialCoordinate():
            return sites.x[..., component[0]]
        case classes.FacetNormal():
            return sites.normal[..., component[0]]
        case classes.CellVolume():
            return sites.volume
        case classes.FacetArea():
            return sites.scale / factorial(sites.points.shape[1] - 2)
        case classes.CellDiameter():
            return sites.diameter
    raise Uncovered


def _plain(factors: Factors) -> Any:
    if set(factors) - {_PLAIN}:
        raise Uncovered
    return factors.get(_PLAIN, 0.0)


def _sum(first: Factors, second: Factors) -> Factors:
    return first | {slots: first[slots] + factor if slots in first else factor for slots, factor in second.items()}


def _product(first: Factors, second: Factors) -> Factors:
    terms = ({(v or w, u or z): a * b for (w, z), b in second.items()} for (v, u), a in first.items())
    return reduce(_sum, terms, {})
