"""What the competing-risks models share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._core import Features, Floats, Outcome, Seed, check_option, check_same_length, check_weights, listing
from .._data import (
    Design,
    Failures,
    Feature,
    Schema,
    find_cause,
    read_competing,
    read_prediction_times,
    resolve_features,
    used_columns,
    warn_if_misaligned,
)
from .._fitting import (
    Bootstrapped,
    Declared,
    Differenced,
    Evidence,
    Layout,
    Mapped,
    Model,
    Quantity,
    ScoresPredictions,
    Solution,
    concordance,
    digest,
    in_solver_units,
    mean_over_grid,
    quantity_times,
)
from ._groups import Groups, censoring_groups
from ._measures import shares_for_model
from ._sparse import warn_without_known_causes


class CompetingModel(Bootstrapped, ScoresPredictions, Model):
    """A model that predicts one cause's cumulative incidence. `fit` sets `_used` and `_horizon`."""

    _imputer: ClassVar[str] = "CauseImputer"
    _takes_entry: ClassVar[bool] = False
    _target_needs_X = True

    cause: Any
    features: Features
    n_bootstrap: int
    n_jobs: int | None
    random_state: Seed
    _used: list[int]
    _horizon: float

    def _incidence(self, values: Floats, times: Floats) -> Floats:
        raise NotImplementedError

    def _risk(self, values: Floats) -> Floats:
        return mean_over_grid(self._incidence, values, self._horizon)

    def _read_data(self, X: Any, y: Outcome, sample_weight: Any) -> tuple[Floats, Failures]:
        values = self._read_fit_table(X, y, sample_weight)
        failures = read_competing(y, entry=self._takes_entry, owner=type(self).__name__)
        check_same_length(len(values), len(failures.time))
        if len(values) == 1:
            raise ValueError("X has 1 sample; a regression needs more subjects.")
        failures.position(self.cause)
        return values, failures

    def _refuse_unknown_causes(self, failures: Failures, alternative: str) -> None:
        if failures.unknown.any():
            name = type(self).__name__
            raise ValueError(
                f"{name} needs every cause, and y has {failures.unknown.sum()} failures of unknown cause. Use "
                f"PooledEstimator(CauseImputer(), {name}()), or {alternative}. A pipeline cannot impute causes, since "
                "its steps do not change y."
            )

    def _require_cause(self, weighted: Failures) -> None:
        if not (weighted.code == weighted.position(self.cause)).any():
            raise ValueError(f"y has no events of cause {self.cause!r} among the rows with a positive sample_weight.")

    def _censoring_groups(self, values: Floats, censoring_by: Hashable | None) -> Groups | None:
        if censoring_by is None:
            return None
        if not isinstance(censoring_by, Hashable):
            raise ValueError("censoring_by must name one column of X; for several, add one that combines their levels.")
        column = self._schema.position(censoring_by, "censoring_by")
        self._refuse_missing(values, [column])
        return censoring_groups(self._schema, values, column)

    def _resolve_features(
        self, values: Floats, submodels: Sequence[str], weight: Floats | None = None
    ) -> dict[str, list[Feature]]:
        features = resolve_features(self.features, self._schema, submodels, values, weight)
        self._used = used_columns(features.values())
        self._refuse_missing(values, self._used)
        return features

    def predict(self, X: Any) -> Floats:
        """Return a risk score, higher for worse: the mean cumulative incidence of `cause` over the times fitted.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        return self._risk(self._read_complete(X))

    def score(self, X: Any, y: Outcome, sample_weight: Any = None) -> float:
        """Return the cause-specific concordance between `predict` and the outcomes, whose causes may be unknown.

        Parameters
        ----------
        X : array or data frame
        y : structured array
            From `competing_risks_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            A pair counts the product of its subjects' weights. The models that share out unknown causes take none.

        Returns
        -------
        float
        """
        return self._score_predictions(self.predict(X), X, y, sample_weight)

    def _score_predictions(self, predicted: Floats, X: Any, y: Any, sample_weight: Any = None) -> float:
        warn_if_misaligned(X, sample_weight, "sample_weight")
        failures = read_competing(y, need_events=False, entry=True)
        check_same_length(len(predicted), len(failures.time))
        shares = shares_for_model(self, X, failures)[1]
        return concordance(failures.event, failures.time, predicted, shares, sample_weight, failures.entry)


def cause_submodels(causes: Sequence[Any]) -> list[str]:
    """Return the name of each cause's submodel."""
    return [f"cause[{cause}]" for cause in causes]


class Likelihood(ABC):
    """A model of every cause, fitted to rows of positive weight. `fit` builds `layout` and sets `solution`."""

    layout: Layout
    solution: Solution

    @staticmethod
    def submodels(causes: Sequence[Any]) -> list[str]:
        """Return the keys of `features`."""
        return cause_submodels(causes)

    @abstractmethod
    def __init__(
        self, schema: Schema, values: Floats, failures: Failures, weight: Floats, features: Mapping[str, list[Feature]]
    ) -> None:
        """Fit, and keep only what prediction needs."""

    def in_user_units(self) -> tuple[Floats, Floats]:
        """Return the estimates and their covariance, in the order of the layout's labels."""
        return self.layout.to_user(self.solution.x, self.solution.covariance())

    @abstractmethod
    def incidence(self, values: Floats, times: Floats, cause: int) -> Floats:
        """Return the cumulative incidence, subjects by sorted times."""

    def at(self, x: Floats) -> "Likelihood":
        """Return the same model at other coefficients."""
        moved = copy(self)
        moved.solution = replace(self.solution, x=x)
        return moved

    def quantity(self, covariance: Floats, times: Floats, causes: Sequence[int]) -> Quantity:
        """Return the incidences of some causes, which vary fastest. `covariance` is in the solver's units."""
        distinct, positions = np.unique(times, return_inverse=True)

        def incidences(x: Floats, values: Floats) -> Floats:
            each = [self.at(x).incidence(values, distinct, cause)[:, positions] for cause in causes]
            return np.stack(each, axis=2).reshape(len(values), -1)

        return Differenced(incidences, self.solution.x, covariance, len(times) * len(causes))


class EveryCauseModel(CompetingModel):
    """A model with a likelihood, which fits every cause."""

    covariance: str

    def _fit(self, kind: type[Likelihood], values: Floats, failures: Failures, sample_weight: Any) -> None:
        check_option("covariance", self.covariance, ("information", "bootstrap"))
        weight = check_weights(sample_weight, len(values))
        order = np.argsort(failures.time)
        order = order[weight[order] > 0]
        features = self._resolve_features(values, kind.submodels(failures.causes), weight)
        values, failures, weight = values.take(order, axis=0), failures.take(order), weight[order]
        absent = _absent_causes(failures)
        if absent:
            raise ValueError(
                f"y has no events of cause {listing(absent)} among the rows with a positive sample_weight."
            )

        self._model = model = kind(self._schema, values, failures, weight, features)
        layout, solution = model.layout, model.solution
        layout.warn_of_aliasing()
        warn_without_known_causes(self._schema, values, self._used, failures)
        layout.warn_of_faults(solution, type(self).__name__)
        (estimate, covariance), self._covariance = model.in_user_units(), solution.covariance()
        if self.covariance == "bootstrap":
            refit = partial(_refit, kind, self._schema, values, failures, features, layout.labels)
            covariance = self._bootstrap(refit, weight, layout)
            self._covariance = in_solver_units(lambda x: model.at(x).in_user_units()[0], solution.x, covariance)
        self.params_, self.covariance_ = layout.report(estimate, covariance)
        self.log_likelihood_, self.aic_ = solution.value, 2 * (layout.size - solution.value)
        self.converged_, self.n_iter_ = solution.converged, solution.n_iter
        self.causes_ = failures.causes
        sums = digest(weight, failures.time, failures.event, failures.code, failures.entry)
        ties, form = getattr(self, "ties", None), f"formulation={getattr(self, 'formulation', 'hazard')!r}"
        likelihood = f"partial likelihoods with ties={ties!r}" if ties else "a likelihood of times and causes"
        self._evidence = Evidence(likelihood, sums, float(weight @ failures.event if ties else weight.sum()), form)
        self._cause, self._horizon = failures.position(self.cause), float(failures.time[failures.event][-1])

    def _designs(self) -> dict[str, Design]:
        return self._model.layout.designs

    def _quantities(self) -> tuple[str, ...]:
        return "incidence", "survival", "occupancy"

    def _declare(self, name: str, times: Any) -> Declared:
        times, count = quantity_times(name, times, self._horizon), len(self.causes_)
        quantity = self._model.quantity(self._covariance, times, [self._cause] if name == "incidence" else range(count))
        if name == "incidence":
            return Declared([quantity], times)
        states = np.column_stack([-np.ones(count), np.eye(count)])[:, : 1 if name == "survival" else None]
        mapped = Mapped(
            quantity, np.kron(np.eye(len(times)), states).astype(float), np.tile(1.0 * (states[0] < 0), len(times))
        )
        return Declared([mapped], times, None if name == "survival" else ["event_free", *cause_submodels(self.causes_)])

    def _incidence(self, values: Floats, times: Floats) -> Floats:
        return self._model.incidence(values, times, self._cause)

    def predict_cumulative_incidence(self, X: Any, times: Any, cause: Any = None) -> Floats:
        """Return the probability of a failure from the cause by each time.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like
            Times from baseline, in any order.
        cause : number or str, optional
            One of ``causes_``; by default the model's own `cause`.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        values = self._read_complete(X)
        distinct, positions = np.unique(read_prediction_times(times), return_inverse=True)
        position = self._cause if cause is None else find_cause(self.causes_, cause)
        return self._model.incidence(values, distinct, position)[:, positions]


def _absent_causes(failures: Failures) -> list[Any]:
    counts = np.bincount(failures.code[failures.code >= 0], minlength=len(failures.causes))
    return [cause for cause, count in zip(failures.causes, counts, strict=True) if not count]


def determined(
    layout: Layout, solution: Solution, estimate: Floats, labels: Sequence[tuple[str, str]]
) -> Floats | None:
    """Return a bootstrap sample's estimates of `labels`, with NaN for those that it does not bound."""
    if not solution.converged:
        return None
    found = dict(zip(layout.labels, np.where(layout.unbounded(solution.covariance()), np.nan, estimate), strict=True))
    return np.array([found.get(label, np.nan) for label in labels])


def _refit(
    kind: type[Likelihood],
    schema: Schema,
    values: Floats,
    failures: Failures,
    features: Mapping[str, list[Feature]],
    labels: Sequence[tuple[str, str]],
    weight: Floats,
) -> Floats | None:
    drawn = weight > 0
    if _absent_causes(failures.take(drawn)):
        return None
    model = kind(schema, values[drawn], failures.take(drawn), weight[drawn], features)
    return determined(model.layout, model.solution, model.in_user_units()[0], labels)
