"""Random problems whose eigenvalues are known by other means. Each kind is a function of a seeded generator."""

from dataclasses import dataclass, field

import closed_forms
import numpy as np
import ufl
from checks import COMM, COMPLEX_BUILD, star_polygon
from dolfinx import fem
from scipy import special

from stekfem import Eigenproblem, Plate, Scattering, Steklov, domains, solve
from stekfem._meshes.distribution import distribute
from stekfem._readers import from_arrays, mesh_polygon


@dataclass
class Case:
    """`exact` may run past `count`, and is good to the absolute `accuracy`."""

    problem: object
    exact: np.ndarray
    count: int
    tol: float
    accuracy: np.ndarray | float = 0.0
    options: dict = field(default_factory=dict)


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def moved(random, points):
    """Turned and shifted."""
    dimension = points.shape[1]
    return (
        points @ np.linalg.qr(random.standard_normal((dimension, dimension)))[0]
        + random.normal(size=dimension) * np.abs(points).max()
    )


def rectangle(random, width, height):
    return domains.polygon(moved(random, np.array([(0, 0), (width, 0), (width, height), (0, height)])))


def cuboid(random, lengths):
    mesh = domains.cube(1)
    mesh.geometry.x[:] = moved(random, np.vstack([mesh.geometry.x * lengths, lengths]))[:-1]
    return mesh


def _box(random, dimension, reaction, tol, stretch=1):
    scale = between(random, 1e-2, 1e2)
    lengths = scale * np.array(
        [1, *(between(random, 1 / 3, 3) if dimension == 2 else between(random, 0.6, 1.6) for _ in range(dimension - 1))]
    )
    lengths[-1] *= stretch
    ends = [str(random.choice(["SS", "SS", "SD", "SN", *["DN", "NN"] * bool(axis)])) for axis in range(dimension)]
    sides = ["4", "2", "1", "3"] if dimension == 2 else ["left", "right", "front", "back", "bottom", "top"]
    parts = {kind: [side for side, end in zip(sides, "".join(ends), strict=True) if end == kind] for kind in "DN"}
    mesh = rectangle(random, *lengths) if dimension == 2 else cuboid(random, lengths)
    count = int(random.integers(2, 16 if dimension == 2 else 7))
    exact = closed_forms.box(lengths / scale, ends, reaction, count) / scale
    problem = Steklov(mesh, reaction=reaction / scale**2, dirichlet=parts["D"], neumann=parts["N"])
    return Case(problem, exact, count, tol, 1e-15 * (scale * exact) ** 2 / scale)


def tame_rectangle(random):
    return _box(random, 2, random.choice([0, between(random, 0.1, 10)]), between(random, 1e-10, 1e-2))


def tame_cuboid(random):
    return _box(random, 3, random.choice([0, between(random, 0.1, 10)]), between(random, 1e-6, 1e-2))


def rod_or_slab(random):
    """Six tetrahedra, on which the modes are even or odd."""
    stretch = between(random, 3, 16) ** random.choice([1, 1, -1])
    return _box(random, 3, random.choice([0, 1]), between(random, 3e-5, 3e-2), stretch)


def thin_layers(random):
    return _box(random, 2, between(random, 1e2, 1e6), between(random, 1e-7, 1e-2))


def thin_layers_in_a_solid(random):
    return _box(random, 3, between(random, 30, 300), between(random, 1e-3, 2e-2))


def disc_or_ball(random):
    dimension, count = int(random.choice([2, 2, 3])), int(random.integers(2, 12))
    reaction = random.choice([0, between(random, 0.1, 1e5 if dimension == 2 else 30)])
    problem = Steklov(domains.disc() if dimension == 2 else domains.ball(), reaction=reaction)
    tol = between(random, 1e-8 if dimension == 2 else 1e-4, 1e-2)
    return Case(problem, closed_forms.round_body(dimension, reaction, count), count, tol)


def sector(random):
    """r^α cos αθ, with the Steklov condition on the arc alone."""
    angle, count, held = random.uniform(0.5, 6.1), int(random.integers(2, 8)), int(random.integers(3))
    end = (np.cos(angle), np.sin(angle))
    sides = [
        domains.line((0, 0), (1, 0), name="a"),
        domains.arc((1, 0), end, centre=(0, 0)),
        domains.line(end, (0, 0), name="b"),
    ]
    problem = Steklov(domains.outline(sides), reaction=0, dirichlet=["a", "b"][:held], neumann=["a", "b"][held:])
    return Case(problem, (np.arange(count) + held / 2) * np.pi / angle, count, between(random, 1e-9, 1e-2))


def _by_a_tight_run(problem, count):
    reference = solve(problem, count=count + 2, tol=1e-10)
    return reference.eigenvalues, reference.errors


def polygon(random):
    """Against a tight run on a turned and rescaled copy, which gets another mesh."""
    vertices, scale, count = (
        star_polygon(random.integers(2**31)),
        between(random, 1e-2, 1e2),
        int(random.integers(2, 9)),
    )
    reaction = random.choice([0, 1, between(random, 10, 1e4)]) / np.abs(vertices).max() ** 2
    parts = {str(random.choice(["dirichlet", "neumann"])): [1, 3][: random.integers(3)]}
    values, errors = _by_a_tight_run(Steklov(domains.polygon(vertices), reaction=reaction, **parts), count)
    copy = domains.polygon(
        scale * moved(random, vertices), size=scale * np.abs(vertices).max() * random.uniform(0.5, 2)
    )
    return Case(
        Steklov(copy, reaction=reaction / scale**2, **parts),
        values / scale,
        count,
        between(random, 1e-7, 3e-2),
        errors / scale,
    )


def prism(random):
    """With Neumann ends, its modes are those of the polygon with c + (kπ / height)²."""
    vertices, count = star_polygon(random.integers(2**31)), int(random.integers(1, 6))
    vertices /= np.abs(vertices).max()
    plane, height = mesh_polygon(vertices), between(random, 0.2, 2)
    runs = [
        _by_a_tight_run(Steklov(domains.polygon(vertices), reaction=1 + (k * np.pi / height) ** 2), count)
        for k in range(count)
    ]
    values, errors = np.hstack(runs)
    points = np.vstack([np.column_stack([plane.points, np.full(len(plane.points), z)]) for z in (0, height)])
    columns = np.hstack([np.sort(plane.cells), np.sort(plane.cells) + len(plane.points)])
    cells = np.vstack([columns[:, first : first + 4] for first in range(3)])
    ends = {"ends": np.vstack([columns[:, :3], columns[:, 3:]])}
    turned = moved(random, points)
    mesh = distribute(COMM, lambda: from_arrays(turned, cells, ends))
    return Case(Steklov(mesh, neumann="ends"), np.sort(values), count, between(random, 3e-6, 1e-2), errors.max())


def narrow_weight(random):
    """Poisson's kernel is what a Möbius map of the disc makes of the weight 1."""
    pole, count = (1 - between(random, 2e-3, 0.3)) * np.exp(1j * random.uniform(0, 7)), int(random.integers(2, 7))

    def weight(x):
        return (1 - abs(pole) ** 2) / np.abs(np.exp(1j * np.arctan2(x[1], x[0])) - pole) ** 2

    problem = Steklov(domains.disc(), reaction=0, weight=weight)
    return Case(problem, closed_forms.round_body(2, 0, count), count, between(random, 1e-7, 3e-2))


def narrow_reaction(random):
    """The coefficients are made for a positive u, which is then the first mode, with λ = 1."""
    dimension = int(random.choice([2, 2, 2, 3]))
    centre, width = random.uniform(-0.4, 0.4, (dimension, 1)), between(random, 2e-3 if dimension == 2 else 3e-2, 0.1)
    level = between(random, 1.5, 10) * (-2 * np.log(width) if dimension == 2 else 1 / width)

    def parts(x):
        """u, Δu and ∂u/∂r"""
        offsets = x[:dimension] - centre
        s, outwards = width**2 + (offsets**2).sum(axis=0), (offsets * x[:dimension]).sum(axis=0)
        if dimension == 2:
            return level + np.log(s), 4 * width**2 / s**2, 2 * outwards / s
        return level - s**-0.5, 3 * width**2 * s**-2.5, outwards * s**-1.5

    def weight(x):
        u, _, slope = parts(x / np.linalg.norm(x, axis=0).clip(min=1e-9))
        return np.abs(slope) / u

    mesh = domains.disc() if dimension == 2 else domains.ball()
    problem = Steklov(mesh, reaction=lambda x: parts(x)[1] / parts(x)[0], weight=weight)
    return Case(problem, np.ones(1), 1, between(random, 1e-7 if dimension == 2 else 1e-3, 3e-2))


def oscillating_weight(random):
    """Made for u = y + ε cos kx sinh ky / (k cosh k), which is harmonic and positive, so that λ₁ = 1."""
    k, depth = np.pi * random.integers(3, 80), random.uniform(0.3, 0.95)

    def weight(x):
        return (1 + depth * np.cos(k * x[0])) / (1 + depth * np.cos(k * x[0]) * np.tanh(k) / k)

    problem = Steklov(domains.square(), reaction=0, weight=weight, dirichlet="bottom", neumann=["left", "right"])
    return Case(problem, np.ones(1), 1, between(random, 1e-8, 1e-2))


def jump_inside_cells(random):
    level, contrast = random.uniform(0.1, 0.9), between(random, 1e-2, 1e2)
    parts = {"dirichlet": "bottom", "neumann": ["left", "right"]}
    problem = Steklov(domains.square(), reaction=0, diffusion=lambda x: np.where(x[1] < level, contrast, 1), **parts)
    return Case(problem, np.array([1 / (level / contrast + 1 - level)]), 1, between(random, 1e-6, 3e-2))


def material_corner(random):
    """Quadrants of the disc with D = ρ. The eigenvalues are the exponents at the centre."""
    contrast, count, turn = between(random, 2, 1e4), int(random.integers(2, 7)), random.uniform(0, 7)

    def quadrant(first):
        a, b, c = ((np.cos(t), np.sin(t)) for t in turn + first + np.array([0, 0.25, 0.5]) * np.pi)
        return [domains.line((0, 0), a), domains.arc(a, c, through=b), domains.line(c, (0, 0))]

    rim = [quadrant(k * np.pi / 2)[1] for k in range(4)]
    mesh = domains.outline(rim, regions={f"q{k}": quadrant(k * np.pi / 2) for k in range(4)})
    values = {f"q{k}": contrast ** (k % 2) for k in range(4)}
    alpha = 4 / np.pi * np.arctan(contrast**-0.5)
    exact = np.array([0, alpha, 2 - alpha, 2, 2, 2 + alpha])
    return Case(Steklov(mesh, reaction=0, diffusion=values, weight=values), exact, count, between(random, 1e-7, 1e-2))


def _scattering(random, wavenumber, refraction, target):
    count = int(random.integers(1, 7))
    exact = closed_forms.scattering_disc(wavenumber * np.sqrt(refraction), target, count + 2)
    problem = Scattering(domains.disc(), wavenumber=wavenumber, refraction=refraction)
    # The rounding of κ moves an eigenvalue by so much.
    accuracy = 2e-15 * (np.abs(exact) ** 2 + wavenumber**2 * abs(refraction))
    return Case(problem, exact, count, between(random, 1e-8, 1e-2), accuracy, {"target": target})


def waves(random):
    refraction = random.uniform(1, 4) + (1j * random.choice([0, between(random, 0.1, 4)]) if COMPLEX_BUILD else 0)
    return _scattering(random, between(random, 0.5, 12), refraction, random.choice([0, random.uniform(-40, 5)]))


def resonance(random):
    zeros = special.jnp_zeros if random.integers(2) else special.jn_zeros
    wavenumber = zeros(random.integers(4), 2)[random.integers(2)] + random.choice([-1, 1]) * between(random, 1e-8, 0.1)
    return _scattering(random, wavenumber, 1.0, 0)


def plate(random):
    count, tol, scale = int(random.integers(1, 7)), between(random, 1e-7, 3e-2), between(random, 1e-2, 1e2)
    if random.integers(3) == 0:
        return Case(Plate(domains.ellipse(scale, scale)), closed_forms.clamped_disc(count) / scale**4, count, tol)
    lengths = scale * np.array([1, between(random, 1, 4)])
    problem = Plate(rectangle(random, *lengths), simply_supported="all", poisson=random.uniform(0, 0.45))
    return Case(problem, closed_forms.membrane(lengths, count) ** 2, count, tol)


def _membrane(mesh, potential=0.0):
    space = fem.functionspace(mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) + potential * ufl.inner(u, v)) * ufl.dx
    return Eigenproblem(a, ufl.inner(u, v) * ufl.dx, dirichlet="all")


def supported_polygon(random):
    """A convex one has the squares of the membrane's eigenvalues."""
    sides, count = int(random.integers(3, 7)), int(random.integers(1, 4))
    angles = (np.arange(sides) + random.uniform(0, 0.4, sides)) * 2 * np.pi / sides
    mesh = domains.polygon(np.column_stack([np.cos(angles), np.sin(angles)]))
    values, errors = _by_a_tight_run(_membrane(mesh), count)
    return Case(Plate(mesh, simply_supported="all"), values**2, count, between(random, 1e-4, 3e-2), 2 * values * errors)


def own_forms(random):
    dimension, count, potential = int(random.choice([2, 2, 3])), int(random.integers(1, 9)), random.uniform(-60, 60)
    lengths = random.uniform(0.7, 1.5, dimension)
    mesh = rectangle(random, *lengths) if dimension == 2 else cuboid(random, lengths)
    tol = between(random, 1e-9 if dimension == 2 else 1e-4, 1e-2)
    return Case(_membrane(mesh, potential), closed_forms.membrane(lengths, count) + potential, count, tol, 1e-13)


# The cheap kinds come round more often.
KINDS = [
    *(
        tame_rectangle,
        polygon,
        thin_layers,
        sector,
        waves,
        narrow_weight,
        material_corner,
        plate,
        tame_cuboid,
        resonance,
    ),
    *(disc_or_ball, narrow_reaction, oscillating_weight, own_forms, tame_rectangle, polygon, sector, waves),
    *(jump_inside_cells, supported_polygon, prism, thin_layers_in_a_solid, tame_rectangle, rod_or_slab),
]
