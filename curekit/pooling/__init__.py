"""Combining the analyses of several imputations."""

from ._estimator import PooledEstimator
from ._grid import scales, value_codes, zero_crossings
from ._pool import PooledResult, WaldTest, pool
from ._sensitivity import SensitivityResult, sensitivity_analysis

__all__ = [
    "PooledEstimator",
    "PooledResult",
    "SensitivityResult",
    "WaldTest",
    "pool",
    "scales",
    "sensitivity_analysis",
    "value_codes",
    "zero_crossings",
]
