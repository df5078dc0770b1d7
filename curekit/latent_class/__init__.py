"""Finite mixtures of generalised linear models."""

from ._estimator import GLMMixture
from ._fit import MIXTURE_SUBMODELS, matching_order
from ._imputation import MixtureFamily
from ._responses import read_response

__all__ = ["MIXTURE_SUBMODELS", "GLMMixture", "MixtureFamily", "matching_order", "read_response"]
