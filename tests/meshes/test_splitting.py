"""Meshes that stekfem builds itself: split cells, and layers at singular edges."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from checks import COMM, domain
from dolfinx import fem

from stekfem import Plate, Steklov
from stekfem._meshes import offspring
from stekfem._meshes.domain import (
    CellField,
    Domain,
    cell_entities,
    cell_vertices,
    global_numbers,
    on_boundary,
    owned_cells,
)
from stekfem._meshes.layers import RATIO, layered, singular_vertices
from stekfem._meshes.refinement import refine_cells, refine_uniformly
from stekfem._meshes.simplices import heights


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
@pytest.mark.parametrize(("name", "size"), [("l_shape", 1 / 8), ("fichera", 1 / 4)])
def test_both_refiners_make_the_same_cells(name, size, tolerated, monkeypatch):
    monkeypatch.setattr(offspring, "_TOLERATED_IMBALANCE", tolerated)
    current, upstream = split_on_arrays(warped(name, size)), warped(name, size)
    expected = measures(current)
    for _ in range(3):
        current, upstream = (refine_cells(old, scattered(old))[0] for old in (current, upstream))
        assert all_cells(current) == all_cells(upstream)
        assert np.allclose([measures(current), measures(upstream)], expected, rtol=1e-12, atol=1e-25)
    assert all_cells(refine_uniformly(current)[0]) == all_cells(refine_uniformly(upstream)[0]) or name == "fichera"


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


def test_singular_edges_are_found_by_their_angles_and_conditions():
    def found(problem):
        exponents = singular_vertices(problem._statement.domain, problem._statement.corner_exponent)
        pairs = zip(
            cell_vertices(problem._statement.domain)[exponents > 0].tolist(), exponents[exponents > 0], strict=True
        )
        return set().union(*COMM.allgather({(*point, round(exponent, 6)) for point, exponent in pairs}))

    assert found(Steklov(domain("l_prism"))) == {(0.5, y, 0.5, 0.666667) for y in (0, 0.5, 1)}
    assert found(Steklov(domain("cube"))) == found(Steklov(domain("ball"))) == set()
    half = Steklov(domain("cube", 1 / 2), dirichlet=lambda x: (x[2] == 0) & (x[0] <= 0.5))
    assert found(half) == {(0.5, y, 0, 0.5) for y in (0, 0.5, 1)}


@pytest.mark.parametrize(("name", "cuts"), [("l_prism", 1), ("l_prism", 9), ("fichera", 3)])
def test_layers_fill_the_domain_and_carry_its_data(name, cuts):
    problem = Plate(domain(name, 1 / 4), free=lambda x: x[0] == 0)
    base = refine_cells(problem._statement.domain, scattered(problem._statement.domain))[0]
    base = base.carrying(coefficients=(CellField(1, cell_vertices(base)),))
    singular = singular_vertices(base, Steklov(domain(name))._statement.corner_exponent) > 0
    child = layered(base, singular, cuts)
    assert np.allclose(measures(child), measures(base), rtol=1e-12, atol=1e-25)
    thinnest, before = (min(COMM.allgather(heights(cell_vertices(m)).min())) for m in (child, base))
    assert 0.1 < thinnest / before / RATIO**cuts < 4

    points, outer = cell_vertices(child), on_boundary(child)
    on_left = outer & (points[..., 0].sum(axis=1, keepdims=True) == points[..., 0])
    assert np.array_equal(outer & (child.data.conditions == 2), on_left)
    assert np.allclose(child.data.coefficients[0].values, points, rtol=0, atol=1e-14)

    def volumes(current):
        corners = cell_vertices(current)[: owned_cells(current)]
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))

    assert np.allclose(child.layers.ancestry.gathered(volumes(child))[: owned_cells(base)], volumes(base), atol=0)
