"""Regressions of competing risks with unknown causes, missing covariates, uneven censoring and delayed entry.

Each data set has 500 subjects. The effect of x on cause 1 is 0.5, and that of z, which is correlated with it, 0.3.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import curekit as ck

from .study import records, run_study, summarise

N = 500


def covariates(rng: np.random.Generator, n: int, binary: bool) -> pd.DataFrame:
    """Return x and z."""
    z = rng.normal(size=n)
    x = 0.5 * z + np.sqrt(0.75) * rng.normal(size=n)
    return pd.DataFrame({"x": 1.0 * (x > 0) if binary else x, "z": z})


def subdistribution_failures(rng: np.random.Generator, X: pd.DataFrame, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Draw from the design of Fine and Gray (1999), in which `share` of those with x = z = 0 fail of cause 1."""
    baseline = -np.expm1(np.log1p(-rng.random(len(X))) / np.exp(0.5 * X["x"] + 0.3 * X["z"]).to_numpy())
    first = baseline < share
    other = rng.exponential(np.exp(-0.5 * X["x"] + 0.3 * X["z"]))
    return np.where(first, 1.0, 2.0), np.where(first, -np.log1p(-first.astype(float) * baseline / share), other)


def hide(rng: np.random.Generator, X: pd.DataFrame, y: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Hide about 30% of x and of the causes, both more often where z is high."""
    chance, y = expit(0.7 * X["z"].to_numpy() - 0.95), y.copy()
    y["cause"][y["event"] & (rng.random(len(y)) < chance)] = np.nan
    return X.assign(x=X["x"].mask(rng.random(len(y)) < chance)), y


def imputed(model: Any, X: pd.DataFrame, y: np.ndarray, seed: int, submodel: str = "outcome") -> list[dict[str, Any]]:
    """Analyse the full data, and the same with holes."""
    holed, truth = hide(np.random.default_rng([seed, 1]), X, y), {(submodel, "x"): 0.5}
    pooled = ck.PooledEstimator(ck.CauseImputer(n_imputations=5, random_state=seed), model)
    return records("imputed", lambda: pooled.fit(*holed), truth) + records("full data", lambda: model.fit(X, y), truth)


def fine_gray(binary: bool, share: float, seed: int) -> list[dict[str, Any]]:
    """Impute for Fine and Gray's model."""
    rng = np.random.default_rng(seed)
    X = covariates(rng, N, binary)
    (cause, time), end = subdistribution_failures(rng, X, share), rng.uniform(0.5, 4, N)
    return imputed(ck.FineGray(), X, ck.competing_risks_outcome(cause * (time <= end), np.minimum(time, end)), seed)


def uneven_censoring(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return data in which those with x = 1 are censored at six times the others' rate."""
    rng = np.random.default_rng(seed)
    X = covariates(rng, N, True)
    (cause, time), end = subdistribution_failures(rng, X, 0.4), rng.exponential(np.where(X["x"], 1, 6))
    return X, ck.competing_risks_outcome(cause * (time <= end), np.minimum(time, end))


def censoring(seed: int) -> list[dict[str, Any]]:
    """Fit both models of the incidence with `censoring_by` and without."""
    data, found = uneven_censoring(seed), []
    for model in (ck.FineGray, partial(ck.PseudoValueCIF, times=[0.25, 0.5, 0.75, 1])):
        for by in ("x", None):
            name = f"{type(model()).__name__}, censoring_by={by}"
            found += records(name, partial(model(censoring_by=by).fit, *data), {("outcome", "x"): 0.5})
    return found


def censoring_imputed(seed: int) -> list[dict[str, Any]]:
    """Impute the column that censoring depends on."""
    return imputed(ck.FineGray(censoring_by="x"), *uneven_censoring(seed), seed)


def delayed_entry(seed: int) -> list[dict[str, Any]]:
    """Impute for cause-specific hazards among those who survive to a late entry, which is about half."""
    rng = np.random.default_rng(seed)
    X = covariates(rng, 4 * N, False)
    latent = rng.exponential(np.exp([-0.5 * X["x"] - 0.3 * X["z"], 0.5 - 0.3 * X["x"]]))
    entry = rng.uniform(0, 1, 4 * N)
    time, end = latent.min(axis=0), entry + rng.uniform(0.2, 2, 4 * N)
    rows = np.flatnonzero(time > entry)[:N]
    cause = (1.0 + latent.argmin(axis=0)) * (time <= end)
    y = ck.competing_risks_outcome(cause[rows], np.minimum(time, end)[rows], entry=entry[rows])
    return imputed(ck.CauseSpecificCox(), X.iloc[rows], y, seed, "cause[1]")


SETTINGS = {
    "Fine-Gray, normal x": partial(fine_gray, False, 0.3),
    "Fine-Gray, binary x, a common cause": partial(fine_gray, True, 0.65),
    "Censoring by x": censoring,
    "Censoring by x, imputed": censoring_imputed,
    "Delayed entry": delayed_entry,
}

if __name__ == "__main__":
    print(summarise(run_study("incidence", SETTINGS, 500)).droplevel("term").round(3).to_string())
