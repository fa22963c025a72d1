"""What a problem may report beside its eigenvalues, and what it gets to work that out from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stekfem._meshes.domain import Domain
from stekfem._spaces.eigenfunctions import Eigenfunctions


@dataclass(frozen=True)
class Quantity:
    """One number, or one for each eigenvalue asked for. NaN stands for a value that has no meaning.

    Attributes:
        name: Of the result's attribute and the JSON key.
        error_name: Likewise of its absolute error bars.
        heading: In the table.
    """

    name: str
    error_name: str
    heading: str
    unit: str
    values: np.ndarray | float
    errors: np.ndarray | float


@dataclass(frozen=True)
class Spectrum:
    """All the modes that a run carries on one mesh. They are neighbours in the spectrum, and ascend.

    Attributes:
        wanted: The positions of those asked for.
        from_first: Whether no eigenvalue lies below them.
        neighbours: Gives an upper limit of the eigenvalues below them and a lower limit of those above. It costs a
            rough solve. Collective.
    """

    domain: Domain
    values: np.ndarray
    errors: np.ndarray
    fields: Eigenfunctions
    wanted: np.ndarray
    from_first: bool
    neighbours: Callable[[], tuple[float, float]]


@dataclass(frozen=True)
class Findings:
    """Attributes:
    fields: The eigenfunctions to report, which the quantities belong to.
    """

    quantities: tuple[Quantity, ...]
    fields: Eigenfunctions
