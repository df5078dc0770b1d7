"""The prediction methods of a multistate cure estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._chained import Filler
from .._core import Floats, Outcome, check_same_length, listing
from .._data import (
    Design,
    as_numbers,
    as_vector,
    read_multistate,
    read_prediction_times,
    read_subject_times,
    used_columns,
    warn_if_misaligned,
)
from .._fitting import (
    Completions,
    Declared,
    Model,
    Quantity,
    ScoresPredictions,
    concordance,
    mean_over_grid,
    quantity_times,
    step_functions,
)
from ._errors import Estimate
from ._occupancy import STATES, Known, cure_probability, occupancy
from ._quantities import multistate_quantity
from ._structure import Parameters

# Step functions are given at no more times than this.
_MOST_STEPS = 1000


def _optional(value: Any, n_rows: int, name: str) -> Floats:
    """Read one number, or one for each subject, where None and NaN stand for none."""
    numbers = as_numbers(as_vector(np.atleast_1d(np.asarray(np.nan if value is None else value)), name), name)
    if len(numbers) not in (1, n_rows):
        raise ValueError(f"{name} must be one value, or one for each of the {n_rows} rows; got {len(numbers)}.")
    return np.broadcast_to(numbers, (n_rows,))


class MultistateModel(ScoresPredictions, Model):
    """Predicts from `_parameters`. A model that averages over many overrides `_occupancy` and `_cure_probability`."""

    _parameters: Parameters
    _filler: Filler
    cure_after_: float

    _fills_holes = True

    _estimates: list[Estimate]
    """The exact fit, or the fit to each proper imputation."""

    def _quantities(self) -> tuple[str, ...]:
        cure = ("cure",) * self._parameters.structure.cure_fraction
        return *cure, "survival", "restricted_mean", "incidence", "occupancy"

    def _declare(self, name: str, times: Any) -> Declared:
        times = quantity_times(name, times, self._last_death)

        def under(estimate: Estimate) -> Quantity:
            return multistate_quantity(estimate, self.cure_after_, name, times)

        estimates, posterior = self._estimates_or_draws()
        point = under(Estimate(self._parameters, np.empty((0, 0)))) if len(estimates) > 1 and not posterior else None
        return Declared(list(map(under, estimates)), times, STATES if name == "occupancy" else None, point, posterior)

    def _estimates_or_draws(self) -> tuple[list[Estimate], bool]:
        """Return the fits from which limits come, and whether they are posterior draws."""
        return self._estimates, False

    def _designs(self) -> dict[str, Design]:
        return self._parameters.structure.layout.designs

    def _columns_in_use(self) -> list[int]:
        used = used_columns(design.features for design in self._parameters.structure.designs.values())
        return [j for j in used if j < len(self._schema.columns)]

    def _quantity_rows(self, X: Any) -> Floats:
        return self._read_rows(X)

    def _complete_rows(self, values: Floats) -> Completions:
        return self._filler.completions(values)

    def _prepare_predictions(self, parameters: Parameters, filler: Filler, y: Outcome) -> None:
        self._parameters, self._filler = parameters, filler
        self.states_ = np.array(STATES, dtype=object)
        deaths = np.unique(y["death_time"][y["death"]])
        self._last_death = float(deaths[-1])
        if len(deaths) > _MOST_STEPS:
            deaths = deaths[np.linspace(0, len(deaths) - 1, _MOST_STEPS).astype(np.intp)]
        self.unique_times_ = np.unique(np.concatenate([[0.0], deaths, [y["death_time"].max()]]))

    def _occupancy(self, values: Floats, times: Floats, known: Known) -> Floats:
        return occupancy(self._parameters, values, times, known, self.cure_after_)

    def _cure_probability(self, values: Floats, known: Known) -> Floats:
        return cure_probability(self._parameters, values, known, self.cure_after_)

    def _survival(self, values: Floats, times: Floats, known: Known | None = None) -> Floats:
        states = self._occupancy(values, np.atleast_2d(times), known or Known.nothing(len(values)))
        return np.minimum(states[:, :, 0] + states[:, :, 1], 1.0)

    def _survival_on_grid(self, values: Floats, times: Floats, known: Known | None = None) -> Floats:
        """Return survival at the many sorted times of a step function or a risk score."""
        return self._survival(values, times, known)

    def _read_rows(self, X: Any) -> Floats:
        """Read new rows. A row that has all the columns in use needs no averaging, so its other holes are closed."""
        values = self._read_new_table(X)
        enough = ~np.isnan(values[:, self._columns_in_use()]).any(axis=1)
        return np.where(np.isnan(values) & np.reshape(enough, (-1, 1)), 0.0, values)

    def _over_holes(self, predict: Callable[..., Floats], values: Floats, known: Known, *times: Floats) -> Floats:
        """Return the mean of `predict(values, *times, known)` over each row's missing covariates."""
        return self._filler.average(values, lambda filled, rows: predict(filled, *times, known.take(rows)))

    def _read_known(self, n_rows: int, alive_at: Any, recurred_at: Any, persistent: Any) -> Known:
        if np.asarray(recurred_at).dtype.kind == "b":
            raise ValueError("recurred_at is the time of a recurrence, or None for none; got True or False.")
        known = Known(
            read_subject_times(alive_at, n_rows, "alive_at"),
            _optional(recurred_at, n_rows, "recurred_at"),
            _optional(persistent, n_rows, "persistent"),
        )
        for bad, fault in (
            (np.isinf(known.alive_at), "alive_at must be finite"),
            ((known.recurred_at < 0) | np.isinf(known.recurred_at), "recurred_at must be a time from 0, or missing"),
            (known.persistent * (1 - known.persistent) > 0, "persistent must be True, False or missing"),
            ((known.persistent < 0) | (known.persistent > 1), "persistent must be True, False or missing"),
            ((known.persistent == 1) & (known.recurred_at >= 0), "A persistent subject cannot have recurred_at"),
        ):
            if bad.any():
                raise ValueError(f"{fault}; see rows {listing(np.flatnonzero(bad))}.")
        if (known.persistent == 1).any() and not self._parameters.structure.persistence:
            raise ValueError("The model was fitted without persistent subjects, so it cannot predict for one.")
        return known

    def predict_state_occupancy(
        self, X: Any, times: Any, alive_at: Any = 0, recurred_at: Any = None, persistent: Any = None
    ) -> Floats:
        """Return the probability of being in each of ``states_`` at each time.

        Parameters
        ----------
        X : array or data frame
            A missing covariate is averaged over, given the rest of its row.
        times : float or array-like
            Times from baseline, in any order.
        alive_at : float or array-like of shape (n_subjects,), default=0
            The subject is alive at this time and, unless `recurred_at` says otherwise, free of recurrence.
        recurred_at : float or array-like of shape (n_subjects,), optional
            The time of a known recurrence; NaN for a subject without one.
        persistent : bool or array-like of shape (n_subjects,), optional
            Whether the disease persisted; None or NaN if that is not known. A persistent subject is
            ``alive`` or ``dead_without_recurrence``.

        Returns
        -------
        ndarray of shape (n_subjects, n_times, 4)
        """
        values = self._read_rows(X)
        known = self._read_known(len(values), alive_at, recurred_at, persistent)
        return self._over_holes(self._occupancy, values, known, read_prediction_times(times)[None])

    def predict_survival_function(
        self, X: Any, times: Any = None, alive_at: Any = 0, recurred_at: Any = None, persistent: Any = None
    ) -> NDArray[Any]:
        """Return overall survival, with or without recurrence.

        Parameters
        ----------
        X : array or data frame
            A missing covariate is averaged over, given the rest of its row.
        times : float or array-like, optional
            Times from baseline, in any order.
        alive_at, recurred_at, persistent : optional
            What is known of the subject, as for `predict_state_occupancy`.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        values = self._read_rows(X)
        known = self._read_known(len(values), alive_at, recurred_at, persistent)
        if times is None:
            return step_functions(
                self.unique_times_, self._over_holes(self._survival_on_grid, values, known, self.unique_times_)
            )
        return self._over_holes(self._survival, values, known, read_prediction_times(times))

    def predict_cure_probability(
        self, X: Any, alive_at: Any = 0, recurred_at: Any = None, persistent: Any = None
    ) -> Floats:
        """Return the probability of cure given follow-up so far.

        Parameters
        ----------
        X : array or data frame
            A missing covariate is averaged over, given the rest of its row.
        alive_at, recurred_at, persistent : optional
            What is known of the subject, as for `predict_state_occupancy`.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values = self._read_rows(X)
        known = self._read_known(len(values), alive_at, recurred_at, persistent)
        return self._over_holes(self._cure_probability, values, known)

    def predict(self, X: Any) -> Floats:
        """Return a risk score, higher for worse: minus the mean overall survival up to the last death.

        Parameters
        ----------
        X : array or data frame
            A missing covariate is averaged over, given the rest of its row.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values, end = self._read_rows(X), self._last_death
        return -end * self._filler.average(
            values, lambda filled, _: mean_over_grid(self._survival_on_grid, filled, end)
        )

    def score(self, X: Any, y: Outcome, sample_weight: Any = None) -> float:
        """Return Harrell's concordance between `predict` and overall survival.

        Parameters
        ----------
        X : array or data frame
            A missing covariate is averaged over, given the rest of its row.
        y : structured array
            From `multistate_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            A pair counts the product of its subjects' weights.

        Returns
        -------
        float
        """
        return self._score_predictions(self.predict(X), X, y, sample_weight)

    def _score_predictions(self, predicted: Floats, X: Any, y: Any, sample_weight: Any = None) -> float:
        warn_if_misaligned(X, sample_weight, "sample_weight")
        y = read_multistate(y)
        check_same_length(len(predicted), len(y))
        return concordance(y["death"], y["death_time"], predicted, sample_weight=sample_weight)

    def cox_snell_residuals(self, X: Any, y: Outcome) -> Floats:
        """Return minus the log of each subject's predicted overall survival at their own ``death_time``.

        If the model is right they are a unit exponential sample, censored where ``death`` is.

        Parameters
        ----------
        X : array or data frame
            A missing covariate is averaged over, given the rest of its row.
        y : structured array
            From `multistate_outcome`.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values, y = self._read_rows(X), read_multistate(y)
        check_same_length(len(values), len(y))
        survival = self._filler.average(
            values, lambda filled, rows: self._survival(filled, y["death_time"][rows, None])
        )
        return 0.0 - np.log(np.maximum(survival[:, 0], 1e-300))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
