"""The two entry points of the library."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import TypedDict, Unpack

from stekfem._bounds import check_hypotheses
from stekfem._control.settings import Settings, complete
from stekfem._loop.loop import run
from stekfem._result import Result
from stekfem._statements.statement import Problem, Statement, statement_of


class Options(TypedDict, total=False):
    count: int | None
    index: int | None
    tol: float | None
    target: complex | None
    method: str
    element: str | None
    degree: int | None
    estimator: str | None
    flux_order: int | None
    theta: float | None
    uniform: bool
    levels: int | None
    max_dofs: int | None
    freeze_after: int | None
    drift: bool
    smoother: str | None
    grading_bound: float | None
    grading_exponent: float | None
    bounds: bool
    refiner: str


def solve(problem: Problem, **options: Unpack[Options]) -> Result:
    """Find eigenvalues to a tolerance, each with an error bar. Collective on the problem's mesh.

    If the tolerance cannot be met, or on Ctrl-C, the best result comes back with `converged` false and a warning
    is logged.

    Args:
        problem: A `Steklov`, `Scattering`, `Plate`, `Sloshing` or `Eigenproblem`.
        count: The first so many eigenvalues, repeated by multiplicity. Default 6.
        index: Only this one instead, counted from 1.
        tol: The relative error asked of each. A zero eigenvalue is measured against the first nonzero one.
            Without `tol`, `levels` and `max_dofs` it is one that the method meets in seconds.
        target: For scattering, eigenvalues are ordered by their distance from it. Default 0.
        method: "auto", "direct", "inverse", "shifted", "fixed-shift", "multilevel" or "cascadic".
        element: For plates, "morley" or "c0ip". A named method defaults to its paper's element.
        degree: Of the element.
        estimator: "hierarchical", "residual" or "flux".
        flux_order: The Raviart–Thomas order of the flux estimator, from 0. Default: the element's degree.
        theta: The Dörfler fraction. Default 0.5 for a named method.
        uniform: Refine every cell.
        levels: Stop after so many meshes.
        max_dofs: Stop on the first mesh with so many unknowns or more.
        freeze_after: For "fixed-shift", the mesh, counted from 0, whose eigenvalues stay the shifts. Default 0.
        drift: For "inverse", leave the lower modes out, so that the iteration drifts to the first eigenvalue.
        smoother: For "cascadic": "cg", "jacobi" or "ssor".
        grading_bound: Refine uniformly whenever h / h_min^α is at least this.
        grading_exponent: That α. Default 0.5.
        bounds: Give guaranteed enclosures, and apply `tol` to their width.
        refiner: "dolfinx", or "arrays", which makes the same meshes sooner in a large run of a named method.

    Raises:
        InputError: An option is out of range or does not fit the problem.
    """
    statement = statement_of(problem)
    settings = checked(statement, options)
    return Result(statement, settings, deque(run(statement, settings), maxlen=1)[0])


def adapt(problem: Problem, **options: Unpack[Options]) -> Iterator[Result]:
    """The loop of `solve`, with the same options, giving the result of each mesh. All ranks must leave it together.

    The last result has `stopped` set. If the run could not go on, it repeats the best mesh.
    """
    statement = statement_of(problem)
    settings = checked(statement, options)
    return (Result(statement, settings, level) for level in run(statement, settings))


def checked(statement: Statement, options: Mapping[str, object]) -> Settings:
    if options.get("bounds"):
        check_hypotheses(statement)
    return complete(options, statement)
