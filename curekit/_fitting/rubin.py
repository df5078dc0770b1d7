"""Rubin's rules, on arrays."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .wald import WaldTest, combination, f_test, quadratic_form


@dataclass(frozen=True)
class Combined:
    """The mean of the estimates, their mean covariance, and their covariance between imputations."""

    estimate: Floats
    within: Floats
    between: Floats
    n_imputations: int

    @property
    def total(self) -> Floats:
        """The covariance of the pooled estimate."""
        return self.within + (1 + 1 / self.n_imputations) * self.between

    @property
    def mc_error(self) -> Floats:
        """The Monte Carlo standard error of the pooled estimate."""
        return np.sqrt(self.between.diagonal() / self.n_imputations)

    def _share_between(self) -> Floats:
        between, total = (1 + 1 / self.n_imputations) * self.between.diagonal(), self.total.diagonal()
        return np.divide(between, total, out=np.zeros(len(total)), where=total != 0)

    def df(self, df_complete: Floats | float) -> Floats:
        """Return the degrees of freedom of Barnard and Rubin (1999).

        An estimate that does not vary between imputations keeps `df_complete`.
        """
        return rubin_df(self._share_between(), self.n_imputations, df_complete)

    def fmi(self, df_complete: Floats | float) -> Floats:
        """Return the fraction of missing information."""
        share = self._share_between()
        return np.where(share == 0, 0.0, share + (1 - share) * 2 / (self.df(df_complete) + 3))

    def mapped(self, weights: Floats) -> "Combined":
        """Return the same for rows of weights times the estimates."""
        estimate, within, between = combination(weights, self.estimate, self.within, self.between)
        return Combined(estimate, within, between, self.n_imputations)

    def wald(self, weights: Floats, df_complete: float) -> WaldTest:
        """Test that each row of weights gives 0, by the D1 statistic of Li, Raghunathan and Rubin (1991)."""
        own, k, m = self.mapped(weights), len(weights), self.n_imputations
        squared, scale = quadratic_form(own.estimate, own.within), np.sqrt(own.within.diagonal())
        within, between = (matrix / np.outer(scale, scale) for matrix in (own.within, own.between))
        increase = float((1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k)
        return f_test(squared / (k * (1 + increase)), k, _wald_df(increase, k, m, df_complete))


def pool_chi_squared(statistics: Floats, k: int) -> WaldTest:
    """Combine each imputation's statistic by the D2 rule of Li, Meng, Raghunathan and Rubin (1991)."""
    m = len(statistics)
    increase = float((1 + 1 / m) * np.sqrt(statistics).var(ddof=1)) if m > 1 else 0.0
    if increase < 1e-12:
        return f_test(statistics.mean() / k, k, np.inf)
    statistic = (statistics.mean() / k - (m + 1) / (m - 1) * increase) / (1 + increase)
    return f_test(max(statistic, 0.0), k, k ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2)


def rubin_df(share: Floats, n_imputations: int, df_complete: Floats | float) -> Floats:
    """Return Barnard and Rubin's degrees of freedom, given the share of the variance that lies between imputations."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        observed = (1 + 2 / (df_complete + 1)) / (df_complete * (1 - share))
        inverse = share**2 / (n_imputations - 1) + np.where(np.isinf(df_complete), 0.0, observed)
        return np.where(share == 0, df_complete, 1 / inverse)


def _wald_df(increase: float, k: int, m: int, df_complete: float) -> float:
    if increase == 0:
        return df_complete
    t = k * (m - 1)
    large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    if np.isinf(df_complete):
        return large
    # Combined with the observed-data degrees of freedom, as Barnard and Rubin do for one term.
    observed = (df_complete + 1) / (df_complete + 3) * df_complete / (1 + increase)
    return 1 / (1 / large + 1 / observed)


def combine(estimates: Floats, covariances: Floats) -> Combined:
    """Combine estimates (imputations by terms) and their covariances (imputations by terms by terms)."""
    # Differences from the first imputation make identical estimates give exactly no variance.
    differences = estimates - estimates[0]
    shift = differences.mean(axis=0)
    centred = differences - shift
    between = np.einsum("mi,mj->ij", centred, centred) / (len(estimates) - 1)
    return Combined(estimates[0] + shift, covariances.mean(axis=0), between, len(estimates))
