"""Hexahedra, prisms, pyramids and curved cells of high order, as conforming simplices."""

import basix
import meshio
import numpy as np
import pytest
from dolfinx.io.utils import cell_perm_gmsh
from dolfinx.mesh import CellType
from test_readers_arrays import boundary, volume
from test_readers_files import saved, written

from stekfem._errors import InputError
from stekfem._readers import read
from stekfem._readers.elements import SOLID_EDGES
from stekfem._readers.simplices import degree_of, lagrange_element
from stekfem._readers.topology import neighbours

pytestmark = pytest.mark.serial

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def lattice(count):
    """The points and hexahedra of the unit cube."""
    points = np.indices((count + 1,) * 3).reshape(3, -1).T
    boxes = np.indices((count,) * 3).reshape(3, -1).T[:, None] + CORNERS
    return points / count, np.ravel_multi_index(boxes.transpose(2, 0, 1), (count + 1,) * 3)


def curved_volume(mesh):
    element = lagrange_element(mesh.points.shape[1], degree_of(*mesh.nodes.shape[1:]))
    points, weights = basix.make_quadrature(element.cell_type, 12)
    jacobians = np.einsum("dqn,cnx->cqdx", element.tabulate(1, points)[1:, :, :, 0], mesh.nodes)
    return (np.abs(np.linalg.det(jacobians)) @ weights).sum()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", ["22-text.msh", "zlib.vtu", "hdf.xdmf", "text.mesh"])
def test_mixed_and_warped_cells_conform(tmp_path, name, seed):
    rng, (points, boxes) = np.random.default_rng(seed), lattice(3)
    points += 0.025 * seed * rng.uniform(-1, 1, points.shape) * ((points > 0) & (points < 1))
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    cells = [
        ("wedge", boxes[:3, [0, 1, 2, 4, 5, 6]]),
        ("hexahedron", np.vstack([boxes[:3, [0, 2, 3, 3, 4, 6, 7, 7]], boxes[3:-1]])),  # three of them collapsed
        ("pyramid", np.column_stack([boxes[-1, faces], np.full(6, len(points))])),
    ]
    points = np.vstack([points, points[boxes[-1]].mean(axis=0)])
    order = rng.permutation(len(points))
    with np.printoptions(legacy="1.25"):
        mesh = read(saved(tmp_path, points[np.argsort(order)], [(kind, order[nodes]) for kind, nodes in cells], name))
    assert (volume(mesh), len(neighbours(mesh.cells)[1]), mesh.warnings) == (pytest.approx(1), 6 * 9 * 2, ())


def test_blocks_are_glued_and_keep_their_faces(tmp_path):
    points, boxes = lattice(2)
    cells = [("hexahedron", np.vstack([boxes, boxes + 27])), ("quad", boxes[::2, :4])]
    mesh = meshio.Mesh(np.vstack([points, [2, 1, 1] - points]), cells, cell_data={"tag": [[1] * 16, [5] * 4]})
    meshio.write(tmp_path / "two.vtu", mesh)
    glued = read(tmp_path / "two.vtu", glue=True)
    assert (len(glued.points), len(glued.cells), boundary(glued, "5"), glued.warnings) == (45, 96, 1, ())


def test_a_twisted_hexahedron(tmp_path):
    with pytest.raises(InputError, match="cell 0 .* folded"):
        read(saved(tmp_path, CORNERS * 1.0, [("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]])]))


@pytest.mark.parametrize("name", ["22-text.msh", "zlib.vtu", "a.inp", "a.bdf"])
def test_second_order_hexahedron_keeps_a_quadratic_shape(tmp_path, name):
    points = np.vstack([CORNERS, CORNERS[SOLID_EDGES[8]].mean(axis=1)])
    points[:, 2] += 0.25 * points[:, 0] ** 2 + 0.25 * points[:, 1] * points[:, 2]
    mesh = meshio.Mesh(points, [("hexahedron20", [np.arange(20)])])
    with np.printoptions(legacy="1.25"):
        meshio.write(tmp_path / name, mesh, "gmsh22" if name.endswith("msh") else None)
    assert curved_volume(read(tmp_path / name)) == pytest.approx(1.125)


@pytest.mark.parametrize(
    ("cell", "degree", "code"), [("triangle", 3, 21), ("tetrahedron", 3, 29), ("quadrilateral", 3, 36)]
)
def test_gmsh_cells_of_high_order(tmp_path, cell, degree, code):
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell], degree, basix.LagrangeVariant.equispaced
    )
    points = np.pad(element.points, [(0, 0), (0, 3 - element.points.shape[1])])
    points[:, 1] += 0.3 * points[:, 0] ** 2 * points[:, 1]
    nodes = np.argsort(cell_perm_gmsh(CellType[cell], len(points))) + 1
    listed = "".join(f"{k} {x!r} {y!r} {z!r}\n" for k, (x, y, z) in enumerate(points.tolist(), 1))
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{listed}$EndNodes\n"
    text += f"$Elements\n1\n1 {code} 0 {' '.join(map(str, nodes))}\n$EndElements\n"
    exact = {"triangle": 1 / 2 + 0.3 / 12, "tetrahedron": 1 / 6 + 0.3 / 60, "quadrilateral": 1.1}[cell]
    assert curved_volume(read(written(tmp_path, "high.msh", text))) == pytest.approx(exact)
