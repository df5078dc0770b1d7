"""Predictions of the multistate cure model, averaged over posterior draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..._core import Floats, check_level
from ..._data import read_prediction_times
from ...multistate import STATES, Estimate, Known, MultistateModel, Parameters, cure_probability, occupancy

# Where a whole survival curve is computed, as shares of the square root of its last time.
_KNOTS = np.linspace(0, 1, 25)
# The most probabilities that are held at once to find their quantiles.
_MOST_HELD = 20_000_000
# About how many completions stand for a row with holes.
_COMPLETIONS = 64


class AveragedMultistateModel(MultistateModel):
    """Averages each prediction over the rows of `_kept_draws`, which are vectors of the solver's coefficients."""

    _kept_draws: Floats

    def _each_draw(self) -> Iterator[Parameters]:
        return map(self._parameters.structure.weibull_parameters, self._kept_draws)

    def _estimates_or_draws(self) -> tuple[list[Estimate], bool]:
        return [Estimate(draw, np.empty((0, 0))) for draw in self._each_draw()], True

    def _occupancies(self, values: Floats, times: Floats, known: Known) -> Iterator[Floats]:
        return (occupancy(draw, values, times, known, self.cure_after_) for draw in self._each_draw())

    def _occupancy(self, values: Floats, times: Floats, known: Known) -> Floats:
        return np.asarray(sum(self._occupancies(values, times, known))) / len(self._kept_draws)

    def _drawn_occupancy(self, values: Floats, times: Floats, known: Known) -> Floats:
        return np.stack(list(self._occupancies(values, times, known)), axis=-1)

    def _draws_in_parts(self, X: Any, times: Any, *follow_up: Any) -> Iterator[Floats]:
        """Yield the occupancy under each draw, for so few subjects at a time that it fits in memory."""
        values, grid = self._read_rows(X), read_prediction_times(times)
        known, cost = self._read_known(len(values), *follow_up), len(grid) * len(STATES) * len(self._kept_draws)
        held = np.cumsum(cost * np.where(np.isnan(values).any(axis=1), _COMPLETIONS, 1)) // _MOST_HELD
        for rows in np.split(np.arange(len(values)), np.flatnonzero(np.diff(held)) + 1):
            yield self._over_holes(self._drawn_occupancy, values[rows], known.take(rows), grid[None])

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
        parts = self._draws_in_parts(X, times, alive_at, recurred_at, persistent)
        if not average:
            return np.concatenate(list(parts))
        sums, counts = zip(*((part.sum(axis=0, keepdims=True), len(part)) for part in parts), strict=True)
        return np.sum(sums, axis=0) / sum(counts)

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
            As for `predict_state_occupancy`. These are limits of the mean over any missing covariates.
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_subjects, n_times, 4, 2)
            The last axis holds the lower and the upper limit.
        """
        tail, parts = (1 - check_level(level)) / 2, self._draws_in_parts(X, times, alive_at, recurred_at, persistent)
        # Of few draws, numpy's default quantiles would give too narrow a band.
        limits = [np.quantile(part, [tail, 1 - tail], axis=-1, method="weibull") for part in parts]
        return np.moveaxis(np.concatenate(limits, axis=1), 0, -1)
