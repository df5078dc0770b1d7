"""The Bayesian kernels: their likelihoods against plain numpy, and that each draw is a possible one.

tests/ordered and tests/sparse_multistate check their priors and stationary distributions.
"""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, log_expit

from curekit._kernels import ordered, sparse
from curekit.bayes.multistate._prior import FactorPrior, Hyperparameters
from curekit.bayes.ordered._prior import ORDERED_PRIORS, PRIORS, TablePrior
from curekit.bayes.ordered._sampler import TableSampler, Totals
from curekit.multistate._parts import Factor

from .inputs import assert_close, on_every_kind


def make_factor(make, logistic, n_predictors):
    """Each predictor has an intercept, an effect, and a last coefficient that is a hazard's shape."""
    n, size = make.n, 3 * n_predictors
    matrix = make.real(size, n, extreme=10)
    matrix[::3] = 1
    rows = (make.index(2, n) * 1.0, make.choose(np.ones(n), make.index(3, n) / 2), make.index(3, n).astype(np.int8) - 1)
    edges = np.arange(0, size + 1, 3, dtype=np.intp)
    return Factor(np.arange(size), np.eye(size) + np.eye(size, k=1) / 2, logistic, edges, matrix, *rows)


def plain_factor(f, x):
    own = (f.map @ x).reshape(-1, 3)
    matrices = f.matrix.reshape(len(own), 3, len(f.weight))
    eta, gradient = np.einsum("jt,jti->ji", own, matrices), np.zeros_like(own)

    def transition(j, event):
        return event * (eta[j] + np.log(own[j, 2])) - np.exp(eta[j])

    def add_transition(j, event, weight):
        gradient[j] = matrices[j] @ (weight * (event - np.exp(eta[j])))
        gradient[j, 2] += weight @ event / own[j, 2]

    if not f.logistic:
        rows = transition(0, f.event)
        add_transition(0, f.event, f.weight)
    elif len(own) == 1:
        rows = log_expit(np.where(f.event, eta[0], -eta[0]))
        gradient[0] = matrices[0] @ (f.weight * (f.event - expit(eta[0])))
    else:
        cured, uncured = log_expit(-eta[0]), log_expit(eta[0]) + transition(1, f.status > 0)
        if len(own) == 4:
            cured, uncured = cured + transition(2, f.event), uncured + transition(3, f.event)
        cured, uncured = np.where(f.status > 0, -np.inf, cured), np.where(f.status < 0, -np.inf, uncured)
        rows, posterior = np.logaddexp(cured, uncured), expit(uncured - cured)
        gradient[0] = matrices[0] @ (f.weight * (posterior - expit(eta[0])))
        add_transition(1, f.status > 0, f.weight * posterior)
        if len(own) == 4:
            add_transition(2, f.event, f.weight * expit(cured - uncured))
            add_transition(3, f.event, f.weight * posterior)
    return f.weight @ rows, f.map.T @ gradient.ravel()


FACTORS = [(True, 1), (False, 1), (True, 2), (True, 4)]


@on_every_kind
def test_factor_pass(make):
    for form in FACTORS:
        factor = make_factor(make, *form)
        x = make.positive(len(factor.map), extreme=1)
        for found, expected in zip(sparse.factor_pass(factor, x), plain_factor(factor, x), strict=True):
            assert_close(found, expected, floor=1)


@on_every_kind
def test_sample_factor(make):
    factor, kind = make_factor(make, *make.choose(*FACTORS)), make.choose(*sparse.PRIORS)
    d, count = len(factor.map), make.choose(0, 1, 20, 20)
    factor.map[:] = np.eye(d)
    effects = np.arange(1, d, 3, dtype=np.intp)[: make.choose(0, d, d)]
    is_effect, is_shape = np.isin(np.arange(d), effects), (np.arange(d) % 3 == 2) & (np.arange(d) > 2 * factor.logistic)
    shared = Hyperparameters(kind, 4.0, 0.01 * (kind == "spike_slab"), 0.5, 1.0, 1.0, 1.0, (2.5, 0.4), 1.0)
    precision, groups = np.diag(1.0 * ~(is_effect | is_shape)), np.column_stack([effects, effects + 1])
    prior = FactorPrior(shared, precision, is_shape.astype(np.int8), groups, np.eye(d))
    start, curvature = np.full(d, 0.1), (1 + make.n) * np.eye(d) * make.positive(1, extreme=1e12)
    walker = SimpleNamespace(x=start.copy(), variance=np.where(is_effect, 4.0, np.inf), curvature=curvature)
    vars(walker).update(redraws=0.5 * is_effect, jumps=kind != "normal", step=0.5, length=2.0, acceptance=0.8)
    twin, gains = deepcopy(walker), np.full(count, 0.3)

    x, variance = drawn = sparse.sample_factor(factor, prior, walker, gains, np.random.default_rng(make.seed))
    np.testing.assert_equal(sparse.sample_factor(factor, prior, twin, gains, np.random.default_rng(make.seed)), drawn)
    np.testing.assert_equal(walker.x, x[-1] if count else start)
    assert x.shape == (count, d)
    assert np.isfinite(x).all()
    assert (x[:, is_shape] > 0).all()
    assert np.isinf(variance[:, ~is_effect]).all()
    np.testing.assert_equal(x == 0, variance == 0)
    own = variance[:, is_effect]
    assert ((own > 0) & (own < np.inf) if kind == "horseshoe" else np.isin(own, [shared.slab, shared.spike])).all()


@on_every_kind
def test_ordered_tables(make):
    """An empty table has no subjects, and a single one has one row, one column or one cell."""
    shape = make.choose((1, 1), (1, 4), (3, 1)) if make.kind == "single" else make.choose((2, 2), (3, 4), (6, 2))
    name, binomial, n_sweeps = make.choose(*PRIORS), make.choose(False, True), make.choose(0, 1, 10, 10)
    order = make.choose((True, True), (True, False), (False, True)) if name in ORDERED_PRIORS else (False, False)
    prior = TablePrior(name, order, make.choose("weak", "strong"))
    count = make.n * make.index(3, *shape) * make.positive(1, extreme=1e7)
    mean = make.uniform(*shape).round(1) if binomial else make.real(*shape, extreme=1e3)
    sampler = TableSampler(Totals(count, mean, count.sum(), binomial), prior)
    without_data = TableSampler(Totals(0 * count, mean, 0.0, binomial), prior)

    state = sampler.warm_up(make.rng, 0)
    twin = state.copy()
    rng = np.random.default_rng(make.seed)
    effects, means, precision = drawn = ordered.run_sweeps(sampler, state, n_sweeps, 0, rng)
    np.testing.assert_equal(ordered.run_sweeps(sampler, twin, n_sweeps, 0, np.random.default_rng(make.seed)), drawn)
    assert effects.shape == means.shape == (n_sweeps, *shape)
    assert ((precision >= 0) & (precision < np.inf)).all()
    for table, found in zip(effects, means, strict=True):
        expected = table[0].cumsum() + table[:, :1].cumsum(axis=0) - table[0, 0]
        expected[1:, 1:] += table[1:, 1:]
        assert_close(found, expected)
        for axis in np.flatnonzero(order):
            assert (np.diff(found, axis=axis) >= -1e-12 * np.abs(found).max()).all()
        cells = mean * found - np.logaddexp(0, found) if binomial else -0.35 * (found - mean) ** 2
        log_prior = ordered.log_density(without_data, table, 0.7)
        size = 1 + count.sum() * np.abs(found).max()
        assert_close(ordered.log_density(sampler, table, 0.7), log_prior + (count * cells).sum(), floor=size)


@pytest.mark.parametrize("shape", [0.0, -1e-9, np.nan])
def test_an_impossible_gamma_is_refused(shape):
    totals, rng = Totals(np.ones((2, 2)), np.eye(2), 1.0, False), np.random.default_rng(0)
    sampler = TableSampler(totals, TablePrior(ORDERED_PRIORS[0], (True, True), "weak"))
    state = sampler.warm_up(rng, 0)
    sampler.residual_posterior = shape, 1.0
    with pytest.raises(ValueError, match="needs a positive shape"):
        ordered.run_sweeps(sampler, state, 1, 0, rng)
