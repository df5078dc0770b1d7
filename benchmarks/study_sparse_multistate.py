"""The mean squared error of the 40 effects under each prior, against maximum likelihood.

There are 2,000 subjects and 10 covariates, of which 3 have the effect 0.5 in every submodel.
"""

from functools import partial
from itertools import product

import pandas as pd

import curekit as ck
from benchmarks.study import records, run_study

SUBMODELS = ["incidence", "recurrence", "other_death", "death_after_recurrence"]
TRUTH = {(submodel, f"x{j}"): 0.5 * (j <= 3) for submodel, j in product(SUBMODELS, range(1, 11))}
PRIORS = ("normal", "horseshoe", "spike_slab", "point_mass")
BASELINE = "maximum likelihood"


def replicate(seed, n_draws=600, n_warmup=200, priors=PRIORS):
    X, y = ck.datasets.make_multistate_data(2000, n_features=10, n_informative=3, random_state=seed)
    models = {BASELINE: ck.MultistateCureEM()} | {
        prior: ck.BayesianMultistateCure(
            prior, n_chains=1, n_draws=n_draws, n_warmup=n_warmup, random_state=1_000_000 + seed
        )
        for prior in priors
    }
    return [record for name, model in models.items() for record in records(name, partial(model.fit, X, y), TRUTH)]


def overview(results):
    """Return each method's error, its paired difference from maximum likelihood, and its coverage."""
    results = results.assign(
        squared=(results["coef"] - results["truth"]) ** 2,
        covered=(results["lower"] <= results["truth"]) & (results["truth"] <= results["upper"]),
    )
    squared = results.pivot_table("squared", "seed", "method", sort=False)
    gain = squared.rsub(squared[BASELINE], axis=0)
    real, null = (own.groupby("method") for own in (results.query("truth != 0"), results.query("truth == 0")))
    columns = {
        "data sets": squared.count(),
        "mse": squared.mean(),
        "ratio": squared.mean() / squared[BASELINE].mean(),
        "gain": gain.mean(),
        "gain_error": gain.sem(),
        "wins": (gain > 0).sum(),
        "mse, real": real["squared"].mean(),
        "mse, null": null["squared"].mean(),
        "coverage, real": real["covered"].mean(),
    }
    return pd.DataFrame(columns).loc[squared.columns]


if __name__ == "__main__":
    print(overview(run_study("sparse_multistate", {"sparse": replicate}, 50)).round(6).to_string())
