"""curekit: scikit-learn estimators for event-time and longitudinal data that are incomplete."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, metrics, plotting
    from ._core import ConvergenceWarning, CurekitWarning, DataWarning, IdentifiabilityWarning
    from ._data import competing_risks_outcome, multistate_outcome, pivot_visits, survival_outcome
    from ._hazards import LifeTable
    from .bayes import BayesianMultistateCure, OrderedSelectionClassifier, OrderedSelectionRegressor
    from .competing import (
        CauseSpecificCox,
        FineGray,
        ParametricCompetingRisks,
        PseudoValueCIF,
        cumulative_incidence,
        gray_test,
        pseudo_values,
    )
    from .cure import MixtureCure, NonMixtureCure, SurvivalRegression
    from .impute import CauseImputer, CureImputer, DropoutImputer, LMARImputer
    from .inference import (
        check_follow_up,
        check_proportional_hazards,
        compare,
        likelihood_ratio_test,
        predictions,
        standardize,
    )
    from .latent_class import GLMMixture
    from .longitudinal import MMRM, LinearMixedModel, VisitRegression
    from .multistate import MultistateCureEM
    from .pipeline import Pipeline, make_pipeline
    from .pooling import PooledEstimator, PooledResult, SensitivityResult, WaldTest, pool, sensitivity_analysis
    from .publishing import load_model, save_calculator, save_model

__version__ = version("curekit")

__all__ = [
    "MMRM",
    "BayesianMultistateCure",
    "CauseImputer",
    "CauseSpecificCox",
    "ConvergenceWarning",
    "CureImputer",
    "CurekitWarning",
    "DataWarning",
    "DropoutImputer",
    "FineGray",
    "GLMMixture",
    "IdentifiabilityWarning",
    "LMARImputer",
    "LifeTable",
    "LinearMixedModel",
    "MixtureCure",
    "MultistateCureEM",
    "NonMixtureCure",
    "OrderedSelectionClassifier",
    "OrderedSelectionRegressor",
    "ParametricCompetingRisks",
    "Pipeline",
    "PooledEstimator",
    "PooledResult",
    "PseudoValueCIF",
    "SensitivityResult",
    "SurvivalRegression",
    "VisitRegression",
    "WaldTest",
    "check_follow_up",
    "check_proportional_hazards",
    "compare",
    "competing_risks_outcome",
    "cumulative_incidence",
    "datasets",
    "gray_test",
    "likelihood_ratio_test",
    "load_model",
    "make_pipeline",
    "metrics",
    "multistate_outcome",
    "pivot_visits",
    "plotting",
    "pool",
    "predictions",
    "pseudo_values",
    "save_calculator",
    "save_model",
    "sensitivity_analysis",
    "standardize",
    "survival_outcome",
]

# A package is imported when one of its names is first used, so a job loads only the families that it needs.
_PACKAGES = {
    "_core": ["ConvergenceWarning", "CurekitWarning", "DataWarning", "IdentifiabilityWarning"],
    "_data": ["competing_risks_outcome", "multistate_outcome", "pivot_visits", "survival_outcome"],
    "_hazards": ["LifeTable"],
    "bayes": ["BayesianMultistateCure", "OrderedSelectionClassifier", "OrderedSelectionRegressor"],
    "competing": [
        "CauseSpecificCox",
        "FineGray",
        "ParametricCompetingRisks",
        "PseudoValueCIF",
        "cumulative_incidence",
        "gray_test",
        "pseudo_values",
    ],
    "cure": ["MixtureCure", "NonMixtureCure", "SurvivalRegression"],
    "impute": ["CauseImputer", "CureImputer", "DropoutImputer", "LMARImputer"],
    "inference": [
        "check_follow_up",
        "check_proportional_hazards",
        "compare",
        "likelihood_ratio_test",
        "predictions",
        "standardize",
    ],
    "latent_class": ["GLMMixture"],
    "longitudinal": ["LinearMixedModel", "MMRM", "VisitRegression"],
    "multistate": ["MultistateCureEM"],
    "pipeline": ["Pipeline", "make_pipeline"],
    "pooling": ["PooledEstimator", "PooledResult", "SensitivityResult", "WaldTest", "pool", "sensitivity_analysis"],
    "publishing": ["load_model", "save_calculator", "save_model"],
}


def _load(name: str) -> Any:
    for package, names in _PACKAGES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f".{package}", __name__), name))
    if name.isidentifier() and not name.startswith("__") and find_spec(f".{name}", __name__):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take any misspelt name for Any
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
