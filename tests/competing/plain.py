"""Slow, literal versions of the estimators, and data to try them on."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import curekit as ck

# Few distinct times give heavy ties, events last, and risk sets of one.
SUBJECTS = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 3)), min_size=1, max_size=25)


def aalen_johansen(time, event, share, times):
    survival, incidence = 1.0, np.zeros(len(times))
    for now in np.unique(time):
        at_risk, here = (time >= now).sum(), time == now
        incidence += survival * share[here].sum() / at_risk * (now <= np.asarray(times))
        survival *= 1 - event[here].sum() / at_risk
    return incidence


def leave_one_out(time, event, share, times):
    n = len(time)
    without = [aalen_johansen(*(np.delete(part, i) for part in (time, event, share)), times) for i in range(n)]
    return n * aalen_johansen(time, event, share, times) - (n - 1) * np.array(without)


def logistic(matrix, outcome):
    coefficients = np.zeros(matrix.shape[1])
    for _ in range(25):
        p = 1 / (1 + np.exp(-matrix @ coefficients))
        coefficients += np.linalg.solve((matrix.T * p * (1 - p)) @ matrix, (outcome - p) @ matrix)
    return coefficients


def three_causes(n, unknown, seed=0):
    """Return X and y with constant hazards, whose log ratios per unit of x are 0.5, 0 and -0.5."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(2, size=n)})
    latent = rng.standard_exponential((3, n)) * 3 * np.exp(-np.outer([0.5, 0, -0.5], X["x"]))
    time, end = latent.min(axis=0), rng.uniform(0.1, 2.5, n)
    cause = np.where(time <= end, 1.0 + latent.argmin(axis=0), 0.0)
    cause[(cause > 0) & (rng.random(n) < unknown * (0.5 + X["z"]))] = np.nan
    return X, ck.competing_risks_outcome(cause, np.minimum(time, end))


def recoded(y, cause):
    """Give every failure of unknown cause this one."""
    return ck.competing_risks_outcome(np.where(np.isnan(y["cause"]), cause, y["cause"]), y["time"])


def mgus2(name="mgus2", untied=False):
    """Return the data of the references. In "men_censored", men are also censored at fixed exponential quantiles."""
    X, y = ck.datasets.load_mgus2()
    X = pd.DataFrame({"age": X["age"], "male": X["sex"] == "M", "old": X["age"] >= 70})
    number, cause, time = np.arange(1, len(y) + 1), y["cause"], y["time"]
    if name == "men_censored":
        end = np.where(X["male"], -80 * np.log((number * 37 % 101 + 0.5) / 101), np.inf)
        cause, time = cause * (time <= end), np.minimum(time, end)
    return X, ck.competing_risks_outcome(cause, time + 1e-4 * number * untied)


CENSORING_BY = {"mgus2": "old", "men_censored": "male"}


def tied(n, seed=0):
    """Return `three_causes` with every cause known and times in fifths."""
    X, y = three_causes(n, 0, seed)
    return X, ck.competing_risks_outcome(y["cause"], np.ceil(5 * y["time"]) / 5)
