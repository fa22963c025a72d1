"""solve → estimate → mark → refine"""

import logging
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from stekfem._algebra.matrices import is_out_of_memory, release
from stekfem._errors import Breakdown, OutOfMemory
from stekfem._estimates.assessment import matching
from stekfem._loop.level import Level, Row, record
from stekfem._loop.parts import choose_estimate, choose_method
from stekfem._loop.refining import plan
from stekfem._loop.resources import Memory, Stopwatch
from stekfem._loop.settings import Settings
from stekfem._loop.start import start
from stekfem._loop.stopping import REASONS, Progress, left_window
from stekfem._meshes.domain import total_cells
from stekfem._methods.method import Handover
from stekfem._problems.problem import Problem
from stekfem._problems.system import System
from stekfem._spaces.transfer import transfer

logger = logging.getLogger("stekfem")


def _meshes(problem: Problem, settings: Settings, watch: Stopwatch) -> Generator[tuple[Level, bool]]:
    """Each finished mesh, and whether it is the most accurate so far."""
    dimension, memory = problem._domain.topology.dim, Memory(problem._domain._outline.comm)
    begun = start(problem, settings, watch, memory)
    method, estimate = choose_method(settings, begun), choose_estimate(settings, begun)
    system, modes, goal, window, first_values = begun.system, begun.modes, begun.goal, begun.window, begun.modes.values
    element, target = system.space.element, system.pencil.target
    progress = Progress(settings, goal, rate=2 * (element.degree + 1 - problem._order // 2) / dimension)
    rows: tuple[Row, ...] = ()
    del begun
    while True:
        with watch("estimate"):
            assessment = estimate.assess(system, modes)
            lost = method.needs_transfer and left_window(modes.values, first_values, window).any()
            if lost or settings.drift:
                assessment = replace(assessment, errors=assessment.errors + 2 * np.abs(modes.values - first_values))
        stopped = progress.record(assessment, system.space.size)
        stopped = "lost-index" if lost and not settings.drift else stopped
        level = record(rows, system, assessment, goal, watch.lap(), stopped)
        yield level, progress.is_best()
        if stopped:
            return
        rows, space, shift, modes = level.rows, system.space, system.pencil.shift, assessment.modes
        del level, system  # the matrices make room for the refinement

        with watch("mark"):
            step = plan(space.domain, assessment, goal, settings, problem)
            if step.growth == 1:
                raise Breakdown("round-off in the coordinates allows no smaller cells")
            in_all = 1.0 if settings.levels or settings.max_dofs else progress.growth_needed()
            memory.require_growth(step.growth, in_all, dimension, total_cells(space.domain), element)
        with watch("refine"):
            domain, ancestry = step.apply()
        with watch("transfer"):
            handover = Handover(modes.values, assessment.errors, remaining=progress.remaining())
            fine = problem._space(domain, element)
            if method.needs_transfer and ancestry is not None:
                mapping = transfer(space, fine, ancestry)
                handover = replace(
                    handover, transfer=mapping, coefficients=mapping.coefficients @ space.expand(modes.vectors)
                )
            del space, step, ancestry, assessment, modes
        with watch("assemble"):
            system = System.assemble(problem, fine, shift, target)
        with watch("solve"):
            modes = method.advance(system, handover)
            system = system.with_shift(modes.shift)
            if target is not None:  # the order by distance may change, but each mode keeps its position
                modes = modes[matching(handover.values, modes.values)]


def run(problem: Problem, settings: Settings, watch: Stopwatch | None = None) -> Iterator[Level]:
    """Each finished mesh. The last has `stopped` set; after a breakdown or Ctrl-C it repeats an earlier one."""
    comm = problem._domain._outline.comm
    watch = watch or Stopwatch(comm)
    meshes = _meshes(problem, settings, watch)
    latest = best = None
    try:
        while latest is None or not latest.stopped:
            try:
                with watch.deferring_interrupts(), _one_thread_a_rank():
                    latest, is_best = next(meshes)
            except (Exception, KeyboardInterrupt) as error:
                reason = _reason(error, watch, comm)
                if reason is None or latest is None or best is None:
                    raise
                latest = replace(latest if reason == "interrupted" else best, stopped=reason)
            else:
                _log(comm, latest)
                best = latest if is_best or settings.tol is None else best
                if latest.stopped in ("round-off", "lost-index") and best is not None:
                    latest = replace(best, stopped=latest.stopped)
            if latest.stopped and comm.rank == 0 and falls_short(latest, settings):
                logger.warning(
                    "%s: %s", "the tolerance was not met" if settings.tol else "ended early", REASONS[latest.stopped]
                )
            with watch.paused():
                yield latest
    finally:
        meshes.close()
    release(comm)


def falls_short(level: Level, settings: Settings) -> bool:
    """Whether a run ended before it gave what was asked."""
    return level.stopped not in (("tolerance",) if settings.tol else ("levels", "max-dofs"))


def _reason(error: BaseException, watch: Stopwatch, comm: MPI.Comm) -> str | None:
    """Why an exception ends the run with a result, if it does."""
    # Ctrl-C also ends a running C compiler.
    if isinstance(error, KeyboardInterrupt) or watch.interrupted and isinstance(error, Exception):
        return "interrupted"
    if isinstance(error, Breakdown):
        return "memory" if isinstance(error, OutOfMemory) else "round-off"
    return "memory" if comm.size == 1 and is_out_of_memory(error) else None


def _one_thread_a_rank() -> AbstractContextManager:
    if MPI.COMM_WORLD.size == 1:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def _log(comm: MPI.Comm, level: Level) -> None:
    if comm.rank == 0:
        row = level.rows[-1]
        logger.info(
            "mesh %2d: %9s unknowns, largest error %.1e, %6.2f s",
            len(level.rows),
            f"{row.dofs:,}",
            row.errors[row.wanted].max(),
            row.seconds,
        )
