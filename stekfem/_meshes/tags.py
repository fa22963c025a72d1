"""Turn the tags and predicates by which users name parts of a mesh into data on its cells."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

from stekfem._collective import on_all_ranks
from stekfem._errors import InputError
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
    shared_sum,
    true_points,
)

type Part = str | int | Callable[[np.ndarray], np.ndarray]
type Parts = Part | Iterable[Part]


class Annotations:
    """Collects what a problem needs on the user's mesh, and then makes the `Domain` that carries it. Collective."""

    def __init__(
        self, mesh: meshes.Mesh, facet_tags: meshes.MeshTags | None = None, cell_tags: meshes.MeshTags | None = None
    ) -> None:
        self.mesh = check_mesh(mesh)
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
        tags = self.outline.boundaries if facets else self.outline.regions
        if str(tag) not in tags:
            raise InputError(f"unknown {'boundary tag' if facets else 'region'} '{tag}'; {_listed(tags)}")
        return tags[str(tag)]

    def boundary(self, part: Part) -> np.ndarray:
        """The boundary facets with a tag, or whose vertices all satisfy a predicate, as a mask (cells, d + 1)."""
        mesh, mask = self.mesh, on_boundary(self.mesh)
        if callable(part):
            inside = on_all_ranks(mesh.comm, lambda: np.asarray(part(mesh.geometry.x.T), bool))
            if inside.shape != (len(mesh.geometry.x),):
                raise InputError("a boundary predicate must map points x of shape (3, n) to n truth values")
            outside = ~inside[cell_nodes(mesh)[:, : mesh.topology.dim + 1]]
            mask &= outside.sum(axis=1, keepdims=True) == outside
        else:
            labels = self.labels(part, facets=True)
            mask &= labelled(self.data.parts, labels)
        if not mesh.comm.allreduce(bool(mask.any()), MPI.LOR):
            name = "a boundary predicate" if callable(part) else f"the tag '{part}'"
            raise InputError(f"{name} selects no facet on the boundary; choose a part of the boundary")
        return mask

    def set_conditions(self, kinds: Mapping[str, Parts], default: str) -> frozenset[int]:
        """Number the kinds from 0, which is `default`, and give each boundary facet its number. Returns those in use.

        The part "all" is whatever no other part takes, unless the mesh has a tag of that name.
        """
        names = [default, *(name for name in kinds if name != default)]
        outer = on_boundary(self.mesh)
        conditions = np.full(outer.shape, -1, np.int8)
        remainder = set()
        for name, parts in kinds.items():
            for part in as_list(parts):
                if isinstance(part, str) and part == "all" and part not in self.outline.boundaries:
                    remainder.add(name)
                    continue
                mask, number = self.boundary(part), names.index(name)
                taken = conditions[mask]
                other = self.mesh.comm.allreduce(int(taken[taken != number].max(initial=-1)), MPI.MAX)
                if other >= 0:
                    raise InputError(f"a part of the boundary is both {names[other]} and {name}; choose one")
                conditions[mask] = number
        if len(remainder) > 1:
            raise InputError(f"'all' is both {' and '.join(sorted(remainder))}; choose one")
        conditions[outer & (conditions < 0)] = names.index(remainder.pop()) if remainder else 0
        conditions = conditions.clip(min=0)
        used = frozenset[int]().union(*self.mesh.comm.allgather(set(np.unique(conditions[outer]).tolist())))
        if used != {0}:
            self.data = replace(self.data, conditions=conditions)
        return used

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
            return Domain(self.mesh, self.data, self.outline)
        return adopt(self.mesh, self.data, self.outline)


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
