"""One linear mixed model and its data, on arrays."""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from .._core import ConvergenceWarning, Floats, IdentifiabilityWarning, warn
from .._fitting import Solution, maximize
from .._kernels.matrices import weighted_cross
from .._kernels.mixed import EffectDraw
from ._fixed import FixedEffects, moments
from ._likelihood import Products, Profile, ProfileLikelihood
from ._terms import VisitTerms

RANDOM = ("intercept", "slope")


@dataclass(frozen=True)
class MixedFit:
    """A maximum, on the standardised scales. `variances` is in the form of the kernels in `mixed`."""

    solution: Solution
    profile: Profile
    variances: Floats


class MixedProblem(FixedEffects):
    """The designs and outcomes of one mixed model. The outcome and time are standardised.

    The random effects always have two parts; without a random slope the second is zero. A visit's row of each design
    is multiplied by the root of its precision, so that the errors have one variance. The visits' times and weights
    are read from `scheduled`, if `values` has them set aside.

    Attributes
    ----------
    slope : the second column of the random effects' design Z, visits by subjects; the first is 1
    precision : the visits' weights over their mean `mean_weight`, visits by subjects
    seen_precision : the same, but 0 where a visit was not seen
    gram : the entries of each subject's Z'Z
    grams, pattern : the distinct rows of `gram`, and which of them each subject has
    clock : the centre and the spread of time
    effects_to_user : turns random effects into the intercept at time 0 and the slope, in the user's units
    """

    def __init__(
        self,
        terms: VisitTerms,
        values: Floats,
        visits: Floats,
        random: str,
        weight: Floats | None = None,
        scheduled: Floats | None = None,
    ) -> None:
        scheduled = values if scheduled is None else scheduled
        super().__init__(terms, values, visits, weight, terms.schedule.when(scheduled))
        self.n_effects, shape = 1 + RANDOM.index(random), self.observed.shape
        counts = (self.observed * self.weight).ravel()
        when = np.broadcast_to(self.when.T, shape)
        centre, spread = self.clock = moments(when.ravel(), counts)
        self.slope = np.ascontiguousarray((self.n_effects - 1) * (when - centre) / spread)
        self.effects_to_user = self.unit * np.array([[1, -centre / spread], [0, 1 / spread]])[: self.n_effects]

        weights = terms.schedule.weights(scheduled)
        self.mean_weight = 1.0 if weights is None else float(counts @ weights.T.ravel() / self.n_observed)
        self.precision = np.ones(shape) if weights is None else np.ascontiguousarray(weights.T / self.mean_weight)
        self.seen_precision = self.observed * self.precision
        self.gram = np.column_stack([(self.seen_precision * self.slope**power).sum(axis=0) for power in range(3)])
        order = np.lexsort(self.gram.T)
        first = np.append(True, np.diff(self.gram[order], axis=0).any(axis=1))
        self.grams, self.pattern = self.gram[order[first]], np.empty(len(order), dtype=np.intp)
        self.pattern[order] = np.cumsum(first) - 1

        self._unobserved, self._n_seen = np.flatnonzero(~self.observed), self.observed.sum(axis=0)
        self._root = np.sqrt(self.precision) if terms.schedule.columns else None
        self._common_basis = np.array([np.ones(len(when)), self.slope[:, 0]])

    def extended(self, visits: Floats, when: Floats, weights: Floats) -> "MixedProblem":
        """Return the problem with further subjects, on the same scales. All three are subjects by visits."""
        other, seen, (centre, spread) = copy(self), ~np.isnan(visits), self.clock
        exists, when = ~np.isnan(when), np.where(np.isnan(when), self.when.max(), when)
        added = {
            "observed": seen,
            "exists": exists,
            "outcome": np.where(seen, (visits - self.location) / self.unit, 0.0),
            "slope": (self.n_effects - 1) * (when - centre) / spread,
            "precision": weights / self.mean_weight,
        }
        for name, part in added.items():
            setattr(other, name, np.ascontiguousarray(np.hstack([getattr(self, name), part.T])))
        other.when = self.when if len(self.when) == 1 else np.vstack([self.when, when])
        other.seen_precision = other.observed * other.precision
        other.gram = np.column_stack([(other.seen_precision * other.slope**power).sum(axis=0) for power in range(3)])
        other._unobserved, other._root = np.flatnonzero(~other.observed), np.sqrt(other.precision)
        return other

    def empty_products(self) -> Products:
        """Return room for `products`."""
        width = self.design.size + 1
        return Products(np.zeros((width, width)), np.zeros((2, len(self.gram), width)), self.n_observed)

    def products(self, matrix: Floats, weight: Floats | None = None) -> Products:
        """Return the cross-products of the observed rows of `matrix` and the outcome."""
        joined = np.concatenate([matrix, self.outcome.reshape(-1, 1)], axis=1)
        if len(self._unobserved):
            joined[self._unobserved] = 0.0
        n_visits, width = len(self.observed), joined.shape[1]
        if self._root is None:
            projected = (self._common_basis @ joined.reshape(n_visits, -1)).reshape(2, -1, width)
        else:
            joined *= self._root.reshape(-1, 1)
            by_visit, bases = joined.reshape(n_visits, -1, width), (self._root, self._root * self.slope)
            projected = np.array([np.einsum("ji,jik->ik", basis, by_visit) for basis in bases])
        if weight is None:
            # On a tall, thin matrix this is three times as fast as the symmetric product that numpy picks.
            return Products(blas.dgemm(1.0, joined.T, joined.T, trans_b=True).T, projected, self.n_observed)
        cross = weighted_cross(joined, np.tile(weight, n_visits), joined)
        return Products(cross, projected, float(weight @ self._n_seen))

    def solve(self, products: Products, reml: bool, weight: Floats | None = None) -> MixedFit:
        """Maximise the likelihood, or the restricted one. `weight` replaces the problem's own."""
        weight = self.weight if weight is None else weight
        likelihood = ProfileLikelihood(products, self.grams, self.pattern, weight, self.n_effects, reml)
        try:
            solution = maximize(likelihood, likelihood.start, tol=1e-12)
        except FloatingPointError:
            raise ValueError(
                "The fixed effects fit y exactly, so there is no variance to estimate. Check that y is not constant, "
                "and that X does not hold the outcome."
            ) from None
        if not np.isfinite(likelihood(solution.x)[0]):
            solution.x, solution.converged = likelihood.start, False
        profile = likelihood.profile(solution.x)
        variances = np.zeros(4)
        variances[: len(solution.x)], variances[3] = solution.x, np.log(profile.residual_variance) / 2
        return MixedFit(solution, profile, variances)

    def predicted_effects(self, fit: MixedFit, products: Products) -> Floats:
        """Return each subject's best linear unbiased prediction of the standardised effects, as subjects by 2."""
        contrast, effects = np.append(-fit.profile.coefficients, 1.0), np.empty((len(self.gram), 2))
        nothing = np.zeros((len(self.gram), 5))
        EffectDraw((self.gram, nothing, products.projected, self.n_effects, contrast, fit.variances), effects).run(None)
        return effects

    def scores(self, fit: MixedFit, matrix: Floats, effects: Floats) -> Floats:
        """Return each subject's part of the estimating equations of the fixed effects, given the predicted effects."""
        fitted = (matrix @ fit.profile.coefficients).reshape(self.outcome.shape) + effects[:, 0]
        errors = np.where(self.observed, self.precision * (self.outcome - fitted - self.slope * effects[:, 1]), 0.0)
        seen = matrix.reshape(*errors.shape, -1)
        if self.terms.varying:  # they may be missing where the visit is
            seen = np.where(self.observed[:, :, None], seen, 0.0)
        return np.asarray(np.einsum("ji,jik->ik", errors, seen) / fit.profile.residual_variance)

    def log_likelihood(self, fit: MixedFit, reml: bool) -> float:
        """Return the maximum in the user's units. The restricted one depends on those of the terms, too."""
        rescaling = self.n_observed * np.log(self.unit) + reml * np.log(self.design.scale / self.unit).sum()
        weights = (self.observed * np.log(self.precision)).sum(axis=0) @ self.weight / 2
        return float(fit.solution.value - rescaling + weights)

    def random_covariance(self, variances: Floats) -> Floats:
        """Return the covariance of the random effects, in the user's units."""
        factor = self.effects_to_user @ np.array([[variances[0], 0.0], variances[1:3]]) * np.exp(variances[3])
        return factor @ factor.T

    def deviations(self, variances: Floats) -> Floats:
        """Turn each row of `variances` into the deviations of the random effects and residuals, in the user's units."""
        (a, b, c, log_deviation), (level, slope) = variances.T[:, :, None], self.effects_to_user.T
        residual = np.full_like(a, self.unit * math.sqrt(self.mean_weight))
        return np.exp(log_deviation) * np.hstack([np.hypot(level * a + slope * b, slope * c), residual])

    def warn_of_faults(self, fit: MixedFit, owner: str) -> None:
        """Warn of aliased terms and of no convergence."""
        self.layout.warn_of_aliasing()
        if not fit.solution.converged:
            warn(
                f"{owner} did not converge in {fit.solution.n_iter} Newton steps. The usual cause is a residual "
                "variance near zero, as when a subject's values were carried forward or interpolated.",
                ConvergenceWarning,
            )

    def warn_of_too_few_visits(self, uses_effects: bool = True) -> None:
        """Warn if no subject has enough visits to tell the random effects from the residuals.

        Imputing at random needs only the covariance of the visits, which subjects seen at all of them give.
        """
        most = self._n_seen.max()
        if most <= self.n_effects and (uses_effects or most < len(self.observed)):
            remedy = "Use VisitRegression." if self.n_effects == 1 else "random='intercept' has fewer variances."
            if self.terms.imputes:
                remedy = "The imputations may depend on them; compare them with those of a simpler model."
            warn(
                f"No subject has more than {self.n_effects} observed visit(s), so the data cannot tell the random "
                f"effects from the residuals. The fixed effects stand, but the variances are arbitrary. {remedy}",
                IdentifiabilityWarning,
            )
