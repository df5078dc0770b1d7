"""Real tables with 30% of three columns hidden at random: how far each analysis lies from that of the full data.

The distance is the root mean square over the coefficients and the repeats, in the full data's standard errors.
"""

import warnings
from functools import partial

import numpy as np
from sksurv.datasets import load_gbsg2

import curekit as ck

from .study import run_study


def rotterdam():
    X, y = ck.datasets.load_rotterdam()
    return X, ck.survival_outcome(y["recurrence"], y["recurrence_time"]) if "recurrence" in y.dtype.names else y


def nwtco():
    X, y = ck.datasets.load_nwtco()
    return X.drop(columns="in_subcohort"), y


TABLES = {
    "colon": (ck.datasets.load_colon, ["nodes", "differ", "age"]),
    "rotterdam": (rotterdam, ["nodes", "pgr", "size"]),
    "nwtco": (nwtco, ["central_unfavourable", "stage", "age"]),
    "gbsg2": (load_gbsg2, ["pnodes", "progrec", "tgrade"]),
    "registry": (ck.datasets.load_registry_colon, ["stage", "age", "subsite"]),
}


def replicate(name, seed):
    load, columns = TABLES[name]
    X, y = load()
    whole, rng = X.notna().all(axis=1).to_numpy(), np.random.default_rng(seed)
    X, y = X[whole], y[whole]
    holed = X.assign(**{column: X[column].mask(rng.random(len(X)) < 0.3) for column in columns})
    kept = holed.notna().all(axis=1).to_numpy()
    with warnings.catch_warnings(action="ignore", category=ck.CurekitWarning):
        full = ck.MixtureCure().fit(X, y).summary()
        fits = {
            "imputed": ck.PooledEstimator(ck.CureImputer(random_state=seed), ck.MixtureCure()).fit(holed, y),
            "complete cases": ck.MixtureCure().fit(X[kept], y[kept]),
        }
    return [
        {"method": method, "squared": (((fit.params_ - full["coef"]) / full["se"]) ** 2).mean()}
        for method, fit in fits.items()
    ]


if __name__ == "__main__":
    results = run_study("hidden_cells", {name: partial(replicate, name) for name in TABLES}, 20)
    print((results.pivot_table("squared", "setting", "method", sort=False) ** 0.5).round(2))
