"""The constructor from arrays, and the measures by which the other reader tests judge a mesh."""

import math

import numpy as np
import pytest

from stekfem._errors import InputError
from stekfem._readers import from_arrays
from stekfem._readers.topology import number_sets

pytestmark = pytest.mark.serial

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
HALVES = [[0, 1, 2], [0, 3, 2]]


def _measure(corners):
    spans = corners[:, 1:] - corners[:, :1]
    square = spans.shape[1] == spans.shape[2]
    sizes = np.abs(np.linalg.det(spans)) if square else np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1)))
    return sizes.sum() / math.factorial(spans.shape[1])


def volume(mesh, tag=None):
    cells = mesh.cells if tag is None else mesh.cells[np.isin(mesh.cell_labels, mesh.regions[tag])]
    return _measure(mesh.points[cells])


def boundary(mesh, tag):
    cells, opposite = np.nonzero(np.isin(mesh.facet_labels, mesh.boundaries[tag]))
    width = mesh.cells.shape[1]
    return _measure(mesh.points[mesh.cells[cells[:, None], (opposite[:, None] + np.arange(1, width)) % width]])


def test_overlapping_and_interior_tags():
    facets = {"bottom": [[1, 0]], "corner": [[0, 1], [1, 2]], "diagonal": [[0, 2]]}
    mesh = from_arrays([*SQUARE, [9, 9]], HALVES, facets, {"all": [0, 1], "upper": [1]})
    assert np.array_equal(mesh.points, SQUARE) and mesh.cells.tolist() == HALVES
    assert (mesh.cells.dtype, mesh.cell_labels.dtype, mesh.facet_labels.dtype) == (np.int64, np.int32, np.int32)
    assert (boundary(mesh, "bottom"), boundary(mesh, "corner")) == (1, 2)
    assert boundary(mesh, "diagonal") == pytest.approx(2 * 2**0.5)  # in both its cells
    assert (volume(mesh, "all"), volume(mesh, "upper")) == (1, 0.5)


def test_slit_keeps_its_doubled_vertex():
    points = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]]
    mesh = from_arrays(points, [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]], {"slit": [[0, 1], [0, 5]]})
    assert len(mesh.points) == 6 and boundary(mesh, "slit") == 2


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1, 1), (1e6, -1e6)])
def test_tiny_cells_beside_large_ones(scale, shift):
    points = np.array([[0, 0], [1e-12, 0], [0, 1e-12], [1, 1]]) * scale + shift
    assert len(from_arrays(points, [[0, 1, 2], [1, 2, 3]]).cells) == 2


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0], [1, 0], [np.nan, 1]], [[0, 1, 2]], "point 2 .*NaN"),
        ([[0, 0], [0.1, 0.1], [0.3, 0.3]], [[0, 1, 2]], "zero area"),
        (np.array([[0, 0], [0.1, 0.2], [0.3, 0.6]]) + 1e6, [[0, 1, 2]], "zero area"),
        (np.c_[SQUARE, np.zeros(4)], [[0, 1, 2, 3]], "zero volume"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "cells 0, 1 are folded"),
        ([*np.eye(3), [0, 0, 0], [0.1, 0.1, 0.1]], [[0, 1, 2, 3], [4, 2, 0, 1]], "folded"),
        ([*SQUARE, [0, 2]], [*HALVES, [0, 2, 4]], "at most two"),
        (SQUARE, [[0, 1, -1]], "from 0 to 3"),
        (SQUARE, [[0, 1, 2.5]], "integers"),
        (SQUARE, [], "no cells"),
    ],
)
def test_refusals(points, cells, message):
    with pytest.raises(InputError, match=message):
        from_arrays(points, cells)


def test_tagged_facet_must_exist():
    with pytest.raises(InputError, match="not a facet"):
        from_arrays(SQUARE, HALVES, {"wrong": [[1, 3]]})


@pytest.mark.parametrize("largest", [9, 2**20, 2**31 - 1])
def test_sets_are_numbered_in_ascending_order_however_large_their_members(largest):
    rows = np.random.default_rng(0).choice([0, 1, 2, largest - 2, largest - 1, largest], (3000, 4))
    assert np.array_equal(number_sets(rows), np.unique(np.sort(rows), axis=0, return_inverse=True)[1])
