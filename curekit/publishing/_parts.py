"""Taking a fitted model apart into what is published, and putting a loaded one together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn import pipeline
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._chained import Filler
from .._data import Cohort, Design, Schema, describe_columns, used_columns
from .._fitting import best_fit
from .._hazards import LAWS, FlatSpline
from ..cure import EventModel, MixtureCure, NonMixtureCure, SurvivalRegression
from ..impute import CovariateImputer
from ..multistate import MultistateCureEM
from ..pipeline import make_pipeline
from ..pooling import PooledEstimator
from ._missing import SavedFiller, SavedImputer
from ._multistate import multistate_designs
from ._one_event import event_designs

MODELS: dict[str, Any] = {
    kind.__name__: kind for kind in (MixtureCure, NonMixtureCure, SurvivalRegression, MultistateCureEM)
}
ARRANGEMENTS = ("alone", "pooled", "pipeline")
_SUPPORTED = f"The models that can are {', '.join(MODELS)}: alone, pooled, or after one of curekit's imputers."


@dataclass(frozen=True)
class Parts:
    """The fits of one model, the subjects behind them, and what completes a new row, if anything does."""

    arrangement: str
    fits: list[Any]
    cohort: Cohort
    filler: Filler | None
    converged: bool

    @property
    def schema(self) -> Schema:
        """The columns of X."""
        schema: Schema = self.fits[0]._schema
        return schema

    @property
    def ignored(self) -> tuple[int, ...]:
        """The columns that only `fit` read."""
        return tuple(getattr(self.schema, "blank", ()))


def designs_of(fit: Any) -> dict[str, Design]:
    """Return a fit's designs, by the submodels under which their terms are reported."""
    return event_designs(fit) if isinstance(fit, EventModel) else multistate_designs(fit)


def columns_in_use(fits: list[Any]) -> list[int]:
    """Return the columns on which the prediction for a complete row depends."""
    used = set(used_columns(design.features for fit in fits for design in designs_of(fit).values()))
    if isinstance(fits[0], EventModel):
        strata, mortality = fits[0]._curves.strata, fits[0]._curves.mortality
        used |= {*([strata.column] if strata else []), *(mortality.columns if mortality else [])}
    return sorted(j for j in used if j < len(fits[0]._schema.columns))


def take_apart(model: Any) -> Parts:
    """Return the parts of a model, or say why it cannot be published."""
    if not isinstance(model, BaseEstimator):
        raise ValueError(f"model must be a fitted model, and come before the path; got {model!r:.60}. {_SUPPORTED}")
    model = best_fit(model)
    if isinstance(model, PooledEstimator):
        _only_model(model.estimator)
        check_is_fitted(model)
        return _with_imputer(
            "pooled", model.imputer_, [_only_model(fit) for fit in model.estimators_], model.converged_
        )
    steps = _steps(model)
    if len(steps) == 1 and steps[0] is not model:
        return take_apart(steps[0])
    imputes = len(steps) == 2 and isinstance(steps[0], CovariateImputer)
    fit = _only_model(steps[1] if imputes else model)
    check_is_fitted(fit)
    if imputes:
        return _with_imputer("pipeline", steps[0], [fit], fit.converged_ and steps[0].converged_)
    if isinstance(fit, EventModel):
        return Parts(
            "alone", [fit], replace(fit._cohort, incomplete=fit._cohort.incomplete & False), None, fit.converged_
        )
    return Parts("alone", [fit], fit._cohort, fit._filler, fit.converged_)


def _steps(model: Any) -> list[Any]:
    if not isinstance(model, pipeline.Pipeline):
        return [best_fit(model)]
    return [part for _, step in model.steps if step is not None and not isinstance(step, str) for part in _steps(step)]


def _only_model(model: Any) -> Any:
    *before, last = _steps(model) or [model]
    if type(last) not in MODELS.values():
        raise ValueError(f"A {type(last).__name__} cannot be saved. {_SUPPORTED}")
    if before:
        foreign = [type(step).__name__ for step in before[isinstance(before[0], CovariateImputer) :] or before]
        raise ValueError(
            f"A pipeline with the step {', '.join(foreign)} cannot be saved, as the file holds no code. Write the "
            "step as a formula in the model's features, such as 'log(size) + ns(age, 3)', and leave it out."
        )
    if hasattr(last, "params_") and not _is_as_fitted(last):
        raise ValueError(f"The arguments of this {type(last).__name__} were changed after it was fitted; fit it again.")
    return last


def _is_as_fitted(fit: Any) -> bool:
    """Tell whether the arguments that give the coefficients their meaning are those of the fit."""
    if isinstance(fit, EventModel):
        law = type(getattr(fit._curves.baseline, "law", None))
        name = "spline" if law is FlatSpline else next((key for key, own in LAWS.items() if own is law), "cox")
        return bool((fit._form(), fit.baseline) == (fit._curves.form, name))
    structure = fit._parameters.structure
    fitted = structure.weibull, structure.other_cause, structure.cure_fraction, structure.time_column is not None
    return bool(fitted == (fit.baseline == "weibull", fit.other_cause, fit.cure_fraction, fit.recurrence_time_effect))


def _with_imputer(arrangement: str, imputer: Any, fits: list[Any], converged: bool) -> Parts:
    if not isinstance(imputer, CovariateImputer):
        raise ValueError(f"A model with a {type(imputer).__name__} cannot be saved, as that fills no covariates.")
    ignored = set(getattr(fits[0]._schema, "blank", ())) ^ set(getattr(imputer._schema, "blank", ()))
    for j, (own, other) in enumerate(zip(fits[0]._schema.columns, imputer._schema.columns, strict=False)):
        if own.levels != other.levels or j in ignored:
            raise ValueError(
                f"The imputer and the model read column {own.name!r} differently, so they cannot be saved together. "
                "Give the imputer the same model, and have a pipeline pass a data frame from one to the other."
            )
    cohort = fits[0]._cohort
    if not isinstance(imputer, SavedImputer):
        values = imputer._fitted_table()[1]
        cohort = Cohort(cohort.n_subjects, cohort.n_events, cohort.last_time, *describe_columns(values), len(values))
    return Parts(arrangement, fits, cohort, imputer._filler, bool(converged))


def name_columns(estimator: Any, schema: Schema) -> None:
    """Give an estimator the attributes that reading the X of `fit` would."""
    estimator._schema, estimator.n_features_in_ = schema, len(schema.columns)
    if schema.labels and all(isinstance(label, str) for label in schema.labels):
        estimator.feature_names_in_ = np.array(schema.labels, dtype=object)


def put_together(parts: Parts) -> Any:
    """Undo `take_apart`."""
    first = parts.fits[0]
    for fit in parts.fits:
        fit._cohort = parts.cohort
        if isinstance(fit, MultistateCureEM) and parts.filler is not None:
            fit._filler = parts.filler
    if parts.arrangement == "alone":
        return first
    assert isinstance(parts.filler, SavedFiller)
    imputer = SavedImputer()
    name_columns(imputer, parts.schema)
    imputer._filler, imputer._filled_X = parts.filler, bool(parts.cohort.incomplete.any())
    imputer.n_imputations_, imputer.converged_ = len(parts.fits), parts.converged
    if parts.arrangement == "pipeline":
        return make_pipeline(imputer, first)
    pooled = PooledEstimator(SavedImputer(), clone(first))
    pooled.imputer_ = imputer
    pooled._gather(parts.fits)
    return pooled
