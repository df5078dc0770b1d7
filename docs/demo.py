"""Impute, fit, pool and plot: a colon cancer trial, and a cancer registry. `make demo` runs it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import curekit as ck

SIGNS = {"obstruct": "Obstruction", "perfor": "Perforation", "adhere": "Adherence"}
LABELS = {
    "rx": "Treatment",
    ("rx", "Obs"): "Observation",
    ("rx", "Lev"): "Levamisole",
    ("rx", "Lev+5FU"): "Levamisole and fluorouracil",
    **{"sex": "Sex", ("sex", 0): "Female", ("sex", 1): "Male"},
    **{"age": "Age (years)", "nodes": "Positive nodes", "differ": "Differentiation", "extent": "Local spread"},
    **{"surg": "Wait since surgery", ("surg", 0): "Short", ("surg", 1): "Long"},
    **SIGNS,
    **{(sign, level): text for sign in SIGNS for level, text in enumerate(("No", "Yes"))},
    "survival": "Free of recurrence",
}


def analyse(X: pd.DataFrame, y: np.ndarray, model: ck.MixtureCure) -> dict:
    """Print the pooled fit beside that of the complete cases, and return both."""
    complete = X.notna().all(axis=1).to_numpy()
    print(f"{len(X):,} patients, {y['event'].sum():,} events; {(~complete).sum():,} patients have a missing covariate.")
    pooled = ck.PooledEstimator(ck.CureImputer(random_state=0), model).fit(X, y)
    models = {"Pooled": pooled, "Complete cases": model.fit(X[complete], y[complete])}
    imputer = pooled.imputer_
    types = ", ".join(f"{name} as {imputer.column_types_[name]}" for name in X.columns[X.isna().any()])
    print(f"{imputer.n_imputations_} imputations after {imputer.n_iter_} sweeps: {types}.\n")

    shown = {name: fit.summary().filter(["coef", "se", "p_value", "fmi"]) for name, fit in models.items()}
    print(pd.concat(shown, axis=1).to_string(float_format="{:.3f}".format))
    print("\nincidence: log odds of not being cured. latency: log hazard ratio among those not cured.")
    return models


def registry() -> None:
    print("\n# A population registry: death from colon cancer, with cure taken as surviving it for 15 years\n")
    X, y = ck.datasets.load_registry_colon()
    analyse(X, y, ck.MixtureCure(features="ns(age, 3) + sex + stage + subsite + year", cure_after=15, ties="grouped"))


def trial(folder: Path) -> None:
    print("# A trial of adjuvant therapy: recurrence of colon cancer\n")
    X, y = ck.datasets.load_colon()
    models = analyse(X, y, ck.MixtureCure())
    pooled = models["Pooled"]

    print("\nHow many more are cured than under observation, had everyone been in one arm (with 95% limits):")
    for arm in ck.standardize(pooled, X, "rx", "cure", contrast="difference").itertuples():
        print(f"  {arm.rx:8}{100 * arm.estimate:3.0f} in 100 ({100 * arm.lower:.0f} to {100 * arm.upper:.0f})")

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
    ck.save_calculator(pooled, folder / "prognosis.html", "Recurrence of colon cancer", LABELS, "days")
    print(f"\nThe plots are in {folder}/. Open {folder / 'prognosis.html'} for a patient's prognosis.")


if __name__ == "__main__":
    trial(Path(sys.argv[1] if len(sys.argv) > 1 else "demo_output"))
    registry()
