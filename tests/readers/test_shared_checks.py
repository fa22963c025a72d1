"""While one rank reads a mesh, the others take a share of its checks."""

import numpy as np
import pytest
from checks import COMM, python
from test_pieces import box, together

from stekfem._collective import with_help
from stekfem._errors import InputError
from stekfem._readers import contacts, from_arrays, settle_pieces
from stekfem._team import helping_ranks, shared_out


@pytest.fixture(autouse=True)
def three_shares(monkeypatch):
    monkeypatch.setattr(contacts, "_LEAST_IN_A_SHARE", 1)
    monkeypatch.setattr(contacts, "helping_ranks", lambda: 3)


def own_rank():
    return COMM.rank


def test_the_calls_run_on_all_ranks_in_turn():
    found = COMM.bcast(with_help(COMM, lambda: (helping_ranks(), shared_out([own_rank] * 5))))
    assert found == (COMM.size, [k % COMM.size for k in range(5)])
    assert helping_ranks() == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_pieces_are_glued_across_the_shares(dim):
    parts = [box(dim, at=[k, 0, 0]) for k in range(4)]
    glued = COMM.bcast(with_help(COMM, lambda: settle_pieces(together(*parts, seed=1), glue=True)))
    assert len(glued.points) == len(together(*parts, merge=True).points)


@pytest.mark.parametrize("at", [0.3, 4.3, 8.3])
def test_an_overlap_in_any_share_is_refused_on_all_ranks(at):
    with pytest.raises(InputError, match="overlap"):
        with_help(COMM, lambda: settle_pieces(together(box(3, 4, size=[9, 1, 1]), box(3, 1, [at, 0.3, 0.3], 0.01))))


def test_a_flat_cell_is_refused_on_all_ranks():
    with pytest.raises(InputError, match="zero area"):
        with_help(COMM, lambda: from_arrays(np.array([[0, 0], [1, 0], [2, 0]]), [[0, 1, 2]]))


@pytest.mark.serial
def test_the_mesher_s_process_loads_the_checks_without_mpi():
    run = python("-c", "import sys; sys.modules['mpi4py'] = None; import stekfem._geometry.solid_cells")
    assert run.returncode == 0, run.stderr
