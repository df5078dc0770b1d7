"""Small data sets on which every option of the models of one event can be used at once."""

import numpy as np
import pandas as pd
from scipy.special import expit

import curekit as ck
from curekit._hazards import LAWS

BASELINES = ["cox", *LAWS]
MODELS = {
    "none": ck.SurvivalRegression,
    "mixture": ck.MixtureCure,
    "loglog": ck.NonMixtureCure,
    "logit": lambda *args, **options: ck.NonMixtureCure(*args, link="logit", **options),
}
PAIRS = [(form, baseline) for form in MODELS for baseline in BASELINES if (baseline != "cox" or form[:3] != "log")]


def cohort(seed=0, n=300, entry=False, visits=False):
    """Return X and y of a lognormal mixture, with a `site` for strata and an `expected` hazard."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(2, size=n), "site": rng.choice(["a", "b"], n)})
    X["expected"] = rng.uniform(0, 0.004, n)
    failure = np.exp(0.7 * rng.normal(size=n) - 0.3 * X["x"] + 0.2 * (X["site"] == "b")).to_numpy(copy=True)
    failure[rng.random(n) > expit(0.5 + 0.5 * X["z"])] = np.inf
    end = rng.uniform(1, 14, n)
    event, time = failure <= end, np.minimum(failure, end)
    if visits:
        time = np.where(event, np.ceil(2 * time), np.floor(2 * time)) / 2
    start = rng.choice([0, 0.5, 1], n) if visits else rng.uniform(0, 1, n) * rng.integers(2, size=n)
    seen = time > start * entry
    return X[seen].reset_index(drop=True), ck.survival_outcome(event[seen], time[seen], start[seen] if entry else None)


def model_of(form, baseline, features=("x", "z"), **options):
    """Return a model with the features in every submodel that can take them."""
    if form in ("loglog", "logit") and baseline != "spline":
        return MODELS[form](baseline, {"incidence": list(features), "latency": list(features)}, **options)
    return MODELS[form](baseline, list(features), **options)
