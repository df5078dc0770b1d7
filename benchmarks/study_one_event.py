"""Exact imputation under each model and option of one event, with 40% of a covariate missing at random."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

import curekit as ck
from benchmarks.study import records, run_study, summarise

VISITS = np.array([0, 0.2, 0.5, 0.7, 1.2, 2, 3, 5, 8, 12])
AGES = np.arange(40, 111)


@cache
def life_table():
    return ck.LifeTable(pd.DataFrame({"age": AGES, "hazard": 0.02 * np.exp(0.09 * (AGES - 65))}))


def other_deaths(age, rng):
    """Draw times of death from the life table, by inverting its cumulative hazard."""
    edges, cumulative = np.append(AGES, 111), np.append(0, life_table().rates["hazard"].cumsum())
    return np.interp(np.interp(age, edges, cumulative) + rng.exponential(size=len(age)), cumulative, edges) - age


def simulate(setting, rng, n):
    """Return complete X and y, and the analysis model. Every coefficient of x and z is 0.5."""
    n *= 2 if setting == "delayed entry" else 1  # to leave n who enter
    z = rng.normal(size=n)
    X = pd.DataFrame({"x": 0.4 * z + 0.92 * rng.normal(size=n), "z": z})
    risk, needed = 0.5 * (X["x"].to_numpy() + z), rng.exponential(size=n)
    uncured, end, entry = rng.random(n) < expit(0.5 + risk), rng.uniform(3, 12, n), None
    failure, model = np.where(uncured, (needed / np.exp(risk)) ** (1 / 1.3), np.inf), ck.MixtureCure()
    if setting == "Cox without cure":
        failure, model = 3 * np.expm1(needed / np.exp(risk)), ck.SurvivalRegression()
    elif setting == "lognormal mixture":
        failure = np.where(uncured, np.exp(risk + 0.8 * rng.normal(size=n) - 0.7), np.inf)
        model = ck.MixtureCure("lognormal")
    elif setting == "non-mixture":
        share = needed / np.exp(risk)
        failure = np.where(share < 1, (-np.log1p(-share.clip(max=1 - 1e-12))) ** (1 / 1.3), np.inf)
        model = ck.NonMixtureCure()
    elif setting == "delayed entry":
        entry = rng.uniform(-0.5, 1.5, n).clip(0)
    elif setting == "background mortality":
        X["age"] = rng.uniform(50, 80, n)
        failure = np.minimum(failure, other_deaths(X["age"].to_numpy(), rng))
        model = ck.MixtureCure("weibull", ["x", "z"], background=life_table())
    elif setting in ("strata", "missing strata"):
        X["site"] = np.digitize(X["x"] + rng.logistic(size=n), [-0.8, 0.8])
        shape, scale = np.array([[0.7, 1.0, 2.0], [9.0, 4.0, 2.5]])[:, X["site"]]
        failure, model = scale * (needed / np.exp(risk)) ** (1 / shape), ck.SurvivalRegression(strata="site")
    elif setting == "hard: no plateau":
        end = rng.uniform(0.5, 1.5, n)
    elif setting == "grouped times":
        end, model = VISITS[np.searchsorted(VISITS, end + 2) - 1], ck.MixtureCure(ties="grouped")
        failure = np.append(VISITS, np.inf)[np.searchsorted(VISITS, failure)]
    seen = slice(None) if entry is None else np.flatnonzero(failure > entry)[: n // 2]
    y = ck.survival_outcome(
        (failure <= end)[seen], np.minimum(failure, end)[seen], None if entry is None else entry[seen]
    )
    return X.iloc[seen], y, model


SETTINGS = (
    "Cox without cure",
    "lognormal mixture",
    "non-mixture",
    "delayed entry",
    "background mortality",
    "strata",
    "missing strata",
    "grouped times",
)
# A Cox mixture whose fit is poor even on the full data, by its number of subjects. Imputation should add no fault.
HARD = {"hard: small sample": 120, "hard: no plateau": 300}


def replicate(setting, seed, n=1000, n_imputations=5, max_iter=8):
    rng = np.random.default_rng([[*SETTINGS, *HARD].index(setting), seed])
    full, y, model = simulate(setting, rng, HARD.get(setting, n))
    column = "site" if setting == "missing strata" else "x"
    hidden = rng.random(len(y)) < expit(-0.45 + 0.5 * full["z"] + 0.5 * (y["event"] - y["event"].mean()))
    submodels = {ck.SurvivalRegression: ["outcome"], ck.NonMixtureCure: ["incidence"]}
    truth = {(name, term): 0.5 for name in submodels.get(type(model), ["incidence", "latency"]) for term in "xz"}
    imputer = ck.CureImputer(n_imputations=n_imputations, max_iter=max_iter, random_state=rng, verbose=False)
    pooled = partial(ck.PooledEstimator(imputer, model).fit, full.assign(**{column: full[column].mask(hidden)}), y)
    return records("full data", partial(model.fit, full, y), truth) + records("imputed", pooled, truth)


def main():
    results = run_study("one_event", {name: partial(replicate, name) for name in (*SETTINGS, *HARD)}, 300)
    with pd.option_context("display.width", 200, "display.max_rows", None, "display.max_columns", None):
        table = summarise(results)
        print(table.round(3))
        print(
            (results["coef"] - results["truth"]).groupby([results[key] for key in table.index.names]).median().round(3)
        )
        warned = results[results["note"] != ""].drop_duplicates(["setting", "seed", "method"])
        print(warned.groupby(["setting", "method", warned["note"].str[:50]]).size())


if __name__ == "__main__":
    main()
