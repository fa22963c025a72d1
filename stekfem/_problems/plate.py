"""Vibration and buckling of a Kirchhoff plate: its arguments, and what they must satisfy."""

from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from dolfinx import mesh as meshes

from stekfem._errors import InputError
from stekfem._flags import Flag, by_region, check_number, parts_flag, real
from stekfem._meshes.corners import greatest_kink
from stekfem._meshes.domain import Domain, true_points
from stekfem._meshes.pieces import numbered_pieces
from stekfem._meshes.pins import with_pins
from stekfem._meshes.straightening import straightened
from stekfem._meshes.tags import Annotations, Parts, describe_parts
from stekfem._problems.kirchhoff import PlateStatement
from stekfem._problems.plate_corners import CLAMPED, FREE, SUPPORTED
from stekfem._problems.plate_material import (
    ComponentsLike,
    components,
    positive_on_cells,
    principal_range,
    rigidity_on_cells,
    scalar,
)
from stekfem._readers.checks import place
from stekfem._spaces.space import facets_with
from stekfem._statements.coefficients import CoefficientLike
from stekfem._statements.statement import Problem

_SLIGHT_KINK = 0.7  # radians; below it α < 0.29, and cells of 1e-14 leave an error of 1e-8 or more
_COLLINEAR = 1e-7  # the width, over their length, of supports about which a plate can turn
_SURELY_COMPRESSED = 0.1  # of the greatest stress; a field whose samples stay above it has no tension between them
_BUCKLED = (
    "the plate has already buckled under this stress, so it has no frequencies; lessen the stress, or ask for "
    "buckling to find the share of it that the plate bears"
)


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(real, text.split(",")))
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers with commas between, such as 1,0.5") from None


def _regional_flag(name: str, help: str, metavar: str, parse: Callable[[str], object]) -> Flag:
    def region_and_value(text: str) -> tuple[str | None, object]:
        region, equals, value = text.rpartition("=")
        return region if equals else None, parse(value)

    def combine(name: str, pairs: list) -> object:
        return pairs[-1][1] if all(region is None for region, _ in pairs) else by_region(name, pairs)

    return Flag(name, help, f"[REGION=]{metavar}", region_and_value, combine)


TITLE = "Laplace^2 u = lambda u"
FLAGS = (
    parts_flag("clamped", "clamped edges (the default); TAG may be 'all' for the rest"),
    parts_flag("simply_supported", "simply supported edges"),
    parts_flag("free", "free edges"),
    Flag("pin", "hold u = 0 at a point; repeatable", "X,Y", _numbers, lambda _, pins: pins, argument="pins"),
    Flag("poisson", "Poisson's ratio (default 0)", "NU", real),
    _regional_flag("rigidity", "of an orthotropic or anisotropic plate", "D11,D22,D12,D66[,D16,D26]", _numbers),
    _regional_flag("stress", "forces per length in the plane, compression positive", "NX,NY,NXY", _numbers),
    Flag("buckling", "find the factors of the stress (default 1,1,0) at which the plate buckles"),
    _regional_flag("young", "Young's modulus; with --thickness, --density and --poisson it gives Hz", "E", real),
    _regional_flag("thickness", "in metres", "T", real),
    _regional_flag("density", "in kg/m^3", "RHO", real),
)


class Plate(Problem):
    """Δ²u = λu, or Δ²u = −λΔu for buckling. Edges are clamped unless named otherwise. Collective.

    A part of the boundary is a tag, a predicate of x, a list of these, or "all" for whatever no other part takes.
    A coefficient is a number, a UFL expression, a `Function`, a callable of x, or a dict of numbers by region.

    Args:
        mesh: Triangles or tetrahedra. It is left unchanged.
        clamped: Edges with u = ∂u/∂n = 0.
        simply_supported: Edges with u = 0 and no bending moment.
        free: Edges with no moment and no shear force.
        pins: Points (x, y) with u = 0, on the edge or inside.
        poisson: Poisson's ratio ν. With 0, the default, the form is the Hessian's.
        rigidity: The coefficients (D11, D22, D12, D66), and D16 and D26 if they are not 0, in place of `young` and
            `poisson`. The eigenvalues are then ω² times the mass per area.
        stress: The coefficients (NX, NY, NXY) of the force per length in the plane, with compression positive, or
            one field that gives them. The plate vibrates under it.
        buckling: Whether to find instead the least positive factors of `stress`, by default (1, 1, 0), that buckle it.
        young: Young's modulus. With `thickness`, `density` and `poisson` in SI units it gives frequencies in Hz.
            If these are numbers the eigenvalues are those of unit stiffness and mass, and otherwise ω².
        thickness: Of the plate. Like `young` and `density`, it is a coefficient.
        density: Mass per volume.
        facet_tags: The boundary tags of a mesh that does not come from `stekfem.domains`.
        cell_tags: Its regions.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        *,
        clamped: Parts = (),
        simply_supported: Parts = (),
        free: Parts = (),
        pins: Sequence[Sequence[float]] | np.ndarray = (),
        poisson: float | None = None,
        rigidity: ComponentsLike | None = None,
        stress: ComponentsLike | None = None,
        buckling: bool = False,
        young: CoefficientLike | None = None,
        thickness: CoefficientLike | None = None,
        density: CoefficientLike | None = None,
        facet_tags: meshes.MeshTags | None = None,
        cell_tags: meshes.MeshTags | None = None,
    ) -> None:
        annotations, points = Annotations(mesh, facet_tags, cell_tags), _points(pins)
        nu, least = 0.0 if poisson is None else check_number("poisson", poisson), -1 / (mesh.topology.dim - 1)
        if not least < nu <= 0.5:
            raise InputError(f"poisson must be above {least:g} and at most 0.5, not {poisson}")
        material = {"young": young, "thickness": thickness, "density": density}
        others = {"poisson": poisson, "rigidity": rigidity, "stress": stress, "pins": points if len(points) else None}
        given = [name for name, value in (material | others).items() if value is not None]
        _check_combination(given, bool(buckling), mesh.topology.dim)
        edges = {"clamped": clamped, "simply supported": simply_supported, "free": free}
        conditions = annotations.set_conditions(edges, default="clamped", inside={"clamped", "simply supported"})
        if buckling and conditions == {FREE} and not len(points):
            raise InputError("a plate that is free all round cannot buckle; clamp or support an edge, or pin it")
        scalars = {name: scalar(name, value, annotations) for name, value in material.items()}
        rigidities, stresses = components("rigidity", rigidity, annotations), components("stress", stress, annotations)

        domain, obstacle = annotations.domain(), None
        if SUPPORTED in conditions:
            domain = straightened(domain, SUPPORTED)
            obstacle = _kinks(domain)
        if len(points):
            domain = with_pins(domain, points)
        for coefficient in filter(None, scalars.values()):
            positive_on_cells(coefficient, domain)
        if rigidities:
            rigidity_on_cells(rigidities, domain)

        statement = PlateStatement(
            domain=domain,
            equation="",
            parameters={
                "problem": "plate",
                "poisson": nu,
                "buckling": bool(buckling),
                **{name: coefficient and coefficient.describe() for name, coefficient in scalars.items()},
                **describe_parts(clamped=clamped, simply_supported=simply_supported, free=free),
                "rigidity": rigidities and [coefficient.describe() for coefficient in rigidities],
                "stress": stresses and [coefficient.describe() for coefficient in stresses],
                "pins": points.tolist(),
            },
            conditions=conditions,
            condition_names=annotations.names,
            inside=annotations.inside,
            fixed=tuple(sorted(conditions - {FREE})),
            definite=FREE not in conditions,
            sampled=any(each and each.sampled for each in (*scalars.values(), *(rigidities or ()), *(stresses or ()))),
            obstacle=obstacle,
            poisson=nu,
            buckling=bool(buckling),
            young=scalars["young"],
            thickness=scalars["thickness"],
            density=scalars["density"],
            rigidity=rigidities,
            stress=stresses,
        )
        super().__init__(replace(_with_signs(statement), equation=_equation(statement, len(points))))


def _points(pins: object) -> np.ndarray:
    try:
        points = np.array([[check_number("a pin's coordinate", x) for x in pin] for pin in pins])  # type: ignore[attr-defined]
        return points.reshape(len(points), 2)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"pins must be a list of points (x, y), each with two coordinates, not {pins!r}") from None


def _check_combination(given: list[str], buckling: bool, dimension: int) -> None:
    if dimension == 3 and (planar := [name for name in given if name != "poisson"]):
        raise InputError(f"{planar[0]} belongs to a plane plate; leave it out, or give a plane domain")
    if "rigidity" in given and (twice := [name for name in given if name in ("young", "poisson")]):
        raise InputError(f"rigidity takes the place of young and poisson; leave {' and '.join(twice)} out")
    if {"young", "thickness", "density"}.isdisjoint(given) or buckling and "rigidity" in given:
        return
    needed = ["thickness", "density"] if "rigidity" in given else ["young", "thickness", "density", "poisson"]
    needed = [name for name in needed if name != "density" or not buckling]
    if missing := [name for name in needed if name not in given]:
        raise InputError(
            f"{'buckling loads' if buckling else 'frequencies'} need {', '.join(needed[:-1])} and {needed[-1]}; "
            f"give {' and '.join(missing)} too"
        )


def _with_signs(statement: PlateStatement) -> PlateStatement:
    """What the stress leaves of the definiteness of a and b. Collective."""
    if statement.stress is None:
        return statement
    least, most = principal_range(statement.stress, statement.domain)
    doubt = _SURELY_COMPRESSED * any(each.number is None for each in statement.stress)
    if not statement.buckling:
        return (
            statement if most <= -doubt else replace(statement, definite=False, semidefinite=False, negative=_BUCKLED)
        )
    if most <= 0:
        raise InputError("this stress compresses the plate nowhere, so it never buckles; compression is positive")
    if least <= doubt and not _is_held(statement.domain):
        raise InputError(
            "the plate, or a piece of it, can turn about its supports without bending, so it has no buckling factor "
            "under this stress; clamp an edge, or hold it at three points that are not in line"
        )
    return replace(statement, definite=True, indefinite_mass=True) if least < doubt else statement


def _is_held(domain: Domain) -> bool:
    """Whether the supports allow no piece a rigid motion. Collective."""
    (count, pieces), supported = numbered_pieces(domain), facets_with(domain, SUPPORTED)
    clamped = np.concatenate(domain.comm.allgather(np.unique(pieces[facets_with(domain, CLAMPED).any(axis=1)])))
    corners = supported.sum(axis=1, keepdims=True) > supported
    held = np.hstack([corners if domain.data.pins is None else corners | (domain.data.pins > 0), supported])
    places = true_points(domain, np.vstack([np.eye(3), (1 - np.eye(3)) / 2]))
    points, owners = (np.concatenate(domain.comm.allgather(x)) for x in (places[held], pieces[np.nonzero(held)[0]]))

    def span_the_plane(own: np.ndarray) -> bool:
        spreads = np.linalg.svd(own - own.mean(axis=0), compute_uv=False) if len(own) > 2 else np.zeros(2)
        return bool(spreads[1] > _COLLINEAR * spreads[0] + domain.outline.precision * np.sqrt(len(own)))

    return all(span_the_plane(points[owners == piece]) for piece in np.setdiff1d(range(count), clamped))


def _equation(statement: PlateStatement, pins: int) -> str:
    left, work = "Δ²u" if statement.plain else "∇·∇·M(u)", "Δu" if statement.stress is None else "∇·(N∇u)"
    if statement.buckling:
        equation = f"{left} = −λ{work}"
    else:
        equation = f"{left}{'' if statement.stress is None else f' + {work}'} = λ{'' if statement.uniform else 'ρt'}u"
    words = [equation, " and ".join(statement.condition_names[number] for number in sorted(statement.conditions))]
    if pins:
        words.append(f"{pins} pin{'s' * (pins > 1)}")
    if statement.rigidity is None and (statement.conditions != {CLAMPED} or not statement.plain):
        words.append(f"ν = {statement.poisson:g}")
    return ", ".join(words)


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
