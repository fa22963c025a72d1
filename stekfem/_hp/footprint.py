"""The memory that one level will take, from its numbers of cells and modes and its degree."""

from math import comb, factorial, log2

from petsc4py import PETSc

from stekfem._hp.eigenpairs import factorises
from stekfem._hp.estimate import richer_degree
from stekfem._statements.statement import Statement

_MESH = {2: 500, 3: 900}  # bytes a cell: DOLFINx's topology, the numberings and the weights
_FILL = {2: 16, 4: 45}  # by the problem's order: a solid's factors have so many times N^(4/3) entries


def footprint(statement: Statement, cells: float, degree: int, modes: int) -> float:
    """Bytes, on all ranks together."""
    dimension, plate = statement.domain.topology.dim, statement.order == 4
    richer, scalar = richer_degree(degree, dimension, statement.order), PETSc.ScalarType().nbytes
    unknowns, rich_unknowns = (cells * p**dimension / factorial(dimension) for p in (degree, richer))
    inner, functions = comb(degree - 1, dimension), comb(richer + dimension, dimension)
    blocks = 8 * (max(10 * unknowns, 2 * unknowns + 4 * rich_unknowns) * modes + 6 * 4 * rich_unknowns)
    stored = 8 * cells * functions**2 * (not plate and comb(richer - 1, dimension) > 2)
    outer = unknowns - cells * inner * (not plate)
    if not (plate or statement.by_distance or factorises(dimension, degree, unknowns)):
        return _MESH[dimension] * cells + blocks + stored
    fill = (
        _FILL[statement.order] * outer ** (4 / 3) if dimension == 3 else (25 if plate else 6) * outer * log2(outer + 2)
    )
    entries = cells * (comb(degree + dimension, dimension) - inner * (not plate)) ** 2 * (dimension + 1 if plate else 1)
    return _MESH[dimension] * cells + 1.3 * scalar * fill + max(blocks + stored, (16 + scalar) * entries)
