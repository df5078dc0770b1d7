"""The predictions of the estimators of one event."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Floats, Outcome, check_same_length, warn
from .._data import read_follow_up, read_prediction_times, read_subject_times, warn_if_misaligned
from .._fitting import Declared, Model, ScoresPredictions, concordance, mean_over_grid, quantity_times, step_functions
from .._hazards import Steps
from ._curves import Curves
from ._likelihood import NO_CURE
from ._quantities import event_quantity


class Predictions(ScoresPredictions, Model):
    """What every model of one event predicts."""

    unique_times_: Floats
    _curves: Curves
    _last_event: float

    _expected_column: Hashable | None
    """The column of expected hazards, if the background came from one."""

    _baseline_ignores_clusters = False

    def _quantities(self) -> tuple[str, ...]:
        curves, all_causes = self._curves, self._expected_column is None
        offered = {
            "cure": curves.form != NO_CURE,
            "survival": all_causes,
            "relative_survival": True,
            "hazard": all_causes and not isinstance(curves.baseline, Steps),
            "restricted_mean": all_causes,
        }
        return tuple(name for name, has in offered.items() if has)

    def _declare(self, name: str, times: Any) -> Declared:
        times = quantity_times(name, times, self._last_event)
        if name != "cure" and self._baseline_ignores_clusters:
            warn(
                "The limits allow for the clusters in the coefficients, but not in the Cox baseline, so they may be "
                "too narrow. With baseline='spline' they allow for both."
            )
        return Declared([event_quantity(self._curves, name, times)], times)

    def _on_times(self, curves: Floats, times: Any) -> NDArray[Any]:
        return step_functions(self.unique_times_, curves) if times is None else curves

    def _grid(self, times: Any) -> Floats:
        return self.unique_times_ if times is None else read_prediction_times(times)

    def _read_for_all_causes(self, X: Any) -> Floats:
        values = self._read_complete(X)
        if self._expected_column is not None:
            raise ValueError(
                f"background={self._expected_column!r} gives the expected hazard at exit only, so nothing can be "
                "predicted for all causes. Use predict_relative_survival, or fit with a LifeTable."
            )
        return values

    def _since(
        self, curve: Callable[[Floats, Floats], Floats], values: Floats, times: Any, event_free_at: Any
    ) -> Floats:
        start, grid = read_subject_times(event_free_at, len(values), "event_free_at")[:, None], self._grid(times)
        if not start.any():
            return curve(values, grid)
        # Being event-free at baseline is no condition, even if some events came at time 0.
        return np.where(grid >= start, curve(values, grid) - np.where(start > 0, curve(values, start), 0.0), 0.0)

    def _cumulative_hazard(self, X: Any, times: Any, event_free_at: Any) -> Floats:
        values = self._read_for_all_causes(X)
        return self._since(self._curves.cumulative_hazard, values, times, event_free_at)

    def predict_survival_function(self, X: Any, times: Any = None, event_free_at: Any = 0) -> NDArray[Any]:
        """Return the probability of no event by each time, for the whole population and from all causes.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time. `times` still count from baseline.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        return self._on_times(np.exp(-self._cumulative_hazard(X, times, event_free_at)), times)

    def predict_cumulative_hazard_function(self, X: Any, times: Any = None, event_free_at: Any = 0) -> NDArray[Any]:
        """Return minus the logarithm of `predict_survival_function`.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        return self._on_times(self._cumulative_hazard(X, times, event_free_at), times)

    def predict_relative_survival(self, X: Any, times: Any = None, event_free_at: Any = 0) -> NDArray[Any]:
        """Return the survival over that of the general population. Without ``background`` it is the survival.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        values = self._read_complete(X)
        hazard = self._since(self._curves.excess_cumulative_hazard, values, times, event_free_at)
        return self._on_times(np.exp(-hazard), times)

    def predict_hazard(self, X: Any, times: Any, excess: bool = False) -> Floats:
        """Return the hazard of the whole population, per unit of time. A Cox baseline has none.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like
            Times from baseline, in any order.
        excess : bool, default=False
            Leave out the background mortality.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        values = self._read_complete(X) if excess else self._read_for_all_causes(X)
        if isinstance(self._curves.baseline, Steps):
            raise ValueError(
                "A Cox baseline jumps at the event times and has no hazard rate. Use "
                "predict_cumulative_hazard_function, or fit with baseline='spline'."
            )
        return (self._curves.excess_hazard if excess else self._curves.hazard)(values, read_prediction_times(times))

    def predict_restricted_mean(self, X: Any, horizon: Any) -> Floats:
        """Return the mean time without the event up to a horizon: the area under `predict_survival_function`.

        Parameters
        ----------
        X : array or data frame
        horizon : float or array-like
            A Cox baseline is flat after its last event, so keep within follow-up there.

        Returns
        -------
        ndarray of shape (n_subjects,), or (n_subjects, n_horizons) for several
        """
        values, horizons = self._read_for_all_causes(X), read_prediction_times(horizon, "horizon")
        if np.isinf(horizons).any():
            raise ValueError("horizon must be finite; for a life expectancy, give a time that nobody outlives.")
        means = np.array([self._curves.restricted_mean(values, each) for each in horizons])
        return means.reshape(len(horizons), len(values)).T if np.ndim(horizon) else means[0]

    def predict(self, X: Any) -> Floats:
        """Return a risk score, higher for worse: minus the mean survival time up to the last event time.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values, horizon = self._read_complete(X), self._last_event
        return -horizon * mean_over_grid(lambda *at: np.exp(-self._curves.cumulative_hazard(*at)), values, horizon)

    def score(self, X: Any, y: Outcome, sample_weight: Any = None) -> float:
        """Return Harrell's concordance between `predict` and the outcomes.

        Parameters
        ----------
        X : array or data frame
        y : structured array
            From `survival_outcome`. With ``entry``, an event is compared with those at risk then.
        sample_weight : array-like of shape (n_subjects,), optional
            A pair counts the product of its subjects' weights.

        Returns
        -------
        float
        """
        return self._score_predictions(self.predict(X), X, y, sample_weight)

    def _score_predictions(self, predicted: Floats, X: Any, y: Any, sample_weight: Any = None) -> float:
        warn_if_misaligned(X, sample_weight, "sample_weight")
        event, time, entry = read_follow_up(y, need_events=False)
        check_same_length(len(predicted), len(time))
        return concordance(event, time, predicted, sample_weight=sample_weight, entry=entry)


class CurePredictions(Predictions):
    """What a model with a cure fraction predicts besides."""

    def predict_cure_probability(self, X: Any, event_free_at: Any = 0) -> Floats:
        """Return each subject's probability of being cured.

        Parameters
        ----------
        X : array or data frame
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time. After a mixture's ``cure_after_`` the probability is 1.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values = self._read_complete(X)
        return self._curves.cure_probability(values, read_subject_times(event_free_at, len(values), "event_free_at"))

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of being cured and of not being cured, as two columns.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects, 2)
        """
        cured = self.predict_cure_probability(X)
        return np.column_stack([cured, 1 - cured])

    def predict_uncured_survival_function(self, X: Any, times: Any = None) -> NDArray[Any]:
        """Return the survival of a subject who is not cured, without any background mortality.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        values = self._read_complete(X)
        return self._on_times(self._curves.uncured_survival(values, self._grid(times)), times)
