"""Models of a continuous outcome that is measured at scheduled visits."""

from ._estimator import LinearMixedModel
from ._visit_regression import VisitRegression

__all__ = ["LinearMixedModel", "VisitRegression"]
