"""What `glue` and `scale` do to eigenvalues, and curved cells of high order."""

from mpi4py import MPI

import numpy as np
import pytest

import stekfem
from stekfem import InputError, Steklov, domains
from stekfem._readers.gmsh_cells import gmsh_block
from stekfem._readers.simplices import node_weights

SQUARE = 0.240079085427  # the first Steklov eigenvalue of the unit square with reaction 1


def shared_file(folder, text):
    path = MPI.COMM_WORLD.bcast(folder / "domain.txt")
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(text)
    return path


def gmsh_text(points, cells, code=2):
    nodes = "".join(f"{k} {x!r} {y!r} 0\n" for k, (x, y) in enumerate(np.asarray(points).tolist(), 1))
    rows = "".join(f"{k} {code} 0 {' '.join(str(n + 1) for n in cell)}\n" for k, cell in enumerate(cells, 1))
    head = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    return f"{head}$Nodes\n{len(points)}\n{nodes}$EndNodes\n$Elements\n{len(cells)}\n{rows}$EndElements\n"


def lowest(mesh, count=1, **arguments):
    return stekfem.solve(Steklov(mesh, **arguments), count=count, tol=1e-6).eigenvalues


def test_glued_halves_in_millimetres(tmp_path):
    half = np.array([[0, 0], [500, 0], [500, 1000], [0, 1000]])
    path = shared_file(tmp_path, gmsh_text(np.vstack([half, half + [500, 0]]), [range(4), range(4, 8)], 3))
    with pytest.warns(UserWarning, match="--glue"):
        domains.read(path)
    assert lowest(domains.read(path, glue=True, scale=1e-3)) == pytest.approx([SQUARE], rel=1e-6)


def test_squares_with_one_shared_vertex(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [1, 2]]
    path = shared_file(tmp_path, gmsh_text(points, [[0, 1, 2, 3], [2, 4, 5, 6]], 3))
    assert lowest(domains.read(path), 2) == pytest.approx([SQUARE, SQUARE], rel=1e-6)


def test_size_is_scaled_and_scale_is_checked(tmp_path):
    path = shared_file(tmp_path, "0 0\n1024 0\n1024 1024\n0 1024")
    meshes = domains.read(path, 0.25, scale=2**-10), domains.read(path, 256)
    assert len({mesh.topology.index_map(2).size_global for mesh in meshes}) == 1
    for scale in (0, -1, np.nan, "2", True):
        with pytest.raises(InputError, match="scale"):
            domains.read(path, scale=scale)


def test_a_scaled_disc_of_sixth_order(tmp_path):
    weights = np.empty((28, 3))
    weights[gmsh_block(42, np.arange(28)[None], np.zeros(1), np.zeros(1)).nodes[0]] = node_weights(2, 6)
    _, a, b = weights.T
    s, turn = (1 + b - a) / 2, np.exp(1j * np.pi / 6)
    bulge = (turn**s - (1 - s) - s * turn) / (s * (1 - s)).clip(min=1e-9)
    points = (50 * (a + b * turn + a * b * bulge) * turn ** np.arange(12)[:, None]).ravel()
    text = gmsh_text(np.column_stack([points.real, points.imag]), np.arange(12 * 28).reshape(12, 28), 42)
    mesh = domains.read(shared_file(tmp_path, text), glue=True, scale=0.01)
    assert lowest(mesh, 4, reaction=0) == pytest.approx([0, 2, 2, 4], abs=1e-5)
