"""A user's own symmetric eigenproblem, given as UFL forms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

from stekfem._errors import InputError
from stekfem._meshes.domain import Domain, on_boundary, owned_cells
from stekfem._meshes.tags import Annotations, Parts, describe_parts, labelled
from stekfem._spaces.space import Space
from stekfem._statements.expressions import Terminals
from stekfem._statements.statement import Problem, Statement

type Indicators = Callable[[fem.Function, fem.Constant, ufl.Argument], ufl.Form]

_DIRICHLET = 1


@dataclass(frozen=True, kw_only=True)
class OwnForms(Statement):
    """Attributes:
    numbers: For each kind of integral, the labels of its numbered subdomains.
    """

    given: tuple[ufl.Form, ufl.Form]
    terminals: Terminals
    numbers: dict[str, dict[int, tuple[int, ...]]]
    indicators: Indicators | None
    equation: str = "a(u, v) = λ b(u, v)"
    semidefinite: bool = False
    sampled: bool = True

    def forms(self, space: Space) -> tuple[ufl.Form, ufl.Form]:
        a, b = (
            self._moved(form, space, ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions))
            for form in self.given
        )
        return a, b

    def energy(self, space: Space, u: fem.Function, cell: ufl.Argument) -> ufl.Form:
        return self._moved(self.given[0], space, u, u, cell)

    def residual(self, space: Space, u: fem.Function, eigenvalue: fem.Constant, cell: ufl.Argument) -> ufl.Form:
        assert self.indicators is not None
        form = self.indicators(u, eigenvalue, cell)
        if not isinstance(form, ufl.Form) or form.arguments() != (cell,):
            raise InputError("indicators(u, eigenvalue, w) must return a UFL form that is linear in w")
        return form

    def _moved(self, form: ufl.Form, space: Space, trial: object, test: object, factor: object = 1) -> ufl.Form:
        old_test, old_trial = form.arguments()
        replacements = {**self.terminals.named(space), old_trial: trial, old_test: test}
        subdomains = {kind: _entities(space.domain, kind, numbers) for kind, numbers in self.numbers.items()}
        return ufl.Form(
            [
                integral.reconstruct(
                    integrand=factor * ufl.replace(integral.integrand(), replacements),
                    domain=space.mesh.ufl_domain(),
                    subdomain_data=subdomains[integral.integral_type()],
                )
                for integral in form.integrals()
            ]
        )


class Eigenproblem(Problem):
    """a(u, v) = λ b(u, v) for real symmetric forms of second order, with b semidefinite. Collective.

    The forms are written on a scalar Lagrange space of any degree, and each mesh of the run gets a copy of them.

    Args:
        a: The left side. Its integrals are over `dx` and `ds`, whole or by the numbers of their `MeshTags`.
        b: The right side.
        dirichlet: Where u = 0: a tag, a predicate of x, a list of these, or "all".
        indicators: Gives the form of the squared error indicators from the eigenfunction, the eigenvalue and a DG0
            test function, all on the current mesh. Without it the hierarchical estimate serves every method.
        facet_tags: The tags that `dirichlet` names, if neither the mesh nor a measure has them.
    """

    def __init__(
        self,
        a: ufl.Form,
        b: ufl.Form,
        *,
        dirichlet: Parts = (),
        indicators: Indicators | None = None,
        facet_tags: meshes.MeshTags | None = None,
    ) -> None:
        mesh = _common_mesh(a, b)
        integrals = [*a.integrals(), *b.integrals()]
        tags = {"cell": None, "exterior_facet": facet_tags}
        for integral in integrals:
            kind, data = integral.integral_type(), integral.subdomain_data()
            if kind not in tags:
                raise InputError(f"the forms may have dx and ds integrals only, not {kind}")
            if data is not None and tags[kind] is not None and data is not tags[kind]:
                raise InputError(f"the {kind} integrals use different MeshTags; use one set of tags")
            tags[kind] = tags[kind] if data is None else data
        annotations = Annotations(mesh, tags["exterior_facet"], tags["cell"])
        numbers = {kind: _subdomains(integrals, kind, annotations) for kind in tags}
        conditions = annotations.set_conditions({"Dirichlet": dirichlet}, default="natural", inside={"Dirichlet"})
        terminals = Terminals([integral.integrand() for integral in integrals], annotations)
        if terminals.complex:
            raise InputError("the forms must be real; for a complex refraction use the scattering problem")
        if indicators and annotations.inside:
            annotations.warn(
                "the flux jumps across the inner Dirichlet facets, so indicators with a dS term never fall there. "
                "Leave them out to use the hierarchical estimate."
            )
        super().__init__(
            OwnForms(
                domain=annotations.domain(),
                parameters={"problem": "own forms", **describe_parts(dirichlet=dirichlet)},
                conditions=conditions,
                condition_names=annotations.names,
                inside=annotations.inside,
                fixed=tuple(conditions & {_DIRICHLET}),
                estimators=("residual",) if indicators else (),
                given=(a, b),
                terminals=terminals,
                numbers=numbers,
                indicators=indicators,
            )
        )


def _common_mesh(a: ufl.Form, b: ufl.Form) -> meshes.Mesh:
    if not all(isinstance(form, ufl.Form) and len(form.arguments()) == 2 for form in (a, b)):
        raise InputError("a and b must be bilinear UFL forms, not compiled ones")
    first, *others = (argument.ufl_function_space() for form in (a, b) for argument in form.arguments())
    element = first.ufl_element()
    if (
        any(other != first for other in others)
        or first.value_shape
        or element.family_name != "P"
        or element.discontinuous
    ):
        raise InputError("a and b must be written on one scalar, continuous Lagrange space")
    return first.mesh


def _subdomains(integrals: list[ufl.Integral], kind: str, annotations: Annotations) -> dict[int, tuple[int, ...]]:
    """The labels of each numbered subdomain that the integrals of this kind use."""
    numbers = {i.subdomain_id() for i in integrals if i.integral_type() == kind} - {"everywhere"}
    for number in sorted(numbers) if kind == "exterior_facet" else ():
        if annotations.mesh.comm.allreduce(int(annotations.inner(number).sum())):
            annotations.warn(f"the tag '{number}' has facets inside the domain, which ds({number}) leaves out.")
    return {number: annotations.labels(number, facets=kind != "cell") for number in sorted(numbers)}


def _entities(domain: Domain, kind: str, numbers: dict[int, tuple[int, ...]]) -> list[tuple[int, np.ndarray]]:
    if not numbers:
        return []
    labels, mask = (domain.data.regions, True) if kind == "cell" else (domain.data.parts, on_boundary(domain))
    masks = {number: (labelled(labels, own) & mask)[: owned_cells(domain)] for number, own in numbers.items()}
    return [(number, np.argwhere(mask).astype(np.int32).ravel()) for number, mask in masks.items()]
