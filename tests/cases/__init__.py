"""How the tests in tests/common run each public estimator. Every module here lists its `CASES`."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

import curekit as ck


@dataclass(frozen=True)
class Case:
    """One way to use an estimator.

    estimator : seeded, and quick on a few hundred rows
    outcome : makes y from a risk score for each subject and a generator
    constructor : the function that builds a structured y, whose arguments are named as its fields
    analysis : for an imputer, the model that it is pooled with
    holes : whether X may have missing values; if so, the test data have some
    two_factors : whether X must be two factors, of which the first is `ordered`; if so, the test data are
    mc_error : for a model whose estimates are random, their Monte Carlo error as a share of the standard error
    skip : tests of awkward input that do not apply, each with the reason
    expected_failures : scikit-learn's checks that must fail, each with the reason
    """

    name: str
    estimator: Any
    outcome: Callable[[np.ndarray, np.random.Generator], Any]
    constructor: Callable[..., Any] | None = None
    analysis: Any = None
    holes: bool = False
    mc_error: float = 0.0
    two_factors: bool = False
    skip: dict[str, str] = field(default_factory=dict)
    expected_failures: dict[str, str] = field(default_factory=dict)

    def model(self, first_column="size"):
        """Return a fresh estimator that has a summary, for an X whose first column has this label."""
        if self.two_factors:
            return clone(self.estimator).set_params(ordered=first_column)
        return clone(self.estimator if self.analysis is None else ck.PooledEstimator(self.estimator, self.analysis))

    def data(self, holes=True, n=300):
        """Return X, with a number, an indicator and a factor, and y. Of two factors, one is a number."""
        rng = np.random.default_rng(0)
        X = pd.DataFrame(
            {
                "size": rng.normal(size=n).astype(np.float32).astype(float),
                "flag": rng.integers(2, size=n).astype(float),
                "arm": pd.Categorical(rng.choice(["a", "b", "c"], n)),
            }
        )
        if self.two_factors:
            X["size"] = X["size"].round().clip(-1, 1)
        y = self.outcome((0.5 * X["size"] + 0.5 * X["flag"] - 0.5 * (X["arm"] == "c")).to_numpy(), rng)
        if self.holes and holes:
            X.loc[rng.random(n) < 0.1, "size"] = np.nan
            X.loc[rng.random(n) < 0.05, "arm"] = None
        return X.drop(columns="flag") if self.two_factors else X, y


def all_cases():
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return [case for module in modules for case in module.CASES]
