"""The Steklov problem."""

from dataclasses import dataclass

from dolfinx import mesh as meshes

from stekfem._errors import InputError
from stekfem._flags import coefficient_flag
from stekfem._meshes.tags import Annotations, Parts, describe_parts
from stekfem._problems.second_order import (
    BOUNDARY_FLAGS,
    DIRICHLET,
    Coefficients,
    SecondOrder,
    boundary_conditions,
    estimators,
)
from stekfem._spaces.space import Space
from stekfem._statements.coefficients import Coefficient, CoefficientLike
from stekfem._statements.statement import Problem

TITLE = "-div(D grad u) + cu = 0, D du/dn = lambda rho u"
FLAGS = (
    coefficient_flag("reaction", "c (default 1; 0 is the classical problem)"),
    coefficient_flag("diffusion", "D (default 1)"),
    coefficient_flag("weight", "rho (default 1)"),
    *BOUNDARY_FLAGS,
)


@dataclass(frozen=True, kw_only=True)
class SteklovStatement(SecondOrder):
    diffusion: Coefficient
    reaction: Coefficient
    weight: Coefficient

    @property
    def units(self) -> dict[str, str]:
        return {"eigenvalue": "1/length", "reaction": "1/length^2", "diffusion": "1", "weight": "1"}

    def coefficients(self, space: Space) -> Coefficients:
        return Coefficients(self.diffusion.on(space), self.reaction.on(space), self.weight.on(space))


class Steklov(Problem):
    """−∇·(D∇u) + cu = 0 in the domain and D ∂u/∂n = λρu on its boundary. Collective.

    A coefficient is a number, a UFL expression, a `Function`, a callable of x, or a dict of numbers by region.
    A part of the boundary is a tag, a predicate of x, or a list of these.

    Args:
        mesh: Triangles or tetrahedra. It is left unchanged.
        reaction: c ≥ 0. The classical problem has 0.
        diffusion: D > 0.
        weight: ρ ≥ 0.
        dirichlet: Where u = 0 instead.
        neumann: Where ∂u/∂n = 0 instead.
        facet_tags: The boundary tags of a mesh that does not come from `stekfem.domains`.
        cell_tags: Its regions.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        *,
        reaction: CoefficientLike = 1.0,
        diffusion: CoefficientLike = 1.0,
        weight: CoefficientLike = 1.0,
        dirichlet: Parts = (),
        neumann: Parts = (),
        facet_tags: meshes.MeshTags | None = None,
        cell_tags: meshes.MeshTags | None = None,
    ) -> None:
        annotations = Annotations(mesh, facet_tags, cell_tags)
        conditions, others = boundary_conditions(annotations, dirichlet, neumann)
        given = {"reaction": reaction, "diffusion": diffusion, "weight": weight}
        c, d, rho = coefficients = [Coefficient(name, value, annotations) for name, value in given.items()]
        domain = annotations.domain()
        least_reaction = c.real_range(domain)[0]
        if least_reaction < 0:
            raise InputError("reaction must not be negative; Δu + k²nu = 0 is the scattering problem")
        if d.real_range(domain)[0] <= 0:
            raise InputError("diffusion must be positive everywhere")
        least_weight, most_weight = rho.real_range(domain)
        if least_weight < 0 or most_weight == 0 and not rho.sampled:  # a narrow bump may lie between these samples
            raise InputError("weight must not be negative anywhere in the domain, nor zero everywhere")

        operator, factor = ("−Δu", "") if d.number == 1 else ("−∇·(D∇u)", "D ")
        term = " + c(x) u" if c.number is None else {0: "", 1: " + u"}.get(c.number, f" + {c.number:g} u")  # type: ignore[call-overload]
        super().__init__(
            SteklovStatement(
                domain=domain,
                equation=f"{operator}{term} = 0, {factor}∂u/∂n = λ{'' if rho.number == 1 else 'ρ'}u{others}",
                parameters={
                    "problem": "steklov",
                    **{coefficient.name: coefficient.describe() for coefficient in coefficients},
                    **describe_parts(dirichlet=dirichlet, neumann=neumann),
                },
                conditions=conditions,
                condition_names=annotations.names,
                inside=annotations.inside,
                estimators=estimators(annotations),
                fixed=tuple(conditions & {DIRICHLET}),
                definite=bool(least_reaction > 0),
                sampled=any(coefficient.sampled for coefficient in coefficients),
                diffusion=d,
                reaction=c,
                weight=rho,
            )
        )
