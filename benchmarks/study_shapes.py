"""Default imputation on the columns of `shapes`, with 40% hidden. Effects are for a standard deviation.

Each pooled fit is compared with the fit to the same data before hiding, which needs few data sets.
With --coverage it is compared with the truth. Run: python -m benchmarks.study_shapes --jobs 2 [--coverage]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import curekit as ck
from benchmarks.shapes import CLINICAL_EFFECTS, SHAPES, clinical_table, cure_outcome, hide, simulate
from benchmarks.study import records, run_study, summarise

HARDEST = ("pack years", "heavy tails", "curved the other way", "repeated assay")
MECHANISMS = ("at random", "by z")


def visits(risk, rng):
    return pd.DataFrame(risk[:, None] + rng.normal(size=(len(risk), 1)) + rng.normal(size=(len(risk), 3)))


def two_classes(risk, rng):
    return risk + 4 * (rng.random(len(risk)) < 0.5) + rng.normal(size=len(risk))


def multistate(risk, rng):
    n = len(risk)
    recur = np.where(rng.random(n) < expit(risk), (rng.exponential(size=n) / np.exp(risk)) ** (1 / 1.3), np.inf)
    other, end = 15 * rng.exponential(size=n), rng.uniform(4, 12, n)
    death = np.where(recur < other, recur + 2 * rng.exponential(size=n) / np.exp(risk), other)
    first = np.minimum.reduce([recur, other, end])
    return ck.multistate_outcome(recur == first, first, death < end, np.minimum(death, end))


def causes(risk, rng):
    times = np.array([rng.uniform(0, 4, len(risk)), rng.exponential(2 / np.exp(risk)), rng.exponential(3, len(risk))])
    return ck.competing_risks_outcome(times.argmin(axis=0), times.min(axis=0))


# The outcome, the analysis, and its imputer if it needs one.
FAMILIES = {
    "cure": (cure_outcome, ck.MixtureCure, ck.CureImputer),
    "latent cure": (cure_outcome, ck.MixtureCure, ck.LMARImputer),
    "latent mixed": (visits, ck.LinearMixedModel, ck.LMARImputer),
    "latent mixture": (two_classes, partial(ck.GLMMixture, random_state=0), ck.LMARImputer),
    "multistate": (multistate, ck.MultistateCureEM, None),
    "causes": (causes, ck.CauseSpecificCox, ck.CauseImputer),
}


def per_deviation(found, X):
    for record in found:
        deviation = X[record["term"].split("/")[1]].std()
        record.update({name: record[name] * deviation for name in ("truth", "coef", "se", "lower", "upper")})
    return found


def against_full_data(family, shape, mechanism, seed, n=8000, n_imputations=4):
    rng, (outcome, model, imputer) = np.random.default_rng(seed), FAMILIES[family]
    X, risk, _ = simulate(shape, n, rng)
    y, options = outcome(risk, rng), {"n_imputations": n_imputations, "random_state": seed}
    with warnings.catch_warnings(action="ignore", category=ck.CurekitWarning):
        full = {term: value for term, value in model().fit(X, y).params_.items() if term[1] in X}
    fit = model(**options) if imputer is None else ck.PooledEstimator(imputer(**options), model())
    return per_deviation(records("imputed", partial(fit.fit, hide(X, mechanism, rng), y), full), X)


def default_job(X, y, seed, n_imputations=10):
    return ck.PooledEstimator(ck.CureImputer(n_imputations=n_imputations, random_state=seed), ck.MixtureCure()).fit(
        X, y
    )


def against_truth(shape, seed, n=600):
    rng = np.random.default_rng(seed)
    X, risk, effects = simulate(shape, n, rng)
    truth = {(part, j): effect / X[j].std() for part in ("incidence", "latency") for j, effect in effects.items()}
    job = partial(default_job, hide(X, "by z", rng), cure_outcome(risk, rng), seed)
    return per_deviation(records("imputed", job, truth), X)


def clinical(seed, n=2000):
    X, y = clinical_table(n, np.random.default_rng(seed))
    return records("imputed", partial(default_job, X, y, seed), CLINICAL_EFFECTS)


SETTINGS = {
    f"bias/{family}/{shape}/{mechanism}": partial(against_full_data, family, shape, mechanism)
    for family in FAMILIES
    for shape in (SHAPES if family == "cure" else HARDEST[::2])
    for mechanism in MECHANISMS
}
COVERAGE = {f"coverage/{shape}": partial(against_truth, shape) for shape in HARDEST} | {"coverage/clinical": clinical}


def main():
    if "--coverage" in sys.argv:
        sys.argv.remove("--coverage")
        print(summarise(run_study("shapes_coverage", COVERAGE, 300)).round(3).to_string())
        return
    table = summarise(run_study("shapes", SETTINGS, 10)).reset_index()
    worst = table.loc[table["bias"].abs().groupby(table["setting"], sort=False).idxmax()]
    print(worst[["setting", "term", "n", "bias", "bias_error", "warned", "failed"]].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
