"""The functions that `stekfem.domains` offers."""

import os
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from stekfem._errors import InputError
from stekfem._meshes import curved, lattices
from stekfem._meshes.distribution import distribute
from stekfem._readers import files, mesh_polygon


def square(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """(0, 1)², with the tags left, right, bottom and top."""
    count = lattices.divisions(0.5 if size is None else size, 1, 2)
    return distribute(comm, lambda: lattices.box(count, 2))


def l_shape(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """(0, 1)² without [½, 1]²."""
    count = lattices.divisions(size, 0.5, 2)
    return distribute(comm, lambda: lattices.notched(count, 2, lambda x: x.min(axis=0) > 0.5))


def big_l_shape(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """(−1, 1)² without [0, 1] × [−1, 0]."""
    count = lattices.divisions(size, 1, 2)
    return distribute(comm, lambda: lattices.notched(count, 2, lambda x: (x[0] > 0) & (x[1] < 0), start=-1))


def slit(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """{|x| + |y| < 1} without [0, 1] × {0}."""
    count = lattices.divisions(size, 1, 2)
    return distribute(comm, lambda: lattices.slit_diamond(count))


def cube(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """(0, 1)³, with the tags left and right (x), front and back (y), bottom and top (z)."""
    count = lattices.divisions(0.5 if size is None else size, 1, 3)
    return distribute(comm, lambda: lattices.box(count, 3))


def l_prism(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """(0, 1)³ without [½, 1] × [0, 1] × [½, 1]."""
    count = lattices.divisions(size, 0.5, 3)
    return distribute(comm, lambda: lattices.notched(count, 3, lambda x: (x[0] > 0.5) & (x[2] > 0.5)))


def fichera(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """(0, 1)³ without [½, 1]³."""
    count = lattices.divisions(size, 0.5, 3)
    return distribute(comm, lambda: lattices.notched(count, 3, lambda x: x.min(axis=0) > 0.5))


def ball(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The ball of radius 1."""
    count = lattices.divisions(0.5 if size is None else size, 1, 3)
    return distribute(comm, lambda: curved.ball_mesh(count), curved.cube_to_ball)


def disc(size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The disc of radius 1, with the tag outer."""
    return ellipse(1, 1, size, comm=comm)


def ellipse(a: float, b: float, size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The ellipse with semi-axes a along x and b along y, with the tag outer."""
    return curve(_ellipse(a, b), size=size, comm=comm)


def annulus(inner: float, outer: float, size: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The ring between two radii, with the tags outer and hole1."""
    if not inner < outer:
        raise InputError(f"the inner radius {inner} must be less than the outer radius {outer}")
    return curve(_ellipse(outer, outer), holes=[_ellipse(inner, inner)], size=size, comm=comm)


def curve(
    boundary: curved.Curve,
    *,
    holes: Sequence[curved.Curve] = (),
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """The inside of a smooth closed curve t ↦ (x, y), 0 ≤ t ≤ 2π, with the tags outer, hole1, hole2, …"""
    curves = [boundary, *holes]
    return distribute(comm, lambda: curved.curve_mesh(curves, size), curved.Blending(curves))


def polygon(
    vertices: ArrayLike,
    *,
    holes: Sequence[ArrayLike] = (),
    size: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A polygon with the tags outer, hole1, hole2, … and i for the side that starts at vertex i, counted from 1."""
    return distribute(comm, lambda: mesh_polygon(vertices, holes, size))


def read(
    path: str | os.PathLike, size: float | None = None, *, glue: bool = False, comm: MPI.Comm = MPI.COMM_WORLD
) -> Mesh:
    """A mesh file with its tags, or a file of polygon vertices, which alone takes a `size`.

    `glue` joins the pieces of a mesh that touch without sharing their vertices.
    """
    return distribute(comm, lambda: files.read(path, size, glue=glue))


def _ellipse(a: float, b: float) -> curved.Curve:
    if not (0 < a < np.inf and 0 < b < np.inf):
        raise InputError(f"radii and semi-axes must be positive and finite, not {a} and {b}")
    return lambda t: (a * np.cos(t), b * np.sin(t))
