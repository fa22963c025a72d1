"""The modes of a finished mesh, for a problem that derives further quantities from them."""

import weakref
from collections import deque
from functools import partial

import numpy as np

from stekfem._control.settings import Settings, complete
from stekfem._loop.level import Level
from stekfem._loop.loop import logger, run
from stekfem._statements.quantities import Spectrum
from stekfem._statements.statement import Statement

_ROUGH = {2: 1e-4, 3: 1e-2}  # tolerance of the solve that finds the neighbours; only their distance matters
_surveys: dict[tuple[int, int, int], tuple[float, float]] = {}  # `adapt` asks again on every mesh


def spectrum_of(statement: Statement, settings: Settings, level: Level) -> Spectrum:
    """Collective."""
    row = level.rows[-1]
    count = len(row.values)
    before = settings.last + statement.unreported - 1 - int(row.wanted[-1])
    fields, neighbours = level.eigenfunctions(np.arange(count)), partial(_neighbours, statement, before, before + count)
    return Spectrum(level.domain, row.values, row.errors, fields, row.wanted, before == 0, neighbours)


def _neighbours(statement: Statement, start: int, stop: int) -> tuple[float, float]:
    """Limits of the eigenvalues before and after those from `start` to `stop`."""
    if (key := (id(statement), start, stop)) not in _surveys:
        options = {"count": stop + 1 - statement.unreported, "tol": _ROUGH[statement.domain.topology.dim]}
        logger.addFilter(silence := lambda _: False)  # these meshes are none of the user's
        try:
            row = deque(run(statement, complete(options, statement)), maxlen=1)[0].rows[-1]
        finally:
            logger.removeFilter(silence)
        below = row.values[start - 1] + row.errors[start - 1] if start else -np.inf
        _surveys[key] = float(below), float(row.values[stop] - row.errors[stop])
        weakref.finalize(statement, _surveys.pop, key)
    return _surveys[key]
