"""Compile and assemble UFL forms. Real forms are assembled in real arithmetic in either build."""

import os
import sysconfig
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, jit, la
from dolfinx import mesh as meshes
from numpy.typing import DTypeLike
from petsc4py import PETSc

from stekfem._algebra.matrices import Matrix
from stekfem._dolfinx_internals import bound_form
from stekfem._meshes.domain import CellField, global_numbers, owned_cells
from stekfem._meshes.simplices import barycentric

# By default FFCx rounds basis values that lie within 1e-6 of 0, 1 or each other, which high degrees do meet.
_TABLE_TOLERANCES = {"table_rtol": 1e-14, "table_atol": 1e-14}
_PATIENCE = 30  # seconds to wait for another process that compiles the same form
_kernels: dict[tuple, tuple[object, object]] = {}  # by signature and type; they hold no mesh


def compiled(form: ufl.Form, dtype: DTypeLike) -> fem.Form:
    """Collective."""
    mesh, key = form.ufl_domains()[0].ufl_cargo(), (form.signature(), np.dtype(dtype))
    untagged = all(integral.subdomain_data() is None for integral in form.integrals())
    if not mesh.comm.allreduce(untagged and key in _kernels, MPI.LAND):
        made = _from_disk(form, dtype, mesh.comm)
        _kernels[key] = made.ufcx_form, made.module
        return made
    # FFCx would look for the same module on disk again, one rank after another.
    return bound_form(form, *_kernels[key], dtype)


def _from_disk(form: ufl.Form, dtype: DTypeLike, comm: MPI.Comm) -> fem.Form:
    folder = Path(jit.get_options()["cache_dir"]) / "stekfem"
    options = {"cache_dir": folder, "timeout": _PATIENCE, "cffi_extra_compile_args": _compiler_flags()}
    try:
        return fem.form(form, dtype, dict(_TABLE_TOLERANCES), options)
    except (TimeoutError, RuntimeError):
        # A process killed while compiling leaves its source file behind, which FFCx takes for a lock.
        if not comm.bcast(comm.rank == 0 and _remove_stale_sources(folder)):
            raise
        return fem.form(form, dtype, dict(_TABLE_TOLERANCES), options)


@cache
def _compiler_flags() -> list[str]:
    """Use the processor's vector units, and name them in the flags, so that unlike machines can share the cache."""
    flags = ["-O2", "-ftree-vectorize", "-fno-math-errno", "-g0"]
    if "gcc" in os.environ.get("CC", sysconfig.get_config_var("CC") or ""):
        flags.append("-fcx-fortran-rules")  # complex products and quotients in line
    with suppress(OSError):
        if {"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split("\n\n")[0].split()):
            flags += ["-mavx2", "-mfma"]
    return flags


def _remove_stale_sources(folder: Path) -> bool:
    unfinished = [source for source in folder.glob("*.c") if not source.with_suffix(".c.cached").exists()]
    stale = [source for source in unfinished if time.time() - source.stat().st_mtime > _PATIENCE - 1]
    for source in stale:
        source.unlink(missing_ok=True)
    return bool(stale)


def assemble_matrix(comm: MPI.Comm, form: fem.Form) -> Matrix:
    """Collective."""
    assembled = fem.assemble_matrix(form)
    assembled.scatter_reverse()
    return replace(from_dolfinx(comm, assembled), solid=form.mesh.topology.dim == 3)


def from_dolfinx(comm: MPI.Comm, matrix: la.MatrixCSR) -> Matrix:
    """The owned rows. Columns may come in blocks."""
    rows, column_map, block = matrix.index_map(0).size_local, matrix.index_map(1), matrix.block_size[1]
    offsets = matrix.indptr[: rows + 1]
    columns, values = matrix.indices[: offsets[-1]], matrix.data[: block * offsets[-1]]
    if comm.size > 1:
        columns = global_numbers(column_map).astype(PETSc.IntType)[columns]
    if block > 1:
        offsets, columns = block * offsets, (block * columns[:, None] + np.arange(block)).ravel()
    return Matrix.from_csr(comm, block * column_map.size_local, offsets, columns, values)


def assemble_vector(form: fem.Form) -> np.ndarray:
    """The entries that this rank owns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local]


def fill(function: fem.Function, owned: np.ndarray) -> fem.Function:
    """Set a function's coefficients from those that this rank owns. Collective."""
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function


def cellwise_function(mesh: meshes.Mesh, field: CellField, shape: tuple[int, ...], dtype: DTypeLike) -> fem.Function:
    space = fem.functionspace(mesh, ("DG", field.degree, shape) if shape else ("DG", field.degree))
    function = fem.Function(space, dtype=dtype)
    values = field.at(barycentric(space.element.interpolation_points)) if field.degree else field.values
    if not np.issubdtype(dtype, np.complexfloating):
        values = values.real
    function.x.array.reshape(-1, values.shape[2])[space.dofmap.list] = values
    return function


class CellIntegrals:
    """Evaluates forms whose test function is constant on each cell."""

    def __init__(self, mesh: meshes.Mesh) -> None:
        self._space = fem.functionspace(mesh, ("DG", 0))
        self._dofs = self._space.dofmap.list[: owned_cells(mesh), 0]
        self.test = ufl.TestFunction(self._space)

    def __call__(self, form: fem.Form) -> np.ndarray:
        """One number for each owned cell. Collective."""
        return assemble_vector(form).real[self._dofs].clip(min=0)
