"""The residuals of the models of one event, and what a test of proportional hazards needs of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._core import Floats, Outcome, check_option, check_same_length, check_weights, warn
from .._data import Cohort, Design, read_follow_up
from .._fitting import HasProportionalHazards, Trends, terms_by_feature
from .._hazards import HAZARD_RATIO, ResidualsOverTime, RiskSets, Steps, relative_hazard
from ._follow_up import FollowUp
from ._likelihood import LOGLOG, MIXTURE, NO_CURE
from ._predictions import Predictions
from ._trends import TRANSFORMS, cox_trends, latency_trends, transformed_times

KINDS = ("martingale", "deviance", "cox_snell", "schoenfeld")


class Diagnostics(HasProportionalHazards, Predictions):
    """Checks of a fitted model against data."""

    ties: str
    effect_scale_: str
    _cohort: Cohort

    def _designs(self) -> dict[str, Design]:
        curves = self._curves
        if curves.form == NO_CURE:
            return {"outcome": curves.latency}
        return {"incidence": curves.incidence, "latency": curves.latency}

    def _read_subjects(self, X: Any, y: Outcome, sample_weight: Any) -> tuple[Floats, FollowUp]:
        values, strata = self._read_complete(X), self._curves.strata
        event, time, entry = read_follow_up(y, need_events=False)
        check_same_length(len(values), len(time))
        codes = None if strata is None else strata.number(values[:, strata.column])
        weight = check_weights(sample_weight, len(time))
        return values, FollowUp(event, time, weight, self._curves.cure_after, entry, codes)

    def _ask_for_weights(self, sample_weight: Any) -> None:
        if sample_weight is None and self._cohort.weighted:
            warn("The model was fitted with sample_weight, and this check takes each row once. Pass the same weights.")

    def _proportional(self, follow_up: FollowUp) -> tuple[Design, Floats]:
        """Return the design whose effects on the hazard are constant ratios, and its coefficients."""
        curves, split = self._curves, self._curves.incidence.size
        if curves.mortality is not None or self._expected_column is not None:
            raise ValueError(
                "With a background it is not known which deaths are excess ones, so they cannot be checked."
            )
        if curves.form == LOGLOG and not curves.latency.size:
            design, coefficients = curves.incidence, curves.coefficients[:split]
        elif curves.form in (NO_CURE, MIXTURE) and self.effect_scale_ == HAZARD_RATIO:
            design, coefficients = curves.latency, curves.coefficients[split:]
        else:
            raise ValueError(
                f"This {type(self).__name__} does not assume proportional hazards, so there are none to check. Use "
                "residuals(X, y, 'cox_snell'), or compare it with other baselines."
            )
        if design.size == design.has_intercept:
            raise ValueError("The model has no covariates that act on the hazard, so there are none to check.")
        if not (follow_up.event & (follow_up.weight > 0)).any():
            raise ValueError("y has no events, so the effects cannot be followed over time.")
        return design, coefficients

    def residuals(self, X: Any, y: Outcome, kind: str = "martingale", sample_weight: Any = None) -> Any:
        """Return the residuals of some subjects, usually those that the model was fitted to.

        Parameters
        ----------
        X : array or data frame
        y : structured array
            From `survival_outcome`. With ``entry``, the hazard counts from then.
        kind : {"martingale", "deviance", "cox_snell", "schoenfeld"}, default="martingale"
            Cox and Snell's is the subject's cumulative hazard, of the whole population and from all causes. The
            martingale residual is the event less that, and the deviance residual is a more symmetric form of it.
            Schoenfeld's are each event's terms less their mean over its risk set; in a mixture, over those not cured.
        sample_weight : array-like of shape (n_subjects,), optional
            The weights of the fit, which shape the risk sets. The residuals are not multiplied by them.

        Returns
        -------
        ndarray of shape (n_subjects,)
            Or, for ``"schoenfeld"``, a frame of events by terms, indexed by ``time`` and in its order.
        """
        check_option("kind", kind, KINDS)
        values, follow_up = self._read_subjects(X, y, sample_weight)
        if kind == "schoenfeld":
            self._ask_for_weights(sample_weight)
            return self._schoenfeld(values, follow_up)
        self._read_for_all_causes(X)
        hazard, event = self._exposure(values, follow_up), follow_up.event
        if kind != "deviance":
            return hazard if kind == "cox_snell" else event - hazard
        return np.sign(event - hazard) * np.sqrt(np.maximum(2 * (hazard - event - xlogy(event, hazard)), 0.0))

    def _exposure(self, values: Floats, follow_up: FollowUp) -> Floats:
        curves, steps = self._curves, self._curves.baseline
        if curves.form == NO_CURE and isinstance(steps, Steps) and self.ties == "efron":
            sets = follow_up.risk_sets
            if np.array_equal(sets.times, steps.times):
                # In the data of the fit, a tied event misses a part of its own jump.
                likelihood = ResidualsOverTime(curves.latency.matrix(values), sets, follow_up.weight, efron=True)
                state = likelihood.state(curves.coefficients)
                if np.allclose(state.increments, steps.increments, rtol=1e-8, atol=0):
                    return relative_hazard(likelihood.matrix @ curves.coefficients) * likelihood.cumulative(state)
        hazard = curves.cumulative_hazard(values, follow_up.time[:, None])[:, 0]
        if follow_up.entry is None:
            return hazard
        return hazard - np.where(
            follow_up.entry > 0, curves.cumulative_hazard(values, follow_up.entry[:, None])[:, 0], 0
        )

    def _schoenfeld(self, values: Floats, follow_up: FollowUp) -> pd.DataFrame:
        (design, coefficients), curves = self._proportional(follow_up), self._curves
        matrix, weight, time, entry = design.matrix(values), follow_up.weight, follow_up.time, follow_up.entry
        sets = follow_up.risk_sets
        if curves.form == MIXTURE:
            weight = weight * np.where(follow_up.event, 1.0, 1 - curves.cure_probability(values, time))
            if entry is not None:  # the time before entry is taken out, at the probability that held then
                late = np.flatnonzero(entry > 0)
                taken = -follow_up.weight[late] * (1 - curves.cure_probability(values[late], entry[late]))
                rows, events = np.append(np.arange(len(time)), late), np.append(sets.row_events, 0 * taken)
                matrix, weight, time = matrix[rows], np.append(weight, taken), np.append(time, entry[late])
                sets = RiskSets(time, events, None, None if follow_up.strata is None else follow_up.strata[rows])
        likelihood = ResidualsOverTime(matrix, sets, weight, self.ties == "efron")
        failed, residuals = likelihood.schoenfeld(likelihood.state(coefficients))
        table = pd.DataFrame(residuals * design.scale, pd.Index(time[failed], name="time"), design.kept_names)
        return table.iloc[:, int(design.has_intercept) :].sort_index(kind="stable")

    def _trends(self, X: Any, y: Any, transform: str, sample_weight: Any) -> Trends:
        check_option("transform", transform, TRANSFORMS)
        values, follow_up = self._read_subjects(X, y, sample_weight)
        self._ask_for_weights(sample_weight)
        design, counted = self._proportional(follow_up)[0], np.flatnonzero(follow_up.weight > 0)
        values, follow_up, lead = values[counted], follow_up.take(counted), int(design.has_intercept)
        matrix, g = np.ascontiguousarray(design.matrix(values)[:, lead:]), transformed_times(follow_up, transform)
        if self._curves.form == MIXTURE:
            cut_off = (
                follow_up.cure_after if np.isfinite(follow_up.cure_after) else follow_up.time[follow_up.event].max()
            )
            found = latency_trends(
                self._curves.incidence.matrix(values), matrix, replace(follow_up, cure_after=cut_off), g
            )
        else:
            found = cox_trends(matrix, follow_up, self.ties != "breslow", g)
        names, groups = design.kept_names[lead:], terms_by_feature({"": design}, self._schema)
        features = {name: [names.index(term) for _, term in terms] for (_, name), terms in groups.items()}
        # In the user's units, which all imputations share.
        scale = design.scale[lead:]
        return Trends(found[0] * scale, found[1] * np.outer(scale, scale), features, self._curves.form == MIXTURE)
