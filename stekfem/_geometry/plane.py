"""The first mesh of a plane domain whose sides may be curved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stekfem._errors import InputError
from stekfem._geometry.blending import Blending, fit
from stekfem._geometry.network import Network, at, components, lengths
from stekfem._geometry.separation import CUSP, bulges, separated
from stekfem._geometry.sides import Sides
from stekfem._readers import MeshData, from_arrays
from stekfem._readers.delaunay import NEXT, PREVIOUS, Graph, Triangulation, connect, cut_evenly, seeded, triangulate
from stekfem._readers.polygon import checked_size
from stekfem._readers.rings import as_points, cross

LEAST_JACOBIAN = 0.35  # over that of the straight cell; a cell nearer to folding slows convergence in the degree
WIGGLE = 1e-5  # ripples of this height, over an edge's length, could go unseen between the nodes of a low degree
WIGGLE_ROUNDS = 4  # cuts never smooth a function with kinks
# Over the extent squared. No degree follows a curve through a singular point, nor does the estimate see it. So the mesh
# is graded until the highest wiggles cover less; at (t², t³) and at hidden knots, error bars then held down to 1e-11.
SINGULAR_AREA = 3e-12
MOST_SINGULAR = 200  # more edges than that are noise, or the kinks of a table
NOISE = 1e-13  # wiggles that round-off alone can make, over the largest coordinate
MAX_ROUNDS = 30

_PROBES = np.array([(i, j, 4 - i - j) for i in range(5) for j in range(5 - i)]) / 4
_STEP = 1e-6
_CUSP_WARNING = (
    "two sides meet at no angle at {}. With a Steklov condition on such a cusp the spectrum is not discrete, "
    "and the eigenvalues cannot be trusted: cut its tip off, or open it to an angle"
)


@dataclass(frozen=True)
class Shaped:
    """A mesh and, if any cell is curved, the blending with its arguments at the vertices (cells, 3, 8)."""

    data: MeshData
    arguments: np.ndarray | None = None
    blending: Blending | None = None


@dataclass(frozen=True)
class PlaneMesh:
    """A mesh before it has tags.

    Attributes:
        mesh: Its sides are the gentle `pieces`.
        owner: The side of the network that each piece is part of.
    """

    mesh: Triangulation
    pieces: Sides
    owner: np.ndarray

    @property
    def sides(self) -> np.ndarray:
        """The side of the network on each edge of each cell, or −1."""
        return np.where(self.mesh.segments >= 0, self.owner[self.mesh.graph.sides[self.mesh.segments]], -1)

    def rims(self) -> tuple[np.ndarray, np.ndarray]:
        """The closed part of the boundary that each side lies on (−1 for inner ones), and which parts are holes."""
        graph, segments = self.mesh.graph, self.mesh.segments
        outer = (segments >= 0) & ~graph.inner[graph.sides[segments]]
        start, end = self.mesh.cells[outer], self.mesh.cells[:, NEXT][outer]
        rim = np.unique(components(len(graph.points), start, end)[start], return_inverse=True)[1]
        of_side, anchor = np.full(self.owner[-1] + 1, -1), np.zeros(rim.max() + 1, complex)
        of_side[self.sides[outer]], anchor[rim] = rim, graph.points[start]
        return of_side, np.bincount(rim, cross(graph.points[start] - anchor[rim], graph.points[end] - anchor[rim])) < 0

    def inside(self, sides: np.ndarray) -> np.ndarray:
        """Which cells lie within the loop that these sides make."""
        graph, cells = self.mesh.graph, self.mesh.cells
        cell, edge = np.nonzero(self.mesh.segments < 0)
        patch = components(len(cells), cell, self.mesh.neighbours[cell, edge])
        probes = graph.points[cells[np.unique(patch, return_index=True)[1]]].mean(axis=1)[:, None]
        start, end = graph.points[graph.ends[np.isin(self.owner[graph.sides], sides)]].T
        level = (start.imag > probes.imag) != (end.imag > probes.imag)
        return ((level & (cross(end - start, probes - start) * (end - start).imag > 0)).sum(axis=1) % 2 == 1)[patch]

    def tagged(self, boundaries: Mapping[str, np.ndarray], regions: Mapping[str, np.ndarray]) -> Shaped:
        """With tags that list sides of the network, and tags that list cells."""
        graph, cells = self.mesh.graph, self.mesh.cells
        used = np.bincount(cells.ravel(), minlength=len(graph.points)) > 0
        numbers = np.cumsum(used) - 1
        ends = numbers[graph.ends]  # in the order of the sides
        ends_of = np.split(ends, np.cumsum(np.bincount(self.owner[graph.sides]))[:-1])
        facets = {tag: np.concatenate([ends[:0], *(ends_of[k] for k in sides)]) for tag, sides in boundaries.items()}
        data = from_arrays(as_points(graph.points[used]), numbers[cells], facets, regions)
        edges, sides = _curved_edges(self.mesh, self.pieces)
        if not len(sides):
            return Shaped(data)
        if len(tips := graph.points[cells[_cusps(self.mesh, self.pieces)]]):
            data = replace(data, warnings=(_CUSP_WARNING.format(at(tips[0])),))
        columns = np.broadcast_arrays(np.eye(3), edges[:, None, :])
        return Shaped(data, np.concatenate([data.points[data.cells], *columns], axis=2), fit(sides))


def mesh_network(network: Network, inner: np.ndarray, gap: float, size: float | None) -> PlaneMesh:
    """Mesh what lies within an odd number of the loops of the sides that are not `inner`. No cell is near folding."""
    meeting = np.bincount(network.ends[~inner].ravel(), minlength=len(network.points))
    if (meeting > 2).any():
        raise InputError(
            f"the outline touches itself at {at(network.points[meeting.argmax()])}, where the domain has no width. "
            "Move the sides apart, or merge the shapes."
        )
    pieces, owner, spans = network.sides.gentle()
    added = np.flatnonzero(spans[:, 0] > 0)
    ends = network.ends[owner]
    ends[added, 0] = ends[added - 1, 1] = len(network.points) + np.arange(len(added))
    points, whole = np.append(network.points, pieces.ends[added, 0]), np.tile([0.0, 1.0], (len(pieces), 1))
    mend = partial(separated, curved=~pieces.straight, gap=gap)
    graph = mend(Graph(points, ends, np.arange(len(pieces)), whole, inner[owner], pieces.trace))
    # Cells in a sharp corner may be thinner than any two sides are allowed to be apart.
    mend = partial(mend, gap=gap / 1024)

    if size is not None:
        corners = graph.points[connect(graph).cells]
        area = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).sum() / 2
        size = checked_size(size, area, lengths(pieces).sum())
        graph = seeded(mend(cut_evenly(graph, size)), size)
    extent, noise = np.abs(points - points[0]).max(), NOISE * np.abs(points).max()
    for count in range(MAX_ROUNDS):
        mesh = triangulate(graph, size or np.inf, mend)
        edges, sides = _curved_edges(mesh, pieces)
        if not len(sides):
            return PlaneMesh(mesh, pieces, owner)
        blending = fit(sides, halvings=0)
        chords = np.abs(np.diff(sides.ends)[:, 0])
        rippled = (blending.wiggles(8) > WIGGLE * chords) & (count < WIGGLE_ROUNDS)
        singular = blending.wiggles(14) > np.maximum(SINGULAR_AREA * extent**2 / chords, noise)
        singular &= count < MAX_ROUNDS // 2 and np.count_nonzero(singular) <= MOST_SINGULAR
        rough = np.append(singular | rippled, False)[edges]
        folding = _near_folding(mesh, edges, blending, _cusps(mesh, pieces))
        cut = np.unique(mesh.segments[:, NEXT][rough | (edges >= 0) & folding[:, None]])
        if not len(cut):
            return PlaneMesh(mesh, pieces, owner)
        graph = mend(mesh.graph.cut(cut))
    place = mesh.graph.points[mesh.graph.ends[cut[0], 0]]
    raise InputError(f"the outline bends too sharply at {at(place)} to be meshed. Put a corner there, or round it.")


def _curved_edges(mesh: Triangulation, pieces: Sides) -> tuple[np.ndarray, Sides]:
    """A number for the edge opposite each vertex, −1 if it is straight; and those edges, as their cells run."""
    graph, segments = mesh.graph, mesh.segments[:, NEXT]
    curved = (segments >= 0) & ~pieces.straight[graph.sides[segments]]
    chosen = segments[curved]
    forward = graph.ends[chosen, 0] == mesh.cells[:, NEXT][curved]
    spans = np.where(forward[:, None], graph.spans[chosen], graph.spans[chosen, ::-1])
    return np.where(curved, np.cumsum(curved).reshape(-1, 3) - 1, -1), pieces.parts(graph.sides[chosen], spans)


def _cusps(mesh: Triangulation, pieces: Sides) -> np.ndarray:
    """The vertices of each cell at which it lies between two sides with one tangent."""
    graph, tips = mesh.graph, np.zeros(mesh.cells.shape, bool)
    cell, vertex = np.nonzero((mesh.segments >= 0) & (mesh.segments[:, PREVIOUS] >= 0))
    if not len(cell):
        return tips
    tip, chords = mesh.cells[cell, vertex, None], mesh.cells[cell[:, None], np.column_stack([NEXT, PREVIOUS])[vertex]]
    segments = np.column_stack([mesh.segments[cell, vertex], mesh.segments[cell, PREVIOUS[vertex]]])
    leaning = bulges(graph, ~pieces.straight).angles[segments, (graph.ends[segments, 1] == tip).astype(int)]
    tangents = (graph.points[chords] - graph.points[tip]) * np.exp(1j * leaning)
    cusps = (np.abs(np.angle(tangents[:, 1] / tangents[:, 0])) < CUSP) & (np.abs(leaning).max(axis=1) > CUSP / 10)
    tips[cell[cusps], vertex[cusps]] = True
    return tips


def _near_folding(mesh: Triangulation, edges: np.ndarray, blending: Blending, cusps: np.ndarray) -> np.ndarray:
    bent = np.flatnonzero((edges >= 0).any(axis=1))
    probes = (1 - 3 * _STEP) * _PROBES + _STEP * np.array([[1, 1, 1], [0, 2, 1], [0, 1, 2]])[:, None]
    coordinates = np.tile(probes.reshape(-1, 3), (len(bent), 1))
    bends = blending.bends(coordinates, np.repeat(edges[bent], 3 * len(_PROBES), axis=0)).reshape(len(bent), 3, -1)
    straight = mesh.graph.points[mesh.cells[bent, 1:, None]] - mesh.graph.points[mesh.cells[bent, :1, None]]
    curved = straight + (bends[:, 1:] - bends[:, :1]) / _STEP
    ratios = cross(curved[:, 0], curved[:, 1]) / cross(straight[:, 0], straight[:, 1])
    from_cusp = 1 - cusps[bent] @ _PROBES.T  # a smooth map onto a cusp has to flatten towards it
    return np.isin(np.arange(len(edges)), bent[((ratios < LEAST_JACOBIAN * from_cusp) & (from_cusp > 0)).any(axis=1)])
