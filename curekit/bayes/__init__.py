"""Bayesian selection and shrinkage."""

from ._multistate import BayesianMultistateCure
from ._ordered import OrderedSelectionClassifier, OrderedSelectionRegressor

__all__ = ["BayesianMultistateCure", "OrderedSelectionClassifier", "OrderedSelectionRegressor"]
