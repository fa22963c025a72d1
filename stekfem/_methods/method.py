"""What a method is given, and what it must do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from stekfem._flags import Flag
from stekfem._spaces.transfer import Transfer
from stekfem._statements.statement import Statement
from stekfem._statements.system import Modes, System


@dataclass(frozen=True)
class Window:
    """The part of the spectrum that a run carries.

    Attributes:
        first: The number of eigenvalues before it.
        outside: Approximations of the nearest eigenvalues that it leaves out.
    """

    first: int
    outside: np.ndarray

    def distances(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values[:, None] - self.outside).min(axis=1)


@dataclass(frozen=True)
class Handover:
    """What one mesh passes to the next.

    Attributes:
        values: The eigenvalues so far.
        errors: Their estimated errors.
        coefficients: Their eigenfunctions, exactly, in the new space's coefficients. None after deep grading.
        remaining: The factor by which the eigenfunctions' error is still to fall in this run.
    """

    values: np.ndarray
    errors: np.ndarray
    coefficients: np.ndarray | None = None
    transfer: Transfer | None = None
    remaining: float = 1.0


class Method(Protocol):
    def advance(self, system: System, previous: Handover) -> Modes:
        """The window's eigenpairs on the new mesh. Collective."""


@dataclass(frozen=True)
class Launch:
    """What a method starts from.

    Attributes:
        last: The number, from 1, of the last eigenvalue asked for.
        options: The values of its recipe's flags.
    """

    system: System
    window: Window
    last: int
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Recipe:
    """A method as the rest of the code knows it.

    Attributes:
        eigensolves: Whether each mesh gets an eigensolve. Otherwise it needs the last mesh's eigenfunctions.
        from_below: Whether it must carry all lower modes, lest it drift to them.
        estimator: Its paper's, where the problem has it.
        flags: Its own options, each with the value that it has under any other method.
        complete: Checks these options, the problem and the element, and fills in the defaults.
    """

    make: Callable[[Launch], Method]
    eigensolves: bool = False
    from_below: bool = False
    estimator: str = "residual"
    flags: Mapping[Flag, object] = field(default_factory=dict)
    complete: Callable[[dict[str, Any], Statement, str], dict[str, Any]] = lambda options, *_: options


def prefers_multigrid(system: System) -> bool:
    """A factorisation wins on small meshes, and point smoothers fail at high degree and on plates."""
    space = system.space
    large = space.size > (20_000 if space.mesh.topology.dim == 2 else 5_000)
    return large and system.statement.order == 2 and space.element.degree <= 3
