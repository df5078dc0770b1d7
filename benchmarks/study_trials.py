"""The MMRM and imputation from it, in trials whose means are curved and whose variance grows.

The outcome has the standard deviation 1 at baseline and 2 at the last visit. Its correlation is a constant plus a part
that fades with time, and it is not generated from any of the MMRM's structures but the unstructured one.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import curekit as ck

from .study import records, run_study
from .study_dropout import show

WEEKS = np.array([0, 2, 4, 6, 9, 12.0])
DEVIATION = np.linspace(1, 2, 6)
COVARIANCE = (0.3 + 0.7 * 0.8 ** np.abs(WEEKS[:, None] - WEEKS)) * np.outer(DEVIATION, DEVIATION)
EFFECT = -np.array([0, 0.6, 0.9, 0.8, 0.65, 0.5])
TERM = ("outcome", "arm")


def simulate(n: int, seed: int, effect: float = 1.0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a trial in which 30% leave, more often after a high value and more often from the control arm.

    The baseline is a covariate.
    """
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    errors = rng.multivariate_normal(0 * WEEKS, COVARIANCE, n, method="cholesky")
    control = 2 * np.expm1(-WEEKS / 3)
    y = control + effect * np.outer(arm, EFFECT) + errors
    log_odds = -2.3 + ((y - control) / DEVIATION)[:, 1:-1] - 0.5 * arm[:, None]
    y[:, 2:][np.logical_or.accumulate(rng.random(log_odds.shape) < expit(log_odds), axis=1)] = np.nan
    return pd.DataFrame({"arm": arm, "baseline": y[:, 0]}), pd.DataFrame(y[:, 1:], columns=WEEKS[1:])


def direct(model: ck.MMRM, X: pd.DataFrame, y: pd.DataFrame) -> Any:
    """Fit with the last visit first, so that the arm's own coefficient is its effect there."""
    return model.fit(X, y.iloc[:, ::-1])


def imputed(X: pd.DataFrame, y: pd.DataFrame, seed: int, **options: Any) -> ck.PooledEstimator:
    imputer = ck.DropoutImputer(random_state=10**6 + seed, **options)
    return ck.PooledEstimator(imputer, ck.VisitRegression()).fit(X, y)


def analyse(methods: dict[str, Any], truth: float) -> list[dict[str, Any]]:
    return [record for name, fit in methods.items() for record in records(name, fit, {TERM: truth})]


def curved(seed: int) -> list[dict[str, Any]]:
    X, y = simulate(300, seed)
    stayed, lines = y[12].notna(), ck.LinearMixedModel(random="slope", time_interactions="all")
    methods = {
        "MMRM": partial(direct, ck.MMRM(), X, y),
        "DropoutImputer": partial(imputed, X, y, seed),
        "imputed from straight lines": partial(imputed, X, y, seed, model=lines),
        "complete cases": partial(ck.VisitRegression().fit, X[stayed], y[stayed]),
    }
    return analyse(methods, EFFECT[-1])


def small(seed: int) -> list[dict[str, Any]]:
    X, y = simulate(40, seed, effect=0)
    methods = {
        "Kenward-Roger": partial(direct, ck.MMRM(df="kenward_roger"), X, y),
        "Satterthwaite": partial(direct, ck.MMRM(), X, y),
        "sandwich": partial(direct, ck.MMRM(covariance="robust"), X, y),
        "bias-reduced sandwich": partial(direct, ck.MMRM(covariance="bias_reduced"), X, y),
        "DropoutImputer": partial(imputed, X, y, seed),
    }
    return analyse(methods, 0.0)


def jump(seed: int) -> list[dict[str, Any]]:
    """The truth is the effect times the share of the treated who stay."""
    X, y = simulate(300, seed)
    fit = partial(imputed, X, y, seed, strategy="jump_to_reference", reference=("arm", 0))
    return analyse({"jump to reference": fit}, EFFECT[-1] * _staying())


@cache
def _staying() -> float:
    X, y = simulate(400_000, 10**7)
    return float(y[12][X["arm"] == 1].notna().mean())


SETTINGS = {"curved": curved, "small": small, "jump": jump}

if __name__ == "__main__":
    show(run_study("trials", SETTINGS, 500))
