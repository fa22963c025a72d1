"""The liquid in a tank: the part of a domain below a level, with its curved walls as they were.

Rank 0 cuts the first mesh, which is small beside those that follow from it.
"""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from stekfem._collective import on_first_rank
from stekfem._errors import InputError
from stekfem._meshes.domain import CellField, Domain
from stekfem._meshes.flattening import Flattened, flattened
from stekfem._meshes.refinement import refine_cells
from stekfem._meshes.simplices import EDGE_ENDS
from stekfem._meshes.slicing import Slices, sliced
from stekfem._meshes.snapping import near_vertices, snapped
from stekfem._meshes.vessel import Arrays, Vessel, gathered, lattice, spread
from stekfem._readers.topology import components, neighbours

# By dimension. Lengths are over the depth or width of the liquid.
_ON_LEVEL = {2: 1e-12, 3: 1e-9}  # a vertex so close is on the level; no tolerance within reach tells the difference
_RIPPLES = 1e-7  # the same in a curved solid, whose walls are fitted no better; `misfit` counts these moves
_MOST_ROUNDS = {2: 45, 3: 12}  # of refinement; in the plane enough to reach `_ON_LEVEL`
_MOST_ROUNDING = 1e-6  # that a file's digits may excuse
_SLIVER = 0.1  # share of an edge; a plane mesh is graded towards a wall's vertex that is closer to the level
_MOST_GRADED = 1500  # cells that this may add


@dataclass(frozen=True)
class Liquid:
    """Attributes:
    domain: The pools that have a surface. Its vertices there have exactly the height `level`.
    bottom: The height of the tank's lowest point.
    sealed: The liquid in compartments that are full, if there are any.
    misfit: As in `Flattened`.
    """

    domain: Domain
    bottom: float
    level: float
    pools: int
    sealed: Domain | None
    misfit: float


def filled(tank: Domain, fill: float | None) -> Liquid:
    """Up to `fill` above the lowest point, or else to the flat top. The last coordinate points up. Collective."""
    comm, whole = tank.outline.comm, gathered(tank)

    def cut() -> tuple[list[Arrays | None], tuple]:
        assert whole is not None
        alone = spread(MPI.COMM_SELF, whole, tank.outline.shape)
        vessel = Vessel.of(alone)
        bottom, top = (sign * float(vessel.reach(*vessel.walls(), sign).max()) for sign in (-1, 1))
        height, size = top - bottom, min(top - bottom, np.ptp(vessel.points, axis=0).min(), fill or np.inf)
        noise = 16 * np.finfo(float).eps * np.abs(vessel.points).max()
        slack = max(_ON_LEVEL[vessel.dimension] * size, noise, min(2 * tank.outline.precision, _MOST_ROUNDING * size))
        if fill is not None and not 1e3 * noise < fill <= height + slack:
            raise InputError(
                f"the level {fill:.12g} is outside the tank, which is {height:.12g} high; "
                "fill is measured up from its lowest point, along the last coordinate"
            )
        level = top if fill is None or fill > height - slack else bottom + fill
        vessel, slices, curved = _below(vessel, level, slack, size)
        field, shape, misfit = (curved.field, curved.shape, curved.misfit) if curved else (None, None, 0.0)
        pool = components(len(slices.cells), neighbours(slices.cells)[0] // slices.cells.shape[1])
        free = np.isin(pool, pool[slices.surface.any(axis=1)])
        if not free.any():
            raise InputError(
                f"the tank has no flat top to be the free surface; give a fill below its height, {height:.12g}"
                if level == top
                else f"at the level {fill:.12g} the liquid has no free surface; give another fill"
            )
        made = [_arrays(vessel, slices, field, level, rows) if rows.any() else None for rows in (free, ~free)]
        return made, (bottom, level, len(np.unique(pool[free])), not free.all(), shape, misfit)

    made, facts = on_first_rank(comm, cut) or ([None, None], ())
    bottom, level, pools, has_sealed, shape, misfit = comm.bcast(facts)
    liquid = spread(comm, made[0], shape)
    outline = replace(tank.outline, comm=liquid.outline.comm, owner=liquid.outline.owner, shape=shape, regions={})
    sealed = spread(comm, made[1], shape) if has_sealed else None
    return Liquid(Domain(liquid, liquid.data, outline), bottom, level, pools, sealed, misfit)


def _below(vessel: Vessel, level: float, slack: float, size: float) -> tuple[Vessel, Slices, Flattened | None]:
    """Refine the vessel wherever its slices would be unfit."""
    dimension, given, most_cells = vessel.dimension, vessel.points, len(vessel.cells) + _MOST_GRADED
    ripples = max(slack, _RIPPLES * size * (vessel.curved and dimension == 3))
    for _ in range(_MOST_ROUNDS[dimension]):
        heights = vessel.points[:, -1] - level
        unfit = _hidden_crossings(vessel, level, ripples) if vessel.curved else np.zeros(0, int)
        moves, on_level = np.zeros_like(vessel.points), np.abs(heights) <= ripples
        moves[on_level, -1], heights[on_level] = -heights[on_level], 0
        moved, heights = snapped(replace(vessel, moves=moves), heights, slack)
        if dimension == 2 and len(vessel.cells) < most_cells:
            near = near_vertices(vessel.cells, heights, _SLIVER)
            # Only the given vertices, or a baffle just under the surface would be refined along its whole length.
            near = near[np.abs((vessel.points[near] @ [1, 1j])[:, None] - given @ [1, 1j]).min(axis=1) <= slack]
            unfit = np.union1d(unfit, np.flatnonzero(np.isin(vessel.cells, near).any(axis=1)))
        if not len(unfit):
            if not (heights < 0).any():
                raise InputError("the level is too close to the bottom of the tank; give a greater fill")
            slices = sliced(moved, heights, level)
            if not vessel.curved:
                return moved, slices, None
            if isinstance(made := flattened(moved, slices, level, size), Flattened):
                return moved, slices, replace(made, misfit=made.misfit + float(np.abs(moves).max()) / size)
            unfit = np.unique(slices.parents[made])
        place = vessel.points[vessel.cells[unfit[0]]].mean(axis=0)
        vessel = Vessel.of(refine_cells(vessel.domain, unfit)[0])
    raise InputError(
        f"the level grazes a curved wall near ({', '.join(f'{x:.6g}' for x in place)}), where the tank cannot be cut; "
        "change fill a little, or give a finer mesh"
    )


def _hidden_crossings(vessel: Vessel, level: float, slack: float) -> np.ndarray:
    """The cells with a wall that crosses the level in a way that its vertices do not show."""
    cells, corners = vessel.walls()
    ends = (corners @ vessel.points[vessel.cells[cells]])[..., -1] - level
    hidden = np.zeros(len(cells), bool)
    for sign in (-1, 1):
        short = np.flatnonzero((sign * ends <= slack).all(axis=1))
        hidden[short] |= vessel.reach(cells[short], corners[short], sign, sign * level) > sign * level + 2 * slack
    for pair in EDGE_ENDS[2] if vessel.dimension == 3 else [[0, 1]]:
        heights = vessel.at(cells, lattice(1, 8) @ corners[:, pair])[..., -1] - level
        signs = np.sign(heights) * (np.abs(heights) > 2 * slack)
        hidden |= np.abs(np.diff(signs)).sum(axis=1) > np.abs(signs[:, -1] - signs[:, 0])
    return np.unique(cells[hidden])


def _arrays(vessel: Vessel, slices: Slices, field: CellField | None, level: float, rows: np.ndarray) -> Arrays:
    slices, labels = slices[rows], vessel.domain.data.parts
    used, cells = np.unique(slices.cells, return_inverse=True)
    cells, points = cells.reshape(slices.cells.shape), np.zeros((len(used), vessel.dimension))
    points[cells] = vessel.at(slices.parents, slices.positions)
    points[cells[slices.at_level], -1] = level
    parts = None if labels is None else slices.on_facets(labels)
    return Arrays(points, cells, parts, field and CellField(field.degree, field.values[rows]))
