"""Which model `DropoutImputer` follows, and its family."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from .._core import Floats, Notice, check_option, collect_warnings, warn_once_each
from .._data import times_in, warn_if_out_of_order
from ..longitudinal import (
    MMRM,
    STRUCTURES,
    FreeVisits,
    LinearMixedModel,
    MixedFamily,
    MMRMFamily,
    Strategy,
    TooFewVisitsError,
    names_columns,
    read_groups,
    visit_labels,
)
from ._scale import Scale
from ._visits import VisitImputer

# Unasked, an MMRM is used for at most this many visits, and only if each keeps these residual degrees of freedom.
_MOST_VISITS, _SPARE = 30, 5


class ChoosesVisitModel(VisitImputer):
    """An imputer that follows an MMRM or a mixed model. `_choose_family` sets `model_` and `times_`."""

    model: Any
    times: Any
    visit_weights: Any
    errors: str
    strategy: str

    _scale: Scale | None

    def adopt(self, estimator: Any, X: Any) -> Self:
        """Return an unfitted copy that follows an analysis model, or that has the terms of a `VisitRegression`.

        A reference-based strategy follows no `LinearMixedModel`, since it needs an MMRM.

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
        adopted = super().adopt(estimator, X)
        if self.model is None and self.strategy != "mar" and isinstance(adopted.model, LinearMixedModel):
            adopted.model = None
        return adopted

    def _choose_family(
        self, values: Floats, visits: Floats, labels: list[Hashable] | None, strategy: Strategy
    ) -> MixedFamily | MMRMFamily:
        model, n_visits = self._checked_model(self.model, None), visits.shape[1]
        at_random = strategy.name == "mar"
        if isinstance(model, LinearMixedModel):
            if not at_random:
                raise ValueError(f"strategy={strategy.name!r} needs a mean for each arm and visit; use model=MMRM().")
            return self._straight(model, values, visits, labels)
        fallback = LinearMixedModel(random="slope" if n_visits > 1 else "intercept", time_interactions="all")
        optional = model is None and at_random
        if self._needs_own_schedule():
            if not optional:
                raise ValueError(
                    "An MMRM, and so a reference-based strategy, takes neither visit_weights nor times of each "
                    "subject's own. Give the visits their scheduled times, or impute at random from a LinearMixedModel."
                )
            return self._straight(fallback, values, visits, labels)
        if optional and (n_visits > _MOST_VISITS or len(set(map(str, labels or range(n_visits)))) < n_visits):
            return self._straight(fallback, values, visits, labels)
        notices: list[Notice] = []
        try:
            with collect_warnings() as notices:
                family = self._free(model or MMRM(), values, (visits, labels), strategy, _SPARE if optional else 1)
        except TooFewVisitsError:
            if not optional:
                raise
            return self._straight(fallback, values, visits, labels)
        warn_once_each(notices)
        return family

    def _needs_own_schedule(self) -> bool:
        """Tell whether the imputer, or else the analysis, gives each subject their own times or weights."""
        times, weights = self.times, self.visit_weights
        if isinstance(self._analysis_model, LinearMixedModel):
            times = self._analysis_model.times if times is None else times
            weights = self._analysis_model.visit_weights if weights is None else weights
        return weights is not None or names_columns(times, self._schema)

    def _straight(
        self, model: LinearMixedModel, values: Floats, visits: Floats, labels: list[Hashable] | None
    ) -> MixedFamily:
        given = ([self.times, model.times], [self.visit_weights, model.visit_weights])
        schedule = self._read_schedule(labels, visits.shape[1], *given)
        self.model_, self._times_guessed = model, False
        self.times_ = schedule.when(values) if schedule.time_columns else schedule.times
        scaled = visits if self._scale is None else self._scale.visits
        family = self._mixed_family(model, schedule, values, (scaled, labels), _complete_columns(values))
        family.errors, family.needs_sweeps = self.errors, False
        family.problem.warn_of_faults(family.fit, type(self).__name__)
        family.attach([])
        return family

    def _free(
        self, model: MMRM, values: Floats, outcome: tuple[Floats, list[Hashable] | None], strategy: Strategy, spare: int
    ) -> MMRMFamily:
        check_option("structure", model.structure, STRUCTURES)
        schema, (visits, labels), n_visits = self._schema, outcome, outcome[0].shape[1]
        timed = self.times is not None or times_in(labels) is not None
        self.model_ = model
        self._times_guessed = not timed and getattr(self._analysis_model, "times", None) is None
        if self._times_guessed:
            warn_if_out_of_order(labels)
            self.times_ = np.arange(float(n_visits))
        else:
            self.times_ = self._read_schedule(labels, n_visits, [self.times], []).times
        specified = (visit_labels(labels, n_visits), model.features, model.time_interactions, None)
        scaled = visits if self._scale is None else self._scale.visits
        free = FreeVisits(schema, values, visits, *specified, _complete_columns(values), self._analysed_terms(values))
        free.warn(schema)
        covariance = (model.structure, read_groups(model.covariance_by, schema, values))
        family = MMRMFamily(self._table(values, free.terms), free, scaled, covariance, strategy, self.errors, spare)
        if self._scale is not None:
            family.use_scale(self._scale.transform)
        family.check_reference()
        family.problem.layout.warn_of_aliasing()
        family.problem.warn_of_unseen_terms(family.values)
        return family


def _complete_columns(values: Floats) -> list[int]:
    return np.flatnonzero(~np.isnan(values).any(axis=0)).tolist()
