"""The draws of LMARImputer against their target distributions, worked out numerically."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp, softmax
from sklearn.base import clone

import curekit as ck
from curekit.impute._missingness import read_missingness
from curekit.longitudinal import MixedFamily
from curekit.longitudinal._compiled import Lines
from tests.checks import Z, assert_distribution, jacobian


def started(imputer, X, y):
    """Return a family, its completed table, a state, and that state's parameters in the user's units."""
    table, family, outcome = imputer._set_up(X, y)
    family.attach(read_missingness(imputer.missingness, imputer.latent_effect, table, outcome, family.parts))
    rng = np.random.default_rng(0)
    state = family.update(family.start(table.values, rng), table.values, rng)
    return family, table.values, state, pd.Series(family.monitor(state), family.monitored)


def bernoulli(outcome, log_odds):
    return log_expit(np.where(outcome, log_odds, -log_odds))


def assert_chances(draws, chance):
    """Compare 0/1 draws (repeats by subjects) with their probabilities, overall and among the likelier half."""
    for rows in (chance > np.median(chance), chance <= np.median(chance)):
        error = np.sqrt((chance * (1 - chance))[rows].sum() / len(draws))
        assert abs((draws.mean(axis=0) - chance)[rows].sum()) <= Z * error + 1e-9


def test_cure_status():
    X, y = ck.datasets.make_lmar_data("cure", random_state=0)
    order = np.argsort(y["time"], kind="stable")
    imputer = ck.LMARImputer(ck.MixtureCure(baseline="weibull"), {"x2": ["latent", "x1"]}, latent_effect=2.0)
    family, values, state, at = started(imputer, X, y)
    y, missing, terms = y[order], X["x2"].isna().to_numpy()[order], np.column_stack([np.ones(500), values])
    hazard = np.exp(terms @ at["latency/log_scale":"latency/x2"]) * y["time"] ** np.exp(at["latency/log_shape"])
    base = terms[:, :2] @ at.filter(like="missingness")
    log_odds = terms @ at.filter(like="incidence") - hazard + bernoulli(missing, base + 2) - bernoulli(missing, base)
    rng = np.random.default_rng(1)
    draws = np.array([family.update(state, values, rng).cure.uncured for _ in range(100)])
    for rows in (missing, ~missing):
        assert_chances(draws[:, rows], np.where(y["event"], 1, expit(log_odds))[rows])


def test_classes_and_missing_outcomes():
    X, y = ck.datasets.make_lmar_data("mixture", incomplete="y", random_state=0)
    imputer = ck.LMARImputer(missingness={"y": ["latent", ("latent", "x1")]}, latent_effect=-1.7)
    family, values, state, at = started(imputer, X, y)
    terms, missing = np.column_stack([np.ones(500), values]), np.isnan(y)
    means = np.array([terms @ at[f"component_{k}/intercept" : f"component_{k}/x2"] for k in (0, 1)])
    sds = np.exp(at.filter(like="log_sd").to_numpy())[:, None]
    base, product = at.filter(like="missingness")
    log_weight = np.nan_to_num(stats.norm.logpdf(y, means, sds))
    log_weight[0] += bernoulli(missing, base)
    log_weight[1] += bernoulli(missing, base - 1.7 + product * values[:, 0]) + terms @ at.filter(like="membership")
    rng = np.random.default_rng(1)
    results = [family.result(state, values, rng) for _ in range(100)]
    draws = np.array([result.latent for result in results])
    for rows in (missing, ~missing):
        assert_chances(draws[:, rows], softmax(log_weight, axis=0)[1, rows])
    own = draws[:, missing]
    errors = ([result.outcomes for result in results] - means[own, np.flatnonzero(missing)]) / sds[own, 0]
    assert_distribution(errors.ravel(), np.linspace(-3, 3, 25), stats.norm.cdf(np.linspace(-3, 3, 25)))


def test_random_intercepts_and_slopes_under_drop_out():
    """Each of 3,000 copies of one subject runs its own chain, at fixed parameters."""
    X, y = ck.datasets.make_dropout_data(3400, random_state=0)
    X[400:], y[400:] = 1, [0.5, -1.0, *[np.nan] * 4]
    effects = {"intercept": 1.5, "slope": -2.0}
    imputer = ck.LMARImputer(ck.LinearMixedModel(random="slope"), {"y": ["latent", "y[previous]"]}, effects)
    family, values, state, at = started(imputer, X, y)
    problem, rng = family.problem, np.random.default_rng(1)
    products = problem.products(problem.matrix(values))
    for _ in range(25):
        drawn = family.sampler.effects(state.parameters, products, state.evidence, rng)
        state = replace(
            state, evidence=family.missingness.normal_evidence(state.missingness, drawn, family._to_latent, rng)
        )
    result = family.result(state, values, rng)

    grid = np.linspace(-8, 8, 401)
    level, slope = np.meshgrid(grid, grid, indexing="ij")
    log_target = stats.multivariate_normal(cov=problem.random_covariance(state.parameters.variances)).logpdf(
        np.dstack([level, slope])
    )
    phi = at.filter(like="missingness").rename(lambda name: name.split("/")[1])
    intercept = at["outcome/intercept"] + at["outcome/treated"]
    for time, value in enumerate([0.5, -1.0]):
        log_target += stats.norm.logpdf(
            value, intercept + level + (at["outcome/time"] + slope) * time, at["sd/residual"]
        )
        log_odds = phi["intercept"] + time * phi["visit[2]"] + phi["y[previous]"] * value + 1.5 * level - 2 * slope
        log_target += bernoulli(time == 1, log_odds)
    target = softmax(log_target)
    for part in (0, 1):
        assert_distribution(result.latent[400:, part], grid + 0.02, target.sum(axis=1 - part).cumsum())
    own = result.latent[400:]
    means = intercept + own[:, :1] + (at["outcome/time"] + own[:, 1:]) * np.arange(2, 6)
    errors = (result.outcomes[-12_000:] - means.ravel()) / at["sd/residual"]
    assert_distribution(errors, grid, stats.norm.cdf(grid))


def assert_proportional(log_likelihood, expected):
    np.testing.assert_allclose(log_likelihood - log_likelihood[:, :1], expected - expected[:, :1], atol=1e-6)


@pytest.mark.parametrize("column", [0, 1, 3], ids=["number", "factor", "time-varying"])
def test_the_mixed_model_s_likelihood_of_a_covariate(column):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=60), "f": rng.choice(list("pqr"), 60)})
    X[["d0", "d1", "d2"]] = rng.normal(size=(60, 3))
    y = rng.normal(size=(60, 3)) + rng.normal(size=(60, 1)) + X[["a"]].to_numpy() + X[["d0", "d1", "d2"]].to_numpy()
    X.iloc[:4, column], y[0, 2], y[1, 1] = np.nan, np.nan, np.nan
    model = ck.LinearMixedModel(range(3), "slope", ["a", "f", "d", ("a", "d")], ["a"], {"d": ["d0", "d1", "d2"]})
    family, values, state, at = started(ck.LMARImputer(model, None), X, y)
    candidates = np.tile([0.0, 1.0, 2.0], (4, 1)) if column == 1 else rng.normal(size=(4, 3))
    basis, beta = np.column_stack([np.ones(3), np.arange(3)]), at.filter(like="outcome").to_numpy()
    covariance = basis @ family.problem.random_covariance(state.parameters.variances) @ basis.T
    covariance += at["sd/residual"] ** 2 * np.eye(3)

    def density(row, candidate):
        a, f, *d = np.where(np.arange(5) == column, candidate, values[row])
        d, time, seen = np.array(d), np.arange(3), ~np.isnan(y[row])
        mean = beta @ np.broadcast_arrays(1, a, f == 1, f == 2, d, a * d, time, a * time)
        return stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(y[row, seen])

    expected = np.array([[density(row, candidate) for candidate in candidates[row]] for row in range(4)])
    likelihood, subset = family.likelihood(state, values, np.arange(4), column), np.array([3, 1])
    assert_proportional(likelihood(candidates, slice(None)), expected)
    assert_proportional(likelihood(candidates[subset], subset), expected[subset])


@pytest.mark.parametrize("kind", ["binary", "normal"])
def test_the_mixture_s_likelihood_of_a_covariate(kind):
    X, y = ck.datasets.make_lmar_data("mixture", 200, random_state=0)
    counts, rows = np.round(np.exp(y / 3)), np.flatnonzero(X["x2"].isna())
    imputer = ck.LMARImputer(ck.GLMMixture(family="poisson"), {"x2": ["latent"]}, column_types={"x2": kind})
    family, values, state, at = started(imputer, X, counts)
    candidates = np.tile([0.0, 1.0], (len(rows), 1))
    terms = np.stack(np.broadcast_arrays(1, values[rows, :1], candidates), axis=-1)
    base, effect = at.filter(like="missingness")
    joint = [
        stats.poisson.logpmf(counts[rows, None], np.exp(terms @ at.filter(like=f"component_{k}").to_numpy()))
        + bernoulli(k, terms @ at.filter(like="membership").to_numpy())
        + log_expit(base + k * effect)
        for k in (0, 1)
    ]
    assert_proportional(family.likelihood(state, values, rows, 1)(candidates, slice(None)), logsumexp(joint, axis=0))


def assert_posterior(imputer, names, log_likelihood):
    """Compare the streams with the maximum of the observed-data likelihood, and with its standard errors.

    At these sizes a posterior mean lies within a quarter of a standard error of the maximum.
    """
    trace = imputer.trace_.query("sweep > 15")[names]
    best = minimize(lambda x: -log_likelihood(x), np.append(trace.mean(), [0.0, 0.5]), method="BFGS").x
    se = np.sqrt(np.linalg.inv(-jacobian(lambda x: jacobian(log_likelihood, x, 1e-4), best, 1e-4)).diagonal()[:-2])
    count = len(trace) / 10  # no quantity's integrated autocorrelation time is above 10
    assert (np.abs(trace.mean() - best[:-2]) < se * (0.25 + Z / np.sqrt(count))).all()
    assert (np.abs(np.log(trace.std() / se)) < Z / np.sqrt(2 * count)).all()


def with_x2_summed_out(X, psi, log_density):
    """`log_density(x2)` is latent values by subjects, the latent variable's own weights included."""
    x1, x2 = X.to_numpy().T
    each = [np.where(x2 == 1 - v, 0, np.exp(log_density(v) + bernoulli(v, psi[0] + psi[1] * x1))) for v in (0, 1)]
    return np.log(np.sum(each, axis=(0, 1))).sum()


def test_the_mixed_sampler_targets_the_shared_parameter_model():
    X, y = ck.datasets.make_lmar_data("mixed", random_state=0)
    imputer = ck.LMARImputer(ck.LinearMixedModel(), {"x2": ["latent"]}, max_iter=400, n_imputations=4, random_state=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    x1, missing, y = X["x1"].to_numpy(), X["x2"].isna().to_numpy(), y.to_numpy()
    imputer.fit(X, pd.DataFrame(y, columns=[1, 2, 3]))

    def log_likelihood(p):
        level, rest = p[4] * nodes[:, None], y - p[3] * np.arange(1, 4)
        common = np.log(weights)[:, None] + bernoulli(missing, p[6] + p[7] * level) - 3 * np.log(p[5])
        common -= 1.5 * rest.var(axis=1) / p[5] ** 2
        gap = rest.mean(axis=1) - p[0] - p[1] * x1 - level
        return with_x2_summed_out(X, p[8:], lambda x2: common - 1.5 * ((gap - p[2] * x2) / p[5]) ** 2)

    assert_posterior(imputer, list(imputer.trace_)[:-1], log_likelihood)


def test_the_mixture_sampler_targets_the_shared_parameter_model():
    X, y = ck.datasets.make_lmar_data("mixture", 1000, random_state=0)
    model = ck.GLMMixture(features={"membership": []})
    imputer = ck.LMARImputer(model, {"x2": ["latent", "y"]}, max_iter=300, n_imputations=4, random_state=1).fit(X, y)
    x1, missing, k = X["x1"].to_numpy(), X["x2"].isna().to_numpy(), np.array([[0], [1]])

    def log_likelihood(p):
        a, b1, b2, log_sd = p[:8].reshape(2, 4).T[:, :, None]
        common = bernoulli(k, p[8]) + bernoulli(missing, p[9] + p[10] * y + p[11] * k) - log_sd
        return with_x2_summed_out(
            X, p[12:], lambda x2: common - ((y - a - b1 * x1 - b2 * x2) / np.exp(log_sd)) ** 2 / 2
        )

    assert_posterior(imputer, list(imputer.trace_)[:-1], log_likelihood)


def test_steps_with_the_classes_summed_out_keep_their_posterior():
    X, y = ck.datasets.make_lmar_data("mixture", 60, random_state=0)
    family, _, state, _ = started(ck.LMARImputer(missingness={"x2": ["latent"]}), X, y)
    (model,), (last,), rng = family.missingness.models, state.missingness, np.random.default_rng(0)
    share = rng.uniform(0.3, 0.7, 60)
    grid = np.linspace(-25, 25, 251)
    base, effect = (axis.ravel() for axis in np.meshgrid(grid, grid, indexing="ij"))
    chance = np.outer(expit(base), 1 - share) + np.outer(expit(base + effect), share)
    log_target = (
        np.log(np.where(model.missing, chance, 1 - chance) + 1e-300).sum(axis=1) - base**2 / 800 - effect**2 / 50
    )
    chosen = rng.choice(len(base), 1500, p=softmax(log_target))
    starts = np.column_stack([base, effect])[chosen] + rng.uniform(-0.1, 0.1, (1500, 2))
    ends = np.array([model.wander(replace(last, drawn=x), np.log([1 - share, share]), rng).drawn for x in starts])
    assert model.creeps(np.log([1 - share, share]))
    assert (ends != starts).mean() > 0.5
    assert_distribution(ends[:, 1], grid + 0.1, softmax(log_target).reshape(251, 251).sum(axis=0).cumsum())


@pytest.mark.parametrize("random", ["intercept", "slope"])
@pytest.mark.parametrize("missingness", [None, {"x2": ["latent", "x1"], "y": ["latent"]}], ids=["mar", "latent"])
def test_the_compiled_sweeps_of_a_mixed_model_are_those_of_its_methods(random, missingness, monkeypatch):
    X, y = ck.datasets.make_lmar_data("mixed", 300, random_state=0)
    rng = np.random.default_rng(0)
    X["group"] = pd.Categorical(rng.choice(["a", "b", "c", None], 300))
    y.iloc[:60, 2] = y.iloc[:20, 1] = np.nan
    times = pd.DataFrame(np.arange(3) + rng.random((300, 3)) + 2000, columns=["t0", "t1", "t2"])
    model = ck.LinearMixedModel(list(times), random, "x1 * x2 + group", time_interactions=["x2", "group"])
    imputer = ck.LMARImputer(model, missingness, max_iter=6, n_imputations=2, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ck.CurekitWarning):
        compiled = clone(imputer).fit(X.join(times), y)
        monkeypatch.delattr(MixedFamily, "side")
        monkeypatch.setattr(Lines, "of", lambda *_: None)
        plain = imputer.fit(X.join(times), y)
    pd.testing.assert_frame_equal(compiled.trace_, plain.trace_, rtol=1e-6)
    np.testing.assert_allclose(compiled.latent_, plain.latent_, rtol=1e-6, atol=1e-6)
