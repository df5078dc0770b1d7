"""The multistate cure model: recurrence, death and cure in one fit."""

from ._estimator import MultistateCureEM

__all__ = ["MultistateCureEM"]
