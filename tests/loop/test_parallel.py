"""What only a launch of its own can show: agreement between rank counts, failures, threads and leaks."""

import json

import numpy as np
import pytest
from checks import cli, python

pytestmark = [pytest.mark.serial, pytest.mark.slow]


@pytest.mark.parametrize("options", ["--tol 1e-8", "--tol 2e-2 --method multilevel"])
def test_one_two_and_three_ranks_agree(tmp_path, options):
    """The first mesh is one triangle, so two ranks start with no cells."""
    (tmp_path / "triangle.txt").write_text("0 0\n1 0\n0.4 0.9\n")
    runs = [cli(f"solve steklov triangle.txt --count 3 --json {options}", ranks=n, cwd=tmp_path) for n in (1, 2, 3)]
    first, *others = (json.loads(run.stdout) for run in runs)
    for record in others:
        assert record["converged"]
        assert np.allclose(record["eigenvalues"], first["eigenvalues"], rtol=first["settings"]["tol"], atol=0)


def test_bad_input_is_reported_once():
    run = cli("solve steklov missing.msh", ranks=2)
    assert run.returncode == 2 and run.stderr.count("missing.msh") == 1


def test_an_error_on_one_rank_ends_all():
    script = """if True:
        import sys
        from stekfem import __main__, solve
        from stekfem._strategies import foresight
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank == 1:
            foresight.diameters = lambda _: 1 / 0
        sys.exit(__main__.main("solve steklov l-shape".split()))"""
    run = python("-c", script, ranks=2)
    assert run.returncode != 0 and "ZeroDivisionError" in run.stderr


def test_a_callable_that_fails_on_one_rank_raises_on_all():
    script = """if True:
        import stekfem
        from mpi4py import MPI
        try:
            stekfem.Steklov(stekfem.domains.square(), reaction=lambda x: 1 / (1 - MPI.COMM_WORLD.rank))
        except ZeroDivisionError:
            print("raised")"""
    assert python("-c", script, ranks=2).stdout.count("raised") == 2


def test_mpirun_starts_one_blas_thread_a_rank():
    script = """if True:
        import os, threadpoolctl
        del os.environ["OMP_NUM_THREADS"]
        from stekfem.__main__ import main
        main("solve steklov square --tol 1e-3".split())
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}"""
    assert python("-c", script, ranks=2).returncode == 0


@pytest.mark.parametrize(("ranks", "solves"), [(1, 300), (2, 27)])
def test_many_solves_leak_nothing(ranks, solves):
    script = f"""if True:
        import gc, resource, stekfem
        from mpi4py import MPI

        def free_communicators():
            gc.collect()
            taken = []
            try:
                while len(taken) < 5000:
                    taken.append(MPI.COMM_WORLD.Dup())
            except MPI.Exception:
                pass
            for comm in taken:
                comm.Free()
            return len(taken)

        def state(solves):
            for i in range(solves):
                options = {{"method": ["auto", "shifted", "multilevel"][i % 3], "levels": 2, "degree": 1}}
                stekfem.solve(stekfem.Steklov(stekfem.domains.square(1 / 4)), count=1, **options)
            return free_communicators(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

        before, after = state({solves} // 3), state(2 * {solves} // 3)
        assert after[0] >= before[0] and after[1] < before[1] + 8, (before, after)"""
    run = python("-m", "mpi4py", "-c", script, ranks=ranks)
    assert run.returncode == 0, run.stderr
