"""The mixture cure model."""

from ._base import EventModel
from ._columns import EventSchema, Strata
from ._curves import Curves
from ._estimator import MixtureCure
from ._exact import EventFamily
from ._families import read_incomplete, status_family
from ._faults import warn_of_follow_up
from ._fit import baseline_names, report_baseline
from ._follow_up import FollowUp
from ._imputation import CureFamily, CureState
from ._likelihood import LOGIT, LOGLOG, MIXTURE, NO_CURE
from ._non_mixture import NonMixtureCure
from ._noncure_imputation import NonCureFamily
from ._plateau import describe_tail, resolve_cure_after, warn_without_plateau
from ._regression import SurvivalRegression
from ._sample import Sample, read_new_follow_up
from ._specification import BASELINES
from ._steps import CoxCureLikelihood

__all__ = [
    "BASELINES",
    "LOGIT",
    "LOGLOG",
    "MIXTURE",
    "NO_CURE",
    "CoxCureLikelihood",
    "CureFamily",
    "CureState",
    "Curves",
    "EventFamily",
    "EventModel",
    "EventSchema",
    "FollowUp",
    "MixtureCure",
    "NonCureFamily",
    "NonMixtureCure",
    "Sample",
    "Strata",
    "SurvivalRegression",
    "baseline_names",
    "describe_tail",
    "read_incomplete",
    "read_new_follow_up",
    "report_baseline",
    "resolve_cure_after",
    "status_family",
    "warn_of_follow_up",
    "warn_without_plateau",
]
