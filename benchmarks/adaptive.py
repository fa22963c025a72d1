"""`auto` against adaptive NGSolve."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from cases import STEKLOV
from harness import ENVIRONMENTS, once, own, require, show, timed


def best_ngsolve(job: dict) -> tuple[dict, dict]:
    """Improve one setting at a time, giving up on a run that is already slower than the best."""
    many = len(job["exact"]) > 10
    setting, best = {"degree": 6 if many else 5, "theta": 0.9, "weight": 1, "size": 0.25 if many else 0.5}, None
    for name, choices in {"weight": (1, 0), "theta": (0.7, 0.99), "degree": (5, 7) if many else (4, 6)}.items():
        for trial in [setting | {name: choice} for choice in choices]:
            try:
                run = once("peer_ngsolve", job | trial, limit=best and best["process"])
            except subprocess.TimeoutExpired:
                continue
            if best is None or run["seconds"] < best["seconds"]:
                setting, best = trial, run
    return setting, timed("peer_ngsolve", job | setting)


def against_ngsolve(name: str, count: int, tol: float) -> None:
    job = {"domain": name, "count": count, "tol": tol}
    known = count == 6 and name in STEKLOV
    # Otherwise NGSolve checks the answer, by converging to it.
    exact = STEKLOV[name] if known else once("own", job | {"tol": tol / 30})["values"].real.tolist()
    setting, peer = best_ngsolve(job | {"exact": exact})
    require(np.allclose(peer["values"], exact, rtol=tol, atol=0), setting)
    print(f"{name}, {count} eigenvalues to {tol:g}; NGSolve at {setting}")
    show("NGSolve", peer, whole_process=peer["process"])
    for build in ENVIRONMENTS:
        run = own(job, exact, build=build)
        show(f"auto, {build}", run, whole_process=run["process"], ratio=peer["seconds"] / run["seconds"])


def headline() -> None:
    against_ngsolve("l_shape", 6, 1e-10)


def polygons() -> None:
    for name in ("slit", "arrow", "crown"):
        against_ngsolve(name, 6, 1e-9)


def fifty() -> None:
    against_ngsolve("l_shape", 50, 1e-8)


def first_run() -> None:
    print("the headline job with nothing compiled")
    with tempfile.TemporaryDirectory() as cache:
        run = once("own", {"domain": "l_shape", "tol": 1e-10}, XDG_CACHE_HOME=cache)
        require(np.allclose(run["values"], STEKLOV["l_shape"], rtol=1e-10, atol=0), "first run")
        show("auto, real", run, whole_process=run["process"], forms_compiled=len(list(Path(cache).rglob("*.so"))))


JOBS = [headline, polygons, fifty, first_run]
