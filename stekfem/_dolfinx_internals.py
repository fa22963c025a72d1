"""Every use of a private name of DOLFINx, each with its reason. Look here first when DOLFINx changes."""

# ruff: noqa: SLF001

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph
from dolfinx import mesh as meshes
from numpy.typing import DTypeLike


def mesh_from_topology(
    comm: MPI.Comm,
    like: meshes.Mesh,
    vertex_map: common.IndexMap,
    cell_map: common.IndexMap,
    cells: np.ndarray,
    points: np.ndarray,
    point_numbers: np.ndarray,
    cell_numbers: np.ndarray,
) -> meshes.Mesh:
    """For the refiner `arrays`. The public `create_mesh` would find the ghosts and numbers again, which is slow."""
    connectivity = graph.adjacencylist(cells)._cpp_object
    topology = cpp.mesh.Topology(like.topology.cell_type, vertex_map, cell_map, connectivity, cell_numbers)
    geometry = cpp.mesh.Geometry_float64(vertex_map, cells, like.geometry.cmaps[0]._cpp_object, points, point_numbers)
    element = like.ufl_domain().ufl_coordinate_element()
    return meshes.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element))


def set_original_cell_index(mesh: meshes.Mesh, numbers: np.ndarray) -> None:
    """For cells that `create_mesh` got in another order than the user's. The public property is read-only."""
    mesh.topology._cpp_object.original_cell_index = numbers


def bound_form(form: ufl.Form, kernel: Any, module: Any, dtype: DTypeLike) -> fem.Form:
    """A kernel that is in memory, on a new mesh. The public `fem.form` would look for it on disk, rank after rank."""
    positions = [kernel.original_coefficient_positions[i] for i in range(kernel.num_coefficients)]
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    parts = spaces, [form.coefficients()[i] for i in positions], form.constants()
    address = int(module.ffi.cast("uintptr_t", module.ffi.addressof(kernel)))
    mesh = form.ufl_domains()[0].ufl_cargo()
    bound = fem.form_cpp_class(dtype)([address], *([x._cpp_object for x in part] for part in parts), {}, [], mesh)
    return fem.Form(bound, kernel, module=module)
