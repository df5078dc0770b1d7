"""Limits on predictions, standardised effects, comparisons and checks, for any model that declares its quantities."""

from ._answers import predictions, standardize

__all__ = ["predictions", "standardize"]
