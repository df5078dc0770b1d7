"""Tables 3.1 to 3.4 and 6.1 of Moreno-Betancur (2013): imputing drop-outs from a mixed model.

The thesis does not give the coefficient of the outcome in its drop-out models. `STRENGTH` reproduces the bias
of its complete-case analyses, and `BEST_SHIFTS` are its own.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import curekit as ck

from .study import records, run_study, summarise

STRENGTH = -0.35
TERM = ("outcome", "treated")
SCENARIOS: dict[str, dict[str, Any]] = {
    "3.1": {"dropout": (0.4, 0.1), "strength": 0.0},
    "3.2 p=0.1": {"dropout": 0.1, "strength": STRENGTH},
    "3.2 p=0.4": {"dropout": 0.4, "strength": STRENGTH},
    "3.3": {"dropout": (0.4, 0.1), "strength": STRENGTH},
    "3.4 p=0.1": {"dropout": 0.1, "strength": STRENGTH, "depends_on": "current"},
    "3.4 p=0.4": {"dropout": 0.4, "strength": STRENGTH, "depends_on": "current"},
}
MODEL = ck.LinearMixedModel(random="slope", time_interactions="all")
BEST_SHIFTS = {0: (-1.4, -1.5), 1: (-1.5, -1.5)}


def pooled(model: ck.VisitRegression, X: pd.DataFrame, imputer: ck.DropoutImputer, count: int) -> ck.PooledResult:
    """Return what `PooledEstimator` would from the first imputations, but fitted all at once, which is quicker."""
    estimates, covariances = model._fit_outcomes(X, imputer._completed_outcomes()[:count])
    return ck.pool(pd.DataFrame(estimates, columns=model.params_.index), covariances, model.df_resid_)


def reference_analyses(X: pd.DataFrame, y: pd.DataFrame, effect: int, seed: int) -> tuple[Any, list[dict[str, Any]]]:
    full = ck.VisitRegression().fit(*ck.datasets.make_dropout_data(len(X), effect=effect, dropout=0, random_state=seed))
    stayed = y[5].notna()
    found = records("complete data", lambda: full, {TERM: effect})
    return full, found + records(
        "complete cases", lambda: ck.VisitRegression().fit(X[stayed], y[stayed]), {TERM: effect}
    )


def chapter_3(scenario: str, effect: int, seed: int) -> list[dict[str, Any]]:
    X, y = ck.datasets.make_dropout_data(effect=effect, random_state=seed, **SCENARIOS[scenario])
    model, found = reference_analyses(X, y, effect, seed)
    # The imputer must not share its random numbers with the simulator.
    imputer = ck.DropoutImputer(MODEL, random_state=10**6 + seed).fit(X, y)
    for count in (5, 20):
        found += records(f"{count} imputations", partial(pooled, model, X, imputer, count), {TERM: effect})
    return found


def chapter_6(effect: int, seed: int) -> list[dict[str, Any]]:
    X, y = ck.datasets.make_dropout_data(200, effect=effect, random_state=seed, **SCENARIOS["3.4 p=0.4"])
    model, found = reference_analyses(X, y, effect, seed)
    imputer = ck.DropoutImputer(MODEL, shift_by="treated", n_imputations=10, random_state=10**6 + seed).fit(X, y)
    best = np.array(BEST_SHIFTS[effect])
    shifts = {
        "MAR": 0 * best,
        "half": best / 2,
        "best": best,
        "double": 2 * best,
        "mean": np.full(2, best.mean()),
        "half, double": best * [0.5, 2],
        "double, half": best * [2, 0.5],
    }
    for name, shift in shifts.items():
        shifted = imputer._shifted(shift=dict(enumerate(shift)))
        found += records(name, partial(pooled, model, X, shifted, 10), {TERM: effect})
    return found


SETTINGS = {
    f"{scenario} effect={effect}": partial(chapter_3, scenario, effect) for scenario in SCENARIOS for effect in (0, 1)
} | {f"6.1 effect={effect}": partial(chapter_6, effect) for effect in (0, 1)}


def show(results: pd.DataFrame) -> None:
    """Print a Markdown table of every setting and method."""
    table = summarise(results)
    rejected = (results["lower"] > 0) | (results["upper"] < 0)
    table["rejected"] = rejected.groupby([results[key] for key in table.index.names]).mean()
    print("| Setting | Method | Data sets | Bias | Mean se | SD | Coverage | Rejected |\n|" + " --- |" * 8)
    for (setting, method, _), row in table.iterrows():
        print(
            f"| {setting} | {method} | {row.n:.0f} | {row.bias:+.3f} ± {row.bias_error:.3f} | {row.se:.3f} | "
            f"{row.sd:.3f} | {100 * row.coverage:.1f} | {100 * row.rejected:.1f} |"
        )
    print("\nAnalyses that failed:", table["failed"].sum())


if __name__ == "__main__":
    show(run_study("dropout", SETTINGS, 500))
