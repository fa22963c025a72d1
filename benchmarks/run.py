"""Time stekfem and its peers on the same jobs, each run in a process of its own, and check every answer.

python benchmarks/run.py [JOB ...] [--repeats N]
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import PLATE, SCATTERING, STEKLOV

HERE = Path(__file__).parent
ENVIRONMENTS = {"real": HERE.parent / ".venv-real", "complex": HERE.parent / ".venv"}
LINEAR = {"domain": "l_shape", "size": 1 / 32, "index": 2}
SECOND = STEKLOV["l_shape"][1]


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
    """The median run, after one that compiles the forms. A run of minutes is not repeated."""
    if script in ("own", "peer_dolfinx"):
        once(script, job | ({"max_dofs": 3000} if "max_dofs" in job else {}), **options)
    first = once(script, job, **options)
    return median([first, *(once(script, job, **options) for _ in range((REPEATS - 1) * (first["seconds"] < 100)))])


def median(runs: list[dict]) -> dict:
    ordered = sorted(runs, key=lambda run: run["seconds"])
    return ordered[len(runs) // 2] | {"spread": ordered[-1]["seconds"] / ordered[0]["seconds"] - 1}


def own(job: dict, exact, **options) -> dict:
    run = timed("own", job, **options)
    errors = np.abs(run["values"][: len(exact)] - exact)
    require(np.all(errors <= np.array(run["errors"])[: len(exact)] + 5e-11 * np.abs(exact)), job)
    require("tol" not in job or run["converged"] and np.all(errors <= job["tol"] * np.abs(exact)), job)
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


def linear() -> None:
    print("P1, second eigenvalue of l_shape, to 800,000 unknowns")
    limit = {"max_dofs": 800_000}
    setting = {
        "domain": "l_shape",
        "exact": STEKLOV["l_shape"][:2],
        "first": 1,
        "degree": 1,
        "size": 1 / 32,
        "theta": 0.5,
    }
    peers = {"script": timed("peer_dolfinx", limit), "NGSolve": timed("peer_ngsolve", setting | limit)}
    for label, peer in peers.items():
        require(abs(peer["values"][0] - SECOND) < 1e-5, label)
        show(label, peer, SECOND)
    for method, build in (("shifted", "real"), ("multilevel", "real"), ("shifted", "complex")):
        run = own(LINEAR | limit | {"method": method}, [SECOND], build=build)
        show(
            f"{method}, {build}",
            run,
            SECOND,
            **{f"ratio_to_{k}": peer["seconds"] / run["seconds"] for k, peer in peers.items()},
        )


def growth() -> None:
    print("the same job to 2,000,000 unknowns")
    run = own(LINEAR | {"method": "shifted", "max_dofs": 2_000_000}, [SECOND])
    dofs, seconds, *_ = next(step for step in run["steps"] if step[0] >= 200_000)
    rise = run["steps"][-1][1] / run["dofs"] / (seconds / dofs)
    show("shifted", run, SECOND, time_per_unknown_rises_by=rise, bytes_per_unknown=run["bytes"] / run["dofs"])


def on_ranks(job: dict, exact: float, ranks: int, alone: dict | None = None) -> dict:
    run = own(job | {"method": "shifted"}, [exact], ranks=ranks)
    figures = {"ratio": alone["seconds"] / alone["dofs"] / (run["seconds"] / run["dofs"])} if alone else {}
    figures |= {
        "iterations": run["steps"][-1][2],
        "worst_imbalance": max(step[3] for step in run["steps"]),
        "bytes_per_own_unknown": run["growth"] * ranks / run["dofs"],
    }
    show(f"{job['domain']}, {ranks} rank(s)", run, exact, **figures)
    return run


def two_ranks() -> None:
    print("the same job on two ranks")
    for name in ("l_shape", "slit"):
        job, exact = LINEAR | {"domain": name, "max_dofs": 800_000}, STEKLOV[name][1]
        on_ranks(job, exact, 2, alone=on_ranks(job, exact, 1))


def oversubscribed() -> None:
    print("about 100,000 unknowns a rank; with more ranks than cores the times mean nothing")
    for ranks in (1, 2, 4, 8):
        on_ranks(LINEAR | {"max_dofs": 85_000 * ranks}, SECOND, ranks)


def against_direct(job: dict, method: str, exact, **options) -> None:
    direct = own(job | {"method": "direct"}, exact, **options) if exact else timed("own", job | {"method": "direct"})
    run = own(job | {"method": method}, exact or direct["values"], **options)
    show("direct", direct, peak_GB=direct["bytes"] / 1e9)
    show(
        method,
        run,
        ratio=direct["seconds"] / direct["dofs"] / (run["seconds"] / run["dofs"]),
        peak_GB=run["bytes"] / 1e9,
        estimator_share=run["phases"]["estimate"] / run["seconds"],
    )


def fichera() -> None:
    print("fichera, P1, first eigenvalue, to 500,000 unknowns")
    against_direct({"domain": "fichera", "size": 1 / 8, "count": 1, "max_dofs": 500_000}, "multilevel", None)


def scattering() -> None:
    job = {
        "problem": "Scattering",
        "domain": "big_l_shape",
        "size": 1 / 8,
        "refraction": "1+1j",
        "count": 5,
        "theta": 0.3,
    }
    for estimator, dofs in (("residual", 200_000), ("flux", 20_000)):
        print(f"scattering, example 2, {estimator} estimator, to {dofs:,} unknowns")
        against_direct(job | {"estimator": estimator, "max_dofs": dofs}, "cascadic", SCATTERING, build="complex")


def morley() -> None:
    print("Morley on l_shape to 200,000 unknowns")
    limit, exact = {"max_dofs": 200_000}, PLATE["l_shape"]
    peer = timed("peer_skfem", limit)
    require(abs(peer["values"][0] / exact - 1) < 2e-3, "scikit-fem")
    show("scikit-fem", peer, exact)
    for method in ("direct", "shifted"):
        run = own(
            {"problem": "Plate", "domain": "l_shape", "size": 1 / 32, "count": 1, "method": method} | limit, [exact]
        )
        show(method, run, exact, ratio=peer["seconds"] / peer["dofs"] / (run["seconds"] / run["dofs"]))


def bounds() -> None:
    print("enclosures: six Steklov eigenvalues to 1e-8, the plate's first to 1e-3")
    for name in PLATE:
        for job, exact in (
            ({"tol": 1e-8}, STEKLOV[name]),
            ({"problem": "Plate", "count": 1, "tol": 1e-3}, [PLATE[name]]),
        ):
            run = own(job | {"domain": name, "bounds": True}, exact)
            lower, upper = np.transpose(run["bounds"])
            require(
                np.all(lower <= np.multiply(exact, 1 + 5e-11)) and np.all(np.multiply(exact, 1 - 5e-11) <= upper), job
            )
            show(f"{job.get('problem', 'Steklov')}, {name}", run)


def first_run() -> None:
    print("the headline job with nothing compiled")
    with tempfile.TemporaryDirectory() as cache:
        run = once("own", {"domain": "l_shape", "tol": 1e-10}, XDG_CACHE_HOME=cache)
        require(np.allclose(run["values"], STEKLOV["l_shape"], rtol=1e-10, atol=0), "first run")
        show("auto, real", run, whole_process=run["process"], forms_compiled=len(list(Path(cache).rglob("*.so"))))


JOBS = [
    headline,
    polygons,
    fifty,
    first_run,
    bounds,
    linear,
    growth,
    two_ranks,
    oversubscribed,
    fichera,
    scattering,
    morley,
]
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("jobs", nargs="*", metavar="JOB", choices=[job.__name__ for job in JOBS], help="%(choices)s")
parser.add_argument("--repeats", type=int, default=3)
flags = parser.parse_args()
REPEATS = flags.repeats
for job in JOBS:
    if not flags.jobs or job.__name__ in flags.jobs:
        job()
