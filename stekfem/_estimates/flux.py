"""The complementary estimator of Xu et al.: the distance of an eigenpair from the best H(div) flux."""

import numpy as np
import ufl
from dolfinx import fem
from ufl import div, dot, dx, grad, inner

from stekfem._algebra.auxiliary import solve_with_auxiliaries
from stekfem._algebra.factors import Factor
from stekfem._algebra.matrices import Matrix
from stekfem._meshes.domain import diameters
from stekfem._problems.second_order import NEUMANN, STEKLOV, SecondOrder
from stekfem._spaces import forms
from stekfem._spaces.fluxes import as_flux, auxiliary_spaces, flux_space
from stekfem._spaces.space import Space
from stekfem._statements.statement import Expr

# On cells smaller than this share of the length, the divergence would swamp the rest of the matrix.
_SMALLEST_FULL_WEIGHT = 1e-4
LARGEST_FACTORISED = {2: 2_000_000, 3: 300_000}  # flux unknowns; a factorisation is faster while it fits


class Fluxes:
    """Minimises η²(p) = ‖p − D∇u‖²/D + ℓ²‖∇·p − qu‖²/D + m‖p·n − λρu‖²_∂/D over a Raviart–Thomas space.

    With ℓ = m = D = 1 this is (3.4), and the minimiser solves (3.10). The adjoint's (3.5) is its conjugate.
    """

    def __init__(self, statement: SecondOrder, space: Space, order: int, length: float, boundary_weight: float) -> None:
        self._statement, self._space, self._order, self._length = statement, space, order, length
        self._coefficients = statement.coefficients(space)
        self._functions = flux_space(space, order)
        self._weights = space.constant(length**2), space.constant(boundary_weight)
        capped = np.minimum(length, diameters(space.domain) / _SMALLEST_FULL_WEIGHT)
        self._solver_weights = space.per_cell(capped**2), self._weights[1]

    def _terms(self, p: Expr, u: Expr, eigenvalue: Expr, weights: tuple[Expr, Expr]) -> list[tuple]:
        """Each term of η² as its weight, its part in p, its part in u, and its measure."""
        diffusion, reaction, weight = self._coefficients
        p = as_flux(p)
        normal_part = dot(p, ufl.FacetNormal(self._space.mesh))
        terms = [
            (1 / diffusion, p, diffusion * grad(u), dx),
            (weights[0] / diffusion, div(p), reaction * u, dx),
            (weights[1] / diffusion, normal_part, eigenvalue * weight * u, self._space.ds(STEKLOV)),
        ]
        if NEUMANN in self._statement.conditions:
            terms.append((weights[1] / diffusion, normal_part, 0, self._space.ds(NEUMANN)))
        return terms

    def solve(self, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The flux of each eigenpair, all with one operator. Collective."""
        space = self._space
        u, eigenvalue = space.function(), space.constant(0)
        trial, test = (
            self._terms(argument(self._functions), u, eigenvalue, self._solver_weights)
            for argument in (ufl.TrialFunction, ufl.TestFunction)
        )
        pairs = [(*term, tested[1]) for term, tested in zip(trial, test, strict=True)]
        operator = sum(weight * inner(p, q) * measure for weight, p, _, measure, q in pairs)
        load = space.compiled(sum(weight * inner(f, q) * measure for weight, _, f, measure, q in pairs))
        loads = []
        for value, column in zip(values, coefficients.T, strict=True):
            eigenvalue.value = value
            forms.fill(u, column)
            loads.append(forms.assemble_vector(load))
        return self._minimise(space.assemble(operator), np.array(loads).T)

    def _minimise(self, matrix: Matrix, loads: np.ndarray) -> np.ndarray:
        space, dimension = self._space, self._space.mesh.topology.dim
        if matrix.size > LARGEST_FACTORISED[dimension] and self._order <= 1 and space.element.degree == 1:
            # Any flux gives an upper bound. This one adds under one per cent to η².
            spaces = auxiliary_spaces(space, self._functions, matrix, self._length, 1 / self._coefficients.diffusion)
            fluxes = solve_with_auxiliaries(matrix, spaces, loads, 0.003 * space.size ** (-1 / dimension))
            if fluxes is not None:
                return fluxes
        with Factor(matrix) as factor:
            return factor.solve(loads)

    def indicators(self, values: np.ndarray, coefficients: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """η_T², as (owned cells, eigenpairs). Collective."""
        space, cells = self._space, forms.CellIntegrals(self._space.mesh)
        u, eigenvalue, p = space.function(), space.constant(0), fem.Function(self._functions, dtype=space.dtype)
        terms = self._terms(p, u, eigenvalue, self._weights)
        form = space.compiled(sum(inner(w * inner(a - b, a - b), cells.test) * measure for w, a, b, measure in terms))
        indicators = []
        for value, column, flux in zip(values, coefficients.T, fluxes.T, strict=True):
            eigenvalue.value = value
            forms.fill(u, column)
            forms.fill(p, flux)
            indicators.append(cells(form))
        return np.array(indicators).T

    def gram(self, values: np.ndarray, coefficients: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """The matrix of the quadratic form η² on the combinations of real eigenpairs and their fluxes. Collective."""
        space, count = self._space, len(values)
        scaled, p = space.function(), fem.Function(self._functions, dtype=space.dtype)
        u = space.function()
        # In a combination λu is no multiple of u, so it gets a function of its own.
        terms = self._terms(p, u, 0, self._weights)
        terms[2] = (*terms[2][:2], self._coefficients.weight * scaled, terms[2][3])
        form = space.compiled(sum(w * inner(a - b, a - b) * measure for w, a, b, measure in terms))

        def square(mixture: np.ndarray) -> float:
            for function, block in ((u, coefficients), (scaled, coefficients * values), (p, fluxes)):
                forms.fill(function, block @ mixture)
            return space.comm.allreduce(fem.assemble_scalar(form))

        norms = np.sqrt([square(unit) for unit in np.eye(count)]).clip(min=1e-100)
        units, cosines = np.diag(1 / norms), np.eye(count)
        for i, j in zip(*np.triu_indices(count, 1), strict=True):
            cosines[i, j] = cosines[j, i] = square(units[i] + units[j]) / 2 - 1
        return cosines * np.outer(norms, norms)
