"""The whole analysis of the colon cancer trial: impute, fit, pool and plot. `make demo` runs it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import curekit as ck


def main(folder: Path) -> None:
    X, y = ck.datasets.load_colon()
    complete = X.notna().all(axis=1).to_numpy()
    print(f"{len(X)} patients, {y['event'].sum()} recurrences; {(~complete).sum()} patients have a missing covariate.")

    pooled = ck.PooledEstimator(ck.CureImputer(random_state=0, verbose=True), ck.MixtureCure()).fit(X, y)
    models = {"Pooled": pooled, "Complete cases": ck.MixtureCure().fit(X[complete], y[complete])}
    imputer = pooled.imputer_
    print(
        f"{imputer.n_imputations_} imputations after {imputer.n_iter_} sweeps; R-hat up to {imputer.rhat_.max():.2f}.\n"
    )

    tables = {name: model.summary() for name, model in models.items()}
    shown = {name: table.filter(["coef", "se", "p_value", "fmi"]) for name, table in tables.items()}
    print(pd.concat(shown, axis=1).to_string(float_format="{:.3f}".format))
    print("\nincidence: log odds of not being cured. latency: log hazard ratio among those not cured.")

    print("\nMean probability of cure, had everyone been in one arm:")
    for arm in X["rx"].cat.categories:
        print(f"  {arm:8}{pooled.predict_cure_probability(X.assign(rx=arm)).mean():.2f}")

    plots = {
        "missing": ck.plotting.plot_missing(X),
        "traces": ck.plotting.plot_traces(pooled),
        "imputed": ck.plotting.plot_imputed(pooled),
        "forest": ck.plotting.plot_forest(models, exponentiate=True),
        "survival": ck.plotting.plot_survival(pooled, X, y, by="rx"),
    }
    plots["survival"].set(xlabel="Days", ylabel="Probability of no recurrence")
    folder.mkdir(parents=True, exist_ok=True)
    for name, axes in plots.items():
        np.ravel(axes)[0].figure.savefig(folder / f"colon_{name}.png", dpi=110)
    print(f"\nThe plots are in {folder}/.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo_output"))
