"""The nested condensation solves what LAPACK solves, and `auto` finds the same eigenvalues with it as with MUMPS."""

import numpy as np
import pytest
from checks import domain

from stekfem import Plate, Steklov, solve
from stekfem._algebra import elimination
from stekfem._algebra.factors import Singular, default_options
from stekfem._algebra.fronts import Fronts
from stekfem._hp import inverses

pytestmark = pytest.mark.serial


def random_elements(seed, lowered=0.0):
    """Elements of three groups each, some of them fixed, in two pieces that do not touch."""
    random = np.random.default_rng(seed)
    width, count = random.integers(1, 5), 2 * random.integers(2, 60)
    groups = np.array([random.choice(count // 2 + 1, 3, replace=False) for _ in range(count)])
    groups = np.where(groups == count // 2, count, 2 * groups + random.integers(2, size=(count, 1)))
    size = width * count
    dofs = np.minimum(width * groups[..., None] + np.arange(width), size).reshape(count, -1)
    roots = random.standard_normal((count, 3 * width, 3 * width))
    alone = np.arange(size).reshape(count, width)
    diagonal = np.tile((1 - lowered) * np.eye(width), (count, 1, 1))
    blocks = [(dofs, dofs, roots @ roots.swapaxes(1, 2)), (alone, alone, diagonal)]
    dense = np.zeros((size + 1, size + 1))
    for rows, columns, entries in blocks:
        np.add.at(dense, (rows[..., None], columns[:, None]), entries)
    return (np.arange(size) % width, [dofs, alone], blocks), dense[:-1, :-1]


@pytest.mark.parametrize("seed", range(20))
def test_random_elements(seed, monkeypatch):
    monkeypatch.setattr(elimination, "_CALLS", 10.0 ** -(3 + seed % 6))  # from one front to one for each group
    given, dense = random_elements(seed)
    exact = np.random.default_rng(seed).standard_normal((len(dense), 1 + seed % 3))
    assert Fronts(*given).solve(dense @ exact) == pytest.approx(exact, abs=1e-11)
    assert 1e-9 < np.abs(Fronts(*given, np.float32).solve(dense @ exact) - exact).max() < 1e-3


def test_an_indefinite_matrix_is_refused():
    least = np.linalg.eigvalsh(random_elements(3)[1])[0]
    Fronts(*random_elements(3, 0.999 * least)[0])
    with pytest.raises(Singular):
        Fronts(*random_elements(3, 1.001 * least)[0])


@pytest.mark.parametrize(
    ("problem", "tol"),
    [
        (lambda: Steklov(domain("l_prism"), reaction=0), 1e-3),
        (lambda: Steklov(domain("cube"), reaction=400, dirichlet="top"), 1e-2),
        (lambda: Plate(domain("l_shape"), free=lambda x: x[0] < 1e-9), 1e-4),
    ],
)
def test_auto_agrees_with_mumps(problem, tol, monkeypatch):
    made = []
    monkeypatch.setattr(inverses, "Fronts", lambda *given: made.append(1) or Fronts(*given))
    monkeypatch.setattr(inverses, "_LEAST_IN_FRONTS", 0)
    monkeypatch.setattr(inverses, "_LEAST_IN_A_GROUP", 0)
    with default_options("stekfem_direct_", pc_factor_mat_solver_type="mumps"):
        by_mumps = solve(problem(), count=2, tol=tol)
    assert not made
    own = solve(problem(), count=2, tol=tol)
    assert made and own.eigenvalues == pytest.approx(by_mumps.eigenvalues, rel=tol / 100, abs=1e-10)
