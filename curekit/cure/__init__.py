"""The mixture cure model."""

from ._estimator import MixtureCure

__all__ = ["MixtureCure"]
