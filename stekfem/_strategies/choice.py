"""The one place that chooses a run's strategy."""

from dataclasses import replace

from stekfem._control.resources import Stopwatch
from stekfem._control.settings import Settings
from stekfem._meshes.domain import Domain
from stekfem._statements.statement import Statement
from stekfem._strategies.hp import Hp
from stekfem._strategies.papers import Papers
from stekfem._strategies.refining import Grading, Marking
from stekfem._strategies.strategy import Strategy


def choose(statement: Statement, settings: Settings, watch: Stopwatch) -> Strategy:
    given = statement.domain
    statement = replace(statement, domain=Domain(given, given.data, replace(given.outline, refiner=settings.refiner)))
    if settings.estimator == "hp":
        return Hp(statement, settings, watch)
    automatic = settings.method == "auto"
    if automatic and settings.theta is None and not settings.uniform:
        return Papers(statement, settings, Grading(statement, settings), watch)
    return Papers(statement, settings, Marking(statement, settings, aims=automatic, spare=1 + automatic), watch)
