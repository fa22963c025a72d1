"""Points of the last mesh at which directions are needed."""

from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from stekfem._hp.numbering import Cells
from stekfem._hp.sites import Sites
from stekfem._meshes.distribution import field_of
from stekfem._meshes.domain import Domain, cell_vertices, true_points
from stekfem._meshes.nearest import Nearest, Search
from stekfem._meshes.simplices import basis_at, lagrange

_INWARDS = 1e-6  # of the way to a cell's centre, so that a point on a slit or a jump is found on the cell's own side


@dataclass(frozen=True)
class Points:
    """Attributes:
    x: As (points, d).
    cells: Of each.
    barycentric: In the order of DOLFINx's vertices.
    """

    domain: Domain
    x: np.ndarray
    cells: np.ndarray
    barycentric: np.ndarray
    _found: dict[tuple[int, bool], tuple[meshes.Mesh, Nearest, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def at(cls, cells: Cells, sites: list[Sites]) -> "Points":
        size = cells.dimension
        places = (own.points[:, np.argsort(cells.order[own.cells], axis=1)].swapaxes(0, 1) for own in sites)
        return cls(
            cells.domain,
            np.concatenate([np.zeros((0, size)), *(own.x.reshape(-1, size) for own in sites)]),
            np.concatenate([np.zeros(0, int), *(np.repeat(own.cells, len(own.points)) for own in sites)]),
            np.concatenate([np.zeros((0, size + 1)), *(own.reshape(-1, size + 1) for own in places)]),
        )

    def __getitem__(self, chosen: np.ndarray) -> "Points":
        return Points(self.domain, self.x[chosen], self.cells[chosen], self.barycentric[chosen])

    def values_of(self, function: fem.Function, as_coefficient: bool) -> np.ndarray:
        """As (points, components), from any mesh of the domain. Collective.

        Args:
            as_coefficient: Whether a function on the straight mesh of a curved domain is bent with its cells.
        """
        mesh = function.function_space.mesh
        if mesh.topology.index_map(mesh.topology.dim) is self.domain.topology.index_map(self.domain.topology.dim):
            own = field_of(function)
            table = basis_at(lagrange(mesh.topology.dim, own.degree), self.barycentric)
            return np.einsum("pn,pnc->pc", table, own.values[self.cells])
        if (key := (id(mesh), as_coefficient)) not in self._found:
            self._found[key] = mesh, *self._locate(mesh, as_coefficient)
        _, nearest, x = self._found[key]
        ghosted, size = function.copy(), int(np.prod(function.ufl_shape))
        ghosted.x.scatter_forward()
        padded = np.pad(x[nearest.mine], ((0, 0), (0, 3 - x.shape[1]))).astype(mesh.geometry.x.dtype)
        values = nearest.spread(ghosted.eval(padded, nearest.cells).reshape(len(padded), size))
        start = sum(mesh.comm.allgather(len(self.x))[: mesh.comm.rank])
        return values[start : start + len(self.x)]

    def _locate(self, mesh: meshes.Mesh, as_coefficient: bool) -> tuple[Nearest, np.ndarray]:
        """The points of all ranks."""
        x, size = self.x, self.barycentric.shape[1]
        centres = true_points(self.domain, np.full((1, size), 1 / size))[self.cells, 0]
        if as_coefficient and isinstance(mesh, Domain) and mesh.outline.shape:
            vertices = cell_vertices(self.domain, self.cells)  # refinement keeps the straight coordinates
            x, centres = np.einsum("pv,pvd->pd", self.barycentric, vertices), vertices.mean(axis=1)
        x, centres = (np.concatenate(mesh.comm.allgather(own)) for own in (x, centres))
        return Search(mesh)(x + _INWARDS * (centres - x)), x
