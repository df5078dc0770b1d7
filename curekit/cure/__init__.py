"""The mixture cure model."""

from ._estimator import MixtureCure
from ._fit import BASELINES, SUBMODELS
from ._imputation import CureFamily, CureState
from ._likelihood import CoxCureLikelihood, FollowUp, WeibullCureLikelihood
from ._noncure_imputation import NonCureFamily
from ._plateau import resolve_cure_after, warn_without_plateau

__all__ = [
    "BASELINES",
    "SUBMODELS",
    "CoxCureLikelihood",
    "CureFamily",
    "CureState",
    "FollowUp",
    "MixtureCure",
    "NonCureFamily",
    "WeibullCureLikelihood",
    "resolve_cure_after",
    "warn_without_plateau",
]
