"""Coarse triangulations of good quality between straight or curved sides.

`pythoncdt` triangulates; the points are chosen here, many in each round, by Chew's second algorithm with Üngör's
off-centres. The library's own refinement cannot put a point on a curve, and it also resolves what lies outside the
domain: it spends 167 cells on a polygon with a notch of 5°, for which 8 will do.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stekfem._readers.rings import as_points, cross

type Trace = Callable[[np.ndarray, np.ndarray], np.ndarray]

LEAST_ANGLES = np.radians([25, 10, 1, 0])  # the next is tried when a narrow part would take too many points
SPARE_POINTS = 25_000
LARGEST_AREA = 0.65  # times size²: one and a half equilateral triangles
SHARP = np.radians(35)  # at a sharper corner, refinement to 25° may never end
WEDGE_SHARE = 0.7  # of a sharp corner's angle, for the cells between its sides; cutting them in halves gives 1
BLUNT = np.radians(136)  # the largest angle in those cells; points that face each other within a width give 135°
LENS = np.radians(120)  # a new point that sees a segment under a wider angle splits it instead
FINEST = 1 / 16  # times the least height of a cell before refinement: shorter edges are not chased into a corner
MAX_ROUNDS = 500  # a grading over eight decades takes about 40


@dataclass(frozen=True)
class Graph:
    """Points, as complex numbers, and the segments into which the sides are cut. No two segments cross.

    Attributes:
        points: Those on no segment are free: refinement may take them out.
        ends: The two points of each segment.
        sides: The side that each segment is part of.
        spans: The side's parameter, which runs from 0 to 1, at the two ends.
        inner: For each side, whether the domain lies on both sides of it.
        trace: The points of given sides at given parameters.
    """

    points: np.ndarray
    ends: np.ndarray
    sides: np.ndarray
    spans: np.ndarray
    inner: np.ndarray
    trace: Trace

    def cut(self, segments: np.ndarray, fractions: np.ndarray | float = 0.5) -> "Graph":
        """Cut segments, listed in ascending order, at fractions of their spans that ascend on each."""
        cuts = self.parameters(segments, fractions)
        new = len(self.points) + np.arange(len(segments))
        source = np.repeat(np.arange(len(self.ends)), 1 + np.bincount(segments, minlength=len(self.ends)))
        ends, spans, before = self.ends[source], self.spans[source], segments + np.arange(len(segments))
        ends[before, 1] = ends[before + 1, 0] = new
        spans[before, 1] = spans[before + 1, 0] = cuts
        points = np.concatenate([self.points, self.trace(self.sides[segments], cuts)])
        return Graph(points, ends, self.sides[source], spans, self.inner, self.trace)

    def parameters(self, segments: np.ndarray, fractions: np.ndarray | float) -> np.ndarray:
        return (1 - fractions) * self.spans[segments, 0] + fractions * self.spans[segments, 1]

    def chords(self) -> np.ndarray:
        return self.points[self.ends[:, 1]] - self.points[self.ends[:, 0]]

    def fixed(self) -> np.ndarray:
        """Which points lie on a segment."""
        return np.bincount(self.ends.ravel(), minlength=len(self.points)) > 0

    def adding(self, points: np.ndarray) -> "Graph":
        return replace(self, points=np.concatenate([self.points, points]))

    def keeping(self, kept: np.ndarray) -> "Graph":
        return replace(self, points=self.points[kept], ends=(np.cumsum(kept) - 1)[self.ends])


@dataclass(frozen=True)
class Triangulation:
    """Anticlockwise cells. Edge j of a cell runs from its vertex j to the next.

    Attributes:
        neighbours: The cell across each edge; meaningless on the boundary.
        segments: The segment on each edge, or −1.
    """

    graph: Graph
    cells: np.ndarray
    neighbours: np.ndarray
    segments: np.ndarray


NEXT, PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def ranges(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, k) with k < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _delaunay(points: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
    """The vertices and neighbours of the triangles that lie within the edges by the even-odd rule, or of all."""
    import pythoncdt as cdt

    mesh = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    mesh.insert_vertices(as_points(points))
    if edges is None:
        mesh.erase_super_triangle()
    else:
        mesh.insert_edges(np.ascontiguousarray(edges, np.uintc))
        mesh.erase_outer_triangles_and_holes()
    return mesh.triangles_array()


def _lookup(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each wanted key among the keys, or −1."""
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def _pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (np.minimum(first, second) << 32) + np.maximum(first, second)


def connect(graph: Graph) -> Triangulation:
    """The constrained Delaunay triangulation, with no new points."""
    # An inner side counts twice, which leaves the even-odd rule to the others.
    found = _delaunay(graph.points, np.concatenate([graph.ends, graph.ends[graph.inner[graph.sides]]]))
    cells = found["vertices"].astype(np.int64)
    fixed = graph.fixed()[cells]
    possible = fixed & fixed[:, NEXT]
    segments = np.full(cells.shape, -1)
    segments[possible] = _lookup(_pair(*graph.ends.T), _pair(cells[possible], cells[:, NEXT][possible]))
    return Triangulation(graph, cells, found["neighbors"].astype(np.int64), segments)


def cut_evenly(graph: Graph, size: float) -> Graph:
    """Cut the segments to about this length."""
    pieces = np.maximum(1, np.floor(np.abs(graph.chords()) / size + 0.6).astype(np.int64))
    segments, steps = ranges(pieces - 1)
    return graph.cut(segments, (steps + 1) / pieces[segments])


def seeded(graph: Graph, size: float) -> Graph:
    """Fill the inside with a lattice of equilateral triangles."""
    seeds = _lattice(graph, size)
    if not len(seeds):
        return graph
    mesh = connect(graph.adding(seeds[~np.isin(seeds, graph.points)]))
    graph = mesh.graph
    fixed, corners = graph.fixed(), graph.points[mesh.cells]
    edges = corners[:, NEXT] - corners
    lengths = np.abs(edges)
    # Lattice points within half a step of a side would only make small cells.
    short = (lengths < 0.6 * size) & (fixed[mesh.cells] | fixed[mesh.cells[:, NEXT]])
    low = (mesh.segments >= 0) & (cross(edges, edges[:, NEXT]) < 0.45 * size * lengths)
    kept = np.ones(len(fixed), bool)
    kept[mesh.cells[short | short[:, PREVIOUS] | low[:, NEXT]]] = False
    return graph.keeping(kept | fixed)


def _lattice(graph: Graph, size: float) -> np.ndarray:
    """The lattice points inside, row by row from the places where the boundary crosses each."""
    origin, rise = graph.points[0] + (0.5 + 1e-3) * size + 1e-3j * size, size * np.sqrt(0.75)  # off round numbers
    ends = graph.points[graph.ends[~graph.inner[graph.sides]]] - origin
    levels = np.sort(np.ceil(ends.imag / rise).astype(np.int64), axis=1)
    segment, step = ranges(levels[:, 1] - levels[:, 0])
    row, start, along = levels[segment, 0] + step, ends[segment, 0], ends[segment, 1] - ends[segment, 0]
    columns = (start.real + (row * rise - start.imag) * along.real / along.imag) / size - row % 2 / 2
    order = np.lexsort((columns, row))
    first, last = np.ceil(columns[order] + [0.1, -0.1] * (len(row) // 2)).astype(np.int64).reshape(-1, 2).T
    stretch, step = ranges(np.maximum(last - first, 0))
    row = row[order[::2]][stretch]
    return origin + (first[stretch] + step + row % 2 / 2) * size + 1j * row * rise


def triangulate(graph: Graph, size: float, mend: Callable[[Graph], Graph] | None = None) -> Triangulation:
    """Add points until no angle is below 25°, other than in sharp corners, and no cell is much larger than `size`.

    Cutting a curved segment moves its chord. `mend` then cuts further until no two chords cross.
    """
    budget = SPARE_POINTS + 8 * len(graph.points)
    first = connect(graph)
    edges = np.diff(graph.points[first.cells], append=graph.points[first.cells[:, :1]])
    finest = FINEST * (cross(edges[:, 0], edges[:, 1]) / np.abs(edges).max(axis=1)).min()
    for least in LEAST_ANGLES:
        mesh = first
        for _ in range(MAX_ROUNDS):
            finer = _improved(mesh, least, finest, size)
            if finer is None:
                return mesh
            if len(finer.points) > budget:
                break
            mesh = connect(mend(finer) if mend and len(finer.ends) > len(mesh.graph.ends) else finer)
    return mesh


def _wedges(mesh: Triangulation, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle of the sharp corner between whose sides each cell lies, or 0, and whether the cell is clear of the
    sides' far ends. There the solution may be singular, and cells must be well shaped."""
    graph, walls = mesh.graph, mesh.segments >= 0
    tips = walls & walls[:, PREVIOUS] & (angles < SHARP)
    opening = np.zeros(len(angles))
    if not tips.any():
        return opening, opening > 0
    sides = graph.sides[mesh.segments]
    keys, sharp = _pair(sides[tips], sides[:, PREVIOUS][tips]), angles[tips]
    cell, edge = np.nonzero(walls)
    for end in graph.ends.T:
        side_at = np.full(len(graph.points), -1)
        side_at[end] = graph.sides
        tip = _lookup(keys, _pair(sides[cell, edge], side_at[mesh.cells[cell, PREVIOUS[edge]]]))
        opening[cell[tip >= 0]] = sharp[tip[tip >= 0]]
    opening[np.nonzero(tips)[0]] = sharp
    joint = np.zeros(len(graph.points), bool)
    joint[graph.ends[graph.spans % 1 == 0]] = True
    return opening, ~(joint[mesh.cells] & ~tips).any(axis=1)


def _improved(mesh: Triangulation, least: float, finest: float, size: float) -> Graph | None:
    """One round of refinement, or None if every cell is good."""
    graph = mesh.graph
    corners = graph.points[mesh.cells]
    edges = corners[:, NEXT] - corners
    angles = np.abs(np.angle(-edges[:, PREVIOUS] / edges))
    smallest = angles.min(axis=1)
    skinny = (smallest < least) & (np.abs(edges).min(axis=1) > finest)
    large = cross(edges[:, 0], edges[:, 1]) > 2 * LARGEST_AREA * size**2
    if not (skinny | large).any():
        return None
    opening, clear = _wedges(mesh, angles)
    wedged = skinny & (opening > 0)
    excused = wedged & clear & (smallest > WEDGE_SHARE * opening) & (angles.max(axis=1) < BLUNT)
    bad = np.flatnonzero(skinny & ~excused | large)
    if not len(bad):
        return None

    # The circumcentre, or the point on the way to it that makes a cell just good enough with the shortest edge.
    shortest = NEXT[angles[bad].argmin(axis=1)]
    half_apex = np.maximum(smallest[bad], np.where(wedged[bad], 0, 1.05 * least / 2))
    offset = edges[bad, shortest] * (0.5 + 0.5j / np.tan(half_apex))
    targets = corners[bad, shortest] + offset
    cell, edge = _obstacles(mesh, corners, wedged, bad, targets)

    free = edge < 0
    segments, first = np.unique(mesh.segments[cell[~free], edge[~free]], return_index=True)
    apexes = mesh.cells[cell[~free], PREVIOUS[edge[~free]]][first]
    fixed, chords = graph.fixed(), graph.chords()[segments]
    starts = graph.points[graph.ends[segments, 0]]
    seen = (graph.points[apexes] - starts) / chords
    # Cutting right opposite a point of another side gives right angles in narrow parts.
    opposite = fixed[apexes] & (np.minimum(seen.real, 1 - seen.real) > np.abs(seen.imag))
    fractions = np.where(opposite, seen.real, 0.5)
    reach = np.abs(chords) * np.minimum(fractions, 1 - fractions)
    chosen = _apart(np.append(starts + fractions * chords, targets[free]), np.append(reach, np.abs(offset[free])))
    graph = graph.cut(segments, fractions).adding(targets[free][chosen[len(segments) :]])
    kept = np.ones(len(graph.points), bool)
    kept[apexes[~fixed[apexes] & (np.abs(seen - 0.5) < 0.5)]] = False
    return graph.keeping(kept)


def _obstacles(
    mesh: Triangulation, corners: np.ndarray, wedged: np.ndarray, cells: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walk from each cell straight to its target. Gives the last cell, and the edge of it to split instead, or −1."""
    cells, blocked = cells.copy(), np.full(len(cells), -1)
    headings = targets - corners[cells].mean(axis=1)
    walking = np.arange(len(cells))
    for _ in range(len(corners)):
        if not len(walking):
            break
        spokes = corners[cells[walking]] - targets[walking, None]
        left = cross(headings[walking, None], spokes) > 0
        edge, rows = (~left & left[:, NEXT]).argmax(axis=1), np.arange(len(walking))
        beyond = cross(spokes[rows, edge], spokes[rows, NEXT[edge]]) < 0
        wall = beyond & (mesh.segments[cells[walking], edge] >= 0)
        blocked[walking[wall]] = edge[wall]
        walking, edge = walking[beyond & ~wall], edge[beyond & ~wall]
        cells[walking] = mesh.neighbours[cells[walking], edge]
    spokes, walls = corners[cells] - targets[:, None], mesh.segments[cells] >= 0
    views = np.abs(np.angle(spokes[:, NEXT] * spokes.conj())) * walls
    nearest = np.where(views.max(axis=1) > LENS, views.argmax(axis=1), -1)
    # A free point in a sharp corner would call for others, all the way to its tip.
    longest = (np.abs(spokes[:, NEXT] - spokes) * walls).argmax(axis=1)
    return cells, np.where(blocked >= 0, blocked, np.where(wedged[cells], longest, nearest))


def _apart(points: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """Choose points so that none is within the reach of another, with those of short reach first."""
    # Ties are shuffled, or each point of a row would wait for the one before.
    order = np.lexsort((np.arange(len(points)) * 0.6180339887 % 1, np.floor(2 * np.log2(reaches) + 0.1)))
    order = order[np.sort(np.unique(points[order], return_index=True)[1])]
    while True:
        if len(order) < 100:
            first, second = np.nonzero(np.tri(len(order), k=-1, dtype=bool).T)
        else:  # near points are neighbours in their Delaunay triangulation, and points in a line are so in their order
            cells, line = _delaunay(points[order])["vertices"], np.argsort(points[order])
            first, second = np.sort([np.append(cells, line[1:]), np.append(cells[:, NEXT], line[:-1])], axis=0)
        one, other = order[first], order[second]
        near = np.abs(points[one] - points[other]) < 0.99 * np.maximum(reaches[one], reaches[other])
        if not near.any():
            return np.bincount(order, minlength=len(points)) > 0
        first, second, kept = first[near], second[near], np.ones(len(order), bool)
        while len(first):
            waiting = np.bincount(second, minlength=len(order)) > 0
            kept[second[~waiting[first]]] = False
            both = kept[first] & kept[second]
            first, second = first[both], second[both]
        order = order[kept]
