"""Meshes that stekfem builds itself: split cells, and layers at singular edges."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from checks import COMM, domain
from dolfinx import fem

from stekfem._meshes import offspring
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    cell_vertices,
    global_numbers,
    on_boundary,
    owned_cells,
)
from stekfem._meshes.refinement import refine_cells, refine_uniformly


def warped(name, size):
    """No two edges are equally long."""
    made = domain(name, size)
    x = made.geometry.x
    x[:, : made.topology.dim] += 0.04 * np.sin(x @ np.random.default_rng(0).uniform(2, 7, (3, made.topology.dim)))
    return made


def scattered(current):
    return np.flatnonzero(np.sin(1e3 * cell_vertices(current)[: owned_cells(current)].sum(axis=(1, 2))) > 0.8)


def measures(current):
    """A hanging node adds to the boundary, and a missing or misnumbered ghost spoils the jumps."""
    one, x = fem.Constant(current, 1.0), ufl.SpatialCoordinate(current)
    forms = [one * ufl.dx, one * ufl.ds, ufl.dot(ufl.jump(x), ufl.jump(x)) * ufl.dS]
    return [COMM.allreduce(fem.assemble_scalar(fem.form(form, np.float64))) for form in forms]


def all_cells(current):
    own = cell_vertices(current)[: owned_cells(current)]
    return {frozenset(map(tuple, cell)) for part in COMM.allgather(own) for cell in part.tolist()}


def split_on_arrays(current):
    return Domain(current, current.data, replace(current.outline, refiner="arrays"))


@pytest.mark.parametrize("tolerated", [1.0, np.inf])
@pytest.mark.parametrize(("name", "size"), [("l_shape", 1 / 8), ("fichera", 1 / 2)])
def test_both_refiners_make_the_same_cells(name, size, tolerated, monkeypatch):
    monkeypatch.setattr(offspring, "_TOLERATED_IMBALANCE", tolerated)
    current, upstream = split_on_arrays(warped(name, size)), warped(name, size)
    expected = measures(current)
    for _ in range(3):
        current, upstream = (refine_cells(old, scattered(old))[0] for old in (current, upstream))
        assert all_cells(current) == all_cells(upstream)
        assert np.allclose([measures(current), measures(upstream)], expected, rtol=1e-12, atol=1e-25)
    if name == "l_shape":  # in 3D both refine uniformly by DOLFINx
        assert all_cells(refine_uniformly(current)[0]) == all_cells(finer := refine_uniformly(upstream)[0])
        assert finer.geometry.dim == 2


@pytest.mark.parametrize("name", ["slit", "fichera"])
def test_ghosts_are_the_neighbours_across_facets_and_equal_their_originals(name, monkeypatch):
    monkeypatch.setattr(offspring, "_TOLERATED_IMBALANCE", np.inf)
    current = split_on_arrays(domain(name, 1 / 4))
    for _ in range(2):
        current = refine_cells(current, scattered(current))[0]
    dimension, owned = current.topology.dim, owned_cells(current)
    numbers, vertices = global_numbers(current.topology.index_map(dimension)), cell_vertices(current)
    assert np.array_equal(vertices, np.concatenate(COMM.allgather(vertices[:owned]))[numbers])
    facets = cell_entities(current, dimension - 1)
    assert np.all(np.bincount(facets.ravel())[facets[:owned]] == 2 - on_boundary(current)[:owned])
    assert np.isin(facets[owned:], facets[:owned]).any(axis=1).all()
