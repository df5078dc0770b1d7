"""curekit: scikit-learn estimators for event-time and longitudinal data that are incomplete."""

from importlib.metadata import version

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
