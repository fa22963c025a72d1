"""The one place that chooses a run's strategy."""

from dataclasses import replace

from stekfem._control.resources import Stopwatch
from stekfem._control.settings import Settings
from stekfem._meshes.domain import Domain
from stekfem._statements.statement import Statement
from stekfem._strategies.papers import Papers
from stekfem._strategies.refining import Rule
from stekfem._strategies.strategy import Strategy


def choose(statement: Statement, settings: Settings, watch: Stopwatch) -> Strategy:
    given = statement.domain
    statement = replace(statement, domain=Domain(given, given.data, replace(given.outline, refiner=settings.refiner)))
    return Papers(statement, settings, Rule(statement, settings, aims=settings.method == "auto"), watch)
