"""Move a user's UFL expressions from the mesh they were written on to the meshes of a run."""

from collections.abc import Iterable, Mapping

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from stekfem._errors import InputError
from stekfem._meshes.distribution import field_of
from stekfem._meshes.tags import Annotations
from stekfem._spaces.space import Space
from stekfem._statements.statement import Expr


class Terminals:
    """The functions, constants and geometric quantities in some expressions, with the values they have now."""

    def __init__(self, expressions: Iterable[Expr], annotations: Annotations) -> None:
        found = {t for expression in expressions for t in extract_type(expression, ufl.classes.Terminal)}
        self._geometry = [t for t in found if isinstance(t, ufl.classes.GeometricQuantity)]
        # In order of creation, which all ranks and runs share.
        counted = sorted((t for t in found if isinstance(t, fem.Function | fem.Constant)), key=lambda t: t.count())
        self._constants = {t: t.value.copy() for t in counted if isinstance(t, fem.Constant)}
        functions = [t for t in counted if isinstance(t, fem.Function)]
        if any(f.function_space.mesh.ufl_domain() != annotations.mesh.ufl_domain() for f in functions):
            raise InputError("a coefficient function lives on another mesh; define it on the problem's mesh")
        fields = {function: field_of(function) for function in functions}
        self._fields = {function: annotations.carry(field) for function, field in fields.items()}
        values = [*self._constants.values(), *(field.values for field in fields.values())]
        imaginary = any(isinstance(t, ufl.classes.ComplexValue) for t in found) or any(np.any(v.imag) for v in values)
        self.complex = annotations.mesh.comm.allreduce(bool(imaginary), MPI.LOR)

    def on(self, space: Space) -> Mapping[Expr, Expr]:
        """Their counterparts on a space's mesh, for `ufl.replace`. Collective."""
        fields = space.domain.data.coefficients
        real = not np.issubdtype(space.dtype, np.complexfloating)
        return (
            {quantity: type(quantity)(space.mesh) for quantity in self._geometry}
            | {x: space.material_points() for x in self._geometry if isinstance(x, ufl.SpatialCoordinate)}
            | {old: space.constant(value.real if real else value) for old, value in self._constants.items()}
            | {old: space.cellwise(fields[name], old.ufl_shape) for old, name in self._fields.items()}
        )

    def named(self, space: Space) -> Mapping[Expr, Expr]:
        """The same, with each scalar that has a `name` of its own marked for derivatives. Collective."""
        counterparts = dict(self.on(space))
        names = {old: getattr(old, "name", None) for old in (*self._constants, *self._fields) if not old.ufl_shape}
        for old, name in names.items():
            if isinstance(name, str) and name.isidentifier() and list(names.values()).count(name) == 1:
                counterparts[old] = space.named(name, counterparts[old])
        return counterparts
