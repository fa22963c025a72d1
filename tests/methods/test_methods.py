"""The papers' methods on the Steklov problem."""

import numpy as np
import pytest
from checks import NAMED_METHODS, assert_meets, domain, rate
from references import ACCURACY, STEKLOV, UNIFORM_P1

import stekfem
from stekfem import Steklov, solve
from stekfem._algebra import eigensolver, factors

ALL_METHODS = [*NAMED_METHODS, "cascadic"]


@pytest.mark.parametrize(("name", "divisions", "dofs", "values"), UNIFORM_P1)
def test_the_papers_uniform_values(name, divisions, dofs, values):
    levels = 1 + int(np.log2(divisions // 32))
    result = solve(Steklov(domain(name, 1 / 32)), method="direct", count=5, uniform=True, levels=levels)
    assert result.dofs == dofs
    for index, value in values.items():
        assert result.eigenvalues[index - 1] == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("method", ["fixed-shift", "multilevel"])
@pytest.mark.slow
def test_li_and_bi_s_table_5(method):
    result = solve(Steklov(domain("l_shape", 1 / 32)), method=method, index=3, uniform=True, levels=3)
    assert result.eigenvalues[0] == pytest.approx(1.688700131, abs=1e-8)


@pytest.mark.parametrize("method", NAMED_METHODS)
@pytest.mark.parametrize("name", ["l_shape", "slit"])
@pytest.mark.slow
def test_the_error_falls_like_one_over_n(name, method):
    exact = STEKLOV[name, 1][1]
    result = solve(Steklov(domain(name, 1 / 8)), method=method, index=2, max_dofs=8000)
    assert -1.15 < rate(result.history, exact) < -0.9
    assert all(0 < step.eigenvalues[0] - exact < step.errors[0] for step in result.history)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize(
    ("name", "reaction", "options"),
    [
        ("l_shape", 1, {"count": 4, "tol": 3e-3}),
        ("square", 0, {"count": 2, "tol": 1e-3, "uniform": True}),
        pytest.param("slit", 1, {"count": 2, "tol": 1e-5, "degree": 4}, marks=pytest.mark.slow),
    ],
)
def test_a_claimed_tolerance_is_met(name, reaction, options, method):
    result = solve(Steklov(domain(name), reaction=reaction), method=method, estimator="residual", **options)
    assert_meets(result, STEKLOV[name, reaction][: options["count"]], options["tol"], ACCURACY)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.slow
def test_a_coarse_first_mesh_does_not_cost_the_index(method):
    """On the coarse mesh the needle's modes come far too late in the spectrum."""
    problem = Steklov(stekfem.domains.polygon([(0, 0), (1, 0), (1, 0.4), (2.5, 0.5), (1, 0.6), (1, 1), (0, 1)]))
    exact = solve(problem, index=5, tol=1e-5).eigenvalues
    assert_meets(solve(problem, method=method, estimator="residual", index=5, tol=1e-2), exact, 1e-2)


@pytest.mark.parametrize("method", ALL_METHODS[1:])
@pytest.mark.slow
def test_no_eigensolve_on_a_fine_mesh(method, monkeypatch):
    sizes = []
    original = eigensolver._solver
    monkeypatch.setattr(eigensolver, "_solver", lambda pencil: sizes.append(pencil.stiffness.size) or original(pencil))
    for result in stekfem.adapt(
        Steklov(domain("l_shape", 1 / 8)), method=method, estimator="residual", index=2, levels=5
    ):
        if len(result.history) == 1:
            sizes.clear()
    assert max(sizes, default=0) <= result.history[0].dofs + 4 < result.dofs / 2


@pytest.mark.parametrize("method", ["inverse", "shifted", "multilevel", "cascadic"])
def test_large_meshes_need_no_factorisation(method, monkeypatch):
    sizes = []
    original = factors.Factor.__init__
    monkeypatch.setattr(
        factors.Factor, "__init__", lambda self, matrix: sizes.append(matrix.size) or original(self, matrix)
    )
    result = solve(
        Steklov(domain("l_shape", 1 / 32)), method=method, estimator="residual", index=3, uniform=True, levels=4
    )
    assert result.dofs == 49665
    assert max(sizes) < 20_000
    assert 0 < result.history[-1].iterations < 20
    assert result.eigenvalues[0] == pytest.approx(1.688625481, abs=3e-6 if method == "cascadic" else 1e-7)  # Li and Bi


@pytest.mark.parametrize("method", ["shifted", "fixed-shift"])
@pytest.mark.parametrize(("index", "exact"), [(1, 0), (4, 2)])
def test_a_shift_that_is_an_eigenvalue(method, index, exact):
    """1 and xy are eigenfunctions, and lie in every quadratic space."""
    result = solve(Steklov(domain("square"), reaction=0), method=method, index=index, degree=2, uniform=True, levels=3)
    assert [step.eigenvalues[0] for step in result.history] == pytest.approx([exact] * 3, abs=1e-12)


@pytest.mark.slow
def test_inverse_iteration_drifts_only_on_request():
    options = {"method": "inverse", "index": 3, "levels": 16, "theta": 0.25}
    drifted, kept = (solve(Steklov(domain("l_shape", 1 / 8)), drift=drift, **options) for drift in (True, False))
    first, _, third = STEKLOV["l_shape", 1][:3]
    assert drifted.eigenvalues[0] == pytest.approx(first, rel=1e-2)
    assert drifted.errors[0] > third - first
    assert kept.eigenvalues[0] == pytest.approx(third, rel=1e-2)


def test_a_frozen_shift_is_frozen(monkeypatch):
    from stekfem._methods import iteration

    shifts = []
    original = iteration._by_factorisation
    monkeypatch.setattr(iteration, "_by_factorisation", lambda *given: shifts.append(given[1][0]) or original(*given))
    result = solve(Steklov(domain("l_shape", 1 / 8)), method="fixed-shift", index=2, freeze_after=1, levels=5)
    first, second = (step.eigenvalues[0] for step in result.history[:2])
    assert shifts == pytest.approx([first, second, second, second], rel=1e-7)


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.slow
def test_the_residual_estimator_keeps_pace_with_the_error(degree):
    exact = STEKLOV["l_shape", 1][1]
    history = solve(Steklov(domain("l_shape", 1 / 4)), method="direct", index=2, degree=degree, levels=9).history
    ratios = [step.estimator**2 / (step.eigenvalues[0] - exact) for step in history[3:]]
    assert min(ratios) > 1 and max(ratios) < 2 * min(ratios) < 40


def test_the_flux_estimator_gives_the_eigenvalue_error():
    last = solve(Steklov(domain("l_shape", 1 / 8)), method="direct", estimator="flux", index=2, max_dofs=2000).history[
        -1
    ]
    assert last.estimator**2 == pytest.approx(last.eigenvalues[0] - STEKLOV["l_shape", 1][1], rel=0.1)


@pytest.mark.parametrize("name", ["l_shape", pytest.param("fichera", marks=pytest.mark.slow)])
def test_large_flux_problems_need_no_factorisation(name, monkeypatch):
    from stekfem._estimates import flux

    def estimator():
        return (
            solve(Steklov(domain(name, 1 / 4)), method="direct", estimator="flux", index=2, levels=2, uniform=True)
            .history[-1]
            .estimator
        )

    factorised = estimator()
    monkeypatch.setattr(flux, "LARGEST_FACTORISED", {2: 0, 3: 0})
    monkeypatch.setattr(flux, "Factor", None)
    assert estimator() == pytest.approx(factorised, rel=0.01)


def test_petsc_options_are_honoured_and_left_as_they_were():
    from petsc4py import PETSc

    database = PETSc.Options()
    database["stekfem_direct_pc_factor_mat_solver_type"] = "nonesuch"
    try:
        with pytest.raises(PETSc.Error):
            solve(Steklov(domain("square")), tol=1e-3)
    finally:
        database.delValue("stekfem_direct_pc_factor_mat_solver_type")
    assert not [name for name in database.getAll() if name.startswith("stekfem")]
