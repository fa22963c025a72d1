"""`auto` against the fastest way to use other tools, against the release, and on hard problems."""

import numpy as np
from cases import BLOCKS, FICHERA, NOTCHES, POLYGONS, STEKLOV
from harness import SCRATCH, once, own, release, require, show, timed

# A tolerance, and the degree and layers that the yardstick takes for it.
SETTINGS_IN_SOLIDS = (1e-5, 5, 4), (1e-6, 6, 5)


def against(label: str, peer: dict, job: dict, exact, accuracy: float) -> None:
    require(np.allclose(peer["values"][: len(exact)], exact, rtol=job["tol"] + accuracy, atol=job["tol"]), label)
    run = own(job, exact, accuracy)
    print(f"{job}")
    show(label, peer, peak_GB=peer["bytes"] / 1e9)
    show("auto", run, peak_GB=run["bytes"] / 1e9, time_over_its=run["seconds"] / peer["seconds"])


def graded_in_advance(job: dict, exact, accuracy: float, **setting) -> None:
    peer = timed("peer_graded", {"domain": job["domain"]} | setting)
    against(f"NGSolve, degree {setting['degree']}, {setting['layers']} layers", peer, job, exact, accuracy)


def graded() -> None:
    graded_in_advance({"domain": "l_shape", "tol": 1e-10}, STEKLOV["l_shape"], 5e-11, degree=10, layers=12, ratio=0.25)
    for tol, degree, layers in SETTINGS_IN_SOLIDS:
        graded_in_advance({"domain": "fichera", "tol": tol}, FICHERA, 1e-7, degree=degree, layers=layers, ratio=0.2)


def graded_others() -> None:
    """Other polygons, notched cubes that stekfem gets turned, and solids of a few boxes."""
    for name in set(POLYGONS) - {"l_shape"}:
        exact = once("own", {"domain": name, "tol": 1e-10})["values"].real
        graded_in_advance({"domain": name, "tol": 1e-8}, exact, 1e-10, degree=10, layers=12, ratio=0.25)
    for name in (*NOTCHES, *BLOCKS):
        exact = once("own", {"domain": name, "tol": 3e-7})["values"].real
        for tol, degree, layers in SETTINGS_IN_SOLIDS:
            graded_in_advance({"domain": name, "tol": tol}, exact, 3e-7, degree=degree, layers=layers, ratio=0.2)


def graded_on_its_mesh() -> None:
    """The solids, which stekfem gets as the unstructured mesh that the yardstick starts from."""
    from shapes import write_coarsest_mesh

    for name in ("notch", *BLOCKS):
        write_coarsest_mesh(name, path := f"{SCRATCH.name}/{name}.vtu")
        exact = once("own", {"domain": name, "tol": 3e-7})["values"].real
        for tol, degree, layers in SETTINGS_IN_SOLIDS:
            peer = timed("peer_graded", {"domain": name, "degree": degree, "layers": layers, "ratio": 0.2})
            against("NGSolve", peer, {"domain": "read", "shape": [path], "tol": tol}, exact, 3e-7)


def seven_digits() -> None:
    run = own({"domain": "fichera", "tol": 1e-7}, FICHERA, 1e-7)
    show("fichera to 1e-7", run, peak_GB=run["bytes"] / 1e9)


def many_modes() -> None:
    shape = {"axes": [2, 1], "count": 100}
    exact = once("peer_layers", shape | {"points": 400})["values"].real * (np.arange(100) > 0)
    job = {"domain": "ellipse", "shape": [2, 1], "equation": {"reaction": 0}, "count": 100, "tol": 1e-8}
    against("boundary integrals, 200 points", timed("peer_layers", shape | {"points": 200}), job, exact, 1e-12)


def released() -> None:
    ball = {"domain": "ball", "equation": {"reaction": 0}, "count": 49, "tol": 1e-3}
    for job, exact, accuracy in (
        (ball, np.repeat(range(7), range(1, 15, 2)), 0),
        ({"problem": "Plate", "domain": "l_shape", "tol": 1e-9}, [6703.6046856], 1e-10),
        ({"problem": "Plate", "domain": "l_prism", "count": 1, "tol": 1e-3}, [8346.5], 6e-5),
    ):
        against("the release", timed("own", job, PYTHONPATH=release()), job, exact, accuracy)


def hard() -> None:
    print("thin layers and high frequencies")
    strong, waves = {"reaction": 1e6}, {"wavenumber": 20, "refraction": 4}
    absorbed = np.repeat([-27.780152392 + 27.759830919j, -27.064228981 + 28.494108042j], 2)
    for label, job, exact, build in (
        (
            "disc, c = 1e6",
            {"domain": "disc", "equation": strong, "tol": 1e-2},
            [999.4998748748, 999.5003753755],
            "real",
        ),
        ("square, c = 1e6", {"domain": "square", "equation": strong, "tol": 1e-4}, [707.1067811865] * 4, "real"),
        (
            "disc, k = 20, n = 4",
            {"problem": "Scattering", "domain": "disc", "equation": waves, "tol": 1e-8},
            [-1.3379844158] * 2,
            "real",
        ),
        (
            "disc, k = 20, n = 4+4i",
            {
                "problem": "Scattering",
                "domain": "disc",
                "equation": {"wavenumber": 20},
                "refraction": "4+4j",
                "tol": 1e-8,
            },
            absorbed,
            "complex",
        ),
        (
            "supported 12-gon",
            {"problem": "Plate", "domain": "dodecagon", "equation": {"simply_supported": "all"}, "tol": 1e-6},
            [36.88237183385, 237.6836349694],
            "real",
        ),
    ):
        show(label, own(job, exact, 1e-8, build=build))


JOBS = [graded, graded_others, graded_on_its_mesh, seven_digits, many_modes, released, hard]
