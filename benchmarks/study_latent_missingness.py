"""Tables 3.1 to 3.4 of Beesley (2018): imputation when missingness depends on a latent variable.

The settings whose names start with "main" use a missingness model that contains the truth. Those under "more"
add the paper's other methods, and those under "outcome" have y missing instead of a covariate.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import curekit as ck

from .study import records, run_study, summarise

N_IMPUTATIONS = 5
# A mixture forgets its first imputation more slowly.
N_SWEEPS = {"mixed": 10, "cure": 10, "mixture": 20}

# The components are far enough apart for one start.
MIXTURE = ck.GLMMixture(features={"membership": []}, n_init=1, random_state=0)
ANALYSIS = {"mixed": ck.LinearMixedModel(), "cure": ck.MixtureCure(), "mixture": MIXTURE}
IMPUTATION = ANALYSIS | {"cure": ck.MixtureCure(baseline="weibull")}
TERMS = ("intercept", "x1", "x2")
TRUTH = {
    "mixed": {("outcome", term): 0.5 for term in TERMS} | {("outcome", "time"): 0.2},
    "cure": {("incidence", term): 0.5 for term in TERMS} | {("latency", term): 0.5 for term in TERMS[1:]},
    "mixture": {("component_0", term): 0.5 for term in TERMS}
    | {("component_1", term): value for term, value in zip(TERMS, (2.0, 3.0, 2.0), strict=True)},
}
OUTCOME_TERM = {"mixed": "y[0]", "mixture": "y"}
# Mechanism C's coefficient. The mixture's class 1 is the paper's class 0.
LATENT_EFFECT = {"mixed": 1.2, "mixture": -1.7}


def pooled(model: str, seed: int, missingness: Any, max_iter: int | None = None, **options: Any) -> ck.PooledEstimator:
    max_iter = max_iter or N_SWEEPS[model]
    # The imputer must not share its random numbers with the simulator.
    imputer = ck.LMARImputer(IMPUTATION[model], missingness, max_iter=max_iter, random_state=10**6 + seed, **options)
    return ck.PooledEstimator(imputer.set_params(n_imputations=N_IMPUTATIONS), ANALYSIS[model])


def true_terms(model: str, mechanism: str) -> list[str]:
    return ["latent", OUTCOME_TERM[model]] if mechanism == "A" and model != "cure" else ["latent"]


def analyse(model: str, fits: dict[str, Callable[[], Any]]) -> list[dict[str, Any]]:
    return [record for method, fit in fits.items() for record in records(method, fit, TRUTH[model])]


def main_methods(model: str, mechanism: str, seed: int) -> list[dict[str, Any]]:
    X, y = ck.datasets.make_lmar_data(model, mechanism=mechanism, random_state=seed)
    methods = {"LMAR": {"x2": true_terms(model, mechanism)}}
    if (model, mechanism) == ("mixed", "C"):
        methods["MAR"] = None
    return analyse(model, {name: partial(pooled(model, seed, own).fit, X, y) for name, own in methods.items()})


def more_methods(model: str, mechanism: str, seed: int) -> list[dict[str, Any]]:
    X, y = ck.datasets.make_lmar_data(model, mechanism=mechanism, random_state=seed)
    full, seen = ck.datasets.make_lmar_data(model, mechanism=None, random_state=seed), X["x2"].notna().to_numpy()
    terms = true_terms(model, mechanism)
    imputations = {
        "MAR": pooled(model, seed, None),
        "LMAR, auto": pooled(model, seed, "auto"),
        "LMAR, with latent:x1": pooled(model, seed, {"x2": [*terms, "x1", ("latent", "x1")]}),
        "LMAR, chained": pooled(model, seed, {"x2": terms}, method="chained"),
    }
    fits = {
        "full data": partial(ANALYSIS[model].fit, *full),
        "complete cases": partial(ANALYSIS[model].fit, X[seen], y[seen]),
    }
    return analyse(model, fits | {name: partial(own.fit, X, y) for name, own in imputations.items()})


def missing_outcome(model: str, mechanism: str, fixed: bool, seed: int) -> list[dict[str, Any]]:
    """Also record the fraction of missing information, and R-hat after 60 sweeps."""
    X, y = ck.datasets.make_lmar_data(model, mechanism=mechanism, incomplete="y", random_state=seed)
    missingness = {"mcar": None, "C": {"y": ["latent"]}, "covariates": {"y": ["latent", "x1", "x2"]}}[mechanism]
    estimator = pooled(model, seed, missingness, 60, latent_effect=LATENT_EFFECT[model] if fixed else None)
    found = analyse(model, {"MAR" if missingness is None else "LMAR": partial(estimator.fit, X, y)})
    rhat, fmi = estimator.imputer_.rhat_, estimator.summary()["fmi"]
    latent = rhat.filter(like="/latent").max()
    return [
        record | {"fmi": fmi[tuple(record["term"].split("/"))], "rhat": rhat[record["term"]], "rhat_latent": latent}
        for record in found
    ]


SETTINGS = {
    f"{group} {model} {mechanism}": partial(methods, model, mechanism)
    for group, methods in (("main", main_methods), ("more", more_methods))
    for model in TRUTH
    for mechanism in "ABC"
} | {
    f"outcome {model} {mechanism}{' fixed' * fixed}": partial(missing_outcome, model, mechanism, fixed)
    for model, mechanisms in (("mixed", ["mcar", "C"]), ("mixture", ["mcar", "C", "covariates"]))
    for mechanism in mechanisms
    for fixed in (False, True)[: 1 + (mechanism != "mcar")]
}


def show(results: pd.DataFrame) -> None:
    """Print Markdown tables: bias ± its Monte Carlo error, and coverage; for missing outcomes, also Table 3.4."""
    table = summarise(results)
    for model, truth in TRUTH.items():
        terms = ["/".join(term) for term in truth]
        print("\n| Setting | Method | Data sets |", " | ".join(terms), "|\n|" + " --- |" * (len(terms) + 3))
        for (setting, method), rows in table.groupby(["setting", "method"], sort=False):
            if setting.split()[1] == model:
                cells = [f"{r.bias:+.3f} ± {r.bias_error:.3f}, {100 * r.coverage:.1f}" for r in rows.itertuples()]
                print(f"| {setting} | {method} | {rows['n'].min()} |", " | ".join(cells), "|")
    print(
        "\nAnalyses that failed:",
        results.loc[results["failed"], ["setting", "seed", "method"]].drop_duplicates().shape[0],
    )
    if "fmi" in results:
        print(
            "\n| Setting | Missing information | Largest R-hat, outcome | R-hat, latent coefficient |\n|" + " --- |" * 4
        )
        for setting, rows in results.dropna(subset="fmi").groupby("setting", sort=False):
            mean = rows.groupby("term", sort=False)[["fmi", "rhat", "rhat_latent"]].mean()
            fmi, latent = ", ".join(f"{x:.2f}" for x in mean["fmi"]), mean["rhat_latent"].max()
            print(f"| {setting} | {fmi} | {mean['rhat'].max():.2f} | {'–' if pd.isna(latent) else f'{latent:.2f}'} |")


if __name__ == "__main__":
    show(run_study("latent_missingness", SETTINGS, 500))
