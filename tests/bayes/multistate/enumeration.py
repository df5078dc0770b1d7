"""Marginal likelihoods of a small model by importance sampling, from a likelihood and a prior written out plainly."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import curekit as ck
from tests.cases.multistate import outcome

FEATURES = {"incidence": ["x"], "recurrence": ["x"], "other_death": [], "death_after_recurrence": ["x", "arm"]}
GROUPS = [(submodel, name) for submodel, names in FEATURES.items() for name in names]


def data(size=200):
    """Return a standardised number, a factor that goes with it, and an outcome that depends weakly on both."""
    rng = np.random.default_rng(0)
    arm = rng.integers(3, size=size)
    x = stats.zscore(rng.standard_normal(size) + arm)
    X = pd.DataFrame({"x": x, "arm": pd.Categorical.from_codes(arm, ["a", "b", "c"])})
    return X, outcome(0.25 * x + 0.6 * (arm == 2) - 0.3, rng)


def log_joint(draws, X, y, variances):
    """Return the log likelihood and prior of a frame of reported parameters. A term that it lacks is 0."""
    terms, total = pd.get_dummies(X, prefix_sep="[", dtype=float).rename(columns=lambda c: c + "]" * ("[" in c)), 0.0

    def linear(submodel, first):
        own = draws[submodel].drop(columns=[first, "log_shape"], errors="ignore")
        return draws[submodel, first].to_numpy()[:, None] + own.to_numpy() @ terms[own.columns].to_numpy().T

    def leave(submodel, time, event, rows=slice(None)):
        level, shape = linear(submodel, "log_scale")[:, rows], np.exp(draws[submodel, "log_shape"].to_numpy())[:, None]
        log_cumulative = level + shape * np.log(time[rows])
        return event[rows] * (log_cumulative + np.log(shape / time[rows])) - np.exp(log_cumulative)

    recurred, exit_time, uncured = y["recurrence"], y["recurrence_time"], expit(linear("incidence", "intercept"))
    total += np.log(uncured * np.exp(leave("recurrence", exit_time, recurred)) + ~recurred * (1 - uncured)).sum(axis=1)
    total += leave("other_death", exit_time, y["death"] & ~recurred).sum(axis=1)
    total += leave("death_after_recurrence", y["death_time"] - exit_time, y["death"], recurred).sum(axis=1)

    total += stats.norm.logpdf(linear("incidence", "intercept").mean(axis=1), scale=4)
    for submodel in list(FEATURES)[1:]:
        shape = np.exp(draws[submodel, "log_shape"].to_numpy())
        level = linear(submodel, "log_scale").mean(axis=1) + shape * np.log(y["death_time"].mean())
        total += stats.norm.logpdf(level, scale=2) + stats.gamma.logpdf(shape, 2.5, scale=0.4) + np.log(shape)
    return total + sum(stats.norm.logpdf(draws[label], scale=np.sqrt(v)) for label, v in variances.items())


def model_probabilities(X, y, spike, slab=4.0, n_draws=600):
    """Return every model as flags for `GROUPS`, and its posterior probability. Maximum likelihood only proposes."""
    fit, rng = ck.MultistateCureEM(features=FEATURES).fit(X, y), np.random.default_rng(0)
    labels, information = fit.params_.index, np.linalg.inv(fit.covariance_)
    models, evidence = list(product([False, True], repeat=len(GROUPS))), []
    for model in models:
        chosen = {group: slab if flag else spike for group, flag in zip(GROUPS, model, strict=True)}
        variance = np.array([chosen.get((submodel, term.split("[")[0]), np.inf) for submodel, term in labels])
        kept = variance > 0
        covariance = np.linalg.inv(information[np.ix_(kept, kept)] + np.diag(1 / variance[kept]))
        proposal = stats.multivariate_t(covariance @ (information @ fit.params_)[kept], covariance, df=15, seed=rng)
        draws = pd.DataFrame(proposal.rvs(n_draws), columns=labels[kept])
        effects = {label: v for label, v in zip(labels, variance, strict=True) if 0 < v < np.inf}
        evidence.append(logsumexp(log_joint(draws.sort_index(axis=1), X, y, effects) - proposal.logpdf(draws)))
    return np.array(models), softmax(evidence)
