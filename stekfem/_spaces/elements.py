"""The space of each family of elements on a domain."""

from dolfinx import fem
from numpy.typing import DTypeLike

from stekfem._meshes.domain import Domain, shaped
from stekfem._spaces.argyris import argyris_basis
from stekfem._spaces.morley import morley_basis
from stekfem._spaces.space import Element, Space, facets_with, free_dofs, on_facets


def lagrange_functions(domain: Domain, degree: int) -> fem.FunctionSpace:
    """Collective."""
    curved = domain.data.shape  # a mesh that came with curved cells keeps them at any degree
    return fem.functionspace(shaped(domain, max(degree, curved.degree if curved else 1)), ("Lagrange", degree))


def make_space(
    domain: Domain, element: Element, dtype: DTypeLike, fixed: tuple[int, ...] = (), clamped: tuple[int, ...] = ()
) -> Space:
    """Functions that vanish where the boundary condition is one of `fixed`, and at the pins. Collective."""
    if element.nested:
        functions = lagrange_functions(domain, element.degree)
        held = fixed or domain.data.pins is not None
        free = (
            free_dofs(functions, on_facets(functions, facets_with(domain, *fixed), domain.data.pins)) if held else None
        )
        return Space(domain, element, functions, dtype, free)
    comm, broken = domain.outline.comm, fem.functionspace(shaped(domain, 1), ("DG", element.degree))
    if element.family == "morley":
        basis = morley_basis(comm, broken, facets_with(domain, *clamped), facets_with(domain, *fixed), domain.data.pins)
    else:
        basis = argyris_basis(comm, broken)
    return Space(domain, element, broken, dtype, basis=basis)
