"""Bayesian selection and shrinkage."""

from ._posterior import Posterior, draw_names
from .multistate._estimator import BayesianMultistateCure
from .ordered._estimators import OrderedSelectionClassifier, OrderedSelectionRegressor
from .ordered._factors import level_texts

__all__ = [
    "BayesianMultistateCure",
    "OrderedSelectionClassifier",
    "OrderedSelectionRegressor",
    "Posterior",
    "draw_names",
    "level_texts",
]
