"""Simulation-based calibration of `BayesianMultistateCure`.

Each data set is simulated from parameters drawn from the prior, by code that shares nothing with the model's. If
the sampler is right, each true value's rank among nearly independent posterior draws is uniform. The covariates
and the unit of time are fixed, so that the prior does not depend on the outcome.
"""

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import curekit as ck
from benchmarks.study import run_study

N_RANKED, THINNING = 19, 10
VARIANCE, SPIKE, HORSESHOE, INCLUSION, SHAPE = 0.5, 0.01, 0.1, 0.4, (20.0, 0.06)
MODERATE = {f"{name}_variance": VARIANCE for name in ("slab", "intercept", "log_scale", "log_ratio")} | {
    "spike_variance": SPIKE,
    "horseshoe_scale": HORSESHOE,
    "inclusion_probability": INCLUSION,
    "shape_prior": SHAPE,
    "time_unit": 1.0,
}
TERMS = ["x", "arm[b]", "arm[c]"]


def covariates(n_samples=120):
    """Return a standardised number that is correlated with a factor, and their terms."""
    arm = np.arange(n_samples) % 5 // 2
    x = stats.zscore(np.random.default_rng(0).standard_normal(n_samples) + 0.7 * arm)
    X = pd.DataFrame({"x": x, "arm": pd.Categorical.from_codes(arm, ["a", "b", "c"])})
    return X, np.column_stack([x, arm == 1, arm == 2])


def draw_effects(prior, rng):
    if prior == "horseshoe":
        return rng.normal(0, HORSESHOE * np.abs(rng.standard_cauchy(3)))
    included = (rng.random(2) < INCLUSION)[[0, 1, 1]] | (prior == "normal")
    return rng.normal(0, np.sqrt(np.where(included, VARIANCE, SPIKE * (prior == "spike_slab")))) + 0.0


def draw_parameters(prior, other_cause, persistence, means, rng):
    """Return the parameters as the model reports them."""
    names = ["incidence", "recurrence", "other_death", "death_after_recurrence"]
    names += ["other_death_uncured"] * (other_cause in ("equal_baseline", "separate"))
    truth = {}
    for name in names + ["persistence", "death_persistent"] * persistence:
        effects = draw_effects(prior, rng)
        truth |= {(name, term): effect for term, effect in zip(TERMS, effects, strict=True)}
        level = rng.normal(0, np.sqrt(VARIANCE)) - means @ effects
        if name in ("incidence", "persistence"):
            truth[name, "intercept"] = level
        elif name != "other_death_uncured" or other_cause == "separate":
            truth[name, "log_scale"], truth[name, "log_shape"] = level, np.log(rng.gamma(*SHAPE))
    if other_cause == "proportional":
        truth["other_death_uncured", "log_ratio"] = rng.normal(0, np.sqrt(VARIANCE))
    return truth


def draw_outcome(truth, terms, unequal, rng):
    """Return y, or None if the model would refuse it or its times would be lost in rounding."""
    size = len(terms)

    def get(name, term):  # what other-cause death among the uncured does not have of its own, it shares
        return truth.get((name, term), truth.get(("other_death", term)))

    def linear(name, level):
        return get(name, level) + truth.get((name, "log_ratio"), 0.0) + terms @ [get(name, term) for term in TERMS]

    def time(name):
        log_time = (np.log(rng.standard_exponential(size)) - linear(name, "log_scale")) / np.exp(get(name, "log_shape"))
        return np.exp(np.minimum(log_time, 50))

    uncured, persistent = rng.random(size) < expit(linear("incidence", "intercept")), np.zeros(size, dtype=bool)
    recurrence, death = time("recurrence"), np.where(uncured, time("other_death_uncured"), time("other_death"))
    if persistence := ("persistence", "intercept") in truth:
        persistent = rng.random(size) < expit(linear("persistence", "intercept"))
        death = np.where(persistent, time("death_persistent"), death)
    recurs = uncured & ~persistent & (recurrence < death)
    death = np.where(recurs, recurrence + time("death_after_recurrence"), death)
    censoring, early = rng.uniform(0.3, 2, size), rng.uniform(0.1, 2, size)
    end, died = np.minimum(death, censoring), death <= censoring
    visit = np.where(persistent | (not unequal), end, np.minimum(early, end))
    seen = recurs & (recurrence <= visit)
    events = [seen, ~seen & ~persistent] + [persistent] * persistence
    exit_time = np.where(seen, recurrence, visit)
    if not all((died & rows).any() for rows in events) or min(exit_time.min(), (end - exit_time)[seen].min()) < 1e-10:
        return None
    return ck.multistate_outcome(seen, exit_time, died, end, persistent)


def replicate(prior, other_cause, seed, persistence=False, unequal=False, missing=0.0, n_warmup=200):
    rng, (X, terms), y = np.random.default_rng([seed, *prior.encode()]), covariates(), None
    while y is None:  # selecting on the data alone leaves each posterior as it is
        truth = draw_parameters(prior, other_cause, persistence, terms.mean(axis=0), rng)
        y = draw_outcome(truth, terms, unequal, rng)
    X.loc[rng.random(len(X)) < missing, "x"] = np.nan
    model = ck.BayesianMultistateCure(
        prior, other_cause, n_chains=1, n_draws=N_RANKED * THINNING, n_warmup=n_warmup, random_state=rng, **MODERATE
    )
    # R-hat and the effective sample size would cost as much as so short a chain.
    skip_diagnostics = patch("curekit.bayes._posterior.mixing", lambda draws: np.full((2, draws.shape[2]), np.nan))
    with warnings.catch_warnings(), skip_diagnostics:
        warnings.simplefilter("ignore", ck.CurekitWarning)
        model.fit(X, y)
    assert set(truth) == set(model.params_.index)
    ranks = []
    for label, value in truth.items():
        draws = model.draws_[".".join(label)][0, THINNING - 1 :: THINNING]
        rank = (draws < value).sum() + rng.integers((draws == value).sum() + 1)
        ranks.append({"term": "/".join(label), "rank": int(rank)})
    return ranks


SETTINGS = {
    "normal, separate": partial(replicate, "normal", "separate"),
    "horseshoe, equal, persistence": partial(replicate, "horseshoe", "equal", persistence=True),
    "spike_slab, proportional": partial(replicate, "spike_slab", "proportional"),
    "point_mass, equal_baseline": partial(replicate, "point_mass", "equal_baseline"),
    "point_mass, equal, unequal follow-up": partial(replicate, "point_mass", "equal", unequal=True, n_warmup=60),
    "horseshoe, equal, 20% missing": partial(replicate, "horseshoe", "equal", missing=0.2, n_warmup=60),
}


def uniformity(ranks):
    """Test one setting's ranks, given as data sets by terms.

    Each term has a chi-squared test on five bins. The ranks of one data set are dependent, so the share of them
    in the outer tenth, which shows a posterior that is too narrow or too wide, takes its error from the data sets.
    """
    bins = ranks.to_numpy() * 5 // (N_RANKED + 1)
    p_values = stats.chisquare([(bins == k).sum(axis=0) for k in range(5)]).pvalue
    outer = ranks.isin([0, N_RANKED]).mean(axis=1)
    return pd.Series(
        {
            "data sets": len(ranks),
            "terms": ranks.shape[1],
            "smallest p": p_values.min(),
            "Bonferroni p": min(p_values.min() * len(p_values), 1.0),
            "outer tenth": outer.mean(),
            "its error": outer.sem(),
        }
    )


if __name__ == "__main__":
    results = run_study("sparse_calibration", SETTINGS, 200)
    tables = {name: own.pivot(index="seed", columns="term", values="rank") for name, own in results.groupby("setting")}
    print(pd.DataFrame({name: uniformity(ranks) for name, ranks in tables.items()}).T.round(4).to_string())
