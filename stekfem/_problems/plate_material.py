"""A plate's rigidities, material and stress: from the arguments that users give to checked coefficients."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Number
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from stekfem._errors import InputError
from stekfem._flags import check_number
from stekfem._meshes.domain import Domain, cell_nodes
from stekfem._meshes.simplices import interior_element
from stekfem._meshes.tags import Annotations
from stekfem._statements.coefficients import Coefficient, CoefficientLike
from stekfem._statements.statement import Expr

type Components = tuple[Coefficient, ...]
type ComponentsLike = (
    Sequence[CoefficientLike] | np.ndarray | Expr | Callable[[np.ndarray], Any] | Mapping[str | int, Sequence[float]]
)

RIGIDITIES = ("D11", "D22", "D12", "D66", "D16", "D26")
STRESSES = ("NX", "NY", "NXY")
_SHAPES = {
    "rigidity": "D11, D22, D12, D66, and with a slanted grain D16 and D26 too",
    "stress": "NX, NY, NXY, with compression positive",
}
# Reference points of a triangle: six well inside, and one just inside each vertex, which any straight jump separates.
_POINTS = np.vstack([interior_element(2, 2).basix_element.points, 1e-5 + (1 - 3e-5) * np.eye(3)[:, 1:]])
INNER_POINTS = slice(6)
_SINGULAR = 1e-12  # an eigenvalue of a 3 × 3 matrix below this share of the largest is rounding


def scalar(name: str, given: CoefficientLike | None, annotations: Annotations) -> Coefficient | None:
    """Young's modulus, the thickness or the density."""
    if given is None:
        return None
    if isinstance(given, Number) and not isinstance(given, complex):
        given = check_number(name, given, 0, strictly=True)
    return Coefficient(name, given, annotations)


def components(name: str, given: ComponentsLike | None, annotations: Annotations) -> Components | None:
    """The six rigidities, or the three stresses."""
    if given is None:
        return None
    names = RIGIDITIES if name == "rigidity" else STRESSES
    parts: list
    given = given.value if isinstance(given, fem.Constant) else given
    if isinstance(given, Mapping):
        rows = {region: _listed(name, row) for region, row in given.items()}
        parts = [{region: row[i] for region, row in rows.items()} for i in range(len(names))]
    elif callable(given) and not isinstance(given, ufl.core.expr.Expr):
        parts = [partial(_component, name, given, i) for i in range(len(names))]
    else:
        parts = _listed(name, given)
    # The numbers in a UFL vector belong to no mesh.
    parts = [complex(part) if isinstance(part, ufl.classes.ConstantValue) else part for part in parts]
    return tuple(Coefficient(f"{name} {own}", part, annotations) for own, part in zip(names, parts, strict=True))


def _component(name: str, function: Callable, number: int, x: np.ndarray) -> np.ndarray:
    return _listed(name, function(x))[number]


def _listed(name: str, given: Any) -> list:
    if isinstance(given, ufl.core.expr.Expr):
        parts = [given[i] for i in range(given.ufl_shape[0])] if given.ufl_shape else []
    else:
        listable = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
        parts = list(given) if listable and getattr(given, "shape", None) != () else []
    if name == "stress" and len(parts) == 2 and all(map(_is_pair, parts)):
        # Only the symmetric part of a tensor does work.
        return [parts[0][0], parts[1][1], (parts[0][1] + parts[1][0]) / 2]
    if len(parts) not in ((4, 6) if name == "rigidity" else (3,)):
        raise InputError(f"{name} takes {_SHAPES[name]}; it got {len(parts) or 'no list of'} values")
    return parts + [0.0] * 2 * (len(parts) == 4)


def _is_pair(row: Any) -> bool:
    if isinstance(row, ufl.core.expr.Expr):
        return row.ufl_shape == (2,)
    return isinstance(row, list | tuple) and len(row) == 2 or getattr(row, "shape", ())[:1] == (2,)


def on_cells(coefficient: Coefficient, domain: Domain) -> np.ndarray:
    """Its samples, as (cells or 1, points or 1). Collective."""
    values, cells = coefficient.samples(domain, _POINTS), len(cell_nodes(domain))
    if domain.comm.allreduce(bool(np.any(values.imag)), MPI.LOR):
        raise InputError(f"{coefficient.name} must be real")
    values = values.real.astype(float)
    return values[None] if coefficient.number is not None else values.reshape(cells, -1 if cells else 1)


def positive_on_cells(coefficient: Coefficient, domain: Domain) -> np.ndarray:
    values = on_cells(coefficient, domain)
    if (least := domain.comm.allreduce(values.min(initial=np.inf), MPI.MIN)) <= 0:
        raise InputError(f"{coefficient.name} must be greater than 0 everywhere, not {least:g}")
    return values


def bending_matrices(d11: Any, d22: Any, d12: Any, d66: Any, d16: Any = 0.0, d26: Any = 0.0) -> np.ndarray:
    """The matrices of the energy in (u_xx, u_yy, √2 u_xy), whose length does not depend on the axes."""
    entries = np.broadcast_arrays(d11, d12, 2**0.5 * d16, d12, d22, 2**0.5 * d26, 2**0.5 * d16, 2**0.5 * d26, 2 * d66)
    return np.stack(entries, axis=-1).reshape(*entries[0].shape, 3, 3)


def rigidity_on_cells(rigidity: Components, domain: Domain) -> np.ndarray:
    """`bending_matrices` at the samples, which must be those of a possible material. Collective."""
    d11, d22, d12, d66, *_ = values = [on_cells(coefficient, domain) for coefficient in rigidity]
    matrices = bending_matrices(*values)
    spectra = np.linalg.eigvalsh(matrices)
    faults = {
        "D11 must be positive": d11 <= 0,
        "D22 must be positive": d22 <= 0,
        "D66 must be positive": d66 <= 0,
        "D12² must be less than D11·D22": d12**2 >= (1 - _SINGULAR) * d11 * d22,
        "D16 and D26 must be smaller": spectra[..., 0] <= _SINGULAR * spectra[..., 2],
    }
    for remedy, arises in faults.items():
        if domain.comm.allreduce(bool(arises.any()), MPI.LOR):
            raise InputError(f"no material has this rigidity, since some bending would take no energy; {remedy}")
    return matrices


def principal_on_cells(stress: Components, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper principal stress at the samples. Collective."""
    nx, ny, nxy = (on_cells(coefficient, domain) for coefficient in stress)
    mean, radius = (nx + ny) / 2, np.hypot((nx - ny) / 2, nxy)
    return mean - radius, mean + radius


def principal_range(stress: Components, domain: Domain) -> tuple[float, float]:
    """The least and the greatest principal stress, over the greatest modulus. Collective."""
    lower, upper = principal_on_cells(stress, domain)
    least = domain.comm.allreduce(lower.min(initial=np.inf), MPI.MIN)
    most = domain.comm.allreduce(upper.max(initial=-np.inf), MPI.MAX)
    shares = np.array([least, most]) / (max(-least, most) or 1)
    least, most = np.where(np.abs(shares) < _SINGULAR, 0, shares).tolist()
    return least, most
