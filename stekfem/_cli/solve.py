"""`stekfem solve`"""

import logging
import os
import sys
import time
from dataclasses import replace

from mpi4py import MPI

from dolfinx.mesh import Mesh

from stekfem import domains
from stekfem._api import checked
from stekfem._cli.arguments import DOMAINS, problem_files
from stekfem._control.resources import Stopwatch
from stekfem._errors import InputError
from stekfem._loop.loop import falls_short, run
from stekfem._output import record, table
from stekfem._output.folder import Folder
from stekfem._result import report_of
from stekfem._statements.statement import statement_of


def _domain(name: str, size: float | None, reading: dict) -> Mesh:
    if name in DOMAINS:
        if reading:
            raise InputError(f"--{next(iter(reading))} applies only to a file, and '{name}' is a built-in domain")
        return getattr(domains, name.replace("-", "_"))(size)
    if not MPI.COMM_WORLD.bcast(os.path.lexists(name)) and not {".", os.sep} & set(name):
        raise InputError(f"unknown domain '{name}'; give a mesh file, a polygon file or one of {', '.join(DOMAINS)}")
    return domains.read(name, size, **reading)


def solve(given: dict) -> int:
    """Returns the exit code."""
    comm, begun = MPI.COMM_WORLD, time.perf_counter()
    kind, name, size = given.pop("problem"), given.pop("domain"), given.pop("size", None)
    as_json, output = given.pop("json", False), given.pop("output", None)
    reading = {flag: given.pop(flag) for flag in ("scale", "glue") if flag in given}
    file = problem_files()[kind]
    arguments = {flag.name: given.pop(flag.name) for flag in file.FLAGS if flag.name in given}
    statement = statement_of(getattr(file, kind.capitalize())(_domain(name, size, reading), **arguments))
    statement = replace(statement, parameters={**statement.parameters, "domain": name, "size": size, **reading})
    settings = checked(statement, given)
    folder = None if output is None else Folder(output, comm)

    logger = logging.getLogger("stekfem")
    logger.addHandler(logging.StreamHandler(sys.stderr))
    logger.setLevel(logging.INFO)
    logger.propagate = False
    if comm.rank == 0:
        print(f"{statement.equation} on {name}", file=sys.stderr if as_json else sys.stdout, flush=True)

    watch, unsaved = Stopwatch(comm, begun), None
    with watch.deferring_interrupts():
        for level in run(statement, settings, watch):
            if folder is not None and not level.stopped:
                try:
                    folder.write_data(report_of(statement, settings, level))
                except InputError as error:  # the numbers are still worth printing
                    folder, unsaved = None, error
            last = level if level.stopped else None
            del level  # or it would keep its mesh while the next two are built
        assert last is not None
        report = report_of(statement, settings, last)
        if comm.rank == 0:
            print(record.as_json(report) if as_json else table.as_text(report), flush=True)
        if folder is not None:
            folder.write_data(report)
    if unsaved is not None:
        raise unsaved
    if folder is not None and report.stopped != "interrupted":
        folder.write_pictures(report)
    return 3 if falls_short(last, settings) else 0
