"""The finished points in an output folder, each with what shows that it belongs to the problem now posed."""

import hashlib
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stekfem._control.settings import Settings
from stekfem._derivatives.functionals import covered
from stekfem._derivatives.patches import parts_of
from stekfem._hp import basis
from stekfem._hp.integrands import Uncovered, evaluate
from stekfem._hp.numbering import Cells
from stekfem._hp.sites import Geometry
from stekfem._meshes.domain import bounding_box, on_boundary, owned_cells, total_cells, true_points
from stekfem._spaces.space import Element, facets_with
from stekfem._stack import VERSION
from stekfem._statements.statement import Statement
from stekfem._sweeps.points import Outcome

_ROUNDING = 1e-12  # of a sum over the mesh, whose order depends on the ranks
_MOST_POINTS = 2_000_000  # at which the forms are compared


@dataclass(frozen=True)
class Identity:
    """Attributes:
    name: A digest of all that has words: the arguments, the options and the version.
    moments: Integrals of the forms' coefficients, with those of their moduli. They tell meshes and callables apart.
    """

    name: str
    moments: np.ndarray

    @classmethod
    def of(cls, statement: Statement, settings: Settings, value: complex) -> "Identity":
        """Collective."""
        words = [VERSION, value, statement.equation, statement.parameters, settings.as_options()]
        text = json.dumps([*words, total_cells(statement.domain)], default=repr)
        try:
            moments = statement.domain.comm.allreduce(_moments(statement))
        except Uncovered:
            moments = np.full((1, 2), np.nan)
        return cls(hashlib.sha256(text.encode()).hexdigest()[:32], moments)

    def fits(self, moments: np.ndarray) -> bool:
        own = self.moments
        return own.shape == moments.shape and bool(np.all(np.abs(own - moments) <= _ROUNDING * own[:, 1:].real))


def _moments(statement: Statement) -> np.ndarray:
    domain, dimension = statement.domain, statement.domain.topology.dim
    (low, high), cells = bounding_box(domain), Cells(domain, facets_with(domain))

    def moment(values: np.ndarray, x: np.ndarray) -> list[complex]:
        weighted = values * np.exp((x - low) / (high - low) @ np.sqrt([2, 3, 7])[:dimension])
        return [weighted.sum(), np.abs(weighted).sum()]

    centres = true_points(domain, (1 - np.eye(dimension + 1)) / dimension)
    moments: list = [
        moment(
            (on_boundary(domain) + 2.0 * domain.data.condition_numbers)[: owned_cells(domain)],
            centres[: owned_cells(domain)],
        )
    ]
    geometry, rule = Geometry(cells, 4), 12 if 150 * total_cells(domain) < _MOST_POINTS else 2
    sketch, parts = parts_of(statement, cells, Element(statement.families[0], 2))
    for part in parts:
        integrand, sums = covered(sketch.movable(part.integrand)[0], sketch), {}  # type: ignore[var-annotated]
        for integral in part.integrals:
            points, weights = basis.quadrature(integral.dimension(geometry), rule)
            sides = integral.sites(geometry, np.arange(len(integral.cells)), points)
            for slots, factor in evaluate(integrand, sides).items():
                sums.setdefault(slots, []).append(moment(factor * sides[0].scale * weights, sides[0].x))
        moments += [np.sum(sums[slots], axis=0) for slots in sorted(sums)]
    return np.array(moments, complex)


class Store:
    """Not collective. A file appears whole or not at all, and one that cannot be read counts as missing."""

    def __init__(self, folder: str | os.PathLike) -> None:
        self._path = Path(folder) / ".stekfem-points"

    def load(self, identity: Identity) -> Outcome | None:
        try:
            with np.load(self._path / f"{identity.name}.npz", allow_pickle=False) as file:
                modes = file["shapes"], file["clusters"], file["wanted"]
                return (
                    Outcome(**json.loads(file["text"].item()), modes=modes) if identity.fits(file["moments"]) else None
                )
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, identity: Identity, outcome: Outcome) -> None:
        text = json.dumps({name: value for name, value in vars(outcome).items() if name != "modes"})
        self._path.mkdir(exist_ok=True)
        draft, (shapes, clusters, wanted) = self._path / f"{identity.name}.draft", outcome.modes
        with draft.open("wb") as file:
            np.savez(file, text=text, moments=identity.moments, shapes=shapes, clusters=clusters, wanted=wanted)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(draft.with_suffix(".npz"))
