"""A regression whose errors are drawn among its residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .._data import plain_terms
from .._fitting import draw_linear
from .._kernels.bin_draws import BinDraw
from .._kernels.candidates import Callback
from .bins import Bins, normal_cuts
from .column_models import ColumnModel, batch_of
from .family import RowLikelihood

# The width of a bin of residuals, in normal scores.
_WIDTH = 0.4
_OUT_OF_BOUNDS = 1e6
# The most that the log spread may lie from its mean, and the most spreads that one residual counts for.
_WIDEST, _OUTLIER = 3.0, 6.0


@dataclass(frozen=True)
class Errors:
    """The coefficients of the mean and of the log spread, and the standardised residuals in weighted bins."""

    mean: Floats
    log_spread: Floats
    bins: Bins
    log_weight: Floats


@dataclass(frozen=True)
class ResidualModel(ColumnModel):
    """The column, or its logarithm, is a mean plus a spread times an error whose distribution is left open.

    The log spread is linear in the predictors at the positions `varying`, of which the first is the constant.
    """

    varying: Ints
    start: Floats | None = None

    def _spread(self, log_spread: Floats, z: Floats) -> Floats:
        return np.asarray(np.exp(log_spread[0] + np.clip(log_spread[1:] @ z[self.varying[1:]], -_WIDEST, _WIDEST)))

    def regress(
        self, z: Floats, x: Floats, log_spread: Floats | None, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats, Floats]:
        """Draw the mean by weighted least squares, then the log spread by a scoring step on the residuals' sizes.

        Returns the coefficients of the mean, and those of the log spread as estimated and as drawn.
        """
        response = self.kind.transform(x)
        centre, unit = response.mean(), response.std() or 1.0
        spread = np.ones(len(x)) if log_spread is None else self._spread(log_spread, z)
        weight = spread.mean() / spread
        mean = unit * draw_linear((z * weight).T, (response - centre) / unit * weight, rng)[1]
        mean[0] += centre
        sizes = np.abs(response - mean @ z)
        spread = np.full(len(x), max(sizes.mean(), 1e-12 * unit)) if log_spread is None else spread
        working = np.log(spread) + np.minimum(sizes / spread, _OUTLIER) - 1
        estimate, drawn, _ = draw_linear(z[self.varying].T, working - working.mean(), rng)
        level = np.eye(len(drawn))[0] * working.mean()
        return mean, estimate + level, drawn + level

    def standardised(self, z: Floats, x: Floats, mean: Floats, log_spread: Floats) -> Floats:
        """Return the errors of these rows."""
        return (self.kind.transform(x) - mean @ z) / self._spread(log_spread, z)

    def fit(self, z: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None) -> tuple[Floats, Any]:
        mean, last, log_spread = self.regress(z, x, self.start if last is None else last, rng)
        residuals = np.sort(self.standardised(z, x, mean, log_spread))
        starts = np.unique(np.concatenate([[0], normal_cuts(len(x), _WIDTH).astype(np.intp), [len(x)]]))
        weight = np.diff(starts) if rng is None else rng.standard_gamma(np.diff(starts))
        return last, Errors(mean, log_spread, Bins(residuals, starts), np.log(weight)[:, None])

    def draw(
        self, parameters: Errors, z: Floats, current: Floats, likelihood: RowLikelihood, rng: np.random.Generator
    ) -> Floats:
        kind, (low, high) = self.kind, self.kind.edges
        mean, spread = parameters.mean @ z, self._spread(parameters.log_spread, z)

        def of_errors(errors: Floats, rows: Ints | slice) -> Floats:
            own = mean[rows, None] + spread[rows, None] * errors
            return likelihood(kind.restore(own), rows) - _OUT_OF_BOUNDS * ((own < low) | (own > high))

        errors, bins = (kind.transform(current) - mean) / spread, parameters.bins
        weigher, among = Callback(lambda: of_errors, len(errors), batch_of(bins)), (bins.donors, bins.starts, bins.cuts)
        BinDraw(plain_terms(z[:1].T), errors, parameters.log_weight, weigher, *among, -np.inf, np.inf).run(rng)
        return kind.restore(mean + spread * errors)

    def quantiles(self, parameters: Errors, z: Floats, shares: Floats) -> Floats:
        mean, spread, errors = parameters.mean @ z, self._spread(parameters.log_spread, z), parameters.bins.donors
        first, stop = (np.searchsorted(errors, (edge - mean) / spread) for edge in self.kind.edges)
        chosen = np.minimum(first + shares * (stop - first), len(errors) - 1).astype(np.intp)
        return self.kind.restore(mean + spread * errors[chosen])
