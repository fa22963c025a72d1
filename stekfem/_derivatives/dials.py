"""Forms with a dial, a UFL variable that is zero, added to each thing that may change."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.classes import Grad

from stekfem._derivatives.polynomials import Polynomials
from stekfem._hp.basis import Jet
from stekfem._hp.integrands import Sketch, Uncovered
from stekfem._hp.sites import Sites
from stekfem._meshes.domain import CellField
from stekfem._statements.statement import Expr

type Jets = Mapping[Jet, np.ndarray]
type Motion = Iterator[tuple[int, Jet, np.ndarray]]  # Σ factor · ∂ʲᵉᵗ Vₖ, by its terms (k, jet, factor)


def transported(jet: Jet, values: Jets, dimension: int) -> Motion:
    """How a derivative of a function changes as the function moves with x + tV."""
    for k in range(dimension):
        if len(jet) == 1:  # (∂ₐu)′ = −∂ₐVₖ ∂ₖu
            yield k, jet, -values[k,]
        elif len(jet) == 2:  # (∂ₐ∂ᵦu)′ = −∂ₐVₖ ∂ₖ∂ᵦu − ∂ᵦVₖ ∂ₐ∂ₖu − ∂ₐ∂ᵦVₖ ∂ₖu
            yield k, jet[:1], -values[tuple(sorted((k, jet[1])))]
            yield k, jet[1:], -values[tuple(sorted((k, jet[0])))]
            yield k, jet, -values[k,]


def turned(integrand: Expr, dial: Expr) -> Expr:
    return apply_derivatives(ufl.diff(integrand, dial))


@dataclass(frozen=True)
class Dialled(Sketch):
    """A space for writing forms, which notes what they are made of.

    Attributes:
        varied: The name of the argument that gets dials.
        arguments: The names of the components of each that the forms have named so far.
        numbers: Those that cannot vary in space.
        dials: For each component of the varied argument.
        carried: For each function that moves with the material, its derivatives as (cells, points, components).
    """

    varied: str | None = None
    arguments: dict[str, list[str]] = field(default_factory=dict)
    numbers: set[str] = field(default_factory=set)
    dials: dict[str, Expr] = field(default_factory=dict)
    carried: dict[Expr, Callable[[Sites], Jets]] = field(default_factory=dict)

    def named(self, name: str, value: Expr) -> Expr:
        argument, _, component = name.partition(" ")
        if component not in (known := self.arguments.setdefault(argument, [])):
            known.append(component)
        if argument != self.varied:
            return value
        self.carried.pop(value, None)  # a direction has no gradient, so this one may have none in the forms
        return value + self.dials.setdefault(component, self._dial())

    def number(self, name: str, value: float) -> Expr:
        self.numbers.add(name)
        return self.named(name, self.constant(value))

    def material_points(self) -> Expr:
        return self._material_points

    @cached_property
    def _material_points(self) -> Expr:
        points = self.given(lambda sites: sites.x, (self.mesh.topology.dim,))
        self.carried[points] = _coordinate_jets
        return points

    def cellwise(self, field: CellField, shape: tuple[int, ...] = ()) -> Expr:
        function = super().cellwise(field, shape)
        made: list[Polynomials] = []

        def jets(sites: Sites) -> Jets:
            if not made:
                made.append(Polynomials(sites.geometry.cells, field))
            return made[0].jets(sites, 2)

        self.carried[function] = jets
        return function

    def _dial(self) -> Expr:
        return ufl.variable(fem.Constant(self.mesh, np.float64(0)))

    def movable(self, integrand: Expr) -> tuple[Expr, list[tuple[Expr, Callable[[Sites], Motion]]]]:
        """With dials on x, on normals and on the gradients of coefficients, and how fast a motion turns each."""
        dimension, replacements = self.mesh.topology.dim, {}
        dials: list[tuple[Expr, Callable[[Sites], Motion]]] = []

        def dial(motion: Callable[[Sites], Motion]) -> Expr:
            dials.append((self._dial(), motion))
            return dials[-1][0]

        for x in extract_type(integrand, ufl.SpatialCoordinate):
            replacements[x] = ufl.as_vector([x[k] + dial(partial(_shift, k)) for k in range(dimension)])
        for normal in extract_type(integrand, ufl.FacetNormal):
            components = [normal[a] for a in range(dimension)]
            for a, b in zip(*(index.tolist() for index in np.triu_indices(dimension, 1)), strict=True):
                angle = dial(partial(_rotation, a, b))
                components[a] += angle * normal[b]
                components[b] -= angle * normal[a]
            replacements[normal] = ufl.as_vector(components)
        for gradient, (jets, order) in self._gradients(integrand).items():
            shape = gradient.ufl_shape
            size = int(np.prod(shape[:-order]))
            entries = [(i, tuple(sorted(jet))) for i in range(size) for jet in np.ndindex(shape[-order:])]
            own = [dial(partial(_gradient_change, jets, *entry)) for entry in entries]
            replacements[gradient] = self.given(partial(_entries, jets, entries), shape) + _tensor(own, shape)
        return ufl.replace(integrand, replacements) if replacements else integrand, dials

    def _gradients(self, integrand: Expr) -> dict[Expr, tuple[Callable[[Sites], Jets], int]]:
        found = {}
        for gradient in extract_type(integrand, Grad):
            function, order = gradient, 0
            while isinstance(function, Grad):
                function, order = function.ufl_operands[0], order + 1
            if function in self.carried and order <= 2:
                found[gradient] = self.carried[function], order
            elif not isinstance(function, ufl.Argument):
                raise Uncovered
        return found


def _tensor(entries: list[Expr], shape: tuple[int, ...]) -> Expr:
    if not shape:
        return entries[0]
    size = len(entries) // shape[0]
    return ufl.as_tensor([_tensor(entries[i * size : (i + 1) * size], shape[1:]) for i in range(shape[0])])


def _coordinate_jets(sites: Sites) -> Jets:
    unit = np.eye(sites.x.shape[2])[:, None, None]
    axes = range(len(unit))
    return {(a,): unit[a] for a in axes} | {(a, b): 0 * unit[a] for a in axes for b in axes}


def _entries(jets: Callable[[Sites], Jets], entries: list[tuple[int, Jet]], sites: Sites) -> np.ndarray:
    values = jets(sites)
    return np.stack([values[jet][..., component] for component, jet in entries], axis=-1)


def _shift(k: int, sites: Sites) -> Motion:
    yield k, (), np.ones((1, 1))


def _rotation(a: int, b: int, sites: Sites) -> Motion:
    # n′ = (m nᵀ − n mᵀ) n with m = −∇Vᵀn, which is the same rotation on both sides of a facet.
    normal = np.moveaxis(sites.normal, 2, 0)
    for k, component in enumerate(normal):
        yield k, (a,), -component * normal[b]
        yield k, (b,), component * normal[a]


def _gradient_change(jets: Callable[[Sites], Jets], component: int, jet: Jet, sites: Sites) -> Motion:
    values = {key: value[..., component].real for key, value in jets(sites).items()}
    return transported(jet, values, sites.points.shape[1] - 1)
