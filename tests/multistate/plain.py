"""Slow, plain versions of the model, written from the dissertation and sharing no code with curekit."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate
from scipy.special import expit

import curekit as ck


def simulated(follow_up):
    """Load a data set simulated by the design of Beesley (2018), 4.7.1, on which the references were computed."""
    data = pd.read_csv(Path(__file__).parents[1] / "reference" / f"simulated_multistate_{follow_up}_follow_up.csv")
    return data[["x1", "x2"]], ck.multistate_outcome(*(data[name] for name in data.columns[2:]))


class Patient:
    """One patient's hazards under reported Weibull parameters, given as a dict by (submodel, term)."""

    def __init__(self, params, row):
        self.params, self.row = params, row

    def linear(self, submodel):
        return sum(self.params.get((submodel, name), 0.0) * value for name, value in self.row.items())

    def probability(self, submodel, default):
        intercept = self.params.get((submodel, "intercept"))
        return default if intercept is None else expit(intercept + self.linear(submodel))

    def weibull(self, submodel):
        """Return the scale and the shape."""
        own = (submodel, "log_scale") in self.params
        baseline = submodel if own else "other_death"
        terms = submodel if any((submodel, name) in self.params for name in self.row) else baseline
        log_scale = self.params[baseline, "log_scale"] + self.params.get((submodel, "log_ratio"), 0.0)
        return np.exp(log_scale + self.linear(terms)), np.exp(self.params[baseline, "log_shape"])

    def leave(self, submodel, time, event, recurrence_time=0.0):
        """Return the density of a transition at this time or, without an event, the survival."""
        scale, shape = self.weibull(submodel)
        scale = scale * np.exp(self.params.get((submodel, "recurrence_time"), 0.0) * recurrence_time)
        return (scale * shape * time ** (shape - 1)) ** event * np.exp(-scale * time**shape)

    def recur(self, time, stay, died):
        first = self.leave("recurrence", time, 1) * self.leave("other_death_uncured", time, 0)
        return first * self.leave("death_after_recurrence", stay, died, time)

    def between(self, start, end, died):
        """Integrate over a recurrence between two times, each half in a variable that removes its singularity."""
        half, options = (end - start) / 2, {"epsabs": 1e-14, "epsrel": 1e-10, "limit": 200}

        def halves(v):
            near = half * v**8
            both = self.recur(start + near, 2 * half - near, died) + self.recur(end - near, near, died)
            return both * 8 * half * v**7

        return integrate.quad(halves, 0, 1, **options)[0]

    def likelihood(self, y, cure_after=np.inf):
        died, end, seen = int(y["death"]), y["death_time"], y["recurrence_time"]
        persistent, uncured = self.probability("persistence", 0.0), self.probability("incidence", 1.0)
        if y["persistent"]:
            return persistent * self.leave("death_persistent", end, died)
        if y["recurrence"]:
            return (1 - persistent) * uncured * self.recur(seen, end - seen, died)
        free = self.leave("recurrence", end, 0) * self.leave("other_death_uncured", end, died)
        hidden = self.between(seen, end, died) if seen < end else 0.0
        cured = (1 - uncured) * self.leave("other_death", end, died)
        return (1 - persistent) * (cured + (seen <= cure_after) * uncured * (free + hidden))


def log_likelihood(params, X, y, cure_after=np.inf):
    rows = X.to_dict("records")
    return sum(np.log(Patient(params, row).likelihood(own, cure_after)) for row, own in zip(rows, y, strict=True))


def augmented(x, y, other_cause):
    """Return Table 4.1 without its weights: the stratum, time, event and covariates of each row, and the terms."""
    stay, died = y["death_time"] - y["recurrence_time"], y["death"] & ~y["recurrence"]
    transition = np.repeat([13, 24, 14, 34], len(y))
    time = np.concatenate([y["recurrence_time"], y["death_time"], y["recurrence_time"], stay])
    event = np.concatenate([y["recurrence"], died, died, y["death"] & y["recurrence"]])
    groups = {"recurrence": [13], "other_death": [24, 14], "death_after_recurrence": [34]}
    if other_cause in ("equal_baseline", "separate"):
        groups |= {"other_death": [24], "other_death_uncured": [14]}
    columns = {
        (submodel, f"x{j + 1}"): np.tile(x[:, j], 4) * np.isin(transition, group)
        for submodel, group in groups.items()
        for j in range(x.shape[1])
    }
    if other_cause == "proportional":
        columns["other_death_uncured", "log_ratio"] = 1.0 * (transition == 14)
    stratum = transition if other_cause == "separate" else np.where(transition == 14, 24, transition)
    return stratum, time, event, np.column_stack(list(columns.values())), list(columns)


def weibull_step(stratum, time, event, z):
    """Return a function that takes a Newton step of the weighted Weibull regression, and its start."""
    strata = 1.0 * (stratum[:, None] == np.unique(stratum))
    log_time = np.log(np.where(time > 0, time, 1) / 10)
    matrix, k = np.column_stack([z, strata, strata * log_time[:, None]]), strata.shape[1]

    def step(beta, weight):
        expected, counts = weight * np.exp(matrix @ beta), (weight * event) @ strata
        gradient, information = (weight * event - expected) @ matrix, (matrix.T * expected) @ matrix
        gradient[-k:] += counts / beta[-k:]
        information[-k:, -k:] += np.diag(counts / beta[-k:] ** 2)
        beta = beta + np.linalg.solve(information, gradient)
        cumulative = np.exp(matrix @ beta)
        return beta, cumulative * (strata @ beta[-k:]) / (10 * np.exp(log_time)), cumulative

    return step, np.concatenate([np.zeros(z.shape[1]), np.zeros(k), np.ones(k)])


def cox_step(stratum, time, event, z):
    """The same for the weighted, stratified Cox regression with Breslow's baseline."""
    orders = [np.flatnonzero(stratum == s)[np.argsort(time[stratum == s])] for s in np.unique(stratum)]
    spans = [[np.searchsorted(time[rows], time[rows], side) for side in ("left", "right")] for rows in orders]

    def breslow(beta, weight):
        risk, (hazard, cumulative), means = np.exp(z @ beta), np.zeros((2, len(z))), np.zeros_like(z)
        for rows, (first, stop) in zip(orders, spans, strict=True):
            own = (weight * risk)[rows]
            at_risk = np.maximum(own[::-1].cumsum()[::-1][first], 1e-300)
            means[rows] = (own[:, None] * z[rows])[::-1].cumsum(axis=0)[::-1][first] / at_risk[:, None]
            total = np.append(0, ((weight * event)[rows] / at_risk).cumsum())
            hazard[rows], cumulative[rows] = total[stop] - total[first], total[stop]
        return hazard * risk, cumulative * risk, means

    def step(beta, weight):
        _, cumulative, means = breslow(beta, weight)
        information = (z.T * weight * cumulative) @ z - (means.T * weight * event) @ means
        beta = beta + np.linalg.solve(information, (weight * event) @ (z - means))
        return beta, *breslow(beta, weight)[:2]

    return step, np.zeros(z.shape[1])


def em(X, y, baseline, other_cause, cure_after):
    """Run the EM of section 4.3, with one Newton step for each M-step, until it stands still.

    Returns the coefficients and the log-likelihood.
    """
    x, recurred = X.to_numpy(), y["recurrence"]
    stratum, time, event, z, terms = augmented(x, y, other_cause)
    step, beta = (weibull_step if baseline == "weibull" else cox_step)(stratum, time, event, z)
    design, alpha = np.column_stack([np.ones(len(x)), x]), np.zeros(1 + x.shape[1])
    unknown = ~recurred & (y["recurrence_time"] <= cure_after)
    p, value = np.where(unknown, 0.5, recurred), -np.inf
    for _ in range(20_000):
        before, prior = np.append(alpha, beta), expit(design @ alpha)
        alpha = alpha + np.linalg.solve((design.T * prior * (1 - prior)) @ design, (p - prior) @ design)
        beta, hazard, cumulative = step(beta, np.concatenate([p, 1 - p, p, recurred]))
        if np.abs(np.append(alpha, beta) - before).max() < 1e-8:
            names = [("incidence", name) for name in ("intercept", *X.columns)] + terms
            return dict(zip(names, np.append(alpha, beta), strict=False)), value
        rows = (np.where(event, hazard, 1) * np.exp(-cumulative)).reshape(4, -1)
        uncured = expit(design @ alpha) * rows[0] * rows[2]
        cured = expit(-design @ alpha) * rows[1]
        p = np.where(unknown, uncured / (uncured + cured), recurred)
        value = np.log(np.where(recurred, uncured * rows[3], cured + unknown * uncured)).sum()
    raise AssertionError("The plain EM did not converge.")
