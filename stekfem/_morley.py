"""The Morley element for a user's own forms."""

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from dolfinx import mesh as meshes
from petsc4py import PETSc

from stekfem._algebra.matrices import Matrix
from stekfem._errors import InputError
from stekfem._meshes.conditions import INNER
from stekfem._meshes.domain import cell_nodes
from stekfem._meshes.tags import Annotations, Parts
from stekfem._spaces import forms
from stekfem._spaces.morley import morley_basis


class MorleySpace:
    """The Morley space on straight triangles or tetrahedra. All methods are collective.

    Write forms on `function_space`, the discontinuous quadratics that contain it, and assemble them here.

    Args:
        mesh: It is used as it is.
        clamped: Where u and ∂u/∂n vanish: a tag, a predicate of x, a list of these, or "all".
        simply_supported: Where u vanishes. The rest of the boundary is free.
        facet_tags: The boundary tags of a mesh that does not come from `stekfem.domains`.

    Attributes:
        function_space: For `ufl.TrialFunction` and `ufl.TestFunction`.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        *,
        clamped: Parts = (),
        simply_supported: Parts = (),
        facet_tags: meshes.MeshTags | None = None,
    ) -> None:
        annotations = Annotations(mesh, facet_tags)
        if mesh.geometry.cmaps[0].degree > 1:
            raise InputError("the Morley element needs straight cells; give a first-order mesh")
        edges = {"clamped": clamped, "simply supported": simply_supported}
        annotations.set_conditions(edges, default="free", inside=edges, cut=False)
        conditions = np.broadcast_to(annotations.data.condition_numbers, cell_nodes(mesh).shape) % INNER
        self.function_space = fem.functionspace(mesh, ("DG", 2))
        self._basis: Matrix = morley_basis(mesh.comm, self.function_space, conditions == 1, conditions == 2)

    def assemble_matrix(self, form: ufl.Form) -> PETSc.Mat:
        """A bilinear form's matrix on the unknowns that the boundary conditions leave."""
        return forms.assemble_matrix(self._basis.comm, self._compiled(form, 2)).projected(self._basis).petsc

    def assemble_vector(self, form: ufl.Form) -> PETSc.Vec:
        """A linear form's vector on those unknowns."""
        vector = self._basis.petsc.createVecRight()
        vector.array[:] = self._basis.transposed_times(forms.assemble_vector(self._compiled(form, 1))[:, None])[:, 0]
        return vector

    def function(self, unknowns: PETSc.Vec) -> fem.Function:
        """The function with these unknowns."""
        return forms.fill(fem.Function(self.function_space), (self._basis @ np.array(unknowns.array_r)[:, None])[:, 0])

    def _compiled(self, form: ufl.Form, rank: int) -> fem.Form:
        spaces = [argument.ufl_function_space() for argument in form.arguments()] if isinstance(form, ufl.Form) else []
        if spaces != [self.function_space] * rank:
            raise InputError(f"give a {'bi' * (rank - 1)}linear UFL form on this space's function_space")
        return forms.compiled(form, default_scalar_type)
