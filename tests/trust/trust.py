"""Solve seeded random problems, and count how often the error bars fail. `make trust` runs this.

python tests/trust/trust.py [--first SEED] [--problems N] [--workers N] [--kind NAME] [--verbose]
"""

import argparse
import logging
import multiprocessing
import sys
import time
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from mpi4py import MPI  # noqa: F401

import numpy as np
from kinds import KINDS

from stekfem import Plate, solve


@dataclass
class Outcome:
    """`ratios` are of bar to true error, where that is above round-off and above the reference's own."""

    seed: int
    kind: str
    stopped: str
    falsely_converged: bool
    too_small: int
    ratios: np.ndarray
    seconds: float


def outcome(seed):
    logging.getLogger("stekfem").setLevel(logging.ERROR)
    kind = KINDS[seed % len(KINDS)]
    case, begun = kind(np.random.default_rng(seed)), time.process_time()
    result = solve(case.problem, count=case.count, tol=case.tol, **case.options)
    exact, accuracy = case.exact, np.broadcast_to(case.accuracy, case.exact.shape)
    positions = np.arange(case.count)
    if "target" in case.options:  # values at the same distance from it may come in either order
        distances = np.abs(exact - case.options["target"])
        tied = np.abs(distances - distances[positions, None]) <= 2 * result.errors[:, None]
        positions = np.where(tied, np.abs(exact - result.eigenvalues[:, None]), np.inf).argmin(axis=1)
    scales = np.where(exact == 0, np.abs(exact[exact != 0]).min(), np.abs(exact))[positions]
    true, slack = np.abs(result.eigenvalues - exact[positions]), accuracy[positions] + 4e-15 * scales
    telling = true > 3 * slack + (1e-10 if isinstance(case.problem, Plate) else 1e-12) * scales
    return Outcome(
        seed,
        kind.__name__,
        result.stopped,
        result.converged and bool(np.any(true > case.tol * scales + slack)),
        int(np.sum(true > result.errors + slack)),
        result.errors[telling] / true[telling],
        time.process_time() - begun,
    )


def summary(name, outcomes):
    ratios = np.concatenate([each.ratios for each in outcomes])
    spread = "".join(f"{x:8.3g}" for x in np.percentile(ratios, [0, 50, 90])) if len(ratios) else " " * 24
    counts = [sum(each.stopped != "tolerance" for each in outcomes), sum(each.falsely_converged for each in outcomes)]
    counts.append(sum(each.too_small for each in outcomes))
    sharp = np.mean(ratios <= 10) if len(ratios) else 1
    return f"{name:24}{''.join(f'{n:8}' for n in (len(outcomes), *counts, len(ratios)))}{spread}{sharp:8.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("first", 0), ("problems", 1000), ("workers", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--kind")
    parser.add_argument("--verbose", action="store_true")
    flags = parser.parse_args()
    seeds = range(flags.first, flags.first + flags.problems)
    seeds, outcomes = [seed for seed in seeds if flags.kind in (None, KINDS[seed % len(KINDS)].__name__)], []
    with multiprocessing.get_context("spawn").Pool(flags.workers) as pool:
        for each in pool.imap_unordered(outcome, seeds):
            outcomes.append(each)
            if flags.verbose or each.falsely_converged or each.too_small:
                print(each, flush=True)
        pool.close()
        pool.join()
    print(" " * 24 + "".join(f"{title:>8}" for title in "runs short false small bars least median 90% ≤10×".split()))
    for name in sorted({each.kind for each in outcomes}):
        print(summary(name, [each for each in outcomes if each.kind == name]))
    print(summary("all", outcomes))
    sharp = np.mean(np.concatenate([each.ratios for each in outcomes]) <= 10)
    return int(sharp < 0.9 or any(each.falsely_converged or each.too_small for each in outcomes))


if __name__ == "__main__":
    sys.exit(main())
