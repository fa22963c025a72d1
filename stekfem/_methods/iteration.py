"""Inverse, shifted and fixed-shift iteration: one solve of (A − σB) w = B u a mesh, with three rules for σ."""

from collections.abc import Callable
from itertools import count

import numpy as np

from stekfem._algebra.eigensolver import small_step
from stekfem._algebra.factors import Factor, Singular
from stekfem._algebra.iterative import Hierarchy, Multigrid
from stekfem._algebra.matrices import column_products, gram
from stekfem._errors import Breakdown, InputError
from stekfem._flags import Flag, check_whole, whole
from stekfem._methods.method import Handover, Launch, Recipe, prefers_multigrid
from stekfem._statements.statement import Statement
from stekfem._statements.system import Modes, System

type ShiftRule = Callable[[System, Handover], np.ndarray]

# The old eigenfunction is already within a few times the discretisation error of the new one.
_REDUCTION = 0.01


def no_shift(system: System, previous: Handover) -> np.ndarray:
    """Algorithm 4.2 of Bi, Li and Yang."""
    return np.full(len(previous.values), system.coercive_shift())


def rayleigh_shift(system: System, previous: Handover) -> np.ndarray:
    """Algorithm 4.3 of Bi, Li and Yang. Eigenvalues that their errors cannot tell apart share a shift."""
    values, errors = previous.values, previous.errors
    shifts, waiting = values.copy(), np.ones(len(values), bool)
    reach = np.minimum(errors / 2, 0.01 * np.abs(values)) + 1e-7 * np.abs(values - system.pencil.shift)
    for i, value in enumerate(values):
        if (group := waiting & (np.abs(values - value) <= reach[i])).any():
            shifts[group] = values[group].mean()
            waiting &= ~group
    # A step off the eigenvalue, far too small to slow the iteration, keeps the matrix invertible.
    return shifts + 1e-8 * (system.pencil.shift - shifts)


def frozen_shift(after: int) -> ShiftRule:
    """Scheme 4 of Li and Bi: the Rayleigh quotients of mesh `after`, counted from 0, serve all later meshes."""
    levels, shifts = count(), np.zeros(0)

    def rule(system: System, previous: Handover) -> np.ndarray:
        nonlocal shifts
        if next(levels) <= after:
            shifts = rayleigh_shift(system, previous)
        return shifts

    return rule


class Iteration:
    """The solutions are orthogonalised by Rayleigh–Ritz, which for one mode is its Rayleigh quotient."""

    def __init__(self, launch: Launch, rule: ShiftRule) -> None:
        first, self._window, self._rule = launch.system, launch.window, rule
        ascending = first.pencil.target is None
        self._hierarchy = Hierarchy([first.coercive_matrix()]) if ascending and first.statement.order == 2 else None

    def advance(self, system: System, previous: Handover) -> Modes:
        assert previous.coefficients is not None and previous.transfer is not None
        space, old = system.space, previous.coefficients
        shifts = self._rule(system, previous)
        loads = space.reduce_loads(system.full_mass @ old)
        solutions, iterations = None, 0
        if self._hierarchy is not None and space.element.degree <= 3:
            self._hierarchy.extend(system.coercive_matrix(), previous.transfer.unknowns)
            if prefers_multigrid(system):
                with Multigrid(self._hierarchy) as multigrid:
                    solutions = self._by_multigrid(system, multigrid, shifts, space.reduce_loads(old), loads)
                    iterations = multigrid.iterations
        if solutions is None:
            solutions = _by_factorisation(system, shifts, loads)
        values, vectors = system.pencil.ritz(system.pencil.orthonormalised(solutions))
        if len(values) < len(shifts):
            raise Breakdown("round-off made the eigenvectors dependent")

        # A mode at distance g from λ that makes up a share δ of the step leaves an error of δ |λ − σ|² / g.
        overlaps = gram(space.comm, loads, vectors)
        step = old @ overlaps - space.expand(vectors) @ (overlaps.T @ overlaps)
        share = column_products(space.comm, step.conj(), system.full_mass @ step).real
        offsets = np.abs(values - shifts[np.abs(overlaps).argmax(axis=0)])
        return Modes(values, vectors, share * offsets**2 / self._window.distances(values), iterations)

    def _by_multigrid(
        self, system: System, multigrid: Multigrid, shifts: np.ndarray, old: np.ndarray, loads: np.ndarray
    ) -> np.ndarray | None:
        """Solve for the corrections t = u − w, up to a mixture of the w that Rayleigh–Ritz undoes."""
        pencil = system.pencil
        stiff = pencil.stiffness @ old
        residuals = stiff - loads @ np.linalg.solve(gram(pencil.comm, old, loads), gram(pencil.comm, old, stiff))
        if np.all(shifts == system.coercive_shift()):
            corrections = multigrid.solve(residuals, _REDUCTION)
            return None if corrections is None else old - corrections
        # Adding γ B U Uᵀ B moves the nearly singular directions away and changes w only by such a mixture.
        update = loads * np.sqrt(2 * (shifts.max() - pencil.shift.real))
        solutions = old.copy()
        for shift in np.unique(shifts):
            group = shifts == shift
            tolerance = _REDUCTION * min(1, self._window.distances(shift[None])[0] / (shift - pencil.shift.real))
            corrections = multigrid.solve_indefinite(pencil.shifted(shift), update, residuals[:, group], tolerance)
            if corrections is None:
                return None
            solutions[:, group] -= corrections
        return solutions


def _by_factorisation(system: System, shifts: np.ndarray, loads: np.ndarray) -> np.ndarray:
    solutions = np.empty_like(loads)
    for shift in np.unique(shifts):
        try:
            factor = Factor(system.pencil.shifted(shift))
        except Singular:
            factor = Factor(system.pencil.shifted(shift - small_step(system.pencil)))
        with factor:
            solutions[:, shifts == shift] = factor.solve(loads[:, shifts == shift])
    return solutions


def _inverse_options(given: dict, statement: Statement, _: str) -> dict:
    if statement.indefinite_mass:
        raise InputError("under a stress that may pull, inverse would drift to the negative factors; use shifted")
    return given


INVERSE = Recipe(
    lambda launch: Iteration(launch, no_shift),
    complete=_inverse_options,
    from_below=True,
    flags={Flag("drift", "leave the lower modes out, and drift to the first eigenvalue"): False},
)
SHIFTED = Recipe(lambda launch: Iteration(launch, rayleigh_shift))
FIXED_SHIFT = Recipe(
    lambda launch: Iteration(launch, frozen_shift(launch.options["freeze_after"])),
    flags={Flag("freeze_after", "the mesh, from 0, whose eigenvalues stay the shifts", "L", whole): None},
    complete=lambda given, *_: {"freeze_after": check_whole("freeze_after", given.get("freeze_after", 0), 0)},
)
