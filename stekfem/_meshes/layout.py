"""A mesh of plump cells, and the layers to cut in it. Bisection would spoil thin cells, so they are cut afresh."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from stekfem._meshes.ancestry import Ancestry
from stekfem._meshes.cones import cone_exponents, meeting_points
from stekfem._meshes.domain import (
    Domain,
    cell_entities,
    cell_vertices,
    diameters,
    on_boundary,
    owned_cells,
    shared_max,
    shared_sum,
    volumes,
)
from stekfem._meshes.layers import layered, shortened
from stekfem._meshes.refinement import longest_edges, refine_edges
from stekfem._meshes.simplices import EDGE_ENDS, HINGE_ENDS, triangle_angles

POINTS, EDGES, BOUNDARY = range(3)  # what layers thin towards, in the order in which they are cut
SHARP = 1.4  # the α of an edge of 129°, whose modes under a strong reaction lie a tenth below those of a face
REENTRANT = 0.9  # the α of an edge of 200°
_POINTED = 0.3  # the solid angle by which a corner must be sharper than its edges to count as one
_ALIKE = 0.8  # the ratio of exponents down to which two singularities get the same layers
_RATIO_ALONG = 0.12  # of the length of a piece of an edge to that of the next one out
_WORTH_A_CUT = 0.45  # of its length; an edge that should be shorter than this is cut once at least
_LEAST_DEPTH = 3  # layers; fewer are not much longer than they are thick
_DEGREE = 6  # a usual one for so many layers
_LENGTH, _TAPERED_LENGTH = 2.0, 0.7  # fitted to notches and crossed beams; short pieces are cheap at a lower degree
_WIDEST = np.radians(64)  # at a singular point; a wider cell's far side comes too close to it


@dataclass(frozen=True)
class Graded:
    """A layout's mesh. Arrays have a number for each owned cell.

    Attributes:
        exponents: Of the strongest singular point, or in a solid edge, that the cell touches; 0 if it touches none.
        reaches: The size of the innermost layer there, or of the cells if there is no layer.
        cut: Whether there is a layer.
        room: How many more the coordinates allow.
        degrees: The least that it is to have, if the cells differ in that.
        even_degree: With those, one that would do for all cells.
    """

    layout: "Layout"
    domain: Domain
    ancestries: list[Ancestry]
    exponents: np.ndarray
    reaches: np.ndarray
    cut: np.ndarray
    room: np.ndarray
    degrees: np.ndarray | None = None
    even_degree: int = 0

    def on_base(self, values: np.ndarray) -> np.ndarray:
        """For each owned cell of the base, the sum over its pieces. Collective."""
        for ancestry in reversed(self.ancestries):
            values = ancestry.gathered(values)[: ancestry.owned_parents]
        return values

    def from_base(self, values: np.ndarray) -> np.ndarray:
        """For each owned cell, the value of the cell that it was cut from. Collective."""
        return _handed_down(self.ancestries, values)

    def from_origin(self, values: np.ndarray) -> np.ndarray:
        """The same, from the base on which the layout was `traced`. Collective."""
        return self.from_base(self.layout.from_origin(values))


@dataclass(frozen=True)
class Layout:
    """All methods are collective.

    Attributes:
        base: With the exponents of its corners or edges.
        fineness: At each of these, one over the size wanted for the innermost layer; 0 for none.
        skin: For each owned cell, the same for layers along the boundary, and so at all its corners and edges too.
        thinnest: Given a mesh and a kind, the least size that round-off allows at each local vertex.
        ratio: Of the thickness of a layer to that of the next one out.
        fixed: The conditions under which u = 0; None if the vertices are not as singular as for the Laplacian.
        faces: Without it, the skin lies only at the corners and sharp edges of a solid.
        tapered: Whether the pieces will get degrees of their own.
        descent: The bisections since it was `traced`; None if it is not.
    """

    base: Domain
    fineness: np.ndarray
    skin: np.ndarray
    thinnest: Callable[[Domain, int], np.ndarray]
    ratio: float
    fixed: tuple[int, ...] | None
    faces: bool = True
    tapered: bool = False
    descent: tuple[Ancestry, ...] | None = None

    def traced(self, wanted: bool = True) -> "Layout":
        """From now on it keeps its descent, or else lets go of the meshes in that."""
        return replace(self, descent=() if wanted else None)

    def from_origin(self, values: np.ndarray) -> np.ndarray:
        """For each owned cell, the value of the cell that it lay in when the layout was `traced`."""
        assert self.descent is not None
        return _handed_down(self.descent, values)

    def halved(self, edges: np.ndarray) -> tuple["Layout", Ancestry]:
        base, ancestry = refine_edges(self.base, edges)
        return self.inherited(base, ancestry), ancestry

    def inherited(self, child: Domain, ancestry: Ancestry) -> "Layout":
        fineness, skin = ancestry.on_entities(self.fineness, 2), ancestry.fetch_owned(self.skin)
        descent = None if self.descent is None else (*self.descent, ancestry)
        return replace(self, base=child, fineness=fineness, skin=skin, descent=descent)

    def deepened(self, fineness: np.ndarray) -> "Layout":
        """With no less than about this fineness at the strongest singularities that each owned cell touches."""
        base, exponents = self.base, exponents_of(self.base)
        vertices, strengths = cell_entities(base, 0), _strengths(base, singular_kind(base))
        own = strengths[vertices[: len(fineness)]]
        wishes = fineness[:, None] * (own > _ALIKE * own.max(axis=1, keepdims=True))
        vertex_map, owned = base.topology.index_map(0), vertices[: len(fineness)]
        wanted = shared_max(vertex_map, owned, wishes)
        if (
            base.topology.dim == 3
        ):  # among so many cells the greatest wish is a layer too many, so go halfway to their mean
            logs = np.log(wishes, where=wishes > 0, out=np.zeros_like(wishes))
            sums, counts = (
                shared_sum(vertex_map, np.bincount(owned.ravel(), x.ravel(), len(wanted))) for x in (logs, wishes > 0)
            )
            wanted = np.sqrt(wanted * np.exp(sums / counts.clip(min=1)))
        ends = vertices[:, HINGE_ENDS[base.topology.dim]]
        fits = (exponents > 0)[..., None] & (_ALIKE * exponents[..., None] * strengths[ends] < 1)
        # A convex edge that runs into a stronger one gets none, since its needles could not follow the modes there.
        fits &= fits.all(axis=2, keepdims=True) | (exponents <= 1)[..., None]
        return replace(self, fineness=np.maximum(self.fineness, (wanted[ends] * fits).max(axis=2)))

    def bisected(self, counts: np.ndarray) -> "Layout":
        """Cut each owned cell so often across its longest edge."""
        layout, comm = self, self.base.comm
        while comm.allreduce(bool(counts.any()), MPI.LOR):
            sizes = volumes(layout.base)
            layout, ancestry = layout.halved(longest_edges(layout.base, np.flatnonzero(counts)))
            # Conformity may have cut a cell more than once.
            done = np.round(np.log2(ancestry.fetch_owned(sizes) / volumes(layout.base)))
            counts = (ancestry.fetch_owned(counts) - done).clip(min=0)
        return layout

    def halved_until(self, coarse: Callable[["Layout"], np.ndarray], most_passes: int = 100) -> "Layout":
        """Halve the edges that a function names, until it names none."""
        layout = self
        for _ in range(most_passes):
            if not layout.base.comm.allreduce(len(edges := coarse(layout))):
                break
            layout = layout.halved(edges)[0]
        return layout

    def graded(self) -> Graded:
        # Layers would thin towards an edge between two of their vertices too.
        layout = self.halved_until(_chords, most_passes=4)
        current, ancestries, dimension = layout, [], layout.base.topology.dim
        innermost = np.zeros(cell_entities(layout.base, 0).shape)  # at the singular vertices; negative without a layer
        for kind in _kinds(layout):
            cuts, sizes = _cuts(current, kind)
            if kind == EDGES and _any(current.base, along := _along_edges(current, cuts)):
                domain, ancestry = shortened(current.base, along, _RATIO_ALONG)
                current, innermost = current.inherited(domain, ancestry), ancestry.on_entities(innermost, dimension)
                ancestries.append(ancestry)
                cuts, sizes = _cuts(current, kind)
            if kind == singular_kind(current.base):
                innermost = np.where(cuts, sizes, -sizes)[cell_entities(current.base, 0)]
            if _any(current.base, cuts):
                domain, ancestry = layered(current.base, cuts, self.ratio)
                current, innermost = current.inherited(domain, ancestry), ancestry.on_entities(innermost, dimension)
                ancestries.append(ancestry)
        domain = current.base
        strengths = _strengths(domain, singular_kind(domain))[cell_entities(domain, 0)[: owned_cells(domain)]]
        picked, exponents = (np.arange(len(strengths)), strengths.argmax(axis=1)), strongest(domain)
        reaches = np.abs(innermost[picked])
        thinnest = self.thinnest(domain, singular_kind(domain))[cell_entities(domain, 0)[picked]]
        room = np.log((reaches / thinnest).clip(min=1)) // -np.log(self.ratio)
        return Graded(layout, domain, ancestries, exponents, reaches, innermost[picked] > 0, room)


def _handed_down(ancestries: Iterable[Ancestry], values: np.ndarray) -> np.ndarray:
    for ancestry in ancestries:
        values = ancestry.fetch_owned(values)
    return values


def singular_kind(domain: Domain) -> int:
    """What the exponents of a domain belong to."""
    return POINTS if domain.topology.dim == 2 else EDGES


def exponents_of(domain: Domain) -> np.ndarray:
    assert domain.data.exponents is not None
    return domain.data.exponents


def _kinds(layout: Layout) -> list[int]:
    own = singular_kind(layout.base)
    return [*range(own + 1), *[BOUNDARY] * bool(layout.faces)] if _any(layout.base, layout.skin) else [own]


def _any(domain: Domain, values: np.ndarray) -> bool:
    return domain.comm.allreduce(bool(values.any()), MPI.LOR)


def _strengths(domain: Domain, kind: int) -> np.ndarray:
    """For each local vertex 1 / α of the strongest singularity there, or 1 at a solid's corners or on the boundary."""
    vertex_map, vertices, dimension = domain.topology.index_map(0), cell_entities(domain, 0), domain.topology.dim
    if kind == BOUNDARY:
        outer = on_boundary(domain)
        return shared_max(vertex_map, vertices[outer.sum(axis=1, keepdims=True) > outer], np.ones(1))
    cells, hinges = np.nonzero(exponents_of(domain))
    strengths = 1 / exponents_of(domain)[cells, hinges]
    if dimension == 2:
        return shared_max(vertex_map, vertices[cells, hinges], strengths)
    along = shared_max(vertex_map, vertices[cells[:, None], EDGE_ENDS[3][hinges]], strengths[:, None])
    if kind == EDGES:
        return along
    numbers, edge_map = cell_entities(domain, 1)[cells, hinges], domain.topology.index_map(1)
    ends = domain.topology.connectivity(1, 0).array.reshape(-1, 2)
    edges = shared_max(edge_map, numbers, strengths)[: edge_map.size_local]
    # By Gauss and Bonnet, the turns at its edges are what the solid angle at a vertex lacks of a half space.
    at_ends, turns = ends[: len(edges)][edges > 0], np.pi * (1 - edges[edges > 0])
    lacking = shared_sum(vertex_map, np.bincount(at_ends.ravel(), np.repeat(turns.clip(min=0), 2), len(along)))
    return 1.0 * (lacking > 2 * shared_max(vertex_map, at_ends, turns.clip(min=0)[:, None]) + _POINTED)


def strongest(domain: Domain) -> np.ndarray:
    """`Graded.exponents` for a mesh without layers. Collective."""
    strengths = _strengths(domain, singular_kind(domain))[cell_entities(domain, 0)[: owned_cells(domain)]].max(axis=1)
    return np.divide(1, strengths, out=np.zeros_like(strengths), where=strengths > 0)


def _cuts(layout: Layout, kind: int) -> tuple[np.ndarray, np.ndarray]:
    """For each local vertex the number of layers, and the size of the innermost; 0 where none may be cut."""
    domain, thinnest = layout.base, layout.thinnest(layout.base, kind)
    vertices, vertex_map, possible = (
        cell_entities(domain, 0),
        domain.topology.index_map(0),
        _strengths(domain, kind) > 0,
    )
    near = np.flatnonzero(possible[vertices[: len(layout.skin)]].any(axis=1))
    sizes = shared_max(vertex_map, vertices[near], diameters(domain)[near, None]) * possible
    wanted = shared_max(vertex_map, vertices[near], layout.skin[near, None])
    if kind == EDGES and not layout.faces:
        cells, hinges = np.nonzero(exponents_of(domain) > SHARP)
        wanted *= shared_max(vertex_map, vertices[cells[:, None], EDGE_ENDS[3][hinges]], np.ones(1))
    if kind == singular_kind(domain):
        cells, hinges = np.nonzero(layout.fineness)
        ends = vertices[cells[:, None], HINGE_ENDS[domain.topology.dim][hinges]]
        wanted = np.maximum(wanted, shared_max(vertex_map, ends, layout.fineness[cells, hinges, None]))
    asked, allowed = (np.log((sizes * x).clip(min=1)) / -np.log(layout.ratio) for x in (wanted, 1 / thinnest))
    cuts = np.minimum(np.round(asked), np.floor(allowed)).astype(np.int64)
    return cuts, sizes * layout.ratio**cuts


def _along_edges(layout: Layout, depths: np.ndarray) -> np.ndarray:
    """How often to cut each local edge towards each of its ends, given the number of layers at each vertex.

    A layer is as long as its edge. If that is ℓ, and the modes are like r^λ at an end, it leaves an error of
    (ℓ / p²)^(2λ + 1) there. That should be no more than the (s / p²)^2α of the innermost layer.
    """
    base = layout.base
    if layout.fixed is None or not _any(base, depths >= _LEAST_DEPTH):
        return np.zeros((0, 2), np.int64)
    edges, edge_map = cell_entities(base, 1), base.topology.index_map(1)
    ends, least = base.topology.connectivity(1, 0).array.reshape(-1, 2), 1 / _strengths(base, EDGES).clip(min=1)
    exponents = shared_max(edge_map, edges, exponents_of(base)) * depths[ends].all(axis=1)
    meeting = meeting_points(base, (exponents > 0) & (exponents < REENTRANT)) & (depths >= _LEAST_DEPTH)
    cones = np.where(meeting, cone_exponents(base, meeting, layout.fixed), np.inf)[ends]
    # A weak edge runs into the singularity of a strong one.
    weak = (_ALIKE * exponents[:, None] > least[ends]) & (least[ends] < REENTRANT)
    powers = 2 * least[ends] / (2 * np.where(weak, np.minimum(cones, least[ends]), cones) + 1)
    factor = _TAPERED_LENGTH if layout.tapered else _LENGTH
    lengths = _DEGREE**2 * (layout.ratio ** depths[ends] / _DEGREE**2) ** powers.clip(max=1) * np.where(weak, 1, factor)
    cuts = np.round(np.log(lengths) / np.log(_RATIO_ALONG)).clip(min=lengths < _WORTH_A_CUT).astype(np.int64)
    cuts *= (exponents > 0)[:, None] & (depths[ends] >= _LEAST_DEPTH)
    return cuts * (shared_max(edge_map, edges, cuts.any(axis=1)[edges].sum(axis=1, keepdims=True)) == 1)[:, None]


def _round_a_face(edges: np.ndarray) -> np.ndarray:
    """Of a mask (cells, edges), those that bound a face together. Layers would thin towards all of that face."""
    sides = (EDGE_ENDS[3][:, :, None] != np.arange(4)).all(axis=1)
    return (edges.astype(int) @ sides == 3) @ sides.T


def _chords(layout: Layout) -> np.ndarray:
    """The edges between two vertices with layers that are not what these thin towards, and those across wide cells."""
    base, found = layout.base, [np.zeros(0, np.int32)]
    ends, owned = EDGE_ENDS[base.topology.dim], len(layout.skin)
    for kind in _kinds(layout):
        if not _any(base, cuts := _cuts(layout, kind)[0]):
            continue
        edges, edge_map = cell_entities(base, 1)[:owned], base.topology.index_map(1)
        cuts = cuts[cell_entities(base, 0)[:owned]]
        both = cuts[:, ends].all(axis=2)
        if kind == EDGES:
            # Along a weak edge between two strong ones the modes vary as fast as across those. One is enough to spoil
            # the needles of a convex edge, so that is halved too unless it has asked for layers itself.
            strengths, exponents = _strengths(base, kind)[cell_entities(base, 0)[:owned]], exponents_of(base)[:owned]
            weaker, sizes = _ALIKE * exponents[..., None] * strengths[:, ends] > 1, diameters(base)[:owned, None]
            weak = weaker.all(axis=2) | weaker.any(axis=2) & (exponents > 1) & (layout.fineness[:owned] * sizes < 1)
            halved = weak | _round_a_face(both & (exponents > 0))
            both &= (exponents == 0) | halved & (layout.skin[:, None] * sizes < 1)
        if kind == BOUNDARY:
            outer = on_boundary(base)[:owned]
            lying = outer.sum(axis=1, keepdims=True) > outer[:, ends].sum(axis=2)
            both &= shared_max(edge_map, edges[lying], np.ones(1))[edges] == 0
        found.append(edges[both])
        if kind == POINTS and base.topology.dim == 2:
            angles = triangle_angles(cell_vertices(base, slice(owned)))
            found.append(edges[(cuts > 1) & (angles > _WIDEST)])
    return np.concatenate(found)
