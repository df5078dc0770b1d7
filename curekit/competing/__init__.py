"""Competing risks, where the cause of some failures is unknown."""

from ._base import CompetingModel
from ._cox import CauseSpecificCox
from ._imputation import CauseFamily
from ._measures import aalen_johansen, cause_brier, shares_for_model
from ._parametric import ParametricCompetingRisks
from ._pseudo import pseudo_values
from ._pseudo_regression import PseudoValueCIF
from ._sparse import warn_without_known_causes

__all__ = [
    "CauseFamily",
    "CauseSpecificCox",
    "CompetingModel",
    "ParametricCompetingRisks",
    "PseudoValueCIF",
    "aalen_johansen",
    "cause_brier",
    "pseudo_values",
    "shares_for_model",
    "warn_without_known_causes",
]
