"""The base of the estimators that sample a posterior."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core import ConvergenceWarning, Floats, Seed, Term, check_level, listing, warn
from .._fitting import Model, WaldTest, as_ratios
from ._chains import Draws, Sampler, run_chains

# The limits that Vehtari et al. (2021) suggest are 1.01 and 400. With a hundred coefficients, chance alone
# takes one R-hat past 1.01 at that sample size.
POOR_RHAT = 1.02
POOR_ESS = 400


def draw_names(index: Iterable[tuple[str, str]]) -> list[str]:
    """Return each coefficient's key in `draws_`. ArviZ would read a slash as a path."""
    names: dict[str, None] = {}
    for label in index:
        name = ".".join(label).replace("/", "|")
        while name in names:
            name += "'"
        names[name] = None
    return list(names)


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """Return the rank-normalised split R-hat and the bulk effective sample size, or NaN for what never moves."""
    from arviz_stats.base import array_stats  # slow to import

    rhat, ess = np.full((2, draws.shape[2]), np.nan)
    moving = np.ptp(draws, axis=(0, 1)) > 0
    if moving.any():
        chains = draws[:, :, moving]
        with np.errstate(divide="ignore", invalid="ignore"):
            ess[moving] = array_stats.ess(chains, chain_axis=0, draw_axis=1, method="bulk")
            # ArviZ needs two chains. The halves of a chain and of its copy give the R-hat of its own halves.
            pair = chains if len(chains) > 1 else np.concatenate([chains, chains])
            rhat[moving] = array_stats.rhat(pair, chain_axis=0, draw_axis=1, method="rank")
    return rhat, ess


class Posterior(Model):
    """A model whose `fit` calls `_sample` and then `_report`."""

    n_chains: int
    n_draws: int
    n_warmup: int
    n_jobs: int | None
    random_state: Seed
    verbose: int | str

    def _sample(self, sampler: Sampler) -> Draws:
        return run_chains(
            sampler,
            n_chains=self.n_chains,
            n_draws=self.n_draws,
            n_warmup=self.n_warmup,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            verbose=self.verbose,
        )

    def _report(self, index: pd.MultiIndex, draws: Floats, inclusion: Floats) -> None:
        """Set the fitted attributes, and warn of poor mixing.

        `draws` is chains by draws by coefficients, in the user's units; NaN marks a coefficient that the data
        do not define. `inclusion` is each one's probability of being in the model, NaN where nothing is selected.
        """
        flat = draws.reshape(-1, len(index))
        self.draws_ = {name: draws[:, :, k] for k, name in enumerate(draw_names(index))}
        self.params_ = pd.Series(flat.mean(axis=0), index=index, name="coef")
        self.covariance_ = pd.DataFrame(np.atleast_2d(np.cov(flat.T)), index=index, columns=index)
        self.inclusion_ = pd.Series(inclusion, index=index, name="inclusion")
        rhat, ess = mixing(draws)
        self.rhat_, self.ess_ = pd.Series(rhat, index=index, name="rhat"), pd.Series(ess, index=index, name="ess")
        self.n_iter_ = self.n_warmup + self.n_draws
        poor = (rhat > POOR_RHAT) | (ess < POOR_ESS)
        self.converged_ = not poor.any()
        if poor.any():
            warn(
                f"The chains mixed poorly for {listing(index[poor])}: R-hat is up to {np.nanmax(rhat):.3f} and the "
                f"effective sample size as low as {np.nanmin(ess):.0f}, where they should be below {POOR_RHAT} and "
                f"above {POOR_ESS}. Raise n_draws and n_warmup, and look at plot_traces.",
                ConvergenceWarning,
            )

    def _coefficient_draws(self) -> Floats:
        """Return chains by draws by coefficients, in the order of `params_`."""
        check_is_fitted(self)
        return np.stack([self.draws_[name] for name in draw_names(self.params_.index)], axis=-1)

    def _wald(self, weights: Floats) -> WaldTest:
        raise self._no_tests()

    def _terms_by_feature(self) -> dict[tuple[str, str], list[tuple[str, str]]]:
        raise self._no_tests()

    def _no_tests(self) -> ValueError:
        return ValueError(f"{type(self).__name__} is Bayesian, and has no Wald tests. See inclusion_, or use contrast.")

    def contrast(self, weights: Mapping[Term, float], level: float = 0.95) -> pd.Series:
        """Return the posterior of a weighted sum of coefficients.

        Parameters
        ----------
        weights : dict
            The weight of each ``(submodel, term)``, or of a bare term if that is unique.
        level : float, default=0.95
            The probability within the equal-tailed credible interval.

        Returns
        -------
        Series
            The mean ``coef``, the standard deviation ``se``, ``lower`` and ``upper``.
        """
        draws, row, tail = self._coefficient_draws(), self._weights([weights])[0], (1 - check_level(level)) / 2
        drawn = draws[..., row != 0] @ row[row != 0]
        lower, upper = np.quantile(drawn, [tail, 1 - tail])
        return pd.Series(
            {"coef": drawn.mean(), "se": drawn.std(ddof=1), "lower": lower, "upper": upper}, name="contrast"
        )

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the posterior of each coefficient, averaged over the models.

        Parameters
        ----------
        level : float, default=0.95
            The probability within the equal-tailed credible interval.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios. ``se`` stays on the log scale, and a
            residual deviation as it is.

        Returns
        -------
        DataFrame indexed by ``submodel`` and ``term``
            The mean ``coef``, the standard deviation ``se``, ``lower`` and ``upper``; the probability of
            ``inclusion``, NaN where the prior selects nothing; ``rhat``, and the effective sample size ``ess``.
        """
        tail = (1 - check_level(level)) / 2
        lower, upper = np.quantile(self._coefficient_draws(), [tail, 1 - tail], axis=(0, 1))
        se = np.sqrt(self.covariance_.to_numpy().diagonal())
        table = pd.DataFrame({"coef": self.params_, "se": se, "lower": lower, "upper": upper})
        table = as_ratios(table) if exponentiate else table
        return table.assign(inclusion=self.inclusion_, rhat=self.rhat_, ess=self.ess_)
