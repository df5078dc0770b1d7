"""Limits on predictions, standardised effects, comparisons and checks, for any model that declares its quantities."""

from ._answers import predictions, standardize
from ._checks import check_follow_up, check_proportional_hazards
from ._comparisons import compare, likelihood_ratio_test
from ._effects import effect_along

__all__ = [
    "check_follow_up",
    "check_proportional_hazards",
    "compare",
    "effect_along",
    "likelihood_ratio_test",
    "predictions",
    "standardize",
]
