"""The first eigenpairs of a pencil, by SLEPc's shift-and-invert Krylov–Schur method."""

from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from stekfem._algebra.factors import (
    PREFIX,
    Singular,
    check_factorised,
    default_options,
    factor_options,
    with_enough_workspace,
)
from stekfem._algebra.indefinite import positive_eigenpairs, positive_eigenvalues
from stekfem._algebra.matrices import COMPLEX_BUILD, gram, total
from stekfem._algebra.pencil import Pencil
from stekfem._errors import Breakdown

_VECTOR_TOLERANCE = 1e-9  # eigenvalues get its square
_SCOUT_TOLERANCE = 1e-3
_FACTORS = f"{PREFIX}st_"


def eigenpairs(pencil: Pencil, count: int) -> tuple[np.ndarray, np.ndarray, complex]:
    """At least the first `count` eigenpairs, with no copy of a multiple eigenvalue left out. Collective.

    Returns:
        The values, their vectors, and a shift that suits them: the pencil's own, unless that is nearly an eigenvalue.
    """
    if pencil.indefinite:
        return *positive_eigenpairs(pencil, count), 0.0
    for attempt in range(6):
        try:
            block = with_enough_workspace(_FACTORS, partial(_invariant_subspace, pencil, count))
            values, vectors = pencil.ritz(block)
        except Singular:
            pencil = replace(pencil, shift=pencil.shift - small_step(pencil) * 100**attempt)
            continue
        better = _better_shift(pencil, values)
        if better is None:
            return values, vectors, pencil.shift
        pencil = replace(pencil, shift=better)
    if limits := [name for name in ("eps_tol", "eps_ncv", "eps_max_it") if PETSc.Options(PREFIX).hasName(name)]:
        raise Breakdown(f"the eigensolver did not converge with the PETSc option -{PREFIX}{limits[0]}")
    raise Breakdown("round-off kept the eigensolver from converging")


def available_eigenvalues(pencil: Pencil) -> int:
    """About how many `eigenpairs` could find. Collective."""
    return positive_eigenvalues(pencil) if pencil.indefinite else pencil.finite_eigenvalues()


def small_step(pencil: Pencil) -> float:
    """A distance well above the noise in the eigenvalues, and well below their spacing."""
    stiffness, mass = total(pencil.comm, [pencil.stiffness.diagonal().sum(), pencil.mass.diagonal().sum()])
    return 1e-12 * stiffness / mass


def _better_shift(pencil: Pencil, values: np.ndarray) -> complex | None:
    """A shift that is nearly an eigenvalue spoils all the others."""
    distances = np.abs(values - pencil.shift)
    if distances.min() > 1e-4 * distances.max() and (pencil.target is not None or values[0] > pencil.shift.real):
        return None
    spacing = distances.max() / len(values)
    if pencil.target is None:
        return float(values[0] - spacing / 4)
    centre = pencil.target if np.iscomplexobj(values) else pencil.target.real
    candidates = centre + spacing * np.linspace(-0.1, 0.1, 9)
    return candidates[np.argmax(np.abs(candidates[:, None] - values).min(axis=1))].item()


def _invariant_subspace(pencil: Pencil, count: int) -> np.ndarray:
    solver = _solver(pencil)
    available, given = pencil.finite_eigenvalues(), PETSc.Options(PREFIX)
    tolerance, scouting = (given.getReal("eps_tol", own) for own in (_VECTOR_TOLERANCE, _SCOUT_TOLERANCE))
    try:
        found, values = _run(solver, pencil, count, tolerance, [])
        # A Krylov space holds one vector of each eigenspace, so look again beside what was found.
        while len(found) < available - 1:
            last = np.sort(pencil.keys(values))[count - 1]
            reach = last - pencil.shift.real if pencil.target is None else last + abs(pencil.shift - pencil.target)
            if np.abs(values - pencil.shift).min() < 1e-4 * reach:
                break  # the caller moves the shift and comes back
            nearest = np.abs(_run(solver, pencil, 1, scouting, found)[1] - pencil.shift).min()
            if nearest > reach * (1 + 3 * max(scouting, _SCOUT_TOLERANCE)):
                break
            more, more_values = _run(solver, pencil, 1, tolerance, found)
            found, values = found + more, np.concatenate([values, more_values])
    except (PETSc.Error, SystemError, Singular):  # slepc4py wraps each error of PETSc in a SystemError
        try:
            check_factorised(solver.getST().getKSP())
        except Breakdown:  # which all ranks raise
            solver.destroy()
            raise
        raise
    block = np.column_stack([vector.array_r for vector in found])
    solver.destroy()
    if np.iscomplexobj(block) and pencil.stiffness.real:
        parts = np.hstack([block.real, block.imag])
        directions = np.linalg.eigh(gram(pencil.comm, parts, parts))[1]
        block = parts @ directions[:, len(found) :]
    return block


def _solver(pencil: Pencil) -> SLEPc.EPS:
    solver = SLEPc.EPS().create(pencil.comm)
    solver.setOptionsPrefix(PREFIX)
    solver.setOperators(pencil.stiffness.petsc, pencil.mass.petsc)
    # B may be singular, and then it is no inner product for Lanczos.
    solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    solver.setTarget(pencil.shift)
    solver.getST().setType("sinvert")
    with default_options(_FACTORS, **factor_options(_FACTORS, pencil.stiffness)):
        solver.setFromOptions()
    return solver


def _run(
    solver: SLEPc.EPS, pencil: Pencil, count: int, tolerance: float, known: list[PETSc.Vec]
) -> tuple[list[PETSc.Vec], np.ndarray]:
    """Schur vectors orthogonal to the known ones, and their eigenvalues."""
    given = PETSc.Options(PREFIX)
    columns = max(given.getInt("eps_ncv", max(2 * count + 4, 10)), count + 1)
    solver.setDimensions(count, min(columns, pencil.stiffness.size - len(known)))
    solver.setTolerances(tolerance, given.getInt("eps_max_it", 200))
    # One more application of the operator keeps B's kernel out of the Krylov space. SLEPc's own
    # start vector would be the same in each run, and so blind to the same copies.
    noise, start = pencil.mass.petsc.createVecs()
    noise.array[:] = np.random.default_rng([pencil.comm.rank, len(known)]).standard_normal(noise.getLocalSize())
    with default_options(_FACTORS, **factor_options(_FACTORS, pencil.stiffness)):
        if not known:
            solver.setUp()
        solver.getST().apply(noise, start)
        if known:
            solver.setDeflationSpace(known)
        solver.setInitialSpace(start)
        solver.solve()
    converged = solver.getConverged()
    if converged < count:
        raise Singular("round-off kept the eigensolver from converging")
    values = np.array([solver.getEigenvalue(i) for i in range(converged)])
    vectors = solver.getInvariantSubspace() if COMPLEX_BUILD or not values.imag.any() else _real_basis(solver, values)
    # Far eigenvalues that converged by chance may be the infinite ones. A real pair of Schur vectors stays whole.
    kept = count
    while kept < converged and abs(values[kept] - pencil.shift) < 1.01 * abs(values[count - 1] - pencil.shift):
        kept += 1
    return vectors[:kept], values[:kept]


def _real_basis(solver: SLEPc.EPS, values: np.ndarray) -> list[PETSc.Vec]:
    """Round-off can make a double eigenvalue a conjugate pair, and then real SLEPc gives up its Schur vectors."""
    basis: list[PETSc.Vec] = []
    for i, value in enumerate(values):
        real, imaginary = solver.getOperators()[0].createVecs()
        solver.getEigenvector(i, real, imaginary)
        vector = imaginary if value.imag < 0 else real
        for earlier in 2 * basis:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        basis.append(vector)
    return basis
