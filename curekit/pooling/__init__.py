"""Combining the analyses of several imputations."""

from ._estimator import PooledEstimator
from ._pool import PooledResult, WaldTest, pool
from ._sensitivity import SensitivityResult, sensitivity_analysis

__all__ = ["PooledEstimator", "PooledResult", "SensitivityResult", "WaldTest", "pool", "sensitivity_analysis"]
