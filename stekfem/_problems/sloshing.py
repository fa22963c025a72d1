"""Small waves on the liquid in a rigid tank."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from ufl import dx, grad, inner

from stekfem._errors import InputError, warn
from stekfem._flags import Flag, check_number, check_whole, real, whole
from stekfem._meshes.domain import Domain, bounding_box, cell_vertices, on_boundary, true_points
from stekfem._meshes.filling import Liquid, filled
from stekfem._meshes.simplices import barycentric, basis_at
from stekfem._meshes.tags import Annotations
from stekfem._problems.pendulums import Pendulums, pendulums, volume
from stekfem._problems.second_order import DIRICHLET, NEUMANN, STEKLOV, Coefficients, SecondOrder
from stekfem._readers.topology import OPPOSITE
from stekfem._spaces.eigenfunctions import Eigenfunctions
from stekfem._spaces.elements import lagrange_functions
from stekfem._spaces.space import Space
from stekfem._statements.quantities import Findings, Quantity, Spectrum
from stekfem._statements.statement import Expr, Problem, Tank

TITLE = "div grad phi = 0 in the liquid, dphi/dz = lambda phi on its surface"
FLAGS = (
    Flag("fill", "the level above the tank's lowest point (default: its flat top)", "H", real),
    Flag("axisymmetric", "the plane domain is the half profile (r, z) of a tank of revolution"),
    Flag("azimuthal", "its modes with the factor cos(M theta) (default 1, which shaking excites)", "M", whole),
    Flag("gravity", "in m/s^2 (default 9.80665)", "G", real),
    Flag("density", "of the liquid, in kg/m^3 (default 1000)", "RHO", real),
)
SURFACE, AXIS, WALL = STEKLOV, DIRICHLET, NEUMANN
_SEALED = "a compartment lies wholly below the level. It counts as full, and its liquid as fixed mass."
_COARSE = "the cut through the curved cells of the first mesh allows no more digits; give a finer one"
_MOST_AZIMUTHAL = 200
_ON_AXIS = 1e-9  # of the radius; a bore so fine changes an eigenvalue by its square


@dataclass(frozen=True, kw_only=True)
class SloshingStatement(SecondOrder):
    """Where m ≥ 1 the unknown is φ / r. Then the forms have no 1 / r, and the axis needs no condition.

    Attributes:
        azimuthal: m of the modes φ(r, z) cos mθ in a tank of revolution, or else None.
    """

    liquid: Liquid
    azimuthal: int | None
    gravity: float
    density: float

    @property
    def units(self) -> dict[str, str]:
        return {"eigenvalue": "1/m", "fill": "m", "gravity": "m/s^2", "density": "kg/m^3", "azimuthal": "1"}

    def coefficients(self, space: Space) -> Coefficients:
        if self.azimuthal is None:
            return Coefficients(space.constant(1), space.constant(0), space.constant(1))
        r = ufl.SpatialCoordinate(space.mesh)[0]
        return Coefficients(r, space.constant(self.azimuthal**2) / r if self.azimuthal else space.constant(0), r)

    def _potential(self, space: Space, u: Expr) -> Expr:
        return ufl.SpatialCoordinate(space.mesh)[0] * u if self.azimuthal else u

    def forms(self, space: Space) -> tuple[ufl.Form, ufl.Form]:
        space.number("gravity", self.gravity)  # λ = ω²/g depends on neither
        space.number("density", self.density)
        if not self.azimuthal:
            return super().forms(space)
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        r = ufl.SpatialCoordinate(space.mesh)[0]
        a = r * (inner(grad(r * u), grad(r * v)) + space.constant(self.azimuthal**2) * inner(u, v)) * dx
        return a, r**3 * inner(u, v) * space.ds(SURFACE)

    def energy(self, space: Space, u: fem.Function, cell: ufl.Argument) -> ufl.Form:
        return super().energy(space, self._potential(space, u), cell)

    def residual(self, space: Space, u: fem.Function, eigenvalue: fem.Constant, cell: ufl.Argument) -> ufl.Form:
        return super().residual(space, self._potential(space, u), eigenvalue, cell)

    def corner_exponent(self, angle: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # At the tip of a cone φ is like ρ^ν, with ν(ν + 1) near (j′ₘ / angle)². A flat end is no corner.
        root = 0.81 * self.azimuthal ** (1 / 3) + self.azimuthal if self.azimuthal else 3.83
        at_cone = np.where(np.abs(angle - np.pi / 2) < 1e-6, 0, np.hypot(root / angle, 0.5).clip(min=1.3))
        return np.where((first == AXIS) | (second == AXIS), at_cone, np.pi / angle)

    def findings(self, carried: Callable[[], Spectrum]) -> Findings:
        spectrum = carried()
        revolved, wanted, count = self.azimuthal is not None, spectrum.wanted, len(spectrum.values)
        if self.azimuthal in (None, 1):
            model = pendulums(spectrum, revolved)
        else:  # shaking excites no other family
            nothing, nowhere = np.zeros(count), np.full(count, np.nan)
            model = Pendulums(nothing, nothing, nowhere, nowhere, np.eye(count))
        values, errors = spectrum.values[wanted].clip(min=1e-300), spectrum.errors[wanted]
        least = (values - errors).clip(min=1e-3 * values)
        hertz = np.sqrt(self.gravity * values) / (2 * np.pi)
        walls = self.tank.domain.data.shape if self.tank else None
        volumes = [
            volume(part, revolved, walls.degree if walls else 1)
            for part in (self.domain, self.liquid.sealed)
            if part is not None
        ]
        total, total_error = (self.density * np.sum(volumes, axis=0)).tolist()
        total_error += self.uncertainty * total
        masses = self.density * model.masses[wanted]
        mass_errors = np.minimum(self.density * model.mass_errors[wanted], np.maximum(total, masses))
        rest, rest_error = total - float(masses.sum()), total_error + float(mass_errors.sum())
        heights, height_errors = model.heights[wanted] - self.liquid.bottom, model.height_errors[wanted]
        kg = "kg/m" if self.domain.topology.dim == 2 and not revolved else "kg"
        rows = (
            (
                "frequencies",
                "frequency_errors",
                "frequency",
                "Hz",
                hertz,
                hertz * errors / (values + np.sqrt(values * least)),
            ),
            ("slosh_masses", "slosh_mass_errors", "slosh mass", kg, masses, mass_errors),
            ("pendulum_lengths", "pendulum_length_errors", "pendulum", "m", 1 / values, errors / values / least),
            ("mass_heights", "mass_height_errors", "height", "m", heights, height_errors),
            ("liquid_mass", "liquid_mass_error", "liquid mass", kg, total, total_error),
            ("fixed_mass", "fixed_mass_error", "fixed mass", kg, rest, rest_error),
        )
        fields = spectrum.fields.mixed(model.basis[:, wanted])
        fields = _times_radius(spectrum.domain, fields) if self.azimuthal else fields
        return Findings(tuple(Quantity(*row) for row in rows), fields)


def _times_radius(domain: Domain, fields: Eigenfunctions) -> Eigenfunctions:
    """In the space of one degree more. Collective."""
    element = fields.space.element.basix_element
    space = lagrange_functions(domain, element.degree + 1)
    nodes, index_map = barycentric(space.element.interpolation_points), space.dofmap.index_map
    values = np.zeros((index_map.size_local + index_map.num_ghosts, len(fields.norms)))
    on_cells = basis_at(element, nodes) @ fields.with_ghosts()[fields.space.dofmap.list]
    values[space.dofmap.list] = true_points(domain, nodes)[..., :1] * on_cells
    return replace(fields, space=space, coefficients=values[: index_map.size_local])


class Sloshing(Problem):
    """Δφ = 0 in the liquid, ∂φ/∂n = 0 on the walls and ∂φ/∂z = λφ on the free surface, with λ = ω²/g. Collective.

    The eigenvalues leave out the zero of each pool. The result also has `frequencies`, `liquid_mass`, `slosh_masses`,
    `pendulum_lengths`, `mass_heights` and `fixed_mass`, for shaking along x, each with its error bars.

    Args:
        mesh: The inside of the tank in metres, with the last coordinate upwards. A plane one is the section of a long
            channel, whose masses are per unit length. It is left unchanged.
        fill: The level above the tank's lowest point. Without it, the tank's flat top is the surface.
        axisymmetric: Whether the plane mesh is the half profile (r, z) of a tank of revolution instead.
        azimuthal: m, for its modes φ(r, z) cos mθ. Default 1, the family that shaking excites.
        gravity: In m/s².
        density: In kg/m³.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        *,
        fill: float | None = None,
        axisymmetric: bool = False,
        azimuthal: int | None = None,
        gravity: float = 9.80665,
        density: float = 1000.0,
    ) -> None:
        gravity, density = check_number("gravity", gravity, 0, True), check_number("density", density, 0, True)
        fill = None if fill is None else check_number("fill", fill)
        if not isinstance(axisymmetric, bool | np.bool_):
            raise InputError(f"axisymmetric must be True or False, not {axisymmetric!r}")
        if axisymmetric:
            azimuthal = check_whole("azimuthal", 1 if azimuthal is None else azimuthal, 0, _MOST_AZIMUTHAL)
        elif azimuthal is not None:
            raise InputError("azimuthal picks the modes of a tank of revolution; give axisymmetric too")
        tank = Annotations(mesh).domain()
        if axisymmetric and tank.topology.dim != 2:
            raise InputError("axisymmetric takes the plane half profile (r, z) of the tank, and this domain is a solid")
        liquid = filled(tank, fill)
        numbers = _conditions(liquid, axisymmetric)
        domain = liquid.domain.carrying(conditions=numbers)
        if liquid.sealed is not None:
            warn(_SEALED)
            domain = Domain(domain, domain.data, replace(domain.outline, warnings=(*tank.outline.warnings, _SEALED)))
        conditions = frozenset[int]().union(*domain.comm.allgather(np.unique(numbers).tolist()))
        family = f", for φ(r, z) cos {'' if azimuthal == 1 else azimuthal}θ" if axisymmetric else ""
        super().__init__(
            SloshingStatement(
                domain=domain,
                equation=f"Δφ = 0, ∂φ/∂z = λφ on the free surface, ∂φ/∂n = 0 on the walls{family}",
                parameters={
                    "problem": "sloshing",
                    "fill": fill,
                    "axisymmetric": bool(axisymmetric),
                    "azimuthal": azimuthal,
                    "gravity": gravity,
                    "density": density,
                },
                conditions=conditions,
                condition_names=("free surface", "axis", "wall"),
                # No flux in H(div) has the divergence m²φ / r.
                estimators=("residual",) if axisymmetric else ("residual", "flux"),
                definite=bool(azimuthal),
                unreported=0 if azimuthal else liquid.pools,
                uncertainty=liquid.misfit,
                obstacle=_COARSE if liquid.misfit > 1e-12 else None,
                tank=Tank(tank, liquid.level, azimuthal),
                liquid=liquid,
                azimuthal=azimuthal,
                gravity=gravity,
                density=density,
            )
        )


def _conditions(liquid: Liquid, axisymmetric: bool) -> np.ndarray:
    """Of each facet of each cell. Collective."""
    domain, dimension = liquid.domain, liquid.domain.topology.dim
    on_level = (cell_vertices(domain)[:, OPPOSITE[dimension], -1] == liquid.level).all(axis=2)
    conditions = np.where(on_level, SURFACE, WALL)
    if axisymmetric:
        along = np.linspace(0, 1, 9)[:, None]
        places = np.concatenate([(1 - along) * start + along * end for start, end in np.eye(3)[OPPOSITE[2]]])
        radii, widest = (
            true_points(domain, places)[..., 0].reshape(-1, 3, len(along)),
            np.abs(bounding_box(domain))[:, 0].max(),
        )
        slack = max(_ON_AXIS * widest, min(2 * domain.outline.precision, 1e-6 * widest))
        if (least := domain.comm.allreduce(radii.min(initial=np.inf), MPI.MIN)) < -slack:
            raise InputError(
                f"the profile reaches x = {least:.6g}, beyond the axis; axisymmetric takes the half with x = r ≥ 0"
            )
        conditions[(radii <= slack).all(axis=2) & ~on_level] = AXIS
    return (conditions * on_boundary(domain)).astype(np.int8)
