"""Predictions of the multistate cure model, averaged over posterior draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..._core import Floats, check_level
from ..._data import read_prediction_times
from ...multistate import STATES, Known, MultistateModel, Parameters, cure_probability, occupancy

# Where a whole survival curve is computed, as shares of the square root of its last time.
_KNOTS = np.linspace(0, 1, 25)
# The most probabilities that are held at once to find their quantiles.
_MOST_HELD = 20_000_000


class AveragedMultistateModel(MultistateModel):
    """Averages each prediction over the rows of `_kept_draws`, which are vectors of the solver's coefficients."""

    _kept_draws: Floats

    def _each_draw(self) -> Iterator[Parameters]:
        return map(self._parameters.structure.weibull_parameters, self._kept_draws)

    def _occupancies(self, values: Floats, times: Floats, known: Known) -> Iterator[Floats]:
        return (occupancy(draw, values, times, known, self.cure_after_) for draw in self._each_draw())

    def _occupancy(self, values: Floats, times: Floats, known: Known) -> Floats:
        return np.asarray(sum(self._occupancies(values, times, known))) / len(self._kept_draws)

    def _cure_probability(self, values: Floats, known: Known) -> Floats:
        total = sum(cure_probability(draw, values, known, self.cure_after_) for draw in self._each_draw())
        return np.asarray(total) / len(self._kept_draws)

    def _survival_on_grid(self, values: Floats, times: Floats, known: Known | None = None) -> Floats:
        """Interpolate the curves that are smooth, as every draw multiplies the cost of a time."""
        conditional = known is not None and (known.alive_at.any() or not np.isnan(known.recurred_at).all())
        if conditional or len(times) <= len(_KNOTS) or self.cure_after_ < times[-1]:
            return self._survival(values, times, known)
        spline = CubicSpline(_KNOTS, self._survival(values, times[-1] * _KNOTS**2, known), axis=1)
        return np.minimum.accumulate(np.clip(spline(np.sqrt(times / times[-1])), 0, 1), axis=1)

    def predict_state_occupancy_draws(
        self,
        X: Any,
        times: Any,
        alive_at: Any = 0,
        recurred_at: Any = None,
        persistent: Any = None,
        *,
        average: bool = False,
    ) -> Floats:
        """Return the state occupancy under each of ``n_prediction_draws`` posterior draws.

        Use it for the posterior of anything derived from the states, such as survival or a treatment's benefit.

        Parameters
        ----------
        X, times, alive_at, recurred_at, persistent
            As for `predict_state_occupancy`.
        average : bool, default=False
            Average over the subjects, so that the first axis has length 1.

        Returns
        -------
        ndarray of shape (n_subjects, n_times, 4, n_prediction_draws)
        """
        values = self._read_filled(X)
        known = self._read_known(len(values), alive_at, recurred_at, persistent)
        each = self._occupancies(values, read_prediction_times(times)[None], known)
        return np.stack([states.mean(axis=0, keepdims=True) if average else states for states in each], axis=-1)

    def predict_state_occupancy_bands(
        self,
        X: Any,
        times: Any,
        alive_at: Any = 0,
        recurred_at: Any = None,
        persistent: Any = None,
        *,
        level: float = 0.95,
    ) -> Floats:
        """Return pointwise, equal-tailed credible limits for `predict_state_occupancy`.

        Parameters
        ----------
        X, times, alive_at, recurred_at, persistent
            As for `predict_state_occupancy`. A missing covariate counts as known at its best prediction.
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_subjects, n_times, 4, 2)
            The last axis holds the lower and the upper limit.
        """
        tail, values, grid = (1 - check_level(level)) / 2, self._read_filled(X), read_prediction_times(times)
        known = self._read_known(len(values), alive_at, recurred_at, persistent)
        limits = np.empty((len(values), len(grid), len(STATES), 2))
        size = max(_MOST_HELD // max(len(grid) * len(STATES) * len(self._kept_draws), 1), 1)
        for rows in np.split(np.arange(len(values)), range(size, len(values), size)):
            draws = np.stack(list(self._occupancies(values[rows], grid[None], known.take(rows))))
            # Of few draws, numpy's default quantiles would give too narrow a band.
            limits[rows] = np.moveaxis(np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull"), 0, -1)
        return limits
