"""What the Steklov and the scattering problem share: −∇·(D∇u) + qu = 0, with D ∂u/∂n = λρu on the Steklov part."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import div, dS, dx, grad, inner

from stekfem._errors import InputError
from stekfem._flags import parts_flag
from stekfem._meshes.domain import bounding_box
from stekfem._meshes.tags import Annotations, Parts
from stekfem._spaces.space import Space
from stekfem._statements.statement import Expr, Statement, both_cells, squared

STEKLOV, DIRICHLET, NEUMANN = range(3)
BOUNDARY_FLAGS = (
    parts_flag("dirichlet", "where u = 0; repeatable"),
    parts_flag("neumann", "where du/dn = 0; repeatable"),
)


class Coefficients(NamedTuple):
    diffusion: Expr
    reaction: Expr
    weight: Expr


def boundary_conditions(annotations: Annotations, dirichlet: Parts, neumann: Parts) -> tuple[frozenset[int], str]:
    """Those in use, and the same in words, to follow the Steklov condition."""
    conditions = annotations.set_conditions(
        {"Dirichlet": dirichlet, "Neumann": neumann}, default="Steklov", inside={"Dirichlet"}
    )
    if STEKLOV not in conditions:
        raise InputError("the whole boundary is Dirichlet or Neumann; leave a part for the Steklov condition")
    words = {DIRICHLET: ", u = 0 on the Dirichlet part", NEUMANN: ", ∂u/∂n = 0 on the Neumann part"}
    return conditions, "".join(text for condition, text in words.items() if condition in conditions)


def estimators(annotations: Annotations) -> tuple[str, ...]:
    """The true flux jumps across an inner Dirichlet part, which no flux in H(div) can follow."""
    return ("residual",) if annotations.inside else ("residual", "flux")


@dataclass(frozen=True, kw_only=True)
class SecondOrder(Statement):
    @cached_property
    def length(self) -> float:
        """The domain's size to the nearest power of ten, so 1 on the papers' domains. Collective."""
        low, high = bounding_box(self.domain)
        return 10.0 ** np.round(np.log10(np.linalg.norm(high - low) / 2))

    @abstractmethod
    def coefficients(self, space: Space) -> Coefficients:
        """D, q and ρ."""

    def forms(self, space: Space) -> tuple[ufl.Form, ufl.Form]:
        diffusion, reaction, weight = self.coefficients(space)
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        a = (diffusion * inner(grad(u), grad(v)) + reaction * inner(u, v)) * dx
        b = weight * inner(u, v) * space.ds(STEKLOV)
        return a, b

    def energy(self, space: Space, u: fem.Function, cell: ufl.Argument) -> ufl.Form:
        return inner(self.coefficients(space).diffusion * squared(grad(u)), cell) * dx

    def residual(self, space: Space, u: fem.Function, eigenvalue: fem.Constant, cell: ufl.Argument) -> ufl.Form:
        # η_T² = (h_T/p)² ‖∇·(D∇u) − qu‖²_T + Σ_F (h_F/p) ‖J_F‖²_F, over D,
        # where J_F is half the jump of D ∂u/∂n inside and the defect of the condition on the boundary.
        diffusion, reaction, weight = self.coefficients(space)
        h, h_facet = (size / space.element.degree for size in space.cell_and_facet_size())
        n, flux = ufl.FacetNormal(space.mesh), diffusion * grad(u)
        form = inner(h**2 * squared(div(flux) - reaction * u) / diffusion, cell) * dx
        joints = space.dS(None) if self.inside else dS
        form += h_facet("+") * squared(ufl.jump(flux, n) / 2) / ufl.avg(diffusion) * both_cells(cell) * joints
        for condition, prescribed in ((STEKLOV, eigenvalue * weight * u), (NEUMANN, 0)):
            if condition in self.conditions:
                form += inner(h_facet * squared(ufl.dot(flux, n) - prescribed) / diffusion, cell) * space.ds(condition)
        return form
