"""What the models of all the visits share."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from .._core import Bools, Floats, check_same_length, check_weights, listing
from .._data import Design, Feature, read_visits, times_in, warn_if_misaligned
from .._fitting import Bootstrapped, Evidence, Model, ScoresPredictions, digest, terms_by_feature
from ._terms import VisitTerms


class VisitModel(Bootstrapped, RegressorMixin, ScoresPredictions, Model):
    """A linear model for the mean at each visit. `fit` starts with `_read_data` and sets the members declared here."""

    covariance: str

    _terms: VisitTerms
    _design: Design
    _coefficients: Floats
    """Of the design's matrix, in the units of y."""

    def _read_data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Floats, Floats, list[Hashable] | None, Floats]:
        """Return the covariates, the visits, their labels and the subjects' weights."""
        values = self._read_fit_table(X, y, sample_weight)
        visits, labels = read_visits(y)
        check_same_length(len(values), len(visits))
        weight = check_weights(sample_weight, len(values))
        if self.covariance not in ("information", "bootstrap"):  # sampling weights have no scale
            weight /= weight[weight > 0].mean()
        self._n_visits, self._visit_labels = visits.shape[1], times_in(labels) or labels
        return values, visits, labels, weight

    def _sources(self, feature: Feature) -> list[int]:
        return [column for factor in feature for column in self._terms.sources(factor)]

    def _terms_by_feature(self) -> dict[tuple[str, str], list[tuple[str, str]]]:
        return terms_by_feature(self._designs(), self._terms.schema)

    def _describe_likelihood(
        self, visits: Floats, weight: Floats, reml: bool, *forms: str, edge: str | None = None
    ) -> None:
        """Set `_evidence`. The first of `forms` is the model's own, and the others contain it."""
        kind = "a full likelihood of the visits"
        if reml:
            kind = f"a likelihood restricted by the terms {sorted(self._design.kept_names)}, as reml=True"
        sums = digest(weight, np.nansum(visits**2, axis=1), *visits.T)
        self._evidence = Evidence(kind, sums, float(weight @ ~np.isnan(visits).all(axis=1)), forms[0], forms[1:], edge)

    def _quantities(self) -> tuple[str, ...]:
        return ("mean",)

    def _require(self, values: Floats, visits: Bools) -> None:
        """Refuse missing covariates that the means at these visits depend on."""
        if np.isnan(values).any():
            self._refuse_missing(np.where(self._terms.needed(visits), values, 0.0), list(range(values.shape[1])))

    def _means(self, values: Floats, visits: Bools) -> Floats:
        """Return the means as subjects by visits; those that are not marked may be NaN."""
        visits = visits & self._terms.schedule.exists(values)
        self._require(values, visits)
        cells, means = visits.T.ravel(), np.full(visits.size, np.nan)
        means[cells] = self._design.matrix(self._terms.long(values)[cells]) @ self._coefficients
        return means.reshape(visits.shape[::-1]).T

    def predict(self, X: Any) -> Floats:
        """Return the mean of a new subject with these covariates, as subjects by visits.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects, n_visits)
            If subjects have times of their own, NaN where X has no time.
        """
        values = self._read_new_table(X)
        return self._means(values, np.ones((len(values), self._n_visits), dtype=bool))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of `predict` over the observed visits.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame of shape (n_subjects, n_visits)
            NaN where a visit was missed.
        sample_weight : array-like of shape (n_subjects,), optional
            The subjects' weights.

        Returns
        -------
        float
        """
        values = self._read_new_table(X)
        observed = ~np.isnan(self._read_scored(y, len(values)))
        self._terms.schedule.check(self._schema, values, observed)
        return self._score_predictions(self._means(values, observed), X, y, sample_weight)

    def _read_scored(self, y: Any, n_subjects: int) -> Floats:
        visits, labels = read_visits(y)
        check_same_length(n_subjects, len(visits))
        if visits.shape[1] != self._n_visits:
            raise ValueError(f"y has {visits.shape[1]} visits, but the model was fitted on {self._n_visits}.")
        if labels and self._visit_labels and (times_in(labels) or labels) != self._visit_labels:
            raise ValueError(
                f"y has the visits {listing(labels, 12)}, but the model was fitted on "
                f"{listing(self._visit_labels, 12)}; give the same ones, in that order."
            )
        return visits

    def _score_predictions(self, predicted: Floats, X: Any, y: Any, sample_weight: Any = None) -> float:
        warn_if_misaligned(X, sample_weight, "sample_weight")
        visits = self._read_scored(y, len(predicted))
        warn_if_misaligned(X, y)
        observed = ~np.isnan(visits)
        if (untimed := np.flatnonzero((observed & np.isnan(predicted)).any(axis=1))).size:
            raise ValueError(f"X has no time for a visit that was seen, in rows {listing(untimed)}; correct them.")
        weight = check_weights(sample_weight, len(visits))[np.nonzero(observed)[0]]
        from sklearn.metrics import r2_score  # slow to import

        return float(r2_score(visits[observed], predicted[observed], sample_weight=weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags
