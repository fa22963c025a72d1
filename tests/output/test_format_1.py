"""What release 0.1.0 wrote, kept in `format_1/`, still opens, and a new run may take its place."""

import json
import shutil
from pathlib import Path

import pytest
from checks import cli

from stekfem import Steklov, domains, solve

STORED = Path(__file__).with_name("format_1")
RECORD = json.loads((STORED / "result.json").read_text())


def test_the_stored_mesh_gives_the_stored_eigenvalue():
    problem = Steklov(domains.read(STORED / "mesh.msh"), neumann="left")
    result = solve(problem, method="direct", degree=2, count=1, levels=1)
    assert result.history[0].cells == RECORD["history"][-1]["cells"]
    assert result.eigenvalues == pytest.approx(RECORD["eigenvalues"], rel=1e-12)


@pytest.mark.serial
def test_a_new_run_replaces_the_folder_and_keeps_every_key(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "results")
    run = cli("solve steklov", folder / "mesh.msh", "--neumann", "left", "--count", "1", "--output", folder)
    assert run.returncode == 0, run.stderr
    record = json.loads((folder / "result.json").read_text())
    assert record["errors"][0] < RECORD["errors"][0]
    assert abs(record["eigenvalues"][0] - RECORD["eigenvalues"][0]) <= RECORD["errors"][0]
    for new, old in (
        (record, RECORD),
        (record["settings"], RECORD["settings"]),
        (record["history"][0], RECORD["history"][0]),
    ):
        assert set(new) >= set(old)
