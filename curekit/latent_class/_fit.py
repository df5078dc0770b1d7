"""Maximum likelihood for a mixture of generalised linear models, from several starts."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core import Floats, Ints
from .._data import Design
from .._fitting import Block, Layout, Penalty, Solution, maximize, posterior_mode
from .._kernels.matrices import weighted_cross
from ._likelihood import MixtureLikelihood, Parameters, component_objective
from ._responses import Response

MIXTURE_SUBMODELS = ("component", "membership")
# The observations of unit variance that hold each component open when every start collapses.
_CUSHION = 0.1


class MixtureModel:
    """The form of a mixture: its family, its two designs, and where its parameters lie."""

    def __init__(self, response: Response, n_components: int, component: Design, membership: Design) -> None:
        self.response, self.n_components, self.component, self.membership = (
            response,
            n_components,
            component,
            membership,
        )
        extra = ("log_sd",) * response.has_scale
        self.layout = Layout(
            [Block(f"component_{k}", component, extra) for k in range(n_components)]
            + [Block(f"membership_{k}", membership) for k in range(1, n_components)]
        )
        self.width = component.size + response.has_scale
        # From the standardised outcome to the user's: the coefficients stretch, and intercepts and log deviations move.
        self._jacobian = self.layout.to_user(*[np.eye(self.layout.size)] * 2)[0]
        self._move = np.zeros(self.layout.size)
        for k in range(n_components * response.has_scale):
            terms = self.layout.terms(f"component_{k}")
            self._jacobian[terms] *= response.unit
            self._move[[terms.start, terms.stop]] = response.location, np.log(response.unit)

    def matrices(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the designs of the components and of membership."""
        return self.component.matrix(values), self.membership.matrix(values)

    def parameters(self, x: Floats) -> Parameters:
        """Split the solver's vector."""
        return Parameters.of(x, self.n_components, self.component.size, self.response.has_scale)

    def likelihood(self, values: Floats, y: Floats, weight: Floats, cushion: float = 0.0) -> MixtureLikelihood:
        """Return the likelihood of these subjects; `y` is in the user's units."""
        outcome = (y - self.response.location) / self.response.unit
        return MixtureLikelihood(self.response, self.n_components, self.matrices(values), outcome, weight, cushion)

    def to_user(self, x: Floats) -> Floats:
        """Return the parameters as they are reported."""
        return self._jacobian @ x + self._move

    def covariance_to_user(self, covariance: Floats) -> Floats:
        """Return their covariance as it is reported."""
        return self._jacobian @ covariance @ self._jacobian.T

    def renumbering(self, order: Ints) -> Floats:
        """Return the matrix that makes component `order[k]` the k-th, in the solver's units or the user's."""
        split, chosen = self.n_components * self.width, np.eye(self.n_components)[order]
        matrix = np.zeros((self.layout.size,) * 2)
        matrix[:split, :split] = np.kron(chosen, np.eye(self.width))
        matrix[split:, split:] = np.kron((chosen - chosen[0])[1:, 1:], np.eye(self.membership.size))
        return matrix

    def by_intercept(self, x: Floats, at_means: Collection[int] = ()) -> Ints:
        """Return the order that sorts the components by their intercepts, with some columns of X at their means."""
        origin = self.component.to_user()[0]
        for column in at_means:
            origin[self.component.terms_of(column)] = 0.0
        return np.argsort(self.parameters(x).coefficients @ origin)

    def solve(
        self, values: Floats, y: Floats, weight: Floats, generators: Sequence[np.random.Generator]
    ) -> tuple[Solution, bool]:
        """Return the best maximum over one start for each generator, and whether it needed the cushion."""
        likelihood = self.likelihood(values, y, weight)
        starts = _starts(likelihood, generators if self.n_components > 1 else generators[:1])
        found = []
        for start in starts:
            with suppress(FloatingPointError):
                found.append(maximize(likelihood, start, metric=self.layout.metric))
        collapsed = not found
        if collapsed:
            likelihood = self.likelihood(values, y, weight, _CUSHION)
            found = [maximize(likelihood, start, metric=self.layout.metric) for start in starts]
        found.sort(key=lambda solution: -solution.value)
        return next((solution for solution in found if self._sound(likelihood, solution)), found[0]), collapsed

    def _sound(self, likelihood: MixtureLikelihood, solution: Solution) -> bool:
        """A narrow normal component through a handful of points can outscore the real maximum."""
        return not self.response.has_scale or bool(likelihood.totals(solution.x)[1].min() > 2 * self.width)


def matching_order(reference: Floats, own: Floats) -> Ints:
    """Return the order of `own`'s classes that agrees best with `reference`. Both are subjects by classes."""
    return np.asarray(linear_sum_assignment(reference.T @ own, maximize=True)[1])


def _starts(likelihood: MixtureLikelihood, generators: Sequence[np.random.Generator]) -> list[Floats]:
    """Split the subjects by their residuals from a single regression, and fit each part.

    The first split is by the residuals themselves, which finds components that differ in level. The others
    are by residuals times a random combination of the terms, for slopes, or by their size, for variances.
    The random numbers are not tied to rows, so the order of the rows does not matter.
    """
    response, matrix, y, weight = likelihood.response, likelihood.component, likelihood.y, likelihood.weight
    n_components, size = likelihood.n_components, matrix.shape[1]
    ridge = Penalty(0.01 * np.diag(np.append(1e-3, np.ones(size - 1))))

    def regress(share: Floats, start: Floats) -> Floats:
        if response.has_scale:
            information = weighted_cross(matrix, share, matrix) + ridge.ridge
            return np.asarray(np.linalg.solve(information, (share * y) @ matrix), dtype=float)
        return posterior_mode(component_objective(response, matrix, y, share), start, ridge).x

    single = regress(weight, np.append(response.link(float(np.average(y, weights=weight))), np.zeros(size - 1)))
    mean, slope = response.moments(matrix @ single)
    residual = (y - mean) / np.sqrt(slope + 1e-10)
    starts = []
    for number, rng in enumerate(generators):
        score, shares = residual, np.full(n_components, 1 / n_components)
        if number:
            shares = rng.dirichlet(np.full(n_components, 3.0))
            score = np.abs(residual) if number % 4 == 3 else residual * (matrix @ rng.standard_normal(size))
        order = np.argsort(score)
        cuts = score[order][np.searchsorted(weight[order].cumsum(), shares.cumsum()[:-1] * weight.sum())]
        # Everyone keeps a little weight in every part, so that no part is empty or separated.
        parts = weight * (0.02 + 0.98 * (np.searchsorted(cuts + 1e-9, score) == np.arange(n_components)[:, None]))
        coefficients, totals = np.array([regress(part, single) for part in parts]), parts.sum(axis=1)
        squares = np.array([part @ (y - matrix @ own) ** 2 for part, own in zip(parts, coefficients, strict=True)])
        membership = np.zeros((n_components - 1, likelihood.membership.shape[1]))
        membership[:, 0] = np.log(totals[1:] / totals[0])
        start = Parameters(coefficients, np.log(squares / totals + 1e-10)[:, None] / 2, membership.ravel())
        starts.append(start.vector(response.has_scale))
    return starts
