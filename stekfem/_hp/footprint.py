"""The memory that one level will take, from its numbers of cells and modes and its degree."""

from math import comb, factorial, log2

from petsc4py import PETSc

from stekfem._hp.eigenpairs import Search, iterates
from stekfem._hp.estimate import fewest_at_once, richer_degree
from stekfem._statements.statement import Statement

_MESH = {2: 500, 3: 900}  # bytes a cell: DOLFINx's topology, the numberings and the weights
_COPIES = 30  # bytes for each entry of an element matrix, in what PETSc and MUMPS keep on several ranks
_FILL = {2: 16, 4: 90}  # by the problem's order: a solid's factors have so many times N^(4/3) entries


def footprint(statement: Statement, cells: float, degree: int, search: Search) -> float:
    """Bytes, on all ranks together."""
    dimension, plate = statement.domain.topology.dim, statement.order == 4
    richer, scalar = richer_degree(degree, dimension, statement.order), PETSc.ScalarType().nbytes
    unknowns, rich_unknowns = (cells * p**dimension / factorial(dimension) for p in (degree, richer))
    functions = comb(richer + dimension, dimension)
    blocks = 8 * (
        max(10 * unknowns, 2 * unknowns + 4 * rich_unknowns) * search.count
        + 6 * fewest_at_once(rich_unknowns) * rich_unknowns
    )
    stored = 8 * cells * functions**2 * (not plate and comb(richer - 1, dimension) > 2)
    factorised = 1 if iterates(statement, search, degree, unknowns) else degree
    if iterates(statement, search, 1, cells / factorial(dimension)):
        return _MESH[dimension] * cells + blocks + stored
    inner = 0 if plate else comb(factorised - 1, dimension)
    outer = cells * (factorised**dimension / factorial(dimension) - inner)
    fill = (
        _FILL[statement.order] * outer ** (4 / 3) if dimension == 3 else (25 if plate else 6) * outer * log2(outer + 2)
    )
    if search.in_skin and dimension == 3:  # a skin is nearly a surface
        fill = min(fill, 40 * outer * log2(outer + 2))
    entries = cells * (comb(factorised + dimension, dimension) - inner) ** 2 * (dimension + 1 if plate else 1)
    copies = _COPIES * entries * (statement.domain.comm.size > 1)
    return _MESH[dimension] * cells + 1.3 * scalar * fill + copies + max(blocks + stored, (16 + scalar) * entries)
