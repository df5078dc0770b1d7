"""scikit-survival's data sets, as they come and with holes, on every estimator that fits their shape.

Every setting is a default. With holes, 15% of the cells of the first three columns are hidden at random, and 20% of the
causes where there are several.
"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sksurv import datasets

import curekit as ck

from .study import run_study

LOADERS = ("gbsg2", "whas500", "flchain", "flchain without chapter", "veterans_lung_cancer", "aids", "bmt", "cgvhd")
COMPETING = ("bmt", "cgvhd")
CURE = ("MixtureCure", "CureImputer", "LMARImputer")
MODELS = {
    "MixtureCure": ck.MixtureCure(),
    "CauseSpecificCox": ck.CauseSpecificCox(),
    "PseudoValueCIF": ck.PseudoValueCIF(),
    "ParametricCompetingRisks": ck.ParametricCompetingRisks(),
}
POOLED = {
    "CureImputer": (ck.CureImputer, "MixtureCure"),
    "LMARImputer": (ck.LMARImputer, "MixtureCure"),
    "CauseImputer": (ck.CauseImputer, "CauseSpecificCox"),
}


def load(name, holes=False, seed=0):
    X, y = getattr(datasets, f"load_{name.split()[0]}")()
    X = X.drop(columns=name.split()[2:])
    if not holes:
        return X, y
    rng, X = np.random.default_rng(seed), X.copy()
    for column in X.columns[:3]:
        X[column] = X[column].mask(rng.random(len(X)) < 0.15)
    status, when = (y[field] for field in y.dtype.names)
    if status.max() > 1:
        y = ck.competing_risks_outcome(np.where((status > 0) & (rng.random(len(y)) < 0.2), np.nan, status), when)
    return X, y


def attempt(name, holes, estimator, seed):
    """Return the messages of one fit and, for a pooled one, how far it lies from the fit without holes."""
    imputer, analysis = POOLED.get(estimator, (None, estimator))
    model = MODELS[analysis]
    found, start = {"error": ""}, time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            X, y = load(name, holes, seed)
            fit = (model if imputer is None else ck.PooledEstimator(imputer(random_state=seed), model)).fit(X, y)
            table = fit.summary()
            found |= {"score": fit.score(X, y), "converged": fit.converged_, "undefined": int(table["se"].isna().sum())}
        except ValueError as error:
            found["error"] = str(error)
    found |= {"seconds": time.process_time() - start, "warnings": sorted({str(each.message) for each in caught})}
    X, y = load(name)
    if holes and imputer is not None and not found["error"] and not X.isna().any(axis=None):
        with warnings.catch_warnings(action="ignore"):
            found["shift"] = ((table["coef"] - model.fit(X, y).params_) / table["se"]).abs().max()
    return [found]


SETTINGS = {
    f"{name}, {'holes' if holes else 'as it comes'}, {estimator}": partial(attempt, name, holes, estimator)
    for name in LOADERS
    for holes in (False, True)
    for estimator in (*MODELS, *POOLED)
    if (name in COMPETING) == (estimator not in CURE)
}

if __name__ == "__main__":
    results = run_study("real_tables", SETTINGS, 1).set_index("setting")
    with pd.option_context("display.precision", 2):
        print(results.drop(columns=["seed", "error", "warnings"])[results["error"] == ""].to_string())
    for setting, row in results.iterrows():
        for message in filter(None, [row["error"], *row["warnings"]]):
            print(f"{setting}: {'ERROR' if message == row['error'] else 'warning'}: {message}")
