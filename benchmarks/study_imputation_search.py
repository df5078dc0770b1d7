"""Whether a grid search with `imputation_scorer` finds the exact method, on the simulator of Beesley et al. (2016).

Run it with ``python -m benchmarks.study_imputation_search [number of data sets]``.
"""

import sys

import pandas as pd
from sklearn.model_selection import GridSearchCV

import curekit as ck

METHODS = ["exact", "approx", "white_royston", "log_time", "outcome_bins"]


def search(seed: int) -> pd.Series:
    """Return each method's cross-validated score on one data set."""
    X, y = ck.datasets.make_cure_data(4000, random_state=seed)
    steps = ck.make_pipeline(ck.CureImputer(random_state=seed), ck.MixtureCure())
    grid = GridSearchCV(steps, {"cureimputer__method": METHODS}, scoring=ck.metrics.imputation_scorer, refit=False)
    return pd.Series(grid.fit(X, y).cv_results_["mean_test_score"], METHODS)


def main(n_datasets: int = 10) -> None:
    """Print how often each method is picked, and how far it is behind the exact one."""
    scores = pd.DataFrame([search(seed) for seed in range(n_datasets)])
    behind = scores.rsub(scores["exact"], axis=0)
    picked = scores.idxmax(axis=1).value_counts().reindex(METHODS, fill_value=0)
    print(
        pd.DataFrame({"picked": picked, "score": scores.mean(), "behind": behind.mean(), "se": behind.sem()}).round(4)
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
