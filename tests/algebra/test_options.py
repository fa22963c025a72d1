"""The user's PETSc options win, and a lack of memory ends a run in good order."""

import resource

import numpy as np
import pytest
from checks import cli, domain
from petsc4py import PETSc
from references import STEKLOV

import stekfem
from stekfem._algebra import eigensolver, factors
from stekfem._algebra.factors import Factor, default_options, negative_eigenvalues
from stekfem._algebra.iterative import Hierarchy, Multigrid
from stekfem._errors import Breakdown, is_out_of_memory
from stekfem._spaces.space import Element
from stekfem._statements.statement import statement_of
from stekfem._statements.system import System


def pencil(name, size, degree=1):
    statement = statement_of(stekfem.Steklov(domain(name, size)))
    return System.assemble(statement, statement.space(statement.domain, Element("lagrange", degree)), 0.0, None).pencil


def test_cholesky_stays_with_mumps():
    solid = pencil("cube", 1 / 2)
    with default_options("stekfem_", direct_pc_type="cholesky", st_pc_type="cholesky"):
        with Factor(solid.stiffness) as factor:
            assert (factor.ksp.getPC().getType(), factor.ksp.getPC().getFactorSolverType()) == ("cholesky", "mumps")
        solver = eigensolver._solver(solid)
        inverse = solver.getST().getKSP().getPC()
        assert (inverse.getType(), inverse.getFactorSolverType()) == ("cholesky", "mumps")


def test_lu_leaves_the_count_alone():
    with default_options("stekfem_", direct_pc_type="lu"):
        assert negative_eigenvalues(pencil("square", 1 / 8).shifted(1.8)) == 3


def test_another_preconditioner_still_solves():
    matrix = pencil("square", 1 / 8).stiffness
    exact = np.ones((matrix.petsc.getLocalSize()[0], 1))
    with default_options("stekfem_", direct_pc_type="jacobi"), Factor(matrix) as factor:
        assert factor.solve(matrix @ exact) == pytest.approx(exact, 1e-8)


def test_the_eigensolver_keeps_its_options(monkeypatch):
    seen, run = [], eigensolver._run

    def watched(solver, *more):
        found = run(solver, *more)
        seen.append((*solver.getTolerances(), solver.getDimensions()[1]))
        return found

    monkeypatch.setattr(eigensolver, "_run", watched)
    with default_options("stekfem_eps_", tol=1e-5, max_it=77, ncv=23):
        eigensolver.eigenpairs(pencil("square", 1 / 16), 3)
    assert set(seen) == {(1e-5, 77, 23)}
    with default_options("stekfem_eps_", max_it=1, ncv=5), pytest.raises(Breakdown, match="-stekfem_eps_"):
        eigensolver.eigenpairs(pencil("square", 1 / 16), 4)


def test_multigrid_keeps_its_options():
    matrix = pencil("square", 1 / 4).stiffness
    loads = np.ones((matrix.petsc.getLocalSize()[0], 3))
    with (
        default_options("stekfem_multigrid_", ksp_type="bcgs", ksp_rtol=1e-7, ksp_max_it=41),
        Multigrid(Hierarchy([matrix])) as multigrid,
    ):
        multigrid.energies(loads, alike=True)
        assert matrix @ multigrid.solve(loads, 0.1) == pytest.approx(loads)
        ksp = multigrid._ksp
        assert (ksp.getType(), ksp.getTolerances()[::3]) == ("bcgs", (1e-7, 41))


@pytest.mark.serial
def test_a_cramped_factorisation_is_repeated(monkeypatch):
    tight, workspaces = {"st_mat_mumps_icntl_14": -70, "direct_mat_mumps_icntl_14": -70}, factors._WORKSPACES
    solid = pencil("cube", 1 / 6, 2)
    roomy = eigensolver.eigenpairs(solid, 1)[0][0]
    with default_options("stekfem_", **tight):
        monkeypatch.setattr(factors, "_WORKSPACES", ())
        for task in (lambda: Factor(solid.stiffness), lambda: eigensolver.eigenpairs(solid, 1)):
            with pytest.raises(Breakdown, match="workspace"):
                task()
        monkeypatch.setattr(factors, "_WORKSPACES", workspaces)
        assert eigensolver.eigenpairs(solid, 1)[0][0] == pytest.approx(roomy, 1e-10)
        exact = np.ones((solid.stiffness.size, 1))
        assert Factor(solid.stiffness).solve(solid.stiffness @ exact) == pytest.approx(exact)
        assert PETSc.Options("stekfem_").getInt("st_mat_mumps_icntl_14") == -70


def test_memory_errors_in_slepc_are_recognised():
    wrapped = SystemError()
    assert not is_out_of_memory(wrapped)
    wrapped.__cause__ = PETSc.Error(55)
    assert is_out_of_memory(wrapped)


@pytest.mark.serial
def test_the_best_result_outlives_a_failed_factorisation(monkeypatch):
    def check(ksp):
        if ksp.getOperators()[0].getSize()[0] > 500:
            raise SystemError from PETSc.Error(55)

    monkeypatch.setattr(factors, "check_factorised", check)
    result = stekfem.solve(stekfem.Steklov(domain("l_shape")), method="shifted", count=1, tol=1e-9)
    assert result.stopped == "memory" and abs(result.eigenvalues[0] - STEKLOV["l_shape", 1][0]) <= result.errors[0]


@pytest.mark.serial
@pytest.mark.slow
def test_a_limit_on_memory_gives_one_message():
    run = cli(
        "solve steklov cube --size 1/20 --degree 2 --method direct --levels 1 --count 1 --json",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1_024_000_000,) * 2),
    )
    assert run.returncode == 3 and "Traceback" not in run.stderr and run.stderr.count("memory") == 1
