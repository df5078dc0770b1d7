"""Keeping an imputation from the mixed model compatible with the analysis of the visits."""

from collections.abc import Collection
from typing import Any, Self

import numpy as np

from .._chained import Incomplete
from .._core import DataWarning, Features, Floats, check_option, check_same_length, collect_warnings, listing, warn
from .._data import Feature, read_visits, resolve_features, resolve_times, times_in
from .._fitting import declared_model
from ..longitudinal import RANDOM, LinearMixedModel, MixedFamily, VisitRegression, VisitTerms
from ._base import Imputer
from ._missingness_terms import OutcomeTerms

# A visit is off the schedule if it has less than this share of the subjects of the best attended one.
_RARE_VISIT = 0.05
# With fewer subjects than this, a column can equal a visit by chance.
_FEW_SUBJECTS = 10


class VisitImputer(Imputer):
    """An imputer that can draw visits from a mixed model."""

    column_types: Any
    bounds: Any

    _analysis: tuple[Features, bool] | None = None
    """The features of the enclosing `VisitRegression`, and whether it sees X as it is."""

    _analysis_times: tuple[Any, ...] = ()
    """The `times` of the enclosing mixed model, if there is one."""

    def adopt(self, estimator: Any, X: Any) -> Self:
        """Return an unfitted copy that follows an analysis model, or that has the terms of a `VisitRegression`.

        Parameters
        ----------
        estimator : estimator
            The analysis model.
        X : array or data frame
            The covariates of the data that will be imputed.

        Returns
        -------
        imputer
            Fit it as it is: a clone does not keep the regression's terms.
        """
        adopted, final = super().adopt(estimator, X), declared_model(estimator)
        if isinstance(final, VisitRegression):
            adopted._analysis = final.features, final is estimator
        elif isinstance(final, LinearMixedModel):
            adopted._analysis_times = (final.times,)
        return adopted

    def _mixed_set_up(
        self, model: LinearMixedModel, values: Floats, y: Any, exact: bool
    ) -> tuple[Incomplete, MixedFamily, OutcomeTerms]:
        """Return what the engine needs to impute covariates and visits under a mixed model."""
        check_option("random", model.random, RANDOM)
        visits, labels = read_visits(y)
        check_same_length(len(values), len(visits))
        times = self._read_times(labels, visits.shape[1], model.times)
        every = range(values.shape[1])
        terms = VisitTerms(
            self._schema,
            times,
            model.features,
            model.time_interactions,
            model.time_varying,
            every,
            self._analysed_terms(every),
        )
        self._warn_of_odd_visits(values, list(every), visits, times)
        table = Incomplete(self._schema, values, self.column_types, self.bounds)
        family = MixedFamily(table, terms, visits, model.random, exact)
        varying = {name: each.columns for name, each in zip(model.time_varying or {}, terms.varying, strict=True)}
        own = {f"y[{visit}]": column for visit, column in enumerate(visits.T)}
        return table, family, OutcomeTerms(own, ["y[0]"], np.isnan(visits), visits, labels, varying)

    def _one_visit_features(self) -> Any:
        """Return `features` for a model of a plain y that has the terms of the enclosing regression."""
        keys = self._schema.labels or range(len(self._schema.columns))
        products = [tuple(keys[j] for j in term) for term in self._analysed_terms(range(len(keys))) if len(term) > 1]
        return [*keys, *products]

    def _read_times(self, labels: Any, n_visits: int, *own: Any) -> Floats:
        """Return the times of the visits. `own` are the imputer's and its model's, which must agree if given."""
        given = [times for times in own if times is not None] or list(self._analysis_times) or [None]
        if n_visits == 1 and times_in(labels) is None and given[0] is None:
            return np.zeros(1)  # no term needs it
        remedy = "`times`" if hasattr(self, "times") else "model=LinearMixedModel(times=...)"
        first, *others = (resolve_times(times, labels, n_visits, remedy) for times in given)
        if others and not np.array_equal(first, others[0]):
            raise ValueError(
                f"times is {listing(first, 12)} but the model's times are {listing(others[0], 12)}; give them once."
            )
        for times in self._analysis_times:
            with collect_warnings():  # the analysis gives its own
                analysed = resolve_times(times, labels, n_visits)
            if not np.array_equal(first, analysed):
                warn(
                    f"The visits are imputed at the times {listing(first, 12)}, but the analysis model takes them to "
                    f"be at {listing(analysed, 12)}. Give the times to the analysis model alone.",
                    DataWarning,
                )
        return first

    def _warn_of_odd_visits(self, values: Floats, used: list[int], visits: Floats, times: Floats) -> None:
        seen = ~np.isnan(visits)
        rare = np.flatnonzero(seen.sum(axis=0) < _RARE_VISIT * seen.sum(axis=0).max())
        if rare.size:
            warn(
                f"Few or none were seen at the times {listing(times[rare])} ({listing(seen.sum(axis=0)[rare])} "
                "subjects). Everyone else counts as having missed those visits, which the model's straight lines "
                "then fill. Give visits their scheduled times, or drop those visits.",
                DataWarning,
            )
        for visit in np.flatnonzero(seen.sum(axis=0) >= _FEW_SUBJECTS).tolist():
            rows = np.flatnonzero(seen[:, visit])
            equal = (values[rows][:, used] == visits[:, [visit]][rows]).all(axis=0)
            if equal.any():
                warn(
                    f"Column {self._schema.names[used[int(equal.argmax())]]!r} of X is the visit at time "
                    f"{times[visit]:g}. A visit that predicts itself distorts the model; drop it from y.",
                    DataWarning,
                )

    def _analysed_terms(self, usable: Collection[int]) -> list[Feature]:
        """Return the regression's terms in the `usable` columns, whose effects must be free to change with time."""
        if self._analysis is None:
            return []
        features, direct = self._analysis
        try:
            terms = resolve_features(features, self._schema, ["outcome"])["outcome"]
        except ValueError as error:
            if direct:
                raise
            terms = []
            warn(
                f"{type(self).__name__} cannot follow the features of the pipeline's model, so any products among "
                f"them are biased toward 0. Give it a `model` that has them, in terms of X. ({error})"
            )
        terms = terms if direct else [*((j,) for j in usable), *terms]
        return [term for term in terms if set(term) <= set(usable)]
