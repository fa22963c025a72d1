"""The forms and indicators of a Kirchhoff plate, for the Morley element and for C⁰ interior penalty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import avg, div, dot, dS, dx, grad, inner, jump

from stekfem._algebra.matrices import Matrix
from stekfem._meshes.domain import Domain, cell_nodes, cell_vertices
from stekfem._meshes.simplices import heights, trace_constant
from stekfem._problems import plate_corners
from stekfem._problems.plate_corners import CLAMPED, FREE, SUPPORTED
from stekfem._problems.plate_material import (
    INNER_POINTS,
    Components,
    bending_matrices,
    positive_on_cells,
    principal_on_cells,
    rigidity_on_cells,
)
from stekfem._spaces.penalty_matrix import penalty_matrix
from stekfem._spaces.space import Element, Space, facets_with
from stekfem._statements.coefficients import Coefficient
from stekfem._statements.statement import Expr, Statement, both_cells, squared

_TAUT = 20  # a slope that turns within h / p² takes the energy N h / p², which the penalty must well exceed
_STRESS_WEIGHT = 0.1  # of Morley's term for the stress; the jumps of its values are about h² D²u / 12


@dataclass(frozen=True)
class _Section:
    """A plate's coefficients on one space. Each factor that is not there is the number 1.

    Attributes:
        law: From a Hessian to the bending moments.
        stiffness: The mean over all ways of bending.
        across: From a normal n to the stiffness n ⊗ n : M(n ⊗ n) against a kink along it.
        stress: As a matrix.
    """

    law: Callable[[Expr], Expr]
    stiffness: Expr
    across: Callable[[Expr], Expr]
    mass: Expr
    stress: Expr | None

    def moment(self, u: Expr) -> Expr:
        return self.law(_hessian(u))

    def force(self, u: Expr) -> Expr:
        """N∇u. Buckling without a stress of its own is under uniform compression."""
        return grad(u) if self.stress is None else dot(self.stress, grad(u))


@dataclass(frozen=True, kw_only=True)
class PlateStatement(Statement):
    """a = ∫ M(u) : D²v − N∇u·∇v and b = ∫ ρt uv, or for buckling a = ∫ M(u) : D²v and b = ∫ N∇u·∇v.

    A uniform material is divided out of the forms, so that they have unit stiffness and mass.
    """

    poisson: float
    buckling: bool
    young: Coefficient | None = None
    thickness: Coefficient | None = None
    density: Coefficient | None = None
    rigidity: Components | None = None
    stress: Components | None = None
    order: int = 4
    families: tuple[str, ...] = ("morley", "c0ip")
    clamped: tuple[int, ...] = (CLAMPED,)

    @property
    def uniform(self) -> bool:
        """Whether Young's modulus, the thickness and the density are numbers, as far as they enter."""
        entering = (self.young, self.thickness, None if self.buckling else self.density)
        return all(each is None or each.number is not None for each in entering)

    @property
    def plain(self) -> bool:
        """Whether the bending energy is that of Δ²u."""
        return self.uniform and self.rigidity is None

    @property
    def units(self) -> dict[str, str]:
        length = "m" if self.thickness else "length"
        if self.buckling:
            eigenvalue = "1" if self.stress else f"1/{length}^2" if self.plain else "N/m"
        else:
            eigenvalue = f"1/{length}^4" if self.plain else "N/m^3" if self.uniform else "1/s^2"
        stress = "1/length^2" if self.plain and not self.young else "N/m"
        material = {"poisson": "1", "young": "Pa", "thickness": "m", "density": "kg/m^3", "rigidity": "N m"}
        return {"eigenvalue": eigenvalue, "stress": stress, **material}

    @property
    def _bending(self) -> tuple[Coefficient, ...]:
        """What the bending stiffness depends on."""
        return self.rigidity or ((self.young, self.thickness) if self.young and self.thickness else ())

    def _flexural(self, value: Callable[[Coefficient], Any], poisson: Any = None) -> Any:
        """D = Et³ / 12(1 − ν²), or 1 without a modulus."""
        if self.young is None or self.thickness is None:
            return 1.0
        poisson = self.poisson if poisson is None else poisson
        return value(self.young) * value(self.thickness) ** 3 / (12 * (1 - poisson**2))

    @property
    def _stress_unit(self) -> float:
        return self._flexural(_number) if self.plain else 1.0

    def frequencies(self, eigenvalues: np.ndarray) -> np.ndarray | None:
        if self.buckling or self.density is None or self.thickness is None:
            return None
        unit = self._flexural(_number) / (_number(self.density) * _number(self.thickness)) if self.uniform else 1
        return np.sqrt(unit * eigenvalues.clip(min=0)) / (2 * np.pi)

    def space(self, domain: Domain, element: Element) -> Space:
        given = (self.young, self.thickness, self.density, *(self.rigidity or ()), *(self.stress or ()))
        return replace(super().space(domain, element), varies=any(each and each.number is None for each in given))

    def _section(self, space: Space) -> _Section:
        def on(coefficient: Coefficient) -> Expr:
            return coefficient.on(space)

        material = {
            each: space.number(each.name, _number(each)) if self.uniform and each.number else on(each)
            for each in filter(None, (self.young, self.thickness, self.density))
        }
        poisson: Any = None if self.rigidity else space.number("poisson", self.poisson)
        mass, stress = 1, None
        if not (self.uniform or self.buckling) and self.density and self.thickness:
            mass = material[self.density] * material[self.thickness]
        if self.stress is not None:
            nx, ny, nxy = map(on, self.stress)
            stress = ufl.as_matrix([[nx, nxy], [nxy, ny]])
            if self.plain and self.young:
                stress /= self._flexural(material.get, poisson)
        if self.rigidity is not None:
            d11, d22, d12, d66, d16, d26 = map(on, self.rigidity)

            def law(h: Expr) -> Expr:
                xx, yy, twist = h[0, 0], h[1, 1], h[0, 1] + h[1, 0]
                xy = d16 * xx + d26 * yy + d66 * twist
                return ufl.as_matrix([[d11 * xx + d12 * yy + d16 * twist, xy], [xy, d12 * xx + d22 * yy + d26 * twist]])

            return _Section(
                law, (d11 + d22 + 2 * d66) / 3, lambda n: dot(dot(law(ufl.outer(n, n)), n), n), mass, stress
            )
        if self.plain and self.conditions == {CLAMPED}:  # ν multiplies det D²u, whose integral then vanishes
            return _Section(lambda h: h, 1, lambda _: 1, mass, stress)
        d = 1 if self.plain else self._flexural(material.get, poisson)
        identity = ufl.Identity(space.mesh.topology.dim)
        return _Section(
            lambda h: d * ((1 - poisson) * h + poisson * ufl.tr(h) * identity), d, lambda _: d, mass, stress
        )

    def bending_on_cells(self, domain: Domain) -> np.ndarray:
        """`bending_matrices` at a few points of each cell, as (cells, points, 3, 3). Collective."""
        if self.rigidity is not None:
            matrices = rigidity_on_cells(self.rigidity, domain)
        else:
            d = self._flexural(lambda coefficient: positive_on_cells(coefficient, domain))
            matrices = bending_matrices(d, d, self.poisson * d, (1 - self.poisson) / 2 * d)
        return np.broadcast_to(matrices, (len(cell_nodes(domain)), *matrices.shape[1:]))

    def _penalty(self, space: Space, section: _Section) -> Expr:
        """C D_nn / H_F, with H_F a cell's height over the facet, as M_nn² ≤ D_nn M : D²u. Curved cells get more."""
        mesh, constant = space.mesh, _penalty_constant(space)
        constant *= 1 if space.domain.outline.shape is None else 2
        if space.curved:
            penalty = space.per_cell(constant / heights(cell_vertices(space.domain)).min(axis=1))
        else:
            penalty = space.constant(constant / mesh.topology.dim) * ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
        if any(each.number is None for each in self._bending):
            # The trace inequality loses the ratio by which the stiffness varies within the cell.
            matrices = self.bending_on_cells(space.domain)
            ratios = np.linalg.eigvals(np.linalg.solve(matrices.mean(axis=1, keepdims=True), matrices)).real
            penalty *= space.per_cell(ratios.max(axis=(1, 2)) / ratios[:, INNER_POINTS].min(axis=(1, 2)))
        penalty *= section.across(ufl.FacetNormal(mesh))
        if self.stress is None or self.buckling:
            return penalty
        # A taut plate would sooner kink than bend in a layer that the cells cannot show, unseen by the estimates.
        tension = -principal_on_cells(self.stress, space.domain)[0].min(axis=1).clip(max=0) / self._stress_unit
        sizes = heights(cell_vertices(space.domain)).min(axis=1)
        return penalty + space.per_cell(_TAUT * tension * sizes / constant)

    def forms(self, space: Space) -> tuple[ufl.Form, ufl.Form]:
        u, v, section = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions), self._section(space)
        a = inner(section.moment(u), _hessian(v)) * dx
        if space.element.family == "c0ip":
            n, penalty = ufl.FacetNormal(space.mesh), self._penalty(space, section)
            bend_u, bend_v = (dot(dot(section.moment(w), n), n) for w in (u, v))
            kink_u, kink_v = jump(grad(u), n), jump(grad(v), n)
            joints = space.dS(None, SUPPORTED) if CLAMPED in self.inside else dS
            a += (avg(penalty) * kink_u * kink_v - avg(bend_u) * kink_v - kink_u * avg(bend_v)) * joints
            if CLAMPED in self.conditions:
                slope_u, slope_v = dot(grad(u), n), dot(grad(v), n)
                clamp = 2 * penalty * slope_u * slope_v - bend_u * slope_v - slope_u * bend_v
                a += clamp * space.ds(CLAMPED)
                if CLAMPED in self.inside:  # such a line is an edge of the plate on either side
                    a += (clamp("+") + clamp("-")) * space.dS(CLAMPED)
        work = inner(section.force(u), grad(v)) * dx
        if self.buckling:
            return a, work
        return a if self.stress is None else a - work, section.mass * inner(u, v) * dx

    def stiffness(self, space: Space, a: ufl.Form) -> Matrix:
        only_bending = self.plain and (self.buckling or self.stress is None)
        if space.element.family != "c0ip" or space.curved or CLAMPED in self.inside or not only_bending:
            return space.assemble(a)
        poisson = 0.0 if self.conditions == {CLAMPED} else self.poisson
        return penalty_matrix(space, poisson, _penalty_constant(space), facets_with(space.domain, CLAMPED))

    def energy(self, space: Space, u: fem.Function, cell: ufl.Argument) -> ufl.Form:
        moment = _hessian(u) if self.plain else self._section(space).moment(u)
        return inner(moment, _hessian(u)) * cell * dx

    def residual(self, space: Space, u: fem.Function, eigenvalue: fem.Constant, cell: ufl.Argument) -> ufl.Form:
        # div div M = f − div F, with F the force that the stress has across the plate.
        section = self._section(space)
        force = eigenvalue * section.force(u) if self.buckling else None if self.stress is None else section.force(u)
        load = 0 if self.buckling else eigenvalue * section.mass * u
        load = load if force is None else load - div(force)
        indicator = self._morley_indicator if space.element.family == "morley" else self._penalty_indicator
        return indicator(space, section, u, load, force, cell)

    def _morley_indicator(
        self, space: Space, section: _Section, u: fem.Function, load: Expr, force: Expr | None, cell: ufl.Argument
    ) -> ufl.Form:
        # (5.1): η_T² = h_T⁴ ‖f‖²_T + Σ_F h_F ‖[D²u] τ‖²_F. The projection onto F stands for τ in 2D and for ×n in 3D.
        (h, h_facet), n, d = space.cell_and_facet_size(), ufl.FacetNormal(space.mesh), section.stiffness
        along = ufl.Identity(space.mesh.topology.dim) - ufl.outer(n, n)
        form = h**4 * squared(load) / d * cell * dx
        if self.stress is not None:
            form += _STRESS_WEIGHT * h**2 * squared(force) / d * cell * dx
        if any(each.number is None for each in self._bending):  # how far the moments are from constants
            form += h**2 * squared(grad(section.moment(u))) / d * cell * dx
        # Between two materials the stiffer one keeps its shape, and the softer takes up the jump.
        softer = 1 if self.plain else 1 / avg(1 / d)
        form += h_facet("+") * softer * squared(dot(jump(_hessian(u)), along("+"))) * both_cells(cell) * dS
        # Only what the boundary condition fixes counts as a jump.
        for condition, part in ((CLAMPED, dot(_hessian(u), along)), (SUPPORTED, dot(along, dot(_hessian(u), along)))):
            if condition in self.conditions:
                form += h_facet * d * squared(part) * cell * space.ds(condition)
        return form

    def _penalty_indicator(
        self, space: Space, section: _Section, u: fem.Function, load: Expr, force: Expr | None, cell: ufl.Argument
    ) -> ufl.Form:
        # η_T² = (h/p)⁴ ‖f − Δ²u‖²_T + Σ_F γ ‖[∂u/∂n]‖²_F + (h/p) ‖[M_nn]‖²_F + (h/p)³ ‖[V_n]‖²_F
        h, h_facet = (size / space.element.degree for size in space.cell_and_facet_size())
        n, penalty, moment = ufl.FacetNormal(space.mesh), self._penalty(space, section), section.moment(u)
        d, across = section.stiffness, section.across(n)
        along = ufl.Identity(space.mesh.topology.dim) - ufl.outer(n, n)
        i, j, k = ufl.indices(3)
        bend = dot(dot(moment, n), n)
        shear = dot(div(moment), n) + grad(moment)[i, j, k] * n[j] * along[i, k]  # Kirchhoff's V_n
        shear = shear if force is None else shear + dot(force, n)
        form = h**4 * squared(load - div(div(moment))) / d * cell * dx
        stiffer = 1 if self.plain else avg(across)
        bending = avg(penalty) * jump(grad(u), n) ** 2 + avg(h_facet) * jump(bend) ** 2 / stiffer
        jumps = bending + avg(h_facet) ** 3 * (2 * avg(shear)) ** 2 / stiffer
        form += jumps / 2 * both_cells(cell) * (space.dS(None) if self.inside else dS)
        defects = {
            CLAMPED: 2 * penalty * dot(grad(u), n) ** 2,
            SUPPORTED: h_facet * bend**2 / across,
            FREE: (h_facet * bend**2 + h_facet**3 * shear**2) / across,
        }
        for condition in sorted(self.conditions):
            form += defects[condition] * cell * space.ds(condition)
        # An inner support takes up the jump of the shear force, and a clamp that of the moment too.
        if SUPPORTED in self.inside:
            form += bending / 2 * both_cells(cell) * space.dS(SUPPORTED)
        if CLAMPED in self.inside:
            form += 2 * avg(defects[CLAMPED] * cell) * space.dS(CLAMPED)
        return form

    def corner_exponent(self, angle: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return plate_corners.isotropic_exponent(angle, first, second)

    def exponents(self, domain: Domain) -> np.ndarray:
        exponents = super().exponents(domain)
        if self.rigidity is not None:
            exponents = plate_corners.with_grain(domain, exponents, self.bending_on_cells(domain).mean(axis=1))
        if any(each.number is None for each in self._bending):
            matrices = self.bending_on_cells(domain)[:, INNER_POINTS]
            if all(domain.comm.allgather(np.allclose(matrices, matrices[:, :1], 1e-12, 0))):
                exponents = plate_corners.at_joints(domain, exponents, matrices[:, 0])
        return exponents if domain.data.pins is None else plate_corners.at_pins(domain, exponents)


def _number(coefficient: Coefficient) -> float:
    assert coefficient.number is not None
    return coefficient.number.real


def _hessian(u: Expr) -> Expr:
    return grad(grad(u))


def _penalty_constant(space: Space) -> float:
    """1.6 times what coercivity needs at unit stiffness. A larger penalty only stiffens the plate."""
    degree = max(space.element.degree, space.element.penalty_degree)
    return 1.6 * trace_constant(space.mesh.topology.dim, degree - 2) / 2
