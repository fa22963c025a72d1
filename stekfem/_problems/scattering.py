"""The non-selfadjoint Steklov problem of inverse scattering."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import mesh as meshes
from ufl import dx, grad, inner

from stekfem._algebra.matrices import COMPLEX_BUILD
from stekfem._errors import InputError
from stekfem._flags import Flag, check_number, coefficient_flag, real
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

TITLE = "Laplace u + k^2 n u = 0, du/dn + lambda u = 0"
FLAGS = (
    Flag("wavenumber", "k (default 1)", "K", real),
    coefficient_flag("refraction", "n, such as 4+4i (default 1)"),
    *BOUNDARY_FLAGS,
)


@dataclass(frozen=True, kw_only=True)
class ScatteringStatement(SecondOrder):
    wavenumber: float
    refraction: Coefficient
    sign: int = -1
    by_distance: bool = True
    semidefinite: bool = False

    @property
    def units(self) -> dict[str, str]:
        return {"eigenvalue": "1/length", "wavenumber": "1/length", "refraction": "1"}

    def coefficients(self, space: Space) -> Coefficients:
        one, k = space.constant(1), space.number("wavenumber", self.wavenumber)
        return Coefficients(one, -k * k * self.refraction.on(space), one)

    def coercive_form(self, space: Space) -> ufl.Form:
        # a_s of Xu et al. (4.4)
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        return (inner(grad(u), grad(v)) + space.constant(self.length**-2) * inner(u, v)) * dx


class Scattering(Problem):
    """Δu + k²nu = 0 in the domain and ∂u/∂ν + λu = 0 on its boundary. Collective.

    Args:
        mesh: Triangles or tetrahedra. It is left unchanged.
        wavenumber: k ≥ 0.
        refraction: n, as a number, a UFL expression, a `Function`, a callable of x, or a dict of numbers by region.
            A complex one needs the complex build of PETSc.
        dirichlet: Where u = 0 instead: a tag, a predicate of x, or a list of these.
        neumann: Where ∂u/∂ν = 0 instead.
        facet_tags: The boundary tags of a mesh that does not come from `stekfem.domains`.
        cell_tags: Its regions.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        *,
        wavenumber: float = 1.0,
        refraction: CoefficientLike = 1.0,
        dirichlet: Parts = (),
        neumann: Parts = (),
        facet_tags: meshes.MeshTags | None = None,
        cell_tags: meshes.MeshTags | None = None,
    ) -> None:
        wavenumber = check_number("wavenumber", wavenumber, 0)
        annotations = Annotations(mesh, facet_tags, cell_tags)
        conditions, others = boundary_conditions(annotations, dirichlet, neumann)
        n = Coefficient("refraction", refraction, annotations)
        domain = annotations.domain()
        if (absorbing := n.is_complex(domain)) and not COMPLEX_BUILD:
            raise InputError(
                "a complex refraction needs the complex build of PETSc, and this is the real one. Install stekfem "
                "with the extra [complex] in a new environment (`make setup` makes .venv), or in Docker set "
                "STEKFEM_BUILD=complex"
            )
        value = "n(x)" if n.number is None else f"n = {n.number:g}".replace("j", "i")
        super().__init__(
            ScatteringStatement(
                domain=domain,
                equation=f"Δu + k²nu = 0, ∂u/∂ν + λu = 0{others}, with k = {wavenumber:g} and {value}",
                parameters={
                    "problem": "scattering",
                    "wavenumber": wavenumber,
                    "refraction": n.describe(),
                    **describe_parts(dirichlet=dirichlet, neumann=neumann),
                },
                conditions=conditions,
                condition_names=annotations.names,
                inside=annotations.inside,
                estimators=estimators(annotations),
                fixed=tuple(conditions & {DIRICHLET}),
                dtype=np.complex128 if absorbing else np.float64,
                sampled=n.sampled,
                wavenumber=wavenumber,
                refraction=n,
            )
        )
