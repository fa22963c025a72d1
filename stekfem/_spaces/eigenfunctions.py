"""Eigenvectors as DOLFINx functions, with b(u, u) = 1 and a repeatable sign."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import default_scalar_type, fem
from dolfinx import mesh as meshes

from stekfem._algebra.matrices import column_products, total
from stekfem._meshes.domain import bounding_box, shared_sum
from stekfem._spaces import forms


@dataclass(frozen=True)
class Eigenfunctions:
    """Attributes:
    coefficients: Those that this rank owns, with b(uᵢ, conj uⱼ) = δᵢⱼ.
    norms: √b(u, u).
    moments: b(u, g), for the `bump` g.
    """

    space: fem.FunctionSpace
    coefficients: np.ndarray
    norms: np.ndarray
    moments: np.ndarray

    @classmethod
    def from_loads(cls, space: fem.FunctionSpace, coefficients: np.ndarray, loads: np.ndarray) -> "Eigenfunctions":
        """`loads` is the matrix of b times the coefficients. Collective."""
        comm, points = space.mesh.comm, space.tabulate_dof_coordinates()[: len(loads), : space.mesh.topology.dim]
        norms = np.sqrt(column_products(comm, coefficients.conj(), loads).real)
        return cls(space, coefficients, norms, total(comm, bump(space.mesh)(points) @ loads))

    def with_ghosts(self) -> np.ndarray:
        """The real coefficients of all dofs on this rank. Collective."""
        index_map = self.space.dofmap.index_map
        return shared_sum(index_map, np.pad(self.coefficients.real, ((0, index_map.num_ghosts), (0, 0))))

    def mixed(self, basis: np.ndarray) -> "Eigenfunctions":
        """The combinations that orthonormal columns make of the normalised functions, which must be real."""
        weights = basis / self.norms[:, None]
        return Eigenfunctions(self.space, self.coefficients @ weights, np.ones(basis.shape[1]), self.moments @ weights)

    def with_adjoints(self, first_number: int) -> tuple[list[fem.Function], list[fem.Function]]:
        """The sign makes the moments positive. Collective."""
        factors = np.where(self.moments == 0, 1, np.sign(self.moments.conj())) / self.norms

        def functions(block: np.ndarray, suffix: str) -> list[fem.Function]:
            return [
                forms.fill(fem.Function(self.space, name=f"mode_{number}{suffix}", dtype=default_scalar_type), column)
                for number, column in enumerate(block.T, start=first_number)
            ]

        primal = functions(self.coefficients * factors, "")
        if not np.iscomplexobj(self.coefficients):
            return primal, primal
        # The matrices are complex symmetric, so the adjoint eigenfunction is the conjugate of the primal one.
        return primal, functions((self.coefficients / factors).conj(), "_adjoint")


def bump(mesh: meshes.Mesh) -> Callable[[np.ndarray], np.ndarray]:
    """It peaks at a point that no symmetry of the domain singles out. Collective."""
    low, high = bounding_box(mesh)
    peak = np.array([0.137, 0.071, 0.293])[: len(low)]
    return lambda points: 1 / (0.01 + np.sum(((points - low) / (high - low) - peak) ** 2, axis=-1))
