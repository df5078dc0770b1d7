"""Table 1 of Beesley et al. (2016): every imputation method under three mechanisms of missingness.

With --exact, of the imputation methods only that one is run.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import curekit as ck
from benchmarks.study import records, run_study, summarise

# The data go in as arrays, which is quicker, so the paper's X1 and X2 are x0 and x1.
TRUTH = {
    ("incidence", "intercept"): 0.5,
    ("incidence", "x0"): 0.5,
    ("incidence", "x1"): 0.5,
    ("latency", "x0"): 0.5,
    ("latency", "x1"): 0.5,
}

# The methods other than the exact one fit only the observed rows, and so forget their start at once.
METHODS = {
    "exact": {"max_iter": 20},
    "approx with the extra term": {"method": "approx", "max_iter": 6},
    "approx": {"method": "approx", "interactions": False, "max_iter": 6},
    "white_royston": {"method": "white_royston", "max_iter": 4},
    "log_time": {"method": "log_time"},
    "outcome_bins": {"method": "outcome_bins"},
    "log_time, imputed times": {"method": "log_time", "impute_event_times": True, "max_iter": 4},
    "outcome_bins, imputed times": {"method": "outcome_bins", "impute_event_times": True, "max_iter": 4},
}
MECHANISMS = ("mcar", "covariate", "outcome")


def replicate(mechanism, seed, methods=METHODS, n_imputations=10):
    # Each mechanism has subjects of its own, and the imputations a seed of their own.
    seed = len(MECHANISMS) * seed + MECHANISMS.index(mechanism)
    full, y = ck.datasets.make_cure_data(missing=None, random_state=seed)
    X, _ = ck.datasets.make_cure_data(missing=mechanism, random_state=seed)
    full, X = full.to_numpy(), X.to_numpy()
    complete = ~np.isnan(X[:, 1])
    results = records("full data", partial(ck.MixtureCure().fit, full, y), TRUTH)
    results += records("complete cases", partial(ck.MixtureCure().fit, X[complete], y[complete]), TRUTH)
    for name, options in methods.items():
        imputer = ck.CureImputer(n_imputations=n_imputations, random_state=10**6 + seed, **options)
        results += records(name, partial(ck.PooledEstimator(imputer, ck.MixtureCure()).fit, X, y), TRUTH)
    return results


def main():
    methods = METHODS
    if "--exact" in sys.argv:
        sys.argv.remove("--exact")
        methods = {"exact": METHODS["exact"]}
    settings = {name: partial(replicate, name, methods=methods) for name in MECHANISMS}
    results = run_study("cure_imputation", settings, 500)
    table = summarise(results)
    full = table["sd"].xs("full data", level="method")
    for mechanism in results["setting"].unique():
        rows = table.loc[mechanism]
        print(f"\n{mechanism}: bias (variance of the full data's estimate over this one's) coverage\n")
        terms = ["/".join(term) for term in TRUTH]
        print("| Method |", " | ".join(terms), "|\n|" + " --- |" * (len(terms) + 1))
        for method in rows.index.unique("method"):
            cells = [
                f"{row.bias:+.3f} ({(full[mechanism, term] / row.sd) ** 2:.2f}) {100 * row.coverage:.1f}"
                for term, row in rows.loc[method].iterrows()
            ]
            print(f"| {method} |", " | ".join(cells), "|")
    with pd.option_context("display.width", 200, "display.max_rows", None):
        print(table.groupby("term")[["bias_error", "coverage_error"]].agg(["min", "max"]).round(4))
        print(table.groupby("method", sort=False)[["n", "warned", "failed"]].sum() // len(TRUTH))
        print(results.loc[results["note"] != "", "note"].str[:50].value_counts() // len(TRUTH))


if __name__ == "__main__":
    main()
