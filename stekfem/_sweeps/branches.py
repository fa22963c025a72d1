"""Follow eigenvalues from point to point by the overlap of their eigenfunctions."""

import numpy as np

from stekfem._derivatives.sensitivity import modes_on_cells
from stekfem._loop.level import Level
from stekfem._meshes.domain import bounding_box
from stekfem._meshes.nearest import Search
from stekfem._meshes.simplices import basis_at, lagrange

_LEAST_SAMPLES, _SAMPLES_A_MODE = 400, 12
_MARGIN = 0.1  # of the bounding box; samples beyond the domain land on its boundary, where Steklov modes live
_LEAST_OVERLAP = 0.3  # squared; two modes that have turned half way into each other still have 0.5


def samples(level: Level) -> np.ndarray:
    """The carried modes at the same places in any mesh of any like domain, as orthonormal columns. Collective."""
    domain, row = level.domain, level.rows[-1]
    dimension, (low, high) = domain.topology.dim, bounding_box(domain)
    count = max(_LEAST_SAMPLES, _SAMPLES_A_MODE * (int(row.wanted.max()) + 1), 2 * len(row.values))
    # A lattice of irrational steps fills a box evenly however early it is cut off.
    shares = (0.5 + np.arange(count)[:, None] * np.sqrt([2, 3, 7])[:dimension]) % 1
    points = low + (high - low) * ((1 + 2 * _MARGIN) * shares - _MARGIN)
    nearest, modes = Search(domain)(points), modes_on_cells(level.eigenfunctions(np.arange(len(row.values))))
    table = basis_at(lagrange(dimension, modes.degree), nearest.places(domain, points))
    values = nearest.spread(np.einsum("pn,pnm->pm", table, modes.values[nearest.cells]))
    return _nearest_orthonormal(values / np.linalg.norm(values, axis=0).clip(min=1e-300))


def _nearest_orthonormal(columns: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return left @ right


class Follower:
    """Is shown the points in their order."""

    def __init__(self) -> None:
        self._shapes: np.ndarray | None = None
        self._clusters = self._tracks = np.zeros(0, int)
        self._tracks_begun = self._points = 0
        self._last_shown: dict[int, int] = {}
        self._numbers: dict[int, int] = {}

    def follow(self, shapes: np.ndarray, clusters: np.ndarray, wanted: np.ndarray) -> list[int]:
        """The branch of each wanted mode. Branches are numbered from 0 as they first show among the wanted.

        Args:
            shapes: The `samples` of all carried modes, so that a branch may leave the wanted ones and come back.
            clusters: A label for each, shared within a multiple eigenvalue.
        """
        tracks = np.full(len(clusters), -1)
        if self._shapes is not None:
            shapes = self._match(self._shapes, shapes, clusters, wanted, tracks)
        fresh = tracks < 0
        tracks[fresh] = self._tracks_begun + np.arange(fresh.sum())
        self._tracks_begun += int(fresh.sum())
        self._shapes, self._clusters, self._tracks = shapes, clusters, tracks
        self._points += 1
        self._last_shown |= dict.fromkeys(tracks[wanted].tolist(), self._points)
        return [self._numbers.setdefault(track, len(self._numbers)) for track in tracks[wanted].tolist()]

    def _match(
        self, old: np.ndarray, shapes: np.ndarray, clusters: np.ndarray, wanted: np.ndarray, tracks: np.ndarray
    ) -> np.ndarray:
        """Fill in the tracks. Returns the shapes with each multiple eigenvalue's turned to continue the old ones."""
        from scipy.optimize import linear_sum_assignment

        common = min(len(old), len(shapes))
        overlaps = _nearest_orthonormal(old[:common]).conj().T @ _nearest_orthonormal(shapes[:common])
        # The basis within a cluster is arbitrary, so only the projection on the whole of it counts.
        shares = np.abs(overlaps) ** 2 @ (clusters[:, None] == clusters)
        # Where the count cuts a cluster, its wanted places go to the branches that were shown last.
        recency = np.array([self._last_shown.get(track, 0) for track in self._tracks.tolist()]) / self._points
        shown = recency[:, None] * np.isin(np.arange(len(clusters)), wanted)
        before, after = linear_sum_assignment(shares + 1e-6 * shown, maximize=True)
        kept = ((self._clusters[:, None] == self._clusters) @ shares)[before, after] > _LEAST_OVERLAP
        before, after = before[kept], after[kept]
        tracks[after] = self._tracks[before]
        targets = np.zeros((len(clusters), len(clusters)), overlaps.dtype)
        targets[:, after] = overlaps[before].conj().T
        turned = shapes.astype(overlaps.dtype)
        for label in np.unique(clusters):
            own = np.flatnonzero(clusters == label)
            turned[:, own] = shapes[:, own] @ _nearest_orthonormal(targets[np.ix_(own, own)])
        return turned
