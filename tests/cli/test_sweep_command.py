"""`stekfem sweep`"""

import json
import signal
import subprocess
import time

import numpy as np
import pytest
from checks import cli, command

from stekfem import InputError, Plate, Steklov, domains
from stekfem._cli.varying import Varied, parse_vary
from stekfem._problems import plate, steklov

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(
    "word, name, values",
    [
        ("fill=0.1:0.4:4", "fill", [0.1, 0.2, 0.3, 0.4]),
        ("reaction=1,2, 1/2", "reaction", [1, 2, 0.5]),
        ("refraction=core=1:1+2i:3", "refraction=core", [1, 1 + 1j, 1 + 2j]),
        ("stress.NX=0.3:-0.1:5", "stress.NX", [0.3, 0.2, 0.1, 0, -0.1]),
    ],
)
def test_values(word, name, values):
    found = parse_vary([word])
    assert found == (name, pytest.approx(values, rel=1e-14, abs=0))


@pytest.mark.parametrize(
    "words", [None, ["c"], ["c="], ["c=1:2"], ["c=1:2:1"], ["c=1:2:1e9"], ["c=1,x"], ["c=nan"], ["c=1"] * 2]
)
def test_bad_values(words):
    with pytest.raises(InputError, match="--vary"):
        parse_vary(words)


def arguments_at(name, problem, **given):
    mesh = domains.outline([(0, 0), (1, 0), (0, 1)], regions={"core": [(0.1, 0.1), (0.4, 0.1), (0.1, 0.4)]})
    return Varied.named(name, (plate if problem is Plate else steklov).FLAGS, given).setter(problem, mesh, given)(7)


@pytest.mark.parametrize(
    "name, problem, given, expected",
    [
        ("reaction", Steklov, {"weight": 2}, {"weight": 2, "reaction": 7}),
        ("reaction.core", Steklov, {}, {"reaction": {"core": 7, "rest": 1}}),
        ("reaction=core", Steklov, {"reaction": 3}, {"reaction": {"core": 7, "rest": 3}}),
        ("reaction[core]", Steklov, {"reaction": {"rest": 3}}, {"reaction": {"core": 7, "rest": 3}}),
        ("core", Steklov, {"weight": {"core": 1, "rest": 3}}, {"weight": {"core": 7, "rest": 3}}),
        ("NY", Plate, {"stress": (1, 2, 3)}, {"stress": (1, 7, 3)}),
        ("rigidity.D16", Plate, {"rigidity": (1, 2, 3, 4)}, {"rigidity": (1, 2, 3, 4, 7, 0)}),
    ],
)
def test_names(name, problem, given, expected):
    assert arguments_at(name, problem, **given) == expected


@pytest.mark.parametrize(
    "name, problem, given, message",
    [
        ("dirichlet", Steklov, {}, "vary one of reaction, diffusion, weight"),
        ("reaction", Steklov, {"reaction": 1}, "both given and varied"),
        ("reaction.shell", Steklov, {}, "unknown region"),
        ("poisson.core", Plate, {}, "one number for the whole domain"),
        ("stress", Plate, {}, "such as stress.NX"),
        ("thickness.core", Plate, {}, "in every region"),
    ],
)
def test_bad_names(name, problem, given, message):
    with pytest.raises(InputError, match=message):
        arguments_at(name, problem, **given)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_json(ranks):
    run = cli("sweep steklov disc --reaction 0 --vary weight=1,-1,2,4 --count 3 --json", ranks=ranks)
    record = json.loads(run.stdout)
    assert run.returncode == 3 and (record["parameter"], record["values"]) == ("weight", [1, -1, 2, 4])
    assert record["results"][1]["stopped"] == "failed"
    for weight, result in zip(record["values"], record["results"], strict=True):
        if weight > 0:
            np.testing.assert_allclose(result["eigenvalues"], np.array([0, 1, 1]) / weight, rtol=1e-8)
            assert result["settings"]["ranks"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes(tmp_path, blow):
    words = [*"sweep steklov square --vary reaction=1:2:20 --count 2 --tol 1e-5 --output".split(), tmp_path]
    with subprocess.Popen(
        command("-m", "stekfem", *words), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as first:
        while first.poll() is None and not (tmp_path / "sweep.json").exists():
            time.sleep(0.01)
        first.send_signal(blow)
    assert first.returncode == (3 if blow == signal.SIGINT else -blow)
    kept = json.loads((tmp_path / "sweep.json").read_text())["results"]
    run = cli("", *words)
    results = json.loads((tmp_path / "sweep.json").read_text())["results"]
    assert run.returncode == 0 and "20 points; each met the tolerance" in run.stdout
    assert results[0] == kept[0] and not kept[-1]["converged"] and results[-1]["converged"]
