"""Fitted models that between them use every part of the format and of the calculator."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import curekit as ck

COLON = "rx + ns(age, 3) + log1p(nodes) + differ"
FUNCTIONS = "rx * sex + poly(age, 2) + C(extent) + I(age > 60 and rx == 'Obs') + sqrt(I(age / 10)):obstruct"


def colon(outcome=None, complete=True, n=929):
    X, y = ck.datasets.load_colon(**({"outcome": outcome} if outcome else {}))
    keep = (X.notna().all(axis=1).to_numpy() | (not complete)) & (np.arange(len(X)) < n)
    return X[keep].reset_index(drop=True), y[keep]


def registry():
    X, y = ck.datasets.load_registry_colon(outcome="death")
    return X[::12].reset_index(drop=True), y[::12]


def awkward(n=500):
    """Holes in a column of each kind, in a copy, in a near copy, and in a set of dummies."""
    rng = np.random.default_rng(0)
    age, site = rng.normal(60, 9, n), rng.integers(3, size=n)
    X = pd.DataFrame({"age": age, "weight": 70 + 0.4 * age + rng.normal(0, 6, n)})
    X["marker"] = np.exp(0.02 * age + rng.normal(0, 0.6, n))
    X["nodes"] = rng.negative_binomial(2, 2 / (2 + np.exp(0.02 * age))).astype(float)
    X["dose"] = rng.gamma(2.0, size=n) * (rng.random(n) < 0.5)
    X["delay"] = 0.1 * age + rng.exponential(2, n)
    X["grade"] = pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high", "other"])
    X["left"], X["right"] = 1.0 * (site == 1), 1.0 * (site == 2)
    X["band"], X["smoker"] = pd.cut(rng.random(n), [0, 0.5, 1]), rng.random(n) < 0.3
    terms = X[["weight", "marker", "nodes", "dose", "delay", "left"]]
    risk = 0.3 * ((terms - terms.mean()) / terms.std()).sum(axis=1).to_numpy()
    time = np.where(rng.random(n) < 1 / (1 + np.exp(-0.5 - risk)), rng.exponential(np.exp(-risk / 2)), np.inf)
    end = rng.uniform(4, 12, n)
    for columns in ("weight", "marker", "nodes", "dose", "delay", "grade", ["left", "right"]):
        X.loc[rng.random(n) < 0.1, columns] = np.nan
    X["index"] = X["marker"] * np.exp(rng.normal(0, 0.05, n) * (age / 60) ** 3) + np.where(
        rng.random(n) < 0.1, np.nan, 0
    )
    return X.assign(pounds=2.2 * X["weight"]), ck.survival_outcome(time < end, np.minimum(time, end))


def persistent():
    X, y = colon("multistate", n=500)
    persists = ~y["recurrence"] & y["death"] & (y["death_time"] < 1200)
    fields = (y[name] for name in ("recurrence", "recurrence_time", "death", "death_time"))
    return X, ck.multistate_outcome(*fields, persistent=persists)


def pooled(model, n_imputations=3, **options):
    return ck.PooledEstimator(ck.CureImputer(n_imputations=n_imputations, random_state=0, **options), model)


def life_table():
    return ck.LifeTable(ck.datasets.load_registry_life_table(), multiplier=1.1)


def multistate(baseline, **options):
    return ck.MultistateCureEM(baseline, random_state=0, **({"features": ["rx", "age", "nodes"]} | options))


def with_column(data, **columns):
    return data[0].assign(**columns), data[1]


TYPES = {"weight": "normal", "marker": "lognormal", "nodes": "count", "dose": "empirical", "delay": "residual"}
AWKWARD = "log(pounds) + log(marker) + nodes + dose + delay + grade + left + right + band + smoker"
RECIPES = {
    "pooled": lambda: (pooled(ck.MixtureCure(features=COLON), 20), colon(complete=False)),
    "awkward": lambda: (pooled(ck.MixtureCure("weibull", AWKWARD), column_types=TYPES), awkward()),
    "pipeline": lambda: (
        ck.make_pipeline(ck.CureImputer(n_imputations=1, random_state=0), ck.MixtureCure(features=["rx", "nodes"])),
        colon(complete=False, n=400),
    ),
    "functions": lambda: (ck.MixtureCure(features=FUNCTIONS), colon()),
    "cox_strata": lambda: (ck.SurvivalRegression(features=["age", ("age", "sex")], strata="rx"), colon(n=300)),
    "aliased": lambda: (
        ck.MixtureCure("weibull", ["age", "months", "rx"], cure_after=2000, strata="sex", cluster="site"),
        with_column(colon(), months=lambda X: 12 * X["age"], site=lambda X: [f"site {k % 150}" for k in X.index]),
    ),
    "array": lambda: (ck.SurvivalRegression("exponential"), (colon()[0][["age", "sex"]].to_numpy(), colon()[1])),
    "flat_spline": lambda: (ck.NonMixtureCure("spline", ["rx", "age"]), colon()),
    "logit": lambda: (ck.NonMixtureCure("loglogistic", {"incidence": ["rx"], "latency": ["age"]}, "logit"), colon()),
    "life_table": lambda: (ck.MixtureCure("weibull", ["age", "sex"], background=life_table()), registry()),
    "expected": lambda: (
        ck.NonMixtureCure(features=["rx"], background="rate"),
        with_column(colon(), rate=lambda X: 1e-6 * X["age"]),
    ),
    **{
        law: lambda law=law: (ck.MixtureCure(law, ["rx", "age", "nodes"]), colon())
        for law in ("gompertz", "spline", "lognormal", "gamma", "generalized_gamma")
    },
    "states": lambda: (multistate("weibull", recurrence_time_effect=True, cure_after=2400), colon("multistate")),
    "states_cox": lambda: (multistate("cox", recurrence_time_effect=True), colon("multistate", n=400)),
    "states_tied": lambda: (multistate("weibull", other_cause="equal_baseline", features=["age"]), colon("multistate")),
    "states_coupled": lambda: (multistate("cox", other_cause="proportional", features=["rx"]), colon("multistate")),
    "states_no_cure": lambda: (multistate("weibull", cure_fraction=False), colon("multistate", n=300)),
    "states_persistent": lambda: (multistate("weibull", features=["age"]), persistent()),
    "states_holes": lambda: (multistate("cox", n_imputations=3), colon("multistate", complete=False, n=400)),
}


@cache
def fitted(name):
    """Return a model, and its X and y. Nobody may change them."""
    model, (X, y) = RECIPES[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ck.CurekitWarning)
        return model.fit(X, y), X, y


def patients(X, n_complete, n_holed, seed=0):
    """Return rows whose cells are drawn column by column; the last have holes in some of the incomplete columns."""
    rng, n = np.random.default_rng(seed), n_complete + n_holed
    if isinstance(X, np.ndarray):
        return rng.permuted(X, axis=0)[:n_complete]
    rows = pd.DataFrame({name: X[name].dropna().sample(n, replace=True, random_state=rng).array for name in X})
    incomplete = X.columns[X.isna().any()]
    for row in range(n_complete, n) if len(incomplete) else ():
        rows.loc[row, rng.choice(incomplete, rng.integers(1, len(incomplete) + 1), replace=False)] = np.nan
    if "pounds" in X:
        rows["pounds"], rows["right"] = 2.2 * rows["weight"], rows["right"] * (1 - rows["left"])
        rows["index"] = 1.02 * rows["marker"].fillna(3.0) + 0 * rows["index"]
        rows.loc[rows["right"].isna(), "left"] = np.nan
    return rows if len(incomplete) else rows[:n_complete]


def quantities(model):
    inner = model.estimators_[0] if hasattr(model, "estimators_") else model[-1] if hasattr(model, "steps") else model
    return inner._quantities()


def answers(model, rows, quantity, times):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This pipeline imputed")
        return ck.predictions(model, rows, quantity, None if quantity == "cure" else times)
