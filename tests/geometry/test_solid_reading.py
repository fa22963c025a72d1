"""Solids through `read` and the command line, and the child process that meshes them."""

import json
import sys

import numpy as np
import pytest
from checks import assert_meets, cli
from solid_samples import FICHERA, binary_stl, halved, squares

from stekfem import InputError, Steklov, domains, solve
from stekfem._geometry import solid_process
from stekfem._geometry.solid_process import run_limited
from stekfem._geometry.solids import solid_format

pytestmark = pytest.mark.serial


@pytest.fixture
def ball(tmp_path):
    pytest.importorskip("netgen.occ").Sphere((3, 0, 0), 2).WriteStep(str(tmp_path / "ball.step"))
    return (tmp_path / "ball.step").rename(tmp_path / "Ball.STP")


@pytest.mark.slow
def test_a_ball_from_step_reaches_six_digits(ball):
    result = solve(Steklov(domains.read(ball, scale=0.5), reaction=0), count=4, tol=1e-6)
    assert_meets(result, [0, 1, 1, 1], 1e-6, accuracy=1e-7)


@pytest.mark.slow
def test_a_surface_on_two_ranks(tmp_path):
    pytest.importorskip("tetgen")
    triangles = halved(squares(FICHERA))
    (tmp_path / "corner.stl").write_bytes(binary_stl(triangles / 2))
    (tmp_path / "leaky.stl").write_bytes(binary_stl(triangles[1:]))
    run = cli("solve steklov corner.stl --count 3 --tol 1e-3 --json", ranks=2, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    named = solve(Steklov(domains.fichera()), count=3, tol=1e-3)
    assert np.allclose(json.loads(run.stdout)["eigenvalues"], named.eigenvalues, rtol=2e-3)
    run = cli("solve steklov leaky.stl", ranks=2, cwd=tmp_path)
    assert run.returncode == 2 and run.stderr.count("leaky.stl: it is not closed") == 1


def test_without_the_extra(tmp_path, monkeypatch):
    for library, name, data in (("tetgen", "a.off", "OFF\n"), ("netgen", "a.step", "ISO-10303-21;\n")):
        (tmp_path / name).write_text(data)
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(InputError, match=r"pip install 'stekfem\[cad\]'"):
            domains.read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.stl", "a.obj", "a.off", "a.step", "a.txt"])
def test_other_files_go_to_their_readers_under_any_ending(tmp_path, name):
    for text in ("0 0\n1 0\n0 1\n", "0 0 0\n1 0 0\n0 1 0\n", "$MeshFormat\n4.1 1 8\n\1\0\0\0\n"):
        (tmp_path / name).write_text(text)
        assert solid_format(tmp_path / name) is None


def test_the_child_starts_no_mpi():
    assert run_limited("importlib.util", "find_spec", "mpi4py") is None


@pytest.mark.parametrize(
    "limits, call, message",
    [
        ({}, ("os", "abort"), "the mesher crashed"),
        ({}, ("math", "sqrt", -1), r"the mesher failed on it \(ValueError"),
        ({"MAX_SECONDS": 1, "WAITING": 60}, ("builtins", "sum", range(10**12)), "longer than the limit of 1 s"),
        ({"MAX_SECONDS": 1, "WAITING": 0.5}, ("time", "sleep", 60), "longer than the limit of 1 s"),
        ({"MAX_BYTES": 2**30}, ("builtins", "bytearray", 2**31), "more memory than the limit of 1 GiB"),
    ],
)
def test_a_mesher_in_trouble_gives_a_message(monkeypatch, limits, call, message):
    for name, limit in limits.items():
        monkeypatch.setattr(solid_process, name, limit)
    with pytest.raises(InputError, match=message):
        run_limited(*call)
