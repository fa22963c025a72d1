"""What was read, in numbers that a user can hold against the drawing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stekfem._meshes.conditions import INNER
from stekfem._meshes.domain import Domain, on_boundary, owned_cells, total_cells
from stekfem._meshes.measures import cell_measures, facet_measures
from stekfem._meshes.pieces import count_pieces


@dataclass(frozen=True)
class Summary:
    """Attributes:
    measure: The area or volume.
    parts: The measure of each tag of facets, inner ones included.
    unit: Of length, if the file states one.
    scale: What the file's coordinates were multiplied by.
    conditions: The measure of the boundary that each condition in use got, if there is a problem.
    inner_conditions: Likewise of the inner facets.
    """

    dimension: int
    cells: int
    pieces: int
    measure: float
    boundary_measure: float
    parts: dict[str, float]
    regions: dict[str, float]
    unit: str | None
    scale: float
    warnings: tuple[str, ...]
    conditions: dict[str, float] | None
    inner_conditions: dict[str, float] | None


def summarise(domain: Domain, condition_names: Sequence[str] = ()) -> Summary:
    """Collective."""
    comm, data, outline, owned = domain.comm, domain.data, domain.outline, owned_cells(domain)
    outer = on_boundary(domain)[:owned]
    labels, numbers = (
        np.zeros(outer.shape, np.int8) if x is None else x[:owned] for x in (data.parts, data.conditions)
    )
    chosen = outer | (labels > 0)
    volumes = cell_measures(domain)
    areas = facet_measures(domain, *np.nonzero(chosen)) / (2 - outer[chosen])  # two cells have each inner facet

    def by_tag(tags: Mapping[str, tuple[int, ...]], own: np.ndarray, sizes: np.ndarray) -> dict[str, float]:
        count = 1 + max((max(members, default=0) for members in tags.values()), default=0)
        sums = comm.allreduce(np.bincount(own, sizes, count)[:count]).tolist()
        return {tag: float(sum(sums[label] for label in members)) for tag, members in tags.items()}

    def by_condition(where: np.ndarray, offset: int) -> dict[str, float] | None:
        tags = {name: (offset + number,) for number, name in enumerate(condition_names)}
        return {name: size for name, size in by_tag(tags, numbers[chosen], areas * where).items() if size} or None

    return Summary(
        dimension=domain.topology.dim,
        cells=total_cells(domain),
        pieces=count_pieces(domain),
        measure=comm.allreduce(float(volumes.sum())),
        boundary_measure=comm.allreduce(float(areas[outer[chosen]].sum())),
        parts=by_tag(outline.boundaries, labels[chosen], areas),
        regions={} if data.regions is None else by_tag(outline.regions, data.regions[:owned], volumes),
        unit=outline.unit,
        scale=outline.scale,
        warnings=tuple(outline.warnings),
        conditions=by_condition(outer[chosen], 0),
        inner_conditions=by_condition(~outer[chosen], INNER),
    )
