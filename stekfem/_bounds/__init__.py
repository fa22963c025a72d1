"""Guaranteed enclosures: theorems in exact arithmetic, evaluated in floating point. docs/bounds.md derives them."""

from stekfem._bounds.plate import PlateEnclosure
from stekfem._bounds.steklov import SteklovEnclosure
from stekfem._errors import InputError
from stekfem._estimates.assessment import Estimate, Goal
from stekfem._problems.kirchhoff import PlateStatement
from stekfem._problems.plate_corners import CLAMPED
from stekfem._problems.second_order import STEKLOV
from stekfem._problems.steklov import SteklovStatement
from stekfem._statements.statement import Statement


def check_hypotheses(statement: Statement) -> None:
    """Refuse by name whatever the theorems do not cover."""
    if isinstance(statement, SteklovStatement):
        uncovered = {
            "Dirichlet or Neumann parts": statement.conditions != {STEKLOV},
            "a reaction that varies": statement.reaction.number is None,
            "a diffusion or weight other than 1": statement.diffusion.number != 1 or statement.weight.number != 1,
        }
    elif isinstance(statement, PlateStatement):
        uncovered = {
            "plates in 3D": statement.domain.topology.dim == 3,
            "simply supported or free edges": statement.conditions != {CLAMPED},
            "buckling": statement.buckling,
            "a plate with a rigidity": statement.rigidity is not None,
            "a plate under a stress": statement.stress is not None,
            "a plate with pins": statement.domain.data.pins is not None,
            "a thickness, young or density that varies": not statement.uniform,
        }
    elif statement.tank is not None:
        uncovered = {"sloshing": True}
    else:
        uncovered = {"scattering" if statement.by_distance else "a problem given by its forms": True}
    uncovered["curved domains"] = statement.domain.outline.shape is not None
    uncovered["supports inside the domain"] = bool(statement.inside)
    for case, arises in uncovered.items():
        if arises:
            raise InputError(f"there is no proof of bounds for {case}; without bounds you get estimated errors")


def enclosure(statement: Statement, goal: Goal) -> Estimate:
    return (
        SteklovEnclosure(statement, goal)
        if isinstance(statement, SteklovStatement)
        else PlateEnclosure(statement, goal)
    )
