"""Models of a continuous outcome that is measured at scheduled visits."""

from ._estimator import LinearMixedModel
from ._fit import RANDOM, MixedProblem
from ._fixed import TooFewVisitsError
from ._imputation import MixedFamily
from ._known import find_known_visits, warn_of_known_visits
from ._mmrm.estimator import MMRM
from ._mmrm.imputation import MMRMFamily
from ._mmrm.problem import read_groups
from ._mmrm.strategies import Strategy, read_strategy
from ._mmrm.structures import STRUCTURES
from ._mmrm.visits import FreeVisits
from ._schedule import Schedule, names_columns, read_schedule, visit_labels
from ._terms import VisitTerms
from ._visit_regression import VisitRegression

__all__ = [
    "MMRM",
    "RANDOM",
    "STRUCTURES",
    "FreeVisits",
    "LinearMixedModel",
    "MMRMFamily",
    "MixedFamily",
    "MixedProblem",
    "Schedule",
    "Strategy",
    "TooFewVisitsError",
    "VisitRegression",
    "VisitTerms",
    "find_known_visits",
    "names_columns",
    "read_groups",
    "read_schedule",
    "read_strategy",
    "visit_labels",
    "warn_of_known_visits",
]
