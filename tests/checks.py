"""Assertions and small tools that several test files share."""

import os
import subprocess
import sys
from itertools import permutations
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import default_scalar_type, fem

import stekfem
from stekfem._meshes.distribution import distribute
from stekfem._readers import from_arrays, settle_pieces

ROOT = Path(__file__).parents[1]
COMM = MPI.COMM_WORLD
COMPLEX_BUILD = np.issubdtype(default_scalar_type, np.complexfloating)
needs_complex = pytest.mark.skipif(not COMPLEX_BUILD, reason="needs the complex build")
NAMED_METHODS = ["direct", "inverse", "shifted", "fixed-shift", "multilevel"]


def domain(name, size=None):
    return getattr(stekfem.domains, name)(size)


def assert_meets(result, exact, tol, accuracy=1e-13, sharp=False, floor=0.0):
    """The run converged, its true errors are within the tolerance and the bars, and with `sharp` within 10 of these.

    A bar that is no more than the relative round-off `floor` cannot be sharper.
    """
    exact = np.asarray(exact) * 1.0
    scales = np.where(exact == 0, np.abs(exact[exact != 0]).min(initial=np.inf), np.abs(exact))
    true, bars = np.abs(result.eigenvalues[: len(exact)] - exact), result.errors[: len(exact)]
    assert result.converged
    assert np.all(true <= tol * scales), true / scales
    assert np.all(bars <= tol * scales), bars / scales
    assert np.all(true <= bars + accuracy * scales), (true, bars)
    if sharp:
        assert np.all(bars <= np.maximum(10 * (true + max(accuracy, 1e-12) * scales), floor * scales)), (true, bars)


def rate(history, exact, column=0):
    """The slope of log error against log unknowns over the later half of a run."""
    steps = history[len(history) // 2 :]
    errors = [abs(step.eigenvalues[column] - exact) for step in steps]
    return np.polyfit(np.log([step.dofs for step in steps]), np.log(errors), 1)[0]


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def star_polygon(seed):
    """Sharp and re-entrant corners, at any scale."""
    generator = np.random.default_rng(seed)
    count = generator.integers(4, 9)
    angles = (np.arange(count) + generator.uniform(0, 0.9, count)) * 2 * np.pi / count
    radii = generator.uniform(0.25, 1.3, count) * 10 ** generator.uniform(-1, 0.5)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def blocks(lines, kept):
    """The boxes (i, j, k) of a grid with these lines along each axis, as six tetrahedra each."""
    paths = np.cumsum([np.vstack([[0, 0, 0], steps]) for steps in permutations(np.eye(3, dtype=int))], axis=1)
    nodes, cells = np.unique((np.array(kept)[:, None, None] + paths).reshape(-1, 3), axis=0, return_inverse=True)
    points = np.column_stack([np.take(own, index) for own, index in zip(lines, nodes.T, strict=True)])
    return distribute(COMM, lambda: settle_pieces(from_arrays(1.0 * points, cells.reshape(-1, 4))))


def beams():
    """One lies across the end of the other."""
    return blocks([(0, 0.45, 1), (0, 0.5, 1), (0, 0.4, 0.8)], [(1, 0, 0), (0, 0, 0), (0, 0, 1), (0, 1, 1)])


def channel():
    """A prism over a U."""
    return blocks([(0, 0.4, 0.8, 1.2), (0, 0.5, 1), (0, 0.8)], [(0, 1, 0), (0, 0, 0), (1, 0, 0), (2, 0, 0), (2, 1, 0)])


def command(*words, ranks=1):
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    if launcher and not Path(launcher[0]).exists():
        launcher[0] = "mpirun"
    return [*launcher, sys.executable, *map(str, words)]


def python(*words, ranks=1, cwd=None, env=None, **options):
    environment = os.environ | {"MPLBACKEND": "Agg"} | (env or {})
    return subprocess.run(
        command(*words, ranks=ranks), capture_output=True, text=True, timeout=600, cwd=cwd, env=environment, **options
    )


def cli(line, *more, **options):
    return python("-m", "stekfem", *line.split(), *more, **options)
