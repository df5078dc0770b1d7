"""Combining the analyses of several imputations."""

from ._estimator import PooledEstimator
from ._pool import PooledResult, WaldTest, pool

__all__ = ["PooledEstimator", "PooledResult", "WaldTest", "pool"]
