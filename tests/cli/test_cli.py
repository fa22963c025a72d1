"""The command line as a user meets it."""

import json
import os
import resource
import signal
import subprocess

import numpy as np
import pytest
from checks import cli, command, needs_complex, python
from references import SCATTERING, STEKLOV

import stekfem
from stekfem.__main__ import main

pytestmark = pytest.mark.serial
ENDLESS = ["-m", "stekfem", "solve", "steklov", "l-shape", "--method", "shifted", "--theta", "0.05", "--levels", "9999"]


def test_the_table_shows_digits_that_hold():
    run = cli("solve steklov square --count 3 --tol 1e-6")
    equation, geometry, _, *rows, verdict = run.stdout.splitlines()
    assert run.returncode == 0
    assert equation == "−Δu + u = 0, ∂u/∂n = λu on square"
    assert geometry == "2D, 8 cells, 1 piece, area 1, boundary 4: Steklov 4"
    assert "was met" in verdict and run.stderr.startswith("mesh  1:")
    for row, exact, multiplicity in zip(rows, STEKLOV["square", 1], "122", strict=False):
        _, value, _, shown = row.split()
        decimals = len(value.partition(".")[2])
        assert abs(float(value) - exact) <= 5 * 10.0**-decimals + 1e-12 and decimals >= 6
        assert shown == multiplicity


@needs_complex
def test_json_is_all_of_standard_output():
    run = cli("solve scattering square --refraction 4+4i --target -1.5+0.3i --count 1 --tol 1e-6 --json")
    record = json.loads(run.stdout)
    assert complex(*record["eigenvalues"][0]) == pytest.approx(SCATTERING["square", 1, 4 + 4j][3], rel=1e-6)
    assert record["settings"]["refraction"] == [4, 4] and record["converged"] is True


@pytest.mark.parametrize(
    ("options", "code", "stopped"),
    [("--levels 2", 0, "levels"), ("--max-dofs 1e3 --size 1/8", 0, "max-dofs"), ("--levels 2 --tol 1e-9", 3, "levels")],
)
def test_exit_codes(options, code, stopped):
    run = cli(f"solve steklov l-shape --method direct --count 2 --json {options}")
    record = json.loads(run.stdout)
    assert (run.returncode, record["stopped"], record["converged"]) == (code, stopped, False)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("solve heat square", "steklov"),
        ("solve steklov lshape", "l-shape"),
        ("solve steklov missing.msh", "missing.msh"),
        ("solve steklov square --tol nan", "tol"),
        ("solve steklov square --tol -1e-3", "greater than 0"),
        ("solve steklov square --count 0", "count"),
        ("solve steklov square --degree 99", "degree"),
        ("solve steklov square --size 1/0", "not a number"),
        ("solve steklov square --size 1e-9", "too large"),
        ("solve steklov square --coun 2", "unrecognized"),
        ("solve steklov square --dirichlet lid", "left"),
        ("solve steklov square --reaction 2i", "real"),
        ("solve steklov square --reaction 1 --reaction 2", "one VALUE"),
        ("solve steklov square --wavenumber 2", "does not apply"),
        ("solve plate square --dirichlet left", "--clamped"),
        ("solve plate square --method multilevel", "not nested"),
        ("solve scattering square --refraction __import__('os').abort()", "not a number"),
        ("solve steklov disc --bounds", "curved"),
    ],
)
def test_bad_input_gets_one_message(line, cause, capsys):
    assert main(line.split()) == 2
    output, message = capsys.readouterr()
    assert output == "" and message.count("\n") == 1 and cause in message


def test_help_and_version():
    assert cli("--version").stdout == f"stekfem {stekfem.__version__}\n"
    assert "--refraction" in cli("solve --help").stdout


@pytest.mark.parametrize(
    ("source", "cause"), [("raise ImportError('gone')", "gone"), ("__version__ = '0.9.0'", "0.9.0")]
)
def test_a_missing_or_old_dolfinx_is_explained(tmp_path, source, cause):
    (tmp_path / "dolfinx.py").write_text(source)
    run = cli("solve steklov square", env={"PYTHONPATH": str(tmp_path)})
    assert run.returncode == 2 and cause in run.stderr and "make setup" in run.stderr and "Traceback" not in run.stderr


def test_an_old_python_is_explained():
    assert "needs Python 3.12" in python("-c", "import sys; sys.version_info = (3, 11, 0); import stekfem").stderr


@pytest.fixture
def started():
    """Starts a run that would go on for long, and returns once it has finished three meshes."""
    processes = []

    def start(*words, ranks=1):
        processes.append(
            subprocess.Popen(
                command(*ENDLESS, *words, ranks=ranks),
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
            )
        )
        assert any(line.startswith("mesh  3") for line in processes[-1].stderr)
        return processes[-1]

    yield start
    for process in processes:
        process.terminate()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_ctrl_c_gives_the_last_finished_mesh(started, ranks):
    process = started("--json", ranks=ranks)
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=120)[0]
    record = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    assert (process.returncode, record["stopped"]) == (3, "interrupted")
    assert len(record["history"]) >= 3
    assert np.all(np.abs(np.subtract(record["eigenvalues"], STEKLOV["l_shape", 1])) < record["errors"])


@pytest.mark.slow
def test_a_killed_run_leaves_whole_files(started, tmp_path):
    process = started("--output", tmp_path)
    process.kill()
    process.communicate()
    record = json.loads((tmp_path / "result.json").read_text())
    assert len(record["history"]) >= 2 and record["stopped"] is None
    assert stekfem.domains.read(tmp_path / "mesh.msh").topology.index_map(0).size_global >= record["dofs"]
    assert cli("solve steklov square --tol 1e-3 --output", tmp_path).returncode == 0
    assert not list(tmp_path.glob("*draft*"))


@pytest.mark.slow
def test_a_tolerance_beyond_the_memory_gives_the_best_result():
    loaded = python("-c", "import stekfem; stekfem.solve; print(open('/proc/self/statm').read().split()[0])")
    limit = int(loaded.stdout) * os.sysconf("SC_PAGESIZE") + 500 * 2**20
    line = "solve steklov l-shape --method direct --count 2 --uniform --tol 1e-12 --json"
    run = cli(line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit)))
    record = json.loads(run.stdout)
    assert (run.returncode, record["stopped"]) == (3, "memory")
    assert record["dofs"] > 1000 and abs(record["eigenvalues"][1] - STEKLOV["l_shape", 1][1]) < record["errors"][1]


def test_a_value_for_each_region(tmp_path):
    import meshio

    points = [(0, 0, 0), (1, 0, 0), (1, 0.5, 0), (0, 0.5, 0), (1, 1, 0), (0, 1, 0)]
    cells = [
        ("line", [(0, 1), (1, 2), (2, 4), (5, 3), (3, 0)]),
        ("triangle", [(0, 1, 2), (0, 2, 3), (3, 2, 4), (3, 4, 5)]),
    ]
    groups = [[1, 2, 2, 2, 2], [3, 3, 4, 4]]
    names = {"floor": [1, 1], "walls": [2, 1], "clay": [3, 2], "sand": [4, 2]}
    layers = meshio.Mesh(
        points, cells, cell_data={"gmsh:physical": groups, "gmsh:geometrical": groups}, field_data=names
    )
    layers.write(tmp_path / "layers.msh", "gmsh22", binary=False)
    options = "--reaction 0 --diffusion clay=1 --diffusion 4=10 --dirichlet floor --neumann 2 --count 1 --json"
    assert json.loads(cli(f"solve steklov layers.msh {options}", cwd=tmp_path).stdout)["eigenvalues"] == pytest.approx(
        [1 / 0.55]
    )
