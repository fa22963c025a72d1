"""The start that one level's modes give the eigensolver on the next mesh."""

import numpy as np
import pytest
from checks import assert_meets, domain
from references import FICHERA

from stekfem import Steklov, solve
from stekfem._estimates.assessment import Assessment
from stekfem._hp import eigenpairs
from stekfem._meshes.domain import owned_cells
from stekfem._strategies import carrying, hp
from stekfem._strategies.foresight import plain_layout


@pytest.mark.parametrize(("name", "factor"), [("l_shape", 1), ("slit", 1 + 2j), ("fichera", 1)])
def test_a_polynomial_goes_over_exactly_between_layers_that_are_not_nested(name, factor, monkeypatch):
    def cubic(x):
        return 1 + x[..., 0] * x[..., 1] ** 2 - x[..., -1] ** 3

    monkeypatch.setattr(carrying, "_NOISE", 0)
    statement = Steklov(domain(name))._statement
    layout = plain_layout(statement, statement.domain)
    old = layout.deepened(np.full(owned_cells(layout.base), 5.0)).graded()
    cells = owned_cells(old.layout.base)
    new = old.layout.deepened(np.full(cells, 40.0)).traced().bisected(np.arange(cells) % 3 // 2).graded()
    given, wanted = hp.discrete_on(statement, old, 3), hp.discrete_on(statement, new, 4)
    found = carrying.carried(old, given.numbering, factor * given.interpolant(cubic), new, wanted.numbering)
    assert np.allclose(found, factor * wanted.interpolant(cubic), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("last_value", "in_skin", "apart"), [(2.5, False, True), (2.01, False, False), (2.5, True, False)]
)
def test_modes_that_another_could_overtake_start_afresh(last_value, in_skin, apart):
    values = np.array([1, 2, last_value])
    assessment = Assessment(values, 1e-3 * values, *[None] * 5)
    assert carrying.are_apart(assessment, eigenpairs.Search(2, 3, None, 1e-6, in_skin=in_skin)) == apart


@pytest.mark.slow
def test_it_halves_the_steps_of_lanczos(monkeypatch):
    def steps():
        solves.clear()
        assert_meets(solve(Steklov(domain("fichera")), tol=2e-5), FICHERA, 2e-5, 1e-7)
        return solves[-1]

    def counting(comm, inverse, *given):
        solves.append(0)
        return original(comm, lambda loads: solves.__setitem__(-1, solves[-1] + 1) or inverse(loads), *given)

    solves, original = [], eigenpairs.lanczos
    monkeypatch.setattr(eigenpairs, "lanczos", counting)
    warm = steps()
    monkeypatch.setattr(hp, "are_apart", lambda *_: False)
    assert warm <= 0.6 * steps()
