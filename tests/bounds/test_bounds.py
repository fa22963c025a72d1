"""Guaranteed enclosures."""

import numpy as np
import pytest
from checks import COMM, domain, star_polygon
from references import ACCURACY, PLATE, PLATE_ACCURACY, STEKLOV

import stekfem
from stekfem import Plate, Scattering, Steklov, solve
from stekfem._algebra.factors import negative_eigenvalues
from stekfem._bounds import lehmann
from stekfem._bounds.plate import MORLEY_CONSTANT
from stekfem._spaces.space import Element
from stekfem._statements.system import System


def assert_encloses(result, exact, accuracy, tol=None):
    exact = np.asarray(exact)
    for step in result.history:
        lower, upper = step.bounds[: len(exact)].T
        assert np.all(lower <= exact * (1 + accuracy)) and np.all(exact * (1 - accuracy) <= upper), (
            lower,
            exact,
            upper,
        )
    if tol is not None:
        assert result.converged
        assert np.all((upper - lower) <= tol * exact.clip(min=exact[exact > 0].min()))


@pytest.mark.parametrize(("name", "reaction"), STEKLOV)
@pytest.mark.slow
def test_steklov_reference_values(name, reaction):
    tol = 1e-8 if (name, reaction) in (("square", 1), ("l_shape", 1)) else 1e-5
    result = solve(Steklov(domain(name), reaction=reaction), bounds=True, tol=tol)
    assert_encloses(result, STEKLOV[name, reaction], ACCURACY, tol)


def test_linear_elements_from_the_coarsest_mesh_on():
    result = solve(Steklov(domain("slit")), bounds=True, method="direct", levels=7)
    assert_encloses(result, STEKLOV["slit", 1], ACCURACY)
    assert np.all(result.bounds[:, 0] > 0.8 * result.bounds[:, 1])


def test_one_copy_of_a_double_eigenvalue():
    assert_encloses(
        solve(Steklov(domain("square")), bounds=True, index=2, tol=1e-6), STEKLOV["square", 1][1:2], ACCURACY, 1e-6
    )


@pytest.mark.slow
def test_the_cube():
    a = 3**-0.5
    assert_encloses(
        solve(Steklov(domain("cube")), bounds=True, count=1, degree=2, tol=1e-4), [a * np.tanh(a / 2)], 0, 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_polygons_on_crude_meshes(seed):
    problem = Steklov(stekfem.domains.polygon(star_polygon(seed)), reaction=[0, 1, 7][seed % 3])
    exact = solve(problem, count=4, tol=1e-8).eigenvalues
    assert_encloses(solve(problem, count=4, bounds=True, degree=1, levels=2), exact, 1e-8)
    assert_encloses(solve(problem, count=4, bounds=True, tol=1e-4), exact, 1e-8, 1e-4)


@pytest.mark.parametrize("name", ["square", pytest.param("l_shape", marks=pytest.mark.slow)])
def test_clamped_plates(name):
    assert_encloses(solve(Plate(domain(name)), count=4, bounds=True, tol=0.1), PLATE[name], PLATE_ACCURACY, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_clamped_random_polygons(seed):
    problem = Plate(stekfem.domains.polygon(star_polygon(seed)))
    exact = solve(problem, count=2, tol=1e-5).eigenvalues
    result = solve(problem, count=2, bounds=True, tol=0.05)
    assert_encloses(result, exact, 1e-5, 0.05)
    assert result.bounds[:, 1] == pytest.approx(exact, rel=1e-2)


def test_the_morley_constant_is_the_published_one():
    assert pytest.approx(0.25746, abs=1e-5) == MORLEY_CONSTANT


def test_an_eigenvalue_that_the_solver_missed_is_noticed(monkeypatch):
    problem = Steklov(domain("square", 1 / 8))
    pencil = System.assemble(
        problem._statement, problem._statement.space(problem._statement.domain, Element("lagrange", 1)), 0.0, None
    ).pencil
    assert [negative_eigenvalues(pencil.shifted(shift)) for shift in (0.1, 1, 1.8, 3)] == [0, 1, 3, 4]
    honest, calls = lehmann.eigenpairs, []

    def forgetful(pencil, count):
        values, vectors, shift = honest(pencil, count + 1)
        kept = np.arange(len(values)) != (-1 if calls else 1)
        calls.append(count)
        return values[kept], vectors[:, kept], shift

    monkeypatch.setattr(lehmann, "eigenpairs", forgetful)
    lower = lehmann.discrete_lower_bounds(pencil, 3)
    assert len(calls) == 2
    assert np.all(lower <= honest(pencil, 3)[0][:3]) and lower == pytest.approx(honest(pencil, 3)[0][:3], rel=1e-9)
    assert COMM.allgather(lower.tolist()) == [lower.tolist()] * COMM.size


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Steklov(domain("disc")), "curved"),
        (lambda: Steklov(domain("square"), dirichlet="top"), "Dirichlet"),
        (lambda: Steklov(domain("square"), reaction=lambda x: x[0]), "reaction"),
        (lambda: Steklov(domain("square"), weight=2), "weight"),
        (lambda: Scattering(domain("square")), "scattering"),
        (lambda: Plate(domain("cube")), "3D"),
        (lambda: Plate(domain("square"), free="top"), "free"),
        (lambda: Plate(domain("square"), buckling=True), "buckling"),
    ],
)
def test_cases_without_a_proof_are_refused(make, cause):
    with pytest.raises(stekfem.InputError, match=f"no proof of bounds for .*{cause}"):
        solve(make(), bounds=True)


def test_a_double_plate_eigenvalue_keeps_its_multiplicity_when_the_count_cuts_it():
    result = solve(Plate(domain("square")), count=2, tol=0.1, bounds=True)
    assert list(result.multiplicities) == [1, 2]
