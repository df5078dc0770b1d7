"""curekit: scikit-learn estimators for event-time and longitudinal data that are incomplete."""

from importlib.metadata import version

from . import datasets, metrics, plotting
from ._core.outcomes.competing import competing_risks_outcome
from ._core.outcomes.multistate import multistate_outcome
from ._core.outcomes.survival import survival_outcome
from ._core.outcomes.visits import pivot_visits
from ._core.warnings import ConvergenceWarning, CurekitWarning, DataWarning, IdentifiabilityWarning
from .competing import CauseSpecificCox, ParametricCompetingRisks, PseudoValueCIF, pseudo_values
from .cure import MixtureCure
from .impute import CauseImputer, CureImputer, DropoutImputer, LMARImputer
from .latent_class import GLMMixture
from .longitudinal import LinearMixedModel, VisitRegression
from .multistate import MultistateCureEM
from .pipeline import Pipeline, make_pipeline
from .pooling import PooledEstimator, PooledResult, SensitivityResult, WaldTest, pool, sensitivity_analysis

__version__ = version("curekit")
from .bayes import BayesianMultistateCure, OrderedSelectionClassifier, OrderedSelectionRegressor

__all__ = [
    "BayesianMultistateCure",
    "CauseImputer",
    "CauseSpecificCox",
    "ConvergenceWarning",
    "CureImputer",
    "CurekitWarning",
    "DataWarning",
    "DropoutImputer",
    "GLMMixture",
    "IdentifiabilityWarning",
    "LMARImputer",
    "LinearMixedModel",
    "MixtureCure",
    "MultistateCureEM",
    "OrderedSelectionClassifier",
    "OrderedSelectionRegressor",
    "ParametricCompetingRisks",
    "Pipeline",
    "PooledEstimator",
    "PooledResult",
    "PseudoValueCIF",
    "SensitivityResult",
    "VisitRegression",
    "WaldTest",
    "competing_risks_outcome",
    "datasets",
    "make_pipeline",
    "metrics",
    "multistate_outcome",
    "pivot_visits",
    "plotting",
    "pool",
    "pseudo_values",
    "sensitivity_analysis",
    "survival_outcome",
]
