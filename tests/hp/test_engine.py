"""The hp engine of `auto`: its solvers, its fallback and its options."""

import numpy as np
import pytest
import ufl
from checks import COMM, assert_meets, beams, channel, domain, python
from dolfinx import fem
from references import ACCURACY, BEAMS, CHANNEL, ELLIPSE, FICHERA, PLATE, PLATE_ACCURACY, STEKLOV
from scipy import special

import stekfem
from stekfem import Eigenproblem, Plate, Steklov, solve
from stekfem._algebra import factors
from stekfem._control import resources
from stekfem._hp import eigenpairs, estimate, iteration
from stekfem._strategies import foresight


@pytest.fixture
def factorised(monkeypatch):
    """The sizes of the matrices that get factorised."""
    sizes, original = [], factors.Factor.__init__

    def noting(self, matrix, *given, **options):
        sizes.append(matrix.size)
        original(self, matrix, *given, **options)

    monkeypatch.setattr(factors.Factor, "__init__", noting)
    return sizes


@pytest.mark.serial
def test_it_needs_no_compiler(tmp_path):
    script = """if True:
        import stekfem
        mesh = stekfem.domains.disc()
        for problem in stekfem.Steklov(mesh, weight=lambda x: 2 + x[0]), stekfem.Plate(mesh), stekfem.Scattering(mesh):
            assert stekfem.solve(problem, count=1, tol=1e-4).converged"""
    run = python("-c", script, env={"CC": "/nonexistent", "XDG_CACHE_HOME": str(tmp_path)})
    assert run.returncode == 0, run.stderr
    assert not list(tmp_path.rglob("*.c"))


def test_its_settings_repeat_the_run_and_a_degree_alone_is_kept():
    problem = Steklov(domain("l_shape"))
    first = solve(problem, tol=1e-7)
    again, fixed = solve(problem, **first.settings), solve(problem, degree=5, tol=1e-5)
    assert first.eigenfunctions[0].function_space.ufl_element().degree == first.settings["degree"]
    assert again.dofs == first.dofs and again.eigenvalues == pytest.approx(first.eigenvalues, rel=1e-12)
    assert (fixed.settings["degree"], fixed.settings["estimator"]) == (5, "hierarchical")
    assert_meets(fixed, STEKLOV["l_shape", 1], 1e-5, ACCURACY, sharp=True)


def test_a_form_that_it_does_not_cover_is_compiled():
    mesh = domain("square")
    space = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, height = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    height.interpolate(lambda x: 3 * x[0])
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    result = solve(Eigenproblem(a, height.dx(0) * ufl.inner(u, v) * ufl.dx, dirichlet="all"), count=1, tol=1e-5)
    assert result.settings["estimator"] == "hierarchical"
    assert_meets(result, [2 * np.pi**2 / 3], 1e-5)


def test_many_modes_of_an_ellipse():
    axis = np.pi / (2 * special.ellipe(0.75))  # for a perimeter of 2π
    result = solve(Steklov(stekfem.domains.ellipse(axis, axis / 2), reaction=0), count=61, tol=1e-8)
    assert_meets(result, ELLIPSE, 1e-8)
    # On a smooth curve the pairs tend to 2πk / perimeter faster than any power.
    assert result.eigenvalues[-2:] == pytest.approx(30, abs=1e-5)


def test_the_estimate_factorises_nothing(factorised):
    result = solve(Steklov(domain("l_shape")), tol=1e-8)
    assert len(factorised) == len(result.history) and max(factorised) < result.dofs


@pytest.mark.parametrize(("tol", "degree"), [(1e-2, 1), (1e-4, 2)])
def test_a_fine_mesh_gets_a_low_degree(tol, degree):
    result = solve(Steklov(domain("square", 1 / 64)), tol=tol)
    assert_meets(result, STEKLOV["square", 1], tol, ACCURACY, sharp=True)
    assert result.settings["degree"] == degree and result.history[-1].cells == 2 * 64**2


@pytest.mark.parametrize(
    ("name", "size", "reaction", "tol"),
    [("square", 1 / 48, 0, 1e-4), ("slit", 1 / 32, 1, 1e-5), ("fichera", 1 / 8, 1, 1e-3)],
)
def test_a_large_mesh_needs_no_factorisation_and_keeps_both_copies(name, size, reaction, tol, factorised, monkeypatch):
    monkeypatch.setattr(eigenpairs, "LARGEST_FACTORISED", {d: dict.fromkeys(range(1, 14), 0) for d in (2, 3)})
    result = solve(Steklov(domain(name, size), reaction=reaction), tol=tol)
    assert_meets(
        result, STEKLOV.get((name, reaction), FICHERA), tol, 1e-7 if name == "fichera" else ACCURACY, sharp=reaction > 0
    )
    assert not factorised and result.history[-1].iterations > 0


def test_a_job_that_cannot_fit_is_refused_with_what_it_needs(monkeypatch):
    monkeypatch.setattr(resources.Memory, "_room", lambda self: 8e7 / COMM.size)
    with pytest.raises(RuntimeError, match=r"need about 0.\d+ GB of memory, and 0.08 GB are free; use a looser"):
        solve(Steklov(domain("cube", 1 / 20)), tol=1e-3)
    result = solve(Steklov(domain("fichera")), tol=1e-6)
    assert result.stopped == "memory" and np.all(np.abs(result.eigenvalues - FICHERA) < result.errors)


@pytest.mark.slow
def test_five_digits_at_fichera_s_corner_however_it_lies():
    mesh = domain("fichera")
    mesh.geometry.x[:] = 40 * mesh.geometry.x @ np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0] + 7
    result = solve(Steklov(mesh, reaction=40.0**-2), tol=1e-5)
    assert_meets(result, np.divide(FICHERA, 40), 1e-5, 1e-7, sharp=True)


@pytest.mark.slow
@pytest.mark.parametrize(("mesh", "exact"), [(beams, BEAMS), (channel, CHANNEL)])
def test_five_digits_where_singular_edges_meet_or_end(mesh, exact):
    result = solve(Steklov(mesh()), tol=1e-5)
    assert_meets(result, exact, 1e-5, 1e-7)
    assert result.dofs < 45_000


def test_the_estimate_on_thin_cells_is_that_of_an_exact_solve(monkeypatch):
    def bars():
        return solve(Steklov(domain("l_prism")), count=2, tol=2e-5).errors

    splits, original = [], iteration.Split.__init__
    monkeypatch.setattr(iteration.Split, "__init__", lambda *given: splits.append(1) or original(*given))
    iterated = bars()
    monkeypatch.setattr(estimate, "conjugate_gradients", lambda *_: None)
    assert splits and iterated == pytest.approx(bars(), rel=0.05)


@pytest.mark.slow
def test_a_high_degree_on_layers_is_factorised_at_any_size(monkeypatch):
    monkeypatch.setattr(eigenpairs, "_LARGEST_AT_HIGH_DEGREE", {3: 0})
    assert solve(Steklov(domain("ball")), count=2, tol=1e-7).history[-1].iterations > 0
    result = solve(Steklov(domain("l_prism")), count=2, tol=1e-5)
    assert result.converged and result.settings["degree"] > 5 and result.history[-1].iterations == 0


def test_a_fine_mesh_gets_layers_only_if_its_tolerance_needs_them(monkeypatch):
    monkeypatch.setattr(foresight, "_DEAR_TO_REMAKE", 0)
    mesh = domain("l_shape", 1 / 32)
    for tol, layered in ((2e-2, False), (1e-4, True)):
        result = solve(Steklov(mesh), tol=tol)
        assert_meets(result, STEKLOV["l_shape", 1], tol, ACCURACY)
        assert (result.history[0].cells > 1536) == layered


@pytest.mark.slow
def test_a_plate_on_a_fine_mesh():
    result = solve(Plate(domain("square", 1 / 40)), count=4, tol=1e-3)
    assert_meets(result, PLATE["square"], 1e-3, PLATE_ACCURACY, sharp=True)
    assert result.settings["degree"] <= 3
