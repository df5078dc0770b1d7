"""The likelihood of a mixture of generalised linear models, with the class summed out."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._core import Floats, Ints
from .._fitting import Curvature, Objective, Quadratic, log_class_probabilities
from .._kernels.matrices import weighted_cross
from ._responses import Response

# A component whose deviation is below this share of the outcome's has closed in on a few points.
_LOG_COLLAPSED = np.log(1e-6)
# Subjects at a time: the temporary arrays then stay in cache.
_BLOCK = 5000

_Sums: TypeAlias = tuple[Floats, Floats, Floats]
"""The gradient, a positive definite complete-data information, and its excess over the observed."""


@dataclass(frozen=True)
class Parameters:
    """Components by coefficients; a column of log deviations; and the membership model's coefficients."""

    coefficients: Floats
    log_sd: Floats
    membership: Floats

    def vector(self, has_scale: bool) -> Floats:
        """Return each component's coefficients and log deviation in turn, and then the membership model's."""
        components = np.hstack([self.coefficients, self.log_sd]) if has_scale else self.coefficients
        return np.concatenate([components.ravel(), self.membership])

    @classmethod
    def of(cls, x: Floats, n_components: int, size: int, has_scale: bool) -> "Parameters":
        """Undo `vector`. `size` is the number of a component's coefficients."""
        split = n_components * (size + has_scale)
        components = x[:split].reshape(n_components, -1)
        return cls(components[:, :size], components[:, size:] if has_scale else np.zeros((n_components, 1)), x[split:])


def _blocks(n_rows: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, n_rows, _BLOCK)]


def log_sum(log_weight: Floats) -> Floats:
    """Return the logarithm of the sum of exponentials over the first axis."""
    top = log_weight.max(axis=0)
    return np.asarray(top + np.log(np.exp(log_weight - top).sum(axis=0)))


def component_objective(response: Response, matrix: Floats, y: Floats, weight: Floats) -> Objective:
    """Return the weighted log-likelihood of one component's coefficients, at a unit deviation."""

    def objective(coefficients: Floats) -> tuple[float, Curvature]:
        predictor = matrix @ coefficients

        def curvature(_: float) -> Quadratic:
            mean, slope = response.moments(predictor)
            return Quadratic((weight * (y - mean)) @ matrix, weighted_cross(matrix, weight * slope, matrix))

        return float(weight @ response.log_density(y, predictor, 0.0)), curvature

    return objective


class MixtureLikelihood:
    """The information is Louis's: that of the complete data, less the variance of their score given the outcome.

    `cushion` adds that many observations of unit variance to each normal component, which bounds the likelihood.
    """

    def __init__(
        self,
        response: Response,
        n_components: int,
        matrices: tuple[Floats, Floats],
        y: Floats,
        weight: Floats,
        cushion: float = 0.0,
    ) -> None:
        self.response, self.n_components, self.y, self.weight, self.cushion = response, n_components, y, weight, cushion
        self.component, self.membership = matrices
        self.width = self.component.shape[1] + response.has_scale
        split, n_terms = n_components * self.width, self.membership.shape[1]
        self.size = split + (n_components - 1) * n_terms
        # The parameters in the score of a subject known to be of class k.
        self.own = [np.arange(k * self.width, (k + 1) * self.width) for k in range(n_components)]
        self.odds = [np.arange(split + (k - 1) * n_terms, split + k * n_terms) for k in range(n_components)]
        self.odds[0] = self.odds[0][:0]

    def parameters(self, x: Floats) -> Parameters:
        """Split the solver's vector."""
        return Parameters.of(x, self.n_components, self.component.shape[1], self.response.has_scale)

    def classes(self, parameters: Parameters, rows: slice = slice(None)) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each subject's log-likelihood; and by class the predictors, log priors and log joint densities."""
        predictor = parameters.coefficients @ self.component[rows].T
        log_prior = log_class_probabilities(self.membership[rows], parameters.membership).T
        joint = log_prior + self.response.log_density(self.y[rows], predictor, parameters.log_sd)
        return log_sum(joint), predictor, log_prior, joint

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        parameters = self.parameters(x)
        precision = np.exp(-2 * parameters.log_sd)
        value = -self.cushion * (precision / 2 + parameters.log_sd).sum()
        # Nearly every point is accepted, so each block's derivatives are taken at once, while it is in cache.
        sums = np.zeros(self.size), np.zeros((self.size, self.size)), np.zeros((self.size, self.size))
        for rows in _blocks(len(self.y)):
            total, predictor, log_prior, joint = self.classes(parameters, rows)
            value += self.weight[rows] @ total
            self._add_derivatives(sums, rows, predictor, precision, np.exp(log_prior), np.exp(joint - total))
        if self.response.has_scale:
            self._finish_scales(sums, precision)

        def curvature(lean: float) -> Quadratic:
            if parameters.log_sd.min() < _LOG_COLLAPSED:
                raise FloatingPointError("A component has collapsed.")
            gradient, complete, lost = sums
            return Quadratic(gradient, complete - (1 - lean) * lost)

        return float(value), curvature

    def totals(self, x: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood without the cushion, and the expected number of subjects in each component."""
        parameters, value, sizes = self.parameters(x), 0.0, np.zeros(self.n_components)
        for rows in _blocks(len(self.y)):
            total, _, _, joint = self.classes(parameters, rows)
            value += float(self.weight[rows] @ total)
            sizes += np.exp(joint - total) @ self.weight[rows]
        return value, sizes

    def _finish_scales(self, sums: _Sums, precision: Floats) -> None:
        gradient, complete, lost = sums
        for own, inverse_variance in zip(self.own, precision[:, 0], strict=True):
            scale = own[-1]
            gradient[scale] += self.cushion * (inverse_variance - 1)
            complete[scale, scale] += 2 * self.cushion
            # A log deviation's observed information exceeds the expected by twice the gradient.
            lost[scale, own] -= 2 * gradient[own]
            lost[own, scale] = lost[scale, own]

    def _add_derivatives(
        self, sums: _Sums, block: slice, predictor: Floats, precision: Floats, prior: Floats, posterior: Floats
    ) -> None:
        # Terms by subjects, so that every product runs along a long row.
        component, membership = self.component[block].T.copy(), self.membership[block].T.copy()
        (gradient, complete, lost), size, weight = sums, len(component), self.weight[block]
        mean, slope = self.response.moments(predictor)
        residual, share = self.y[block] - mean, posterior * weight
        scores = []
        for k, (own, odds) in enumerate(zip(self.own, self.odds, strict=True)):
            score = np.empty((self.width + len(odds), len(weight)))
            np.multiply(component, residual[k] * precision[k], out=score[:size])
            score[size : self.width] = residual[k] ** 2 * precision[k] - 1
            score[self.width :] = membership[: len(odds)]
            scores.append(score)
            gradient[own] += score[: self.width] @ share[k]
            terms = slice(own[0], own[0] + size)
            complete[terms, terms] += precision[k] * ((component * (share[k] * slope[k])) @ component.T)
            if self.response.has_scale:
                complete[own[-1], own[-1]] += 2 * share[k].sum()
            if k:
                gradient[odds] += membership @ (share[k] - weight * prior[k])
            for m in range(k + 1):
                part = (score * (share[k] * ((k == m) - posterior[m]))) @ scores[m].T
                _add_symmetric(lost, np.append(own, odds), np.append(self.own[m], self.odds[m]), part, m < k)
                if m:
                    part = (membership * (weight * prior[k] * ((k == m) - prior[m]))) @ membership.T
                    _add_symmetric(complete, odds, self.odds[m], part, m < k)


def _add_symmetric(matrix: Floats, rows: Ints, columns: Ints, part: Floats, mirrored: bool) -> None:
    matrix[rows[:, None], columns] += part
    if mirrored:
        matrix[columns[:, None], rows] += part.T
