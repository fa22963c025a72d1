"""Turn the tags and predicates by which users name parts of a mesh into data on its cells."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

from stekfem._collective import count_before
from stekfem._errors import InputError, warn
from stekfem._meshes.conditions import INNER
from stekfem._meshes.cuts import FIRST_DIVIDED, Divided, cut
from stekfem._meshes.distribution import adopt, check_mesh
from stekfem._meshes.domain import (
    CellData,
    CellField,
    Domain,
    Outline,
    cell_entities,
    cell_nodes,
    cell_vertices,
    on_boundary,
    owned_cells,
    shared_sum,
    true_points,
)
from stekfem._meshes.pieces import settled
from stekfem._meshes.predicates import AT_VERTEX, Predicate, Selection, select
from stekfem._readers.topology import OPPOSITE

type Part = str | int | Predicate
type Parts = Part | Iterable[Part]


class Annotations:
    """Collects what a problem needs on the user's mesh, and then makes the `Domain` that carries it. Collective.

    Attributes:
        names: Of the conditions, by their numbers.
        inside: The numbers of those that hold on some inner facet.
    """

    def __init__(
        self, mesh: meshes.Mesh, facet_tags: meshes.MeshTags | None = None, cell_tags: meshes.MeshTags | None = None
    ) -> None:
        self.mesh = check_mesh(mesh)
        self.names: tuple[str, ...] = ()
        self.inside = frozenset[int]()
        self._divided: list[Divided] = []
        self._warnings: list[str] = []
        own = isinstance(mesh, Domain)
        # The mesh of a result also carries the last problem's conditions and coefficients.
        self.data = CellData(mesh.data.regions, mesh.data.parts, shape=mesh.data.shape) if own else CellData()
        self.outline: Outline = mesh.outline if own else Outline(mesh.comm)
        dimension = mesh.topology.dim
        if self.outline.shape is not None:
            vertices = cell_vertices(mesh)
            moved = np.abs(true_points(mesh, np.eye(dimension + 1)) - vertices).max(initial=0)
            if mesh.comm.allreduce(moved, MPI.MAX) > 1e-11 * mesh.comm.allreduce(
                np.abs(vertices).max(initial=0), MPI.MAX
            ):
                raise InputError("the points of a curved domain were moved, but its curves were not; make a new domain")
        if facet_tags is not None:
            labels, names = self._read(facet_tags, "facet_tags", dimension - 1)
            self.data = replace(self.data, parts=labels[cell_entities(mesh, dimension - 1)])
            self.outline = replace(self.outline, boundaries=names)
        if cell_tags is not None:
            labels, names = self._read(cell_tags, "cell_tags", dimension)
            self.data = replace(self.data, regions=labels)
            self.outline = replace(self.outline, regions=names)

    def _read(self, tags: meshes.MeshTags, argument: str, dimension: int) -> tuple[np.ndarray, dict[str, tuple[int]]]:
        if not isinstance(tags, meshes.MeshTags) or tags.dim != dimension:
            raise InputError(f"{argument} must be MeshTags of dimension {dimension} on the problem's mesh")
        self.mesh.topology.create_entities(dimension)
        entities = self.mesh.topology.index_map(dimension)
        values = np.unique(np.concatenate(self.mesh.comm.allgather(np.unique(tags.values))))
        labels = np.zeros(entities.size_local + entities.num_ghosts, np.int32)
        labels[tags.indices] = 1 + np.searchsorted(values, tags.values)
        # One of the ranks that share an entity may be alone in tagging it.
        labels = (shared_sum(entities, labels) / shared_sum(entities, labels > 0).clip(min=1)).astype(np.int32)
        return labels, {str(value): (label,) for label, value in enumerate(values, start=1)}

    def labels(self, tag: object, facets: bool) -> tuple[int, ...]:
        return labels_of(self.outline, tag, facets)

    def warn(self, message: str) -> None:
        """Tell the user now, and keep it for the record of the run."""
        if message not in self._warnings:
            self._warnings.append(message)
            warn(message)

    def inner(self, tag: object) -> np.ndarray:
        """The inner facets of the owned cells that have a tag, as a mask (cells, d + 1)."""
        mask = labelled(self.data.parts, self.labels(tag, facets=True)) & ~on_boundary(self.mesh)
        mask[owned_cells(self.mesh) :] = False
        return mask

    def _anywhere(self, mask: np.ndarray) -> bool:
        return self.mesh.comm.allreduce(bool(mask.any()), MPI.LOR)

    def _select(self, part: Part, name: str, also_inside: bool, cut: bool) -> Selection:
        if callable(part):
            selection = select(self.mesh, part, cut)
            for message in selection.warnings:
                self.warn(message)
            if not (self._anywhere(selection.mask) or self._anywhere(selection.changes)):
                raise InputError("a boundary predicate selects no facet on the boundary; choose a part of the boundary")
            return selection
        inner = self.inner(part)
        mask = labelled(self.data.parts, self.labels(part, facets=True)) & on_boundary(self.mesh) | inner & also_inside
        ignored = not also_inside and self._anywhere(inner)
        if not self._anywhere(mask):
            why = f": it lies inside the domain, where a {name} condition has no meaning" if ignored else ""
            raise InputError(f"the tag '{part}' selects no facet on the boundary{why}; choose a part of the boundary")
        if ignored:
            self.warn(
                f"the tag '{part}' also has facets inside the domain, where a {name} condition has no meaning. "
                "Only those on the boundary get it."
            )
        return Selection(mask, np.zeros(0, int), np.zeros(0))

    def set_conditions(
        self, kinds: Mapping[str, Parts], default: str, inside: Collection[str] = (), cut: bool = True
    ) -> frozenset[int]:
        """Number the kinds from 0, which is `default`, and give each boundary facet its number. Returns those in use.

        The part "all" is whatever no other part takes, unless the mesh has a tag of that name.

        Args:
            inside: The kinds that also hold on the inner facets of a tag.
            cut: Whether `domain` may cut the edges inside which a predicate changes.
        """
        comm, outer = self.mesh.comm, on_boundary(self.mesh)
        self.names = names = (default, *(name for name in kinds if name != default))
        remainder, selections = set(), []
        for name, parts in kinds.items():
            for part in as_list(parts):
                if isinstance(part, str) and part == "all" and part not in self.outline.boundaries:
                    remainder.add(name)
                else:
                    selections.append((name, self._select(part, name, name in inside, cut and outer.shape[1] == 3)))
        if len(remainder) > 1:
            raise InputError(f"'all' is both {' and '.join(sorted(remainder))}; choose one")

        # The stretches of the divided facets follow the whole facets.
        changes = _merged_changes([selection for _, selection in selections])
        conditions = np.full(outer.size + sum(len(own) + 1 for own in changes.values()), -1, np.int8)
        for name, selection in selections:
            mask, number = _on_stretches(selection, changes), names.index(name)
            taken = conditions[mask]
            if (other := comm.allreduce(int(taken[taken != number].max(initial=-1)), MPI.MAX)) >= 0:
                raise InputError(f"a part of the boundary is both {names[other]} and {name}; choose one")
            conditions[mask] = number
        exposed = np.append(outer, np.ones(len(conditions) - outer.size, bool))
        exposed[list(changes)] = False
        conditions[exposed & (conditions < 0)] = names.index(remainder.pop()) if remainder else 0
        inner = ~exposed & (conditions >= 0)
        used, self.inside = (
            frozenset[int]().union(*comm.allgather(set(np.unique(conditions[mask]).tolist())))
            for mask in (conditions >= 0, inner)
        )
        conditions[inner] += INNER
        if used != {0} or self.inside:
            self._store(conditions.clip(min=0), outer.shape, changes)
        return used

    def _store(self, conditions: np.ndarray, shape: tuple[int, ...], changes: dict[int, np.ndarray]) -> None:
        whole, stretches = np.split(conditions, [np.prod(shape)])
        divided = {}
        for facet, places in changes.items():
            own, stretches = np.split(stretches, [len(places) + 1])
            whole[facet] = own[0]
            if (real := np.diff(own) != 0).any():
                ends = cell_vertices(self.mesh, np.array([facet // 3]))[0, OPPOSITE[2][facet % 3]].astype(float)
                divided[facet] = Divided(ends, places[real], own[np.append(True, real)])
        self._divided = [one for own in self.mesh.comm.allgather(list(divided.values())) for one in own]
        if self._divided:
            whole = whole.astype(np.int32)
            whole[list(divided)] = FIRST_DIVIDED + count_before(self.mesh.comm, len(divided)) + np.arange(len(divided))
        self.data = replace(self.data, conditions=whole.reshape(shape))

    def by_region(self, values: Mapping[str | int, complex], name: str) -> CellField:
        """A value for each tagged region, as a constant on each cell."""
        comm = self.mesh.comm
        on_cells = np.full(len(cell_nodes(self.mesh)), np.nan, np.result_type(float, *values.values()))
        for tag, value in values.items():
            labels = self.labels(tag, facets=False)
            mask = labelled(self.data.regions, labels)
            if comm.allreduce(bool(np.any(~np.isnan(on_cells[mask]) & (on_cells[mask] != value))), MPI.LOR):
                raise InputError(f"the region '{tag}' overlaps another that has a different {name}; give one value")
            on_cells[mask] = value
        if comm.allreduce(bool(np.isnan(on_cells).any()), MPI.LOR):
            raise InputError(
                f"some cells have no {name}; give a value for every region ({_listed(self.outline.regions)})"
            )
        return CellField(0, on_cells[:, None, None])

    def carry(self, field: CellField) -> int:
        """Take a field along. Returns its position in `CellData.coefficients`."""
        self.data = replace(self.data, coefficients=(*self.data.coefficients, field))
        return len(self.data.coefficients) - 1

    def domain(self) -> Domain:
        if isinstance(self.mesh, Domain):
            domain = Domain(self.mesh, self.data, self.outline)
        else:
            domain = settled(adopt(self.mesh, self.data, self.outline))
            for message in domain.outline.warnings:
                self.warn(message)
        if self._divided:
            domain = cut(domain, self._divided)
        warnings = tuple(dict.fromkeys((*domain.outline.warnings, *self._warnings)))
        return Domain(domain, domain.data, replace(domain.outline, warnings=warnings))


def _merged_changes(selections: list[Selection]) -> dict[int, np.ndarray]:
    """For each divided facet, where some part begins or ends. Parts that nearly meet do so exactly."""
    found = defaultdict(list)
    for selection in selections:
        for facet, change in zip(selection.facets.tolist(), selection.changes.tolist(), strict=True):
            found[facet].append(change)
    merged = {}
    for facet, changes in found.items():
        places = np.sort(changes)
        groups = np.split(places, 1 + np.flatnonzero(np.diff(places) > AT_VERTEX))
        merged[facet] = np.array([group.mean() for group in groups])
    return merged


def _on_stretches(selection: Selection, changes: dict[int, np.ndarray]) -> np.ndarray:
    """Its flat mask without the divided facets, and then whether it holds each stretch of these."""
    whole, stretches = selection.mask.flatten(), []
    for facet, places in changes.items():
        middles = (np.append(0, places) + np.append(places, 1)) / 2
        flips = np.searchsorted(selection.changes[selection.facets == facet], middles)
        stretches.append(whole[facet] ^ (flips % 2 == 1))
        whole[facet] = False
    return np.concatenate([whole, *stretches])


def labels_of(outline: Outline, tag: object, facets: bool) -> tuple[int, ...]:
    tags = outline.boundaries if facets else outline.regions
    if str(tag) not in tags:
        raise InputError(f"unknown {'boundary tag' if facets else 'region'} '{tag}'; {_listed(tags)}")
    return tags[str(tag)]


def labelled(labels: np.ndarray | None, wanted: tuple[int, ...]) -> np.ndarray:
    assert labels is not None, "a mesh with tags has labels"
    return np.isin(labels, wanted)


def as_list(parts: Parts) -> list[Part]:
    return list(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else [parts]


def _listed(tags: Mapping[str, object]) -> str:
    names = list(tags)
    shown = ", ".join(names if len(names) <= 60 else [*names[:50], "…", *names[-9:]])
    return f"the mesh has: {shown}" if tags else "the mesh has none"


def describe_parts(**kinds: Parts) -> dict[str, list[str]]:
    return {kind: ["predicate" if callable(p) else str(p) for p in as_list(parts)] for kind, parts in kinds.items()}
