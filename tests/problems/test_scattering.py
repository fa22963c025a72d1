"""The non-selfadjoint problem, its estimators and the cascadic method."""

import numpy as np
import pytest
import ufl
from checks import COMM, COMPLEX_BUILD, NAMED_METHODS, assert_meets, domain, integral, needs_complex, rate
from dolfinx import fem, mesh
from references import ACCURACY, SCATTERING, STEKLOV
from scipy import special

import stekfem
from stekfem import Scattering, solve

EXAMPLES = list(SCATTERING)


def example(case, size=None):
    name, wavenumber, refraction = case
    return Scattering(domain(name, size), wavenumber=wavenumber, refraction=refraction)


def disc_values(kappa, count, target=0):
    orders = np.abs(np.arange(-20, 21))
    values = -kappa * special.jvp(orders, kappa) / special.jv(orders, kappa)
    return values[np.argsort(np.abs(values - target))][:count]


@needs_complex
@pytest.mark.parametrize("tol", [1e-4, 3e-5, pytest.param(1e-9, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", EXAMPLES)
def test_reference_values(case, tol):
    assert_meets(solve(example(case), tol=tol), SCATTERING[case], tol, ACCURACY, sharp=True)


@pytest.mark.parametrize(
    ("wavenumber", "refraction", "target"),
    [
        (3, 2.0, 0),
        (1, 1.0, -4.2),
        pytest.param(1, 4 + 4j, 0, marks=needs_complex),
        pytest.param(4, 2 + 0.5j, 1 + 2j, marks=needs_complex),
    ],
)
def test_the_disc(wavenumber, refraction, target):
    result = solve(Scattering(domain("disc"), wavenumber=wavenumber, refraction=refraction), target=target, tol=1e-10)
    assert_meets(result, disc_values(wavenumber * np.sqrt(refraction), 6, target), 1e-10)


@pytest.mark.parametrize(
    "wavenumber", [special.jnp_zeros(1, 1)[0], special.jn_zeros(0, 1)[0] + 1e-13], ids=["Neumann", "Dirichlet"]
)
def test_an_interior_resonance(wavenumber):
    exact = disc_values(wavenumber, 5)
    exact[np.abs(exact) < 1e-12] = 0
    assert_meets(solve(Scattering(domain("disc"), wavenumber=wavenumber), count=5, tol=1e-8), exact, 1e-8)


@needs_complex
@pytest.mark.slow
def test_the_cube():
    """cos(ax) cos(ay) cos(az) about the centre, with 3a² = k²n."""
    a = np.sqrt((1 + 1j) / 3)
    assert_meets(solve(Scattering(domain("cube"), refraction=1 + 1j), count=1, tol=1e-3), [a * np.tan(a / 2)], 1e-3)


@needs_complex
@pytest.mark.parametrize("method", [*NAMED_METHODS, "cascadic"])
def test_named_methods(method):
    result = solve(example(EXAMPLES[2]), method=method, count=3, tol=1e-2)
    assert_meets(result, SCATTERING[EXAMPLES[2]][:3], 1e-2)
    for step in result.history:  # the columns keep their identity
        assert np.all(np.abs(step.eigenvalues - result.eigenvalues) <= step.errors + result.errors)


@needs_complex
def test_primal_and_adjoint_are_paired_also_for_double_eigenvalues():
    result = solve(example(EXAMPLES[0]), count=3, tol=1e-6)
    pairs = [[integral(ufl.inner(u, v) * ufl.ds) for v in result.adjoints] for u in result.eigenfunctions]
    assert np.allclose(pairs, np.eye(3), atol=1e-10)
    # The adjoint equation a(v, u*) = −λ b(v, u*), for one v.
    v, adjoint = 1 + ufl.SpatialCoordinate(result.mesh)[0] ** 2, result.adjoints[2]
    a = integral((ufl.inner(ufl.grad(v), ufl.grad(adjoint)) - (4 + 4j) * ufl.inner(v, adjoint)) * ufl.dx)
    assert a == pytest.approx(-result.eigenvalues[2] * integral(ufl.inner(v, adjoint) * ufl.ds), rel=1e-8)


@needs_complex
@pytest.mark.slow
@pytest.mark.parametrize(("case", "index"), [(EXAMPLES[0], 3), (EXAMPLES[1], 1), (EXAMPLES[2], 2)])
def test_only_the_richer_flux_is_asymptotically_exact(case, index):
    def on_the_same_mesh(**options):
        problem = Scattering(adapted.mesh, wavenumber=case[1], refraction=case[2])
        return solve(problem, method="direct", index=index, levels=1, **options)

    def product(u, v):
        return integral((ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx)

    adapted = solve(example(case, 1 / 8), method="cascadic", index=index, theta=0.4, max_dofs=3000)
    u, exact = adapted.eigenfunctions[0], on_the_same_mesh(degree=4).eigenfunctions[0]
    error = np.sqrt(abs(product(u, u) - abs(product(u, exact)) ** 2 / product(exact, exact)))
    assert 0.95 < adapted.history[-1].estimator / error < 1.05
    assert on_the_same_mesh(estimator="flux", flux_order=0).history[-1].estimator / error > 1.2
    assert on_the_same_mesh(estimator="residual").history[-1].estimator / error > 2
    assert abs(adapted.eigenvalues[0] - SCATTERING[case][index - 1]) <= adapted.errors[0]


@needs_complex
@pytest.mark.parametrize("smoother", ["cg", "jacobi", "ssor"])
@pytest.mark.slow
def test_cascadic_is_as_accurate_as_direct(smoother):
    options = {"count": 5, "estimator": "residual", "max_dofs": 12_000}
    direct = solve(example(EXAMPLES[1], 1 / 8), method="direct", **options)
    cascadic = solve(example(EXAMPLES[1], 1 / 8), method="cascadic", smoother=smoother, **options)
    exact = SCATTERING[EXAMPLES[1]][:5]
    assert np.all(
        np.abs(cascadic.eigenvalues - exact) * cascadic.dofs < 2 * np.abs(direct.eigenvalues - exact) * direct.dofs
    )
    assert all(rate(cascadic.history, value, column) < -0.85 for column, value in enumerate(exact))
    steps = [step.iterations for step in cascadic.history]
    assert steps[0] == 0 and steps[1] > steps[-1] >= 2


def test_every_form_of_the_refraction_gives_the_same_values():
    own = mesh.create_unit_square(COMM, 2, 2)
    x = ufl.SpatialCoordinate(own)
    right = mesh.locate_entities(own, 2, lambda x: x[0] > 0.49)
    every = np.arange(len(own.geometry.dofmaps[0]), dtype=np.int32)
    tags = mesh.meshtags(own, 2, every, np.where(np.isin(every, right), 7, 3).astype(np.int32))
    function = fem.Function(fem.functionspace(own, ("DG", 0)))
    function.x.array[:] = 1
    function.x.array[right] = 4
    forms = [{3: 1, 7: 4}, function, ufl.conditional(x[0] > 0.5, 4, 1), lambda x: np.where(x[0] > 0.5, 4, 1)]
    first, *others = (solve(Scattering(own, refraction=n, cell_tags=tags), count=3, tol=1e-8) for n in forms)
    assert first.history[-1].cells > 8
    for result in others:
        assert_meets(result, first.eigenvalues, 1e-8, 1e-8)
    uniform = solve(Scattering(own, refraction=2.5), count=3, tol=1e-6)
    assert np.abs(uniform.eigenvalues - first.eigenvalues).max() > 1e-2


def test_a_negative_refraction_gives_the_steklov_problem():
    result = solve(Scattering(domain("l_shape"), refraction=-1), tol=1e-6)
    assert_meets(result, -np.array(STEKLOV["l_shape", 1]), 1e-6, ACCURACY)


@pytest.mark.skipif(COMPLEX_BUILD, reason="needs the real build")
@pytest.mark.parametrize("refraction", [4 + 4j, lambda x: 1 + 1j * x[0]])
def test_the_real_build_says_how_to_get_the_complex_one(refraction):
    with pytest.raises(stekfem.InputError, match=r"\[complex\]"):
        Scattering(domain("square"), refraction=refraction)
