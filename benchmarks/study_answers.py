"""The coverage of predictions and standardised effects, and the size of tests, after imputation.

In every setting x2 is missing for 30% of the subjects, at random. The truths are worked out here, without curekit.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit

import curekit as ck
from benchmarks.study import run_study, summarise

PATIENT = pd.DataFrame({"arm": [1], "x1": [0.5], "x2": [-1.0], "centre": ["a"]})
RATES = pd.DataFrame({"age": np.arange(110), "hazard": 5e-5 * np.exp(np.arange(110) / 12)})


def subjects(n, rng):
    """Return complete covariates, and the same with holes that depend on x1."""
    x1 = rng.standard_normal(n)
    X = pd.DataFrame(
        {"arm": rng.integers(2, size=n), "x1": x1, "x2": 0.5 * x1 + np.sqrt(0.75) * rng.standard_normal(n)}
    )
    X["centre"] = rng.choice(["a", "b", "c"], n)
    return X, X.assign(x2=X["x2"].mask(rng.random(n) < expit(0.5 * x1 - 0.9)))


def uncured(X):
    return expit(0.5 - X["arm"] * (0.7 + X["x1"]) + 0.5 * X["x1"] + 0.5 * X["x2"]).to_numpy()


def risk(X):
    return np.exp(-0.3 * X["arm"] + 0.3 * X["x1"] + 0.4 * X["x2"]).to_numpy()


def survival(X, time):
    return 1 - uncured(X) + uncured(X) * np.exp(-risk(X) * time**1.5)


def failures(X, rng):
    return np.where(rng.random(len(X)) < uncured(X), (rng.standard_exponential(len(X)) / risk(X)) ** (1 / 1.5), np.inf)


def cure_difference(X):
    return float(np.mean(uncured(X.assign(arm=0)) - uncured(X.assign(arm=1))))


@cache
def population_difference():
    return cure_difference(subjects(2_000_000, np.random.default_rng(10**9))[0])


def limits(term, table, truth):
    row = table.iloc[0]
    return {"term": term, "truth": float(truth), "coef": row["estimate"]} | row[["se", "lower", "upper"]].to_dict()


def pooled(imputer, model, X, y, seed, n_imputations=10):
    return ck.PooledEstimator(imputer(n_imputations=n_imputations, random_state=10**6 + seed), model).fit(X, y)


def cox_cure(seed):
    rng = np.random.default_rng(seed)
    full, X = subjects(500, rng)
    time, end = failures(full, rng), rng.uniform(1, 12, len(X))
    y = ck.survival_outcome(time <= end, np.minimum(time, end))
    features = {"incidence": "arm * x1 + x2 + centre", "latency": "arm + x1 + x2 + centre"}
    model, options = pooled(ck.CureImputer, ck.MixtureCure(features=features), X, y, seed), {"contrast": "difference"}
    yield limits("survival at 1", ck.predictions(model, PATIENT, times=1), survival(PATIENT, 1)[0])
    yield limits("cure", ck.predictions(model, PATIENT, "cure"), 1 - uncured(PATIENT)[0])
    yield limits("cure difference", ck.standardize(model, X, "arm", "cure", **options), cure_difference(full))
    table = ck.standardize(model, X, "arm", "cure", population=True, **options)
    yield limits("cure difference, population", table, population_difference())
    yield {"term": "anova of centre", "p_value": model.anova().loc[("all", "centre"), "p_value"]}
    for feature, p_value in ck.check_proportional_hazards(model, X, y)["p_value"][["x2", "all"]].items():
        yield {"term": f"proportional hazards, {feature}", "p_value": p_value}


def cox(seed):
    """Here the incomplete covariate has no effect."""
    rng = np.random.default_rng(seed)
    full, X = subjects(300, rng)
    time, end = rng.standard_exponential(len(X)) / risk(full.assign(x2=0)), rng.uniform(0, 4, len(X))
    y = ck.survival_outcome(time <= end, np.minimum(time, end))
    model = pooled(ck.CureImputer, ck.SurvivalRegression(features=["arm", "x1", "x2"]), X, y, seed)
    yield {"term": "anova of x2", "p_value": model.anova().loc[("outcome", "x2"), "p_value"]}
    for feature, p_value in ck.check_proportional_hazards(model, X, y)["p_value"][["x2", "all"]].items():
        yield {"term": f"proportional hazards, {feature}", "p_value": p_value}


def background(seed):
    rng = np.random.default_rng(seed)
    full, X = subjects(300, rng)
    age = rng.integers(50, 80, len(X))
    yearly = np.column_stack([0 * age, RATES["hazard"].to_numpy()[age[:, None] + np.arange(13)].cumsum(axis=1)])
    other = [
        np.interp(level, own, np.arange(14))
        for level, own in zip(rng.standard_exponential(len(X)), yearly, strict=True)
    ]
    time, end = np.minimum(failures(full, rng), other), rng.uniform(1, 12, len(X))
    X, y = X.assign(age=age), ck.survival_outcome(time <= end, np.minimum(time, end))
    features = {"incidence": "arm * x1 + x2", "latency": "arm + x1 + x2"}
    model = pooled(ck.CureImputer, ck.MixtureCure("weibull", features, background=ck.LifeTable(RATES)), X, y, seed, 5)
    grid = (np.arange(200) + 0.5) / 20
    expected = np.exp(-np.array([np.interp(grid, np.arange(14), own) for own in yearly]))
    areas = []
    for arm in (full.assign(arm=0), full.assign(arm=1)):
        share = uncured(arm)[:, None]
        areas.append(((1 - share + share * np.exp(-np.outer(risk(arm), grid**1.5))) * expected).sum(axis=1).mean() / 20)
    table = ck.standardize(model, X, "arm", "restricted_mean", 10, contrast="difference")
    yield limits("restricted mean difference", table, areas[1] - areas[0])


def unknown_causes(seed):
    rng = np.random.default_rng(seed)
    full, X = subjects(400, rng)
    first, second = 0.5 * risk(full), 0.4 * np.exp(-0.3 * full["x2"].to_numpy())
    time, end = rng.standard_exponential(len(X)) / (first + second), rng.uniform(0, 5, len(X))
    cause = np.where(rng.random(len(X)) < 0.3, np.nan, np.where(rng.random(len(X)) < first / (first + second), 1, 2))
    y = ck.competing_risks_outcome(np.where(time <= end, cause, 0), np.minimum(time, end))
    model = pooled(ck.CauseImputer, ck.CauseSpecificCox(features=["arm", "x1", "x2"]), X, y, seed, 5)
    own, total = 0.5 * risk(PATIENT)[0], 0.5 * risk(PATIENT)[0] + 0.4 * np.exp(0.3)
    yield limits(
        "incidence at 1.5", ck.predictions(model, PATIENT, "incidence", 1.5), -own / total * np.expm1(-1.5 * total)
    )


def multistate(seed):
    """The design of `make_multistate_data`, whose holes are completely at random."""
    X, y = ck.datasets.make_multistate_data(500, missing=0.3, random_state=seed)
    model = ck.MultistateCureEM(n_imputations=5, random_state=10**6 + seed).fit(X, y)
    table, ratio = ck.predictions(model, PATIENT[["x1", "x2"]], "occupancy", 15).set_index("state"), np.exp(-0.25)

    def recurs_and_lives(t):
        return 0.01 * t * ratio * np.exp(-ratio * (0.005 * t**2 + 0.002 * t**1.4 + 0.08 * (15 - t) ** 1.9))

    alive = np.exp(-ratio * 0.002 * 15**1.4) * (expit(-0.25) + expit(0.25) * np.exp(-ratio * 0.005 * 15**2))
    for state, truth in (("alive", alive), ("alive_after_recurrence", expit(0.25) * quad(recurs_and_lives, 0, 15)[0])):
        yield limits(f"{state} at 15", table.loc[[state]], truth)


def replicate(analyse):
    def run(seed):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = list(analyse(seed))
        return [
            own | {"method": "", "failed": False, "note": str(caught[0].message)[:60] if caught else ""}
            for own in found
        ]

    return run


SETTINGS = {each.__name__: replicate(each) for each in (cox_cure, cox, background, unknown_causes, multistate)}

if __name__ == "__main__":
    results = run_study("answers", SETTINGS, 500).reindex(
        columns=[
            "setting",
            "seed",
            "method",
            "term",
            "truth",
            "coef",
            "se",
            "lower",
            "upper",
            "p_value",
            "failed",
            "note",
        ]
    )
    print(summarise(results.dropna(subset="truth")).droplevel("method").round(4).to_string())
    tests = results.dropna(subset="p_value").eval("rejected = p_value < 0.05")
    sizes = tests.groupby(["setting", "term"], sort=False)["rejected"].agg(["count", "mean", "sem"])
    print(sizes.round(4).to_string())
    print(
        results.drop_duplicates(["setting", "seed"]).query("note != ''").groupby(["setting", "note"]).size().to_string()
    )
