"""Models of a continuous outcome that is measured at scheduled visits."""

from ._estimator import LinearMixedModel
from ._fit import RANDOM, MixedProblem
from ._imputation import MixedFamily
from ._likelihood import Products
from ._sampler import MixedSampler
from ._terms import VisitTerms
from ._visit_regression import VisitRegression

__all__ = [
    "RANDOM",
    "LinearMixedModel",
    "MixedFamily",
    "MixedProblem",
    "MixedSampler",
    "Products",
    "VisitRegression",
    "VisitTerms",
]
