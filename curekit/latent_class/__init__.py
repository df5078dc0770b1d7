"""Finite mixtures of generalised linear models."""

from ._estimator import GLMMixture

__all__ = ["GLMMixture"]
