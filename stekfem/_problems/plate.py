"""Vibration and buckling of a Kirchhoff plate, by the Morley element or by C⁰ interior penalty."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from ufl import avg, div, dot, dS, dx, grad, inner, jump

from stekfem._algebra.matrices import Matrix
from stekfem._errors import InputError
from stekfem._flags import Flag, check_number, parts_flag, real
from stekfem._meshes.corners import greatest_kink
from stekfem._meshes.domain import Domain, cell_vertices
from stekfem._meshes.simplices import heights, trace_constant
from stekfem._meshes.straightening import straightened
from stekfem._meshes.tags import Annotations, Parts, describe_parts
from stekfem._readers.checks import place
from stekfem._spaces.penalty_matrix import penalty_matrix
from stekfem._spaces.space import Space, facets_with
from stekfem._statements.statement import Expr, Problem, Statement, both_cells, squared

CLAMPED, SUPPORTED, FREE = range(3)
_SLIGHT_KINK = 0.7  # radians; below it α < 0.29, and cells of 1e-14 leave an error of 1e-8 or more
TITLE = "Laplace^2 u = lambda u"
FLAGS = (
    parts_flag("clamped", "clamped edges (the default); TAG may be 'all' for the rest"),
    parts_flag("simply_supported", "simply supported edges"),
    parts_flag("free", "free edges"),
    Flag("poisson", "Poisson's ratio (default 0)", "NU", real),
    Flag("buckling", "Laplace^2 u = -lambda Laplace u"),
    Flag("young", "Young's modulus; with --thickness, --density and --poisson it gives Hz", "E", real),
    Flag("thickness", "in metres", "T", real),
    Flag("density", "in kg/m^3", "RHO", real),
)


@dataclass(frozen=True, kw_only=True)
class PlateStatement(Statement):
    poisson: float
    buckling: bool
    speed: float | None
    order: int = 4
    families: tuple[str, ...] = ("morley", "c0ip")
    clamped: tuple[int, ...] = (CLAMPED,)

    def frequencies(self, eigenvalues: np.ndarray) -> np.ndarray | None:
        return None if self.speed is None else self.speed * np.sqrt(eigenvalues.clip(min=0)) / (2 * np.pi)

    def _moment(self, space: Space, u: Expr) -> Expr:
        # M(u) = (1 − ν) D²u + ν Δu I
        if self.conditions == {CLAMPED}:
            return _hessian(u)
        poisson = space.constant(self.poisson)
        return (1 - poisson) * _hessian(u) + poisson * div(grad(u)) * ufl.Identity(space.mesh.topology.dim)

    def forms(self, space: Space) -> tuple[ufl.Form, ufl.Form]:
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        a = inner(self._moment(space, u), _hessian(v)) * dx
        if space.element.family == "c0ip":
            n, penalty = ufl.FacetNormal(space.mesh), _penalty(space)
            bend_u, bend_v = (dot(dot(self._moment(space, w), n), n) for w in (u, v))
            kink_u, kink_v = jump(grad(u), n), jump(grad(v), n)
            joints = space.dS(None, SUPPORTED) if CLAMPED in self.inside else dS
            a += (avg(penalty) * kink_u * kink_v - avg(bend_u) * kink_v - kink_u * avg(bend_v)) * joints
            if CLAMPED in self.conditions:
                slope_u, slope_v = dot(grad(u), n), dot(grad(v), n)
                clamp = 2 * penalty * slope_u * slope_v - bend_u * slope_v - slope_u * bend_v
                a += clamp * space.ds(CLAMPED)
                if CLAMPED in self.inside:  # such a line is an edge of the plate on either side
                    a += (clamp("+") + clamp("-")) * space.dS(CLAMPED)
        b = (inner(grad(u), grad(v)) if self.buckling else inner(u, v)) * dx
        return a, b

    def stiffness(self, space: Space, a: ufl.Form) -> Matrix:
        if space.element.family != "c0ip" or space.curved or CLAMPED in self.inside:
            return space.assemble(a)
        poisson = 0.0 if self.conditions == {CLAMPED} else self.poisson
        return penalty_matrix(space, poisson, _penalty_constant(space), facets_with(space.domain, CLAMPED))

    def energy(self, space: Space, u: fem.Function, cell: ufl.Argument) -> ufl.Form:
        return squared(_hessian(u)) * cell * dx

    def residual(self, space: Space, u: fem.Function, eigenvalue: fem.Constant, cell: ufl.Argument) -> ufl.Form:
        load = -eigenvalue * div(grad(u)) if self.buckling else eigenvalue * u
        indicator = self._morley_indicator if space.element.family == "morley" else self._penalty_indicator
        return indicator(space, u, load, cell)

    def _morley_indicator(self, space: Space, u: fem.Function, load: Expr, cell: ufl.Argument) -> ufl.Form:
        # (5.1): η_T² = h_T⁴ ‖f‖²_T + Σ_F h_F ‖[D²u] τ‖²_F. The projection onto F stands for τ in 2D and for ×n in 3D.
        (h, h_facet), n = space.cell_and_facet_size(), ufl.FacetNormal(space.mesh)
        along = ufl.Identity(space.mesh.topology.dim) - ufl.outer(n, n)
        form = h**4 * squared(load) * cell * dx
        form += h_facet("+") * squared(dot(jump(_hessian(u)), along("+"))) * both_cells(cell) * dS
        # Only what the boundary condition fixes counts as a jump.
        for condition, part in ((CLAMPED, dot(_hessian(u), along)), (SUPPORTED, dot(along, dot(_hessian(u), along)))):
            if condition in self.conditions:
                form += h_facet * squared(part) * cell * space.ds(condition)
        return form

    def _penalty_indicator(self, space: Space, u: fem.Function, load: Expr, cell: ufl.Argument) -> ufl.Form:
        # η_T² = (h/p)⁴ ‖f − Δ²u‖²_T + Σ_F γ ‖[∂u/∂n]‖²_F + (h/p) ‖[M_nn]‖²_F + (h/p)³ ‖[V_n]‖²_F
        h, h_facet = (size / space.element.degree for size in space.cell_and_facet_size())
        n, penalty = ufl.FacetNormal(space.mesh), _penalty(space)
        moment = self._moment(space, u)
        along = ufl.Identity(space.mesh.topology.dim) - ufl.outer(n, n)
        i, j, k = ufl.indices(3)
        bend = dot(dot(moment, n), n)
        shear = dot(div(moment), n) + grad(moment)[i, j, k] * n[j] * along[i, k]  # Kirchhoff's V_n
        form = h**4 * squared(load - div(div(moment))) * cell * dx
        bending = avg(penalty) * jump(grad(u), n) ** 2 + avg(h_facet) * jump(bend) ** 2
        jumps = bending + avg(h_facet) ** 3 * (2 * avg(shear)) ** 2
        form += jumps / 2 * both_cells(cell) * (space.dS(None) if self.inside else dS)
        defects = {
            CLAMPED: 2 * penalty * dot(grad(u), n) ** 2,
            SUPPORTED: h_facet * bend**2,
            FREE: h_facet * bend**2 + h_facet**3 * shear**2,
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
        # Exact between two simply supported edges, where it tends to 0 as the angle tends to π; otherwise a fit.
        ratio = np.pi / angle
        supported = np.where(ratio > 1, ratio - 1, np.minimum(1 - ratio, 2 * ratio - 1).clip(min=0))
        supported = np.where(ratio < 0.501, 0.5, supported).clip(min=1e-4)
        alike = np.where(first == SUPPORTED, supported, np.maximum(ratio**1.5, 0.5))
        return np.where(first == second, alike, ratio / 2)


class Plate(Problem):
    """Δ²u = λu, or Δ²u = −λΔu for buckling. Edges are clamped unless named otherwise. Collective.

    A part of the boundary is a tag, a predicate of x, a list of these, or "all" for whatever no other part takes.

    Args:
        mesh: Triangles or tetrahedra. It is left unchanged.
        clamped: Edges with u = ∂u/∂n = 0.
        simply_supported: Edges with u = 0 and no bending moment.
        free: Edges with no moment and no shear force.
        poisson: Poisson's ratio ν. With 0, the default, the form is the Hessian's. Clamped plates do not depend on it.
        buckling: Whether to find buckling loads, in units of the bending stiffness.
        young: Young's modulus. With `thickness`, `density` and `poisson` in SI units it gives frequencies in Hz.
        thickness: Of the plate.
        density: Mass per volume.
        facet_tags: The boundary tags of a mesh that does not come from `stekfem.domains`.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        *,
        clamped: Parts = (),
        simply_supported: Parts = (),
        free: Parts = (),
        poisson: float | None = None,
        buckling: bool = False,
        young: float | None = None,
        thickness: float | None = None,
        density: float | None = None,
        facet_tags: meshes.MeshTags | None = None,
    ) -> None:
        annotations = Annotations(mesh, facet_tags)
        nu, least = 0.0 if poisson is None else check_number("poisson", poisson), -1 / (mesh.topology.dim - 1)
        if not least < nu <= 0.5:
            raise InputError(f"poisson must be above {least:g} and at most 0.5, not {poisson}")
        material = {"young": young, "thickness": thickness, "density": density}
        speed = _bending_speed(not buckling and mesh.topology.dim == 2, poisson, **material)
        edges = {"clamped": clamped, "simply supported": simply_supported, "free": free}
        conditions = annotations.set_conditions(edges, default="clamped", inside={"clamped", "simply supported"})
        if buckling and conditions == {FREE}:
            raise InputError("a plate that is free all round cannot buckle; clamp or support an edge")

        domain, obstacle = annotations.domain(), None
        if SUPPORTED in conditions:
            domain = straightened(domain, SUPPORTED)
            obstacle = _kinks(domain)

        words = " and ".join(name for number, name in enumerate(edges) if number in conditions)
        ratio = "" if conditions == {CLAMPED} else f", ν = {nu:g}"
        parts = describe_parts(clamped=clamped, simply_supported=simply_supported, free=free)
        super().__init__(
            PlateStatement(
                domain=domain,
                equation=f"Δ²u = {'−λΔu' if buckling else 'λu'}, {words}{ratio}",
                parameters={"problem": "plate", "poisson": nu, "buckling": bool(buckling), **material, **parts},
                conditions=conditions,
                condition_names=annotations.names,
                inside=annotations.inside,
                fixed=tuple(sorted(conditions - {FREE})),
                definite=FREE not in conditions,
                obstacle=obstacle,
                poisson=nu,
                buckling=bool(buckling),
                speed=speed,
            )
        )


def _kinks(domain: Domain) -> str | None:
    """The slight kinks of the simply supported edges, in words. Collective."""
    if (kink := greatest_kink(domain, SUPPORTED, _SLIGHT_KINK)) is None:
        return None
    found = f"{np.degrees(kink[0]):.2g}° at {place(kink[1])}"
    if domain.data.shape is not None and domain.data.shape.degree > 1:
        return (
            f"the joints of this second-order mesh are kinks in a simply supported edge ({found}), where the solution "
            "is too singular for more digits; give the edge as a curve, or mesh it finer"
        )
    return (
        f"a simply supported edge has a slight kink ({found}), where the solution is too singular for more digits; "
        "make the edge straight, or give a curved one as a curve"
    )


def _bending_speed(plane_vibration: bool, poisson: float | None, **material: float | None) -> float | None:
    """√(D / ρt), with the bending stiffness D = Et³ / 12(1 − ν²)."""
    if all(value is None for value in material.values()):
        return None
    if missing := [name for name, value in (material | {"poisson": poisson}).items() if value is None]:
        raise InputError(f"frequencies need young, thickness, density and poisson; give {' and '.join(missing)} too")
    if not plane_vibration:
        raise InputError("frequencies belong to the vibration of a plane plate; leave the material out")
    young, thickness, density = (check_number(name, value, 0, strictly=True) for name, value in material.items())
    return float(np.sqrt(young * thickness**2 / (12 * (1 - (poisson or 0) ** 2) * density)))


def _hessian(u: Expr) -> Expr:
    return grad(grad(u))


def _penalty_constant(space: Space) -> float:
    """1.6 times what coercivity needs, given that M_nn² ≤ M : D²u. A larger penalty only stiffens the plate."""
    degree = max(space.element.degree, space.element.penalty_degree)
    return 1.6 * trace_constant(space.mesh.topology.dim, degree - 2) / 2


def _penalty(space: Space) -> Expr:
    """C / H_F, with H_F a cell's height over the facet. Curved cells get a margin."""
    mesh, constant = space.mesh, _penalty_constant(space)
    constant *= 1 if space.domain.outline.shape is None else 2
    if space.curved:
        return space.per_cell(constant / heights(cell_vertices(space.domain)).min(axis=1))
    return space.constant(constant / mesh.topology.dim) * ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
