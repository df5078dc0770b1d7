"""Competing risks, where the cause of some failures is unknown."""

from ._analysis import Analysis, with_other_columns
from ._base import CompetingModel
from ._cox import CauseSpecificCox
from ._fine_gray import FineGray
from ._imputation import CauseFamily
from ._measures import aalen_johansen, cause_brier, shares_for_model
from ._nonparametric import cumulative_incidence, gray_test
from ._parametric import ParametricCompetingRisks
from ._pseudo import pseudo_values
from ._pseudo_regression import PseudoValueCIF
from ._sparse import warn_without_known_causes

__all__ = [
    "Analysis",
    "CauseFamily",
    "CauseSpecificCox",
    "CompetingModel",
    "FineGray",
    "ParametricCompetingRisks",
    "PseudoValueCIF",
    "aalen_johansen",
    "cause_brier",
    "cumulative_incidence",
    "gray_test",
    "pseudo_values",
    "shares_for_model",
    "warn_without_known_causes",
    "with_other_columns",
]
