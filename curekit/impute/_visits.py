"""What the imputers of visits share: their schedule, and terms that are compatible with the analysis."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._chained import Incomplete
from .._core import (
    Bools,
    DataWarning,
    Features,
    Floats,
    Ints,
    check_option,
    check_same_length,
    collect_warnings,
    listing,
    warn,
)
from .._data import Feature, columns_of, is_wide, read_measurements, read_visits, resolve_features, times_in
from .._fitting import declared_model
from ..longitudinal import (
    MMRM,
    RANDOM,
    LinearMixedModel,
    MixedFamily,
    MixedProblem,
    Schedule,
    VisitRegression,
    VisitTerms,
    find_known_visits,
    read_schedule,
    visit_labels,
    warn_of_known_visits,
)
from ._base import Imputer
from ._missingness_terms import OutcomeTerms

# A visit is off the schedule if it has less than this share of the subjects of the best attended one.
_RARE_VISIT = 0.05


class VisitImputer(Imputer):
    """An imputer that can draw visits from a mixed model."""

    column_types: Any
    bounds: Any

    _analysis: tuple[Features, bool] | None = None
    """The features of the enclosing `VisitRegression` or `MMRM`, and whether it sees X as it is."""

    _analysis_model: Any = None
    """The enclosing model of all the visits, if there is one."""

    _aside: Sequence[int] = ()
    """The columns of X that are not imputed and predict nothing, such as the visits' times."""

    _weight_cells: dict[int, tuple[Ints, Floats]] | None = None
    """The weights under which visits that had none were imputed."""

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
        if isinstance(final, VisitRegression | MMRM):
            adopted._analysis = final.features, final is estimator
        if isinstance(final, LinearMixedModel | MMRM):
            adopted._analysis_model = final
        return adopted

    def _mixed_set_up(
        self, model: LinearMixedModel, values: Floats, y: Any, exact: bool
    ) -> tuple[Incomplete, MixedFamily, OutcomeTerms]:
        """Return what the engine needs to impute every covariate and the visits under a mixed model."""
        visits, labels = read_visits(y)
        check_same_length(len(values), len(visits))
        if isinstance(self._analysis_model, MMRM):
            warn(
                f"{type(self).__name__} imputes under a mixed model, whose form in time the MMRM of the analysis does "
                "not assume; where that form is wrong, the result is biased. DropoutImputer imputes under the MMRM."
            )
        schedule = self._read_schedule(labels, visits.shape[1], [model.times], [model.visit_weights])
        family = self._mixed_family(model, schedule, values, (visits, labels), range(values.shape[1]), exact)
        pairs = zip(model.time_varying or {}, family.problem.terms.varying, strict=True)
        varying = {name: each.columns for name, each in pairs}
        own = {f"y[{visit}]": column for visit, column in enumerate(visits.T)}
        return (
            family.table,
            family,
            OutcomeTerms(own, ["y[0]"], family.missed, visits, labels, varying, schedule.columns),
        )

    def _mixed_family(
        self,
        model: LinearMixedModel,
        schedule: Schedule,
        values: Floats,
        outcome: tuple[Floats, list[Hashable] | None],
        auxiliary: Collection[int],
        exact: bool = True,
    ) -> MixedFamily:
        """Return the family of a mixed model, with the `auxiliary` columns added. `outcome` is y and its labels."""
        check_option("random", model.random, RANDOM)
        schema, (visits, labels), seen = self._schema, outcome, ~np.isnan(outcome[0])
        schedule.check(schema, values, seen)
        specified = (model.features, model.time_interactions, model.time_varying)
        terms = VisitTerms(
            schema, values, schedule, *specified, auxiliary=auxiliary, analysed=self._analysed_terms(values)
        )
        known = find_known_visits(values, terms.sources(), visits)
        named = visit_labels(labels, len(seen.T)) if schedule.time_columns else schedule.times.tolist()
        warn_of_known_visits(known, schema, named, "That distorts the model.")
        if not schedule.time_columns:
            _warn_of_rare_visits(seen, schedule.times)
        table = self._table(values, terms)
        family = MixedFamily(table, MixedProblem(terms, table.values, visits, model.random, None, values), exact)
        weights, self._weight_cells = schedule.weights(values), {}
        for visit, column in enumerate(schedule.weight_columns):
            rows = np.flatnonzero(family.missed[:, visit] & ~(values[:, column] > 0))
            if weights is not None and len(rows):
                self._weight_cells[column] = rows, weights[rows, visit]
        return family

    def _table(self, values: Floats, terms: VisitTerms) -> Incomplete:
        """Return the table to impute, in which the schedule and incomplete columns that nothing uses are constant."""
        holes = np.flatnonzero(np.isnan(values).any(axis=0)).tolist()
        self._aside = sorted(set(holes).difference(terms.sources()).union(terms.schedule.columns))
        shown = values.copy()
        shown[:, self._aside] = 0.0
        return Incomplete(self._schema, shown, self.column_types, self.bounds, features=[terms.baseline_features])

    def _read_fit_table(self, X: Any, y: Any, sample_weight: Any = None) -> Floats:
        self._aside, self._weight_cells = (), None
        return super()._read_fit_table(X, y, sample_weight)

    def _read_new_table(self, X: Any) -> Floats:
        values = super()._read_new_table(X)
        values[:, list(self._aside)] = 0.0
        return values

    def _read_new_visits(self, X: Any, y: Any, schedule: Schedule | None) -> Floats:
        """Return the measurements, times and weights of new subjects, as subjects by those three by visits."""
        (visits, labels), (fitted, fitted_labels) = (
            read_visits(each) if is_wide(each) else (read_measurements(each)[:, None], None) for each in (y, self._y)
        )
        with collect_warnings():  # X has been read once
            values = super()._read_new_table(X)
        check_same_length(len(values), len(visits))
        if visits.shape[1] != fitted.shape[1] or (labels and fitted_labels and labels != fitted_labels):
            raise ValueError(
                f"y has the visits {listing(visit_labels(labels, visits.shape[1]), 12)}, but the imputer was fitted on "
                f"{listing(visit_labels(fitted_labels, fitted.shape[1]), 12)}; give the same ones, in that order."
            )
        if schedule is None:
            return visits[:, None]
        schedule.check(self._schema, values, ~np.isnan(visits))
        weights = schedule.weights(values)
        return np.stack(np.broadcast_arrays(visits, schedule.when(values), 1.0 if weights is None else weights), axis=1)

    def _completed_X(self, imputation: int) -> Any:
        X = super()._completed_X(imputation)
        return self._schema.fill(X, self._weight_cells) if self._weight_cells else X

    def _read_schedule(self, labels: Any, n_visits: int, times: Sequence[Any], weights: Sequence[Any]) -> Schedule:
        """Return the schedule, given the imputer's and its model's arguments, or else the analysis model's."""
        analysis = self._analysis_model if isinstance(self._analysis_model, LinearMixedModel) else None
        times = [own for own in times if own is not None] or [getattr(analysis, "times", None)]
        weights = [own for own in weights if own is not None] or [getattr(analysis, "visit_weights", None)]
        if n_visits == 1 and times_in(labels) is None and times[0] is None:
            times = [[0.0]]  # no term needs it
        remedy = "`times`" if hasattr(self, "times") else "model=LinearMixedModel(times=...)"
        first = read_schedule(times[0], weights[0], self._schema, labels, n_visits, remedy)
        with collect_warnings():  # they are given once, and the analysis gives its own
            last = read_schedule(times[-1], weights[-1], self._schema, labels, n_visits)
            analysed = (
                first if analysis is None else read_schedule(analysis.times, None, self._schema, labels, n_visits)
            )
        own, models, analysed_at = (self._times_shown(each) for each in (first, last, analysed))
        if own != models:
            raise ValueError(
                f"times is {listing(own, 12)} but the model's times are {listing(models, 12)}; give them once."
            )
        if first.weight_columns != last.weight_columns:
            raise ValueError("visit_weights names other columns than the model's visit_weights; give them once.")
        if own != analysed_at:
            warn(
                f"The visits are imputed at the times {listing(own, 12)}, but the analysis model takes them to "
                f"be at {listing(analysed_at, 12)}. Give the times to the analysis model alone.",
                DataWarning,
            )
        return first

    def _times_shown(self, schedule: Schedule) -> list[Any]:
        return [self._schema.names[j] for j in schedule.time_columns] or schedule.times.tolist()

    def _analysed_terms(self, values: Floats) -> list[Feature]:
        """Return the analysis's terms, whose effects must be free to change with time."""
        if self._analysis is None:
            return []
        features, direct = self._analysis
        try:
            with collect_warnings():  # the analysis gives its own
                terms = resolve_features(features, self._schema, ["outcome"], values)["outcome"]
        except ValueError as error:
            if direct:
                raise
            terms = []
            warn(
                f"{type(self).__name__} cannot follow the features of the pipeline's model, so any products among "
                f"them are biased toward 0. Give it a `model` that has them, in terms of X. ({error})"
            )
        return terms if direct else [*((j,) for j in range(values.shape[1])), *terms]

    def _one_visit_features(self) -> Any:
        """Return `features` for a model of a plain y that has the terms of the enclosing regression."""
        features = self._analysis[0] if self._analysis else None
        features = features.get("outcome") if isinstance(features, Mapping) else features
        if isinstance(features, str):
            return features
        keys = self._schema.labels or range(len(self._schema.columns))
        terms = self._analysed_terms(np.empty((0, len(keys))))
        products = [term for term in terms if len(term) > 1 and term not in self._schema.implied]
        return [*keys, *(tuple(keys[j] for j in columns_of(term)) for term in products)]


def _warn_of_rare_visits(seen: Bools, times: Floats) -> None:
    counts = seen.sum(axis=0)
    rare = np.flatnonzero(counts < _RARE_VISIT * counts.max())
    if rare.size:
        warn(
            f"Few or none were seen at the times {listing(times[rare])} ({listing(counts[rare])} "
            "subjects). Everyone else counts as having missed those visits, which the model's straight lines "
            "then fill. Give visits their scheduled times, or drop those visits; or, if each subject has times of "
            "their own, use pivot_visits(..., irregular=True).",
            DataWarning,
        )
