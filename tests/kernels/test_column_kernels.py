"""The terms and the fits of the columns' models, against plain numpy."""

import time

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, log_softmax

from curekit._data import plain_terms
from curekit._kernels import cells, counts, linear, loglinear, terms
from tests.checks import jacobian

from .inputs import assert_close, on_every_kind


def predictors(inputs, least=1, extreme=30.0):
    """Return subjects by terms, of which the first is 1."""
    n = max(inputs.n, least)
    return np.column_stack([np.ones(n), inputs.real(n, inputs.choose(0, 2, 7), extreme=extreme)])


@on_every_kind
def test_terms(inputs):
    values = np.array(inputs.real(inputs.n, 2), order=inputs.choose("C", "F"))
    rows = inputs.choose(None, inputs.index(max(inputs.n, 1), 2 * inputs.n))
    x, w = values.T if rows is None else values[rows].T
    plain = {
        terms.RAW: x,
        terms.EQUALS: x == 1,
        terms.HINGE: np.maximum(2 * (x - 1), 0),
        terms.LOG: np.log(np.maximum(x, 2) + 1),
        terms.CLIPPED: np.clip(x, 1, 2),
    }
    nodes = [[0, operation, 1, 2, 0.5, 3] for operation in plain]
    nodes += [[0, terms.ONE, 0, 0, 0, 1], [2, terms.RAW, 0, 0, 0, 1], [0, terms.PRODUCT, 0, 6, 1, 2]]
    nodes += [
        [-1, terms.LN, 0, 0, 0, 1],
        [2, terms.ROOT, 0, 0, 0, 1],
        [-9, terms.ABOVE, -1, 0, 0, 1],
        [0, terms.SUM, 0, 6, 0, 1],
    ]
    expected = [*((term - 0.5) / 3 for term in plain.values()), np.ones(len(x)), w, ((x - 0.5) / 3 * w - 1) / 2]
    logged = np.log(np.where(expected[0] > 0, expected[0], np.nan))
    expected += [logged, np.sqrt(np.where(w >= 0, w, np.nan)), (logged > -1) + 0 * logged, expected[0] + w]
    chosen, table = inputs.rng.permutation(12).astype(np.intp), terms.Table(values, values[:, 1])
    own, weight = terms.Terms(table, np.array(nodes, dtype=float), chosen, rows), inputs.uniform(len(x))
    found = own.matrix()
    for sums, plain_sums in zip(own.moments(weight), (found @ weight, (found * weight) @ found.T), strict=True):
        assert_close(np.nan_to_num(sums), np.nan_to_num(plain_sums))
    for term, k in zip(found, chosen, strict=True):
        np.testing.assert_allclose(term, expected[k], rtol=1e-14, atol=1e-14)


def test_the_logarithm_over_its_whole_range():
    x = np.concatenate([np.geomspace(1e-300, 1e308, 5001), 1 + np.linspace(-1e-6, 1e-6, 101), np.linspace(0.5, 2, 999)])
    node = np.array([[0, terms.LOG, 0, 0, 0, 1.0]])
    found = terms.Terms(terms.Table(x), node, np.zeros(1, np.intp)).matrix()[0]
    np.testing.assert_allclose(found, np.log(x), rtol=1e-15)


def test_a_long_pass_can_be_stopped():
    def stop():
        raise KeyboardInterrupt

    node = np.array([[0, terms.RAW, 0, 0, 0, 1.0]])
    own = terms.Terms(terms.Table(np.zeros(3)), node, np.zeros(1, np.intp), None, stop)
    time.sleep(0.15)
    with pytest.raises(KeyboardInterrupt):
        own.matrix()


@on_every_kind
def test_least_squares(inputs):
    z = predictors(inputs, 20)
    z[:, 1:] += inputs.rng.normal(size=z[:, 1:].shape)
    x, shift = inputs.positive(len(z), extreme=1e6), inputs.choose(None, 0.0, 2.0)
    x[0] *= 3
    response = x if shift is None else np.log(np.maximum(x, 1e-9) + shift)
    coefficients, squares = np.linalg.lstsq(z, response)[:2]
    expected = np.append(coefficients, np.sqrt(squares / (len(z) - z.shape[1])))
    fit = linear.NormalRegression(plain_terms(z), x, shift, 1e-9, None, None, False)
    fit.run(None)
    assert_close(fit.parameters, expected, 1e-6)

    # A draw takes a chi-square and then the normals.
    unit, rng = response.std(), np.random.default_rng(inputs.seed)
    scaled = (response - response.mean()) / unit
    estimate, drawn, deviation = linear.draw_from_sums(len(z), z.T @ z, scaled @ z, scaled @ scaled, rng)
    rng = np.random.default_rng(inputs.seed)
    assert deviation == pytest.approx(np.sqrt(squares[0] / rng.chisquare(len(z) - z.shape[1])) / unit, rel=1e-6)
    noise = np.linalg.solve(np.linalg.cholesky(z.T @ z).T, rng.standard_normal(z.shape[1]))
    assert_close(drawn - estimate, deviation * noise, 1e-6)


def test_a_truncated_normal_finds_the_normal_that_it_was_cut_from():
    rng, n = np.random.default_rng(0), 4000
    x = stats.truncnorm(-0.5, np.inf).rvs(n, random_state=rng)
    fit, draws = linear.NormalRegression(plain_terms(np.ones((n, 1))), x, None, 0.0, (-0.5, np.inf), None, True), []
    for _ in range(400):
        fit.run(rng)
        draws.append(fit.parameters.copy())
    mean, spread = np.mean(draws[100:], axis=0), np.std(draws[100:], axis=0)
    assert (np.abs(mean - [0, 1]) < 4 * spread).all()
    assert x.mean() > 8 * spread[0]


@on_every_kind
def test_counts(inputs):
    z = predictors(inputs, extreme=2.0)
    count = np.floor(inputs.positive(len(z), extreme=1e3) * inputs.choose(3, 60))
    x = np.append(inputs.rng.normal(size=z.shape[1]) / 3, inputs.rng.normal())

    def plain(x):
        size = np.exp(x[-1])
        return (stats.nbinom.logpmf(count, size, size / (size + np.exp(z @ x[:-1]))) + gammaln(count + 1)).sum()

    fit = counts.CountRegression(plain_terms(z), count + 1, -1.0, x, np.ones(len(x)), False)

    def gradient_at(x):
        fit.log_likelihood(x, 0.0)
        return fit.symmetric()[0]

    assert_close(fit.log_likelihood(x, 0.0), plain(x), 1e-9, floor=1e3)
    gradient, information = fit.symmetric()
    assert_close(gradient, jacobian(plain, x), 1e-5, floor=1.0)
    assert_close(information, -jacobian(gradient_at, x), 1e-5, floor=1.0)
    fit.maximize(1e-10)
    assert fit.converged
    assert_close(gradient_at(fit.mode), fit.mode, 1e-5, floor=1.0)  # the prior's pull


@on_every_kind
def test_bins(inputs):
    n_bins, z = inputs.choose(2, 3, 24), predictors(inputs, 0, 5.0).T
    scores, level, n_terms = inputs.rng.normal(size=(3, n_bins)), inputs.index(n_bins, inputs.n), inputs.choose(0, 1, 7)
    score, predictor = np.sort(inputs.index(3, n_terms)), inputs.index(len(z), n_terms)
    x, cuts = inputs.real(n_bins - 1 + n_terms, extreme=2.0), np.arange(1.0, n_bins)
    # Statistics by bins by subjects.
    statistics = np.concatenate([np.eye(n_bins)[1:, :, None] * z[0], scores[score, :, None] * z[predictor, None]])
    logs = log_softmax(np.tensordot(x, statistics, 1), axis=0)
    means = (statistics * np.exp(logs)).sum(axis=1)
    covariance = np.einsum("aki,bki,ki->ab", statistics, statistics, np.exp(logs)) - means @ means.T
    values = level + inputs.choose(0.0, 0.5)
    fit = loglinear.BinRegression(plain_terms(z.T), values, cuts, scores, score, predictor, x, np.ones(len(x)), False)
    assert_close(fit.log_likelihood(x, 0.0), logs[level, np.arange(inputs.n)].sum(), floor=1.0)
    gradient = (statistics[:, level, np.arange(inputs.n)] - means).sum(axis=1)
    for ours, expected in zip(fit.symmetric(), (gradient, covariance), strict=True):
        assert_close(ours, expected, floor=1e3)
    fit.run(None)
    assert_close(fit.parameters @ z, np.tensordot(fit.mode, statistics, 1), floor=1.0)


@on_every_kind
def test_tidy_cells(inputs):
    kind = inputs.index(4, inputs.n, 3)
    expected = np.select([kind == 0, kind == 1], [0.0, np.nan], inputs.real(inputs.n, 3, extreme=1e200))
    values = np.where(kind == 0, 16.0**-65, expected)
    values.view(np.uint64)[kind == 1] = 0x7FF00000000007A2
    ends = cells.tidy_cells(values)
    np.testing.assert_array_equal(values + 0, expected)  # a signalling NaN would warn
    np.testing.assert_array_equal(ends[0], np.fmin.reduce(expected, initial=np.inf))
    np.testing.assert_array_equal(ends[1], np.fmax.reduce(expected, initial=-np.inf))
