"""Competing risks, where the cause of some failures is unknown."""

from ._cox import CauseSpecificCox
from ._parametric import ParametricCompetingRisks
from ._pseudo import pseudo_values
from ._pseudo_regression import PseudoValueCIF

__all__ = ["CauseSpecificCox", "ParametricCompetingRisks", "PseudoValueCIF", "pseudo_values"]
