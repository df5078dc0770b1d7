"""One linear mixed model and its data, on arrays."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from .._core import ConvergenceWarning, Floats, IdentifiabilityWarning, listing, warn
from .._data import Design
from .._fitting import Block, Layout, Solution, maximize
from .._kernels.matrices import weighted_cross
from ._likelihood import Products, Profile, ProfileLikelihood
from ._terms import VisitTerms

RANDOM = ("intercept", "slope")


@dataclass(frozen=True)
class MixedFit:
    """A maximum, on the standardised scales. `variances` is in the form of the kernels in `mixed`."""

    solution: Solution
    profile: Profile
    variances: Floats


class MixedProblem:
    """The designs and outcomes of one mixed model. The outcome and time are standardised.

    The random effects always have two parts; without a random slope the second is zero.

    Attributes
    ----------
    observed, outcome : visits by subjects; the outcome is 0 where it is missing
    basis : the random effects' design, visits by 2
    gram : the entries of each subject's Z'Z
    grams, pattern : the distinct rows of `gram`, and which of them each subject has
    effects_to_user : turns random effects into the intercept at time 0 and the slope, in the user's units
    """

    def __init__(
        self, terms: VisitTerms, values: Floats, visits: Floats, random: str, weight: Floats | None = None
    ) -> None:
        self.terms, self.n_effects = terms, 1 + RANDOM.index(random)
        self.weight = np.ones(len(values)) if weight is None else weight
        self.observed = np.ascontiguousarray(~np.isnan(visits.T) & (self.weight > 0))
        cells = self.observed.ravel()
        if not cells.any():
            raise ValueError("y has no observed values among the rows with a positive sample_weight.")
        counts = np.tile(self.weight, len(terms.times))[cells]
        self.design = Design(terms.schema, terms.long(values)[cells], terms.features, weight=counts)
        self.layout = Layout([Block("outcome", self.design)])
        self.n_observed = float(counts.sum())
        if self.n_observed <= self.design.size:
            raise ValueError(
                f"y has {self.n_observed:g} observed values from {len(values)} sample(s), too few for a mixed model "
                f"with {self.design.size} terms. Use fewer terms."
            )

        self.location, self.unit = _moments(visits.T[self.observed], counts)
        self.outcome = np.ascontiguousarray(np.where(self.observed, (visits.T - self.location) / self.unit, 0.0))
        centre, spread = _moments(terms.times, self.observed @ self.weight)
        slope = self.n_effects - 1
        self.basis = np.column_stack([np.ones(len(terms.times)), slope * (terms.times - centre) / spread])
        self.effects_to_user = self.unit * np.array([[1, -centre / spread], [0, 1 / spread]])[: self.n_effects]
        self.gram = self.observed.T @ (self.basis[:, [0, 0, 1]] * self.basis[:, [0, 1, 1]])
        order = np.lexsort(self.gram.T)
        first = np.append(True, np.diff(self.gram[order], axis=0).any(axis=1))
        self.grams, self.pattern = self.gram[order[first]], np.empty(len(order), dtype=np.intp)
        self.pattern[order] = np.cumsum(first) - 1
        self._unobserved, self._to_user = np.flatnonzero(~cells), self.unit * self.design.to_user()

    def matrix(self, values: Floats) -> Floats:
        """Return the fixed effects' design at every visit, in the rows of the long table."""
        return self.design.matrix(self.terms.long(values))

    def products(self, matrix: Floats, weight: Floats | None = None) -> Products:
        """Return the cross-products of the observed rows of `matrix` and the outcome."""
        joined = np.concatenate([matrix, self.outcome.reshape(-1, 1)], axis=1)
        if len(self._unobserved):
            joined[self._unobserved] = 0.0
        n_visits = len(self.basis)
        if weight is None:
            # On a tall, thin matrix this is three times as fast as the symmetric product that numpy picks.
            cross = blas.dgemm(1.0, joined.T, joined.T, trans_b=True).T
        else:
            cross = weighted_cross(joined, np.tile(weight, n_visits), joined)
        return Products(cross, (self.basis.T @ joined.reshape(n_visits, -1)).reshape(2, -1, len(cross)))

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

    def coefficients_to_user(self, coefficients: Floats) -> Floats:
        """Return the fixed effects of the raw terms, in the units of y."""
        raw = self._to_user @ coefficients
        raw[0] += self.location
        return raw

    def random_covariance(self, variances: Floats) -> Floats:
        """Return the covariance of the random effects, in the user's units."""
        factor = self.effects_to_user @ np.array([[variances[0], 0.0], variances[1:3]]) * np.exp(variances[3])
        return factor @ factor.T

    def deviations(self, variances: Floats) -> list[float]:
        """Return the standard deviations of the random effects and of the residuals, in the user's units."""
        a, b, c, log_deviation = variances.tolist()
        relative = [math.hypot(level * a + slope * b, slope * c) for level, slope in self.effects_to_user.tolist()]
        return [math.exp(log_deviation) * ratio for ratio in (*relative, self.unit)]

    def warn_of_faults(self, fit: MixedFit, owner: str) -> None:
        """Warn of aliased terms and of no convergence."""
        self.layout.warn_of_aliasing()
        if not fit.solution.converged:
            warn(
                f"{owner} did not converge in {fit.solution.n_iter} Newton steps. The usual cause is a residual "
                "variance near zero, as when a subject's values were carried forward or interpolated.",
                ConvergenceWarning,
            )

    def warn_of_unseen_terms(self, values: Floats) -> None:
        """Warn of terms that matter for the missed visits, but that the observed ones say nothing about."""
        if self.design.kept.all():
            return
        everywhere = Design(self.terms.schema, self.terms.long(values), self.terms.features)
        unseen = [name for name in everywhere.kept_names if name not in self.design.kept_names]
        if unseen:
            warn(
                f"The observed visits say nothing about {listing(unseen)}, as when a group has no follow-up. The "
                "imputations take the coefficient to be 0, so no analysis of them can estimate it; merge or drop "
                "that group.",
                IdentifiabilityWarning,
            )

    def warn_of_too_few_visits(self, uses_effects: bool = True) -> None:
        """Warn if no subject has enough visits to tell the random effects from the residuals.

        Imputing at random needs only the covariance of the visits, which subjects seen at all of them give.
        """
        most = self.gram[:, 0].max()
        if most <= self.n_effects and (uses_effects or most < len(self.basis)):
            remedy = "Use VisitRegression." if self.n_effects == 1 else "random='intercept' has fewer variances."
            if self.terms.imputes:
                remedy = "The imputations may depend on them; compare them with those of a simpler model."
            warn(
                f"No subject has more than {self.n_effects} observed visit(s), so the data cannot tell the random "
                f"effects from the residuals. The fixed effects stand, but the variances are arbitrary. {remedy}",
                IdentifiabilityWarning,
            )


def _moments(x: Floats, weight: Floats) -> tuple[float, float]:
    """Return the weighted mean, and the standard deviation or 1 if there is none."""
    origin = x[np.argmax(weight)]
    mean = weight @ (x - origin) / weight.sum()
    return float(origin + mean), float(np.sqrt(weight @ (x - origin - mean) ** 2 / weight.sum())) or 1.0
