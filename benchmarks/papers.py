"""The papers' methods and the enclosures."""

import numpy as np
from cases import PLATE, SCATTERING, STEKLOV
from harness import own, release, require, show, timed

ARRAYS = {"refiner": "arrays"}
LINEAR = {"domain": "l_shape", "size": 1 / 32, "index": 2} | ARRAYS
SECOND = STEKLOV["l_shape"][1]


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
    job = job | ARRAYS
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
            {"problem": "Plate", "domain": "l_shape", "size": 1 / 32, "count": 1, "method": method} | ARRAYS | limit,
            [exact],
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


def refiners() -> None:
    for job, exact in (
        ({"domain": "l_shape", "size": 1 / 32, "index": 2, "method": "shifted", "max_dofs": 800_000}, SECOND),
        (
            {
                "problem": "Plate",
                "domain": "l_shape",
                "size": 1 / 32,
                "count": 1,
                "method": "shifted",
                "max_dofs": 100_000,
            },
            PLATE["l_shape"],
        ),
    ):
        print(
            f"{job.get('problem', 'Steklov')}, shifted, to {job['max_dofs']:,} unknowns, per unknown over the release"
        )
        released = own(job, [exact], PYTHONPATH=release())
        show("the release", released)
        for refiner in ("arrays", "dolfinx"):
            run = own(job | {"refiner": refiner}, [exact])
            show(refiner, run, ratio=run["seconds"] / run["dofs"] / (released["seconds"] / released["dofs"]))


JOBS = [bounds, linear, refiners, growth, two_ranks, oversubscribed, fichera, scattering, morley]
