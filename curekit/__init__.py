"""curekit: scikit-learn estimators for event-time and longitudinal data that are incomplete."""

from importlib.metadata import version

from . import datasets, metrics, plotting
from ._core.outcomes.survival import survival_outcome
from ._core.warnings import ConvergenceWarning, CurekitWarning, DataWarning, IdentifiabilityWarning
from .cure import MixtureCure
from .impute import CureImputer
from .pipeline import Pipeline, make_pipeline
from .pooling import PooledEstimator, PooledResult, SensitivityResult, WaldTest, pool, sensitivity_analysis

__version__ = version("curekit")

__all__ = [
    "ConvergenceWarning",
    "CureImputer",
    "CurekitWarning",
    "DataWarning",
    "IdentifiabilityWarning",
    "MixtureCure",
    "Pipeline",
    "PooledEstimator",
    "PooledResult",
    "SensitivityResult",
    "WaldTest",
    "datasets",
    "make_pipeline",
    "metrics",
    "plotting",
    "pool",
    "sensitivity_analysis",
    "survival_outcome",
]
