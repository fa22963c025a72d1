"""Time stekfem and its peers on the same jobs, each run in a process of its own, and check every answer.

python benchmarks/run.py [JOB ...] [--repeats N]
"""

import argparse

import adaptive
import graded
import harness
import large
import papers

JOBS = [*graded.JOBS, *adaptive.JOBS, *large.JOBS, *papers.JOBS]
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("jobs", nargs="*", metavar="JOB", choices=[job.__name__ for job in JOBS], help="%(choices)s")
parser.add_argument("--repeats", type=int, default=3)
flags = parser.parse_args()
harness.REPEATS = flags.repeats
for job in JOBS:
    if not flags.jobs or job.__name__ in flags.jobs:
        job()
