"""Eigenfunctions for ParaView, as VTK's Lagrange cells of their own degree, in one file whatever the ranks."""

from base64 import b64encode
from collections.abc import Iterator

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, plot

from stekfem._meshes.domain import owned_cells
from stekfem._output.orientation import mirrored, turned_over
from stekfem._output.report import Report
from stekfem._output.streaming import in_rank_order

_TYPES = {"f8": "Float64", "i8": "Int64", "u1": "UInt8"}


def _array(name: str, values: np.ndarray, kind: str = "f8") -> str:
    raw = np.ascontiguousarray(values, f"<{kind}").tobytes()
    components = values.shape[1] if values.ndim == 2 else 1
    data = b64encode(np.array(len(raw), "<u8").tobytes() + raw).decode()
    attributes = f'type="{_TYPES[kind]}" Name="{name}" NumberOfComponents="{components}" format="binary"'
    return f"<DataArray {attributes}>{data}</DataArray>"


def vtu_chunks(report: Report) -> Iterator[bytes]:
    """Collective."""
    mesh, given = report.mesh, report.eigenfunctions[0].function_space.ufl_element()
    degree = max(given.degree, mesh.geometry.cmaps[0].degree)
    element = basix.ufl.element(
        "Lagrange", mesh.basix_cell(), degree, basix.LagrangeVariant.equispaced, discontinuous=given.discontinuous
    )
    space, cells = fem.functionspace(mesh, element), owned_cells(mesh)
    topology, types, points = plot.vtk_mesh(space, np.arange(cells, dtype=np.int32))
    fields, sampled = [], fem.Function(space)
    for function in report.eigenfunctions:
        sampled.interpolate(function)
        sampled.x.scatter_forward()
        fields.append(_array(function.name, sampled.x.array.real))
        if report.complex:
            fields.append(_array(f"{function.name}_imag", sampled.x.array.imag))
    nodes = topology.reshape(cells, element.dim + 1)[:, 1:]
    if cells:
        in_vtk_order = (nodes[0, :, None] == space.dofmap.list[0]).argmax(axis=1)
        nodes = turned_over(nodes, mirrored(mesh), element.basix_element.points[in_vtk_order])
    piece = (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{cells}">\n'
        f"<Points>{_array('Points', points)}</Points>\n"
        f"<Cells>{_array('connectivity', nodes.ravel(), 'i8')}"
        f"{_array('offsets', element.dim * np.arange(1, cells + 1), 'i8')}"
        f"{_array('types', types, 'u1')}</Cells>\n"
        f'<PointData Scalars="{report.eigenfunctions[0].name}">{"".join(fields)}</PointData>\n'
        f"<CellData>{_array('indicators', report.indicators)}</CellData>\n</Piece>\n"
    )
    yield (
        b'<?xml version="1.0"?>\n'
        b'<VTKFile type="UnstructuredGrid" version="2.2" byte_order="LittleEndian" header_type="UInt64">\n'
        b"<UnstructuredGrid>\n"
    )
    yield from in_rank_order(mesh.comm, piece.encode() if cells else b"")
    yield b"</UnstructuredGrid>\n</VTKFile>\n"
