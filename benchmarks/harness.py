"""Run a contestant in a process of its own, check its answer, and print its figures."""

import json
import os
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ENVIRONMENTS = {"real": HERE.parent / ".venv-real", "complex": HERE.parent / ".venv"}
RELEASE = "3467d23"  # version 0.1.0
SCRATCH = tempfile.TemporaryDirectory()
REPEATS = 3


@cache
def release() -> str:
    """A folder for PYTHONPATH that holds the release."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "stekfem"], cwd=HERE.parent, stdout=subprocess.PIPE, check=True
    )
    subprocess.run(["tar", "-xC", SCRATCH.name], input=archive.stdout, check=True)
    return SCRATCH.name


def once(
    script: str, job: dict, build: str = "real", ranks: int = 1, limit: float | None = None, **variables: str
) -> dict:
    tools = ENVIRONMENTS[build] / "bin"
    launcher = [tools / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
    start = time.perf_counter()
    command = [*launcher, tools / "python", HERE / f"{script}.py", json.dumps(job)]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True, timeout=limit).stdout
    run = json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - start}
    return run | {"values": np.array(run["values"]) + 1j * np.array(run["imaginary"])}


def timed(script: str, job: dict, **options) -> dict:
    """The median run, after one that compiles the forms. A long run is not repeated."""
    if script == "peer_dolfinx" or script == "own" and ({"method", "bounds"} & set(job) or "PYTHONPATH" in options):
        once(script, job | ({"max_dofs": 3000} if "max_dofs" in job else {"levels": 2}), **options)
    first = once(script, job, **options)
    return median([first, *(once(script, job, **options) for _ in range((REPEATS - 1) * (first["seconds"] < 30)))])


def median(runs: list[dict]) -> dict:
    ordered = sorted(runs, key=lambda run: run["seconds"])
    return ordered[len(runs) // 2] | {"spread": ordered[-1]["seconds"] / ordered[0]["seconds"] - 1}


def own(job: dict, exact, accuracy: float = 5e-11, **options) -> dict:
    """`exact` is good to the relative `accuracy`."""
    run = timed("own", job, **options)
    errors = np.abs(run["values"][: len(exact)] - exact)
    require(np.all(errors <= np.array(run["errors"])[: len(exact)] + accuracy * np.abs(exact)), job)
    require("tol" not in job or run["converged"] and np.all(errors <= (job["tol"] + accuracy) * np.abs(exact)), job)
    return run


def require(holds: bool, job: object) -> None:
    if not holds:
        raise SystemExit(f"wrong answer for {job}")


def show(label: str, run: dict, exact: complex | None = None, **figures: float) -> None:
    if exact is not None:
        figures["error×N"] = abs(run["values"][0] / exact - 1) * run["dofs"]
    if run.get("spread"):
        figures["spread"] = run["spread"]
    extra = "".join(f"  {name.replace('_', ' ')} {value:.3g}" for name, value in figures.items())
    phases = " ".join(f"{name} {seconds:.2g}" for name, seconds in run.get("phases", {}).items())
    print(
        f"  {label:32}{run['seconds']:8.2f} s{run['dofs']:11,} unknowns{extra}" + f"  [{phases}]" * bool(phases),
        flush=True,
    )
