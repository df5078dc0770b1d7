"""The core kernels against plain numpy, on empty, single-row, tied and extreme inputs."""

import numpy as np
from scipy.special import expit, log_expit

from curekit._kernels import breslow, coupled, draws, likelihoods, matrices

from .inputs import assert_close, on_every_kind

# An intercept, a number, a level, and a product of the number and another level.
TERMS = [np.array(part, dtype=np.intp) for part in ([0, 0, 1, 2, 4], [0, 1, 0, 1], [-1, 2, -1, 1])]


def plain_terms(x, level, center, scale):
    return (np.column_stack([np.ones(len(x)), x, level == 2, x * (level == 1)]) - center) / scale


@on_every_kind
def test_weighted_cross(make):
    left, right = make.real(make.n, make.choose(0, 1, 4)), make.real(make.n, make.choose(0, 1, 3, 3))
    for share_zero in (0.0, 0.5, 1.0):
        weight = make.real(make.n) * (make.uniform(make.n) >= share_zero)
        assert_close(matrices.weighted_cross(left, weight, right), (left.T * weight) @ right)


@on_every_kind
def test_terms(make):
    x, level, center, scale = make.real(make.n), make.index(3, make.n), make.real(4), make.positive(4)
    values, coefficients = np.column_stack([x, level]), make.real(4)
    expected = plain_terms(x, level, center, scale)
    np.testing.assert_allclose(matrices.expand_terms(values, *TERMS, center, scale), expected)

    rest, slope = matrices.split_predictor(values, *TERMS, center, scale, coefficients, 0, 0)
    size = np.abs(coefficients / scale).max() * np.abs([*x, *center, 1]).max()
    assert_close(rest, plain_terms(0 * x, level, center, scale) @ coefficients, floor=size)
    assert_close(rest + slope * x, expected @ coefficients, floor=size)
    rest, *by_level = matrices.split_predictor(values, *TERMS, center, scale, coefficients, 1, 3)
    for k, own in enumerate(by_level):
        assert_close(rest + own, plain_terms(x, np.full(make.n, k), center, scale) @ coefficients, floor=size)


@on_every_kind
def test_floored_cholesky(make):
    p, floor = min(make.n, 20), make.choose(0.0, 0.1)
    root = np.vstack([make.real(p + 2, p, extreme=1), np.eye(p)]) * make.positive(1)
    information = root.T @ root
    expected = np.linalg.cholesky(information + floor * np.diag(1 + information.diagonal())).T
    assert_close(matrices.floored_cholesky(information, floor), expected)
    for bad in (-np.eye(p + 1), np.full((p + 1, p + 1), np.nan)):
        assert matrices.floored_cholesky(bad, 1e-12) is None


@on_every_kind
def test_risk_sets(make):
    n_times, p = make.choose(0, 1, 5), make.choose(0, 2, 2)
    bins, risk, matrix = make.index(n_times + 1, make.n), make.positive(make.n), make.real(make.n, p)
    at_risk, increments, sums = bins > np.arange(n_times)[:, None], make.positive(n_times), np.zeros((n_times, p + 1))
    np.testing.assert_allclose(breslow.risk_set_sums(bins, risk, n_times), at_risk @ risk)
    np.testing.assert_allclose(breslow.cumulative_at_rows(bins, increments), increments @ at_risk)
    breslow.add_by_bin(bins, risk, matrix, sums, 1)
    breslow.accumulate_backwards(sums)
    assert_close(sums, np.column_stack([np.zeros(n_times), (at_risk * risk) @ matrix]))


@on_every_kind
def test_the_coupled_solve(make):
    k, m, unit = min(make.n, 12), make.choose(1, 2, 3), make.positive(1)
    owner, stiffness = make.index(m, k), unit * (np.pi + make.positive(k, extreme=1))
    roots, score, cross = make.real(k, m, m, extreme=1), make.real(k), make.real(k, m, make.choose(0, 2, 2))
    curvature = unit * make.choose(-1.0, 0.0, 0.3, 1.0) * (roots @ roots.transpose(0, 2, 1))
    sums = np.tril(np.ones((k, k)))[:, None, :] * (owner == np.arange(m)[:, None])
    information = np.diag(stiffness) + np.einsum("kaj,kab,kbl->jl", sums, curvature, sums)
    eliminated = coupled.eliminate_baselines(owner, stiffness, curvature, score, cross)
    assert (eliminated is not None) == (np.linalg.eigvalsh(information) > 0).all()
    if eliminated is not None:
        *solving, reduced_cross = eliminated
        direct = np.einsum("kaj,kap->jp", sums, cross)
        assert_close(coupled.solve_baselines(owner, *solving), np.linalg.solve(information, score))
        assert_close((reduced_cross.T * solving[0]) @ reduced_cross, direct.T @ np.linalg.solve(information, direct))


@on_every_kind
def test_the_likelihood_passes(make):
    n = make.n
    matrix, offset = make.real(n, make.index(8), extreme=300), make.choose(None, make.real(n, extreme=300))
    coefficients = make.rng.normal(size=matrix.shape[1])
    x = matrix @ coefficients + (0 if offset is None else offset)
    exposure, outcome = make.positive(n, extreme=1000), make.uniform(n)
    weight, status = make.choose(make.index(3, n) / 2, np.ones(n)), (make.index(3, n) - 1).astype(np.int8)
    value, (score, information) = likelihoods.logistic_pass(matrix, coefficients, offset, outcome, weight)
    assert_close(value, weight @ (outcome * x - np.logaddexp(0, x)), floor=1)
    assert_close([score, information], weight * [outcome - expit(x), expit(x) * expit(-x)], 1e-12, floor=1)

    value, prior, posterior = likelihoods.cure_pass(x, exposure, status, weight)
    rows = np.select([status > 0, status == 0], [x - exposure, np.logaddexp(0, x - exposure)]) - np.logaddexp(0, x)
    assert_close(value, weight @ rows, floor=1)
    assert_close([prior, posterior], [expit(x), np.where(status == 0, expit(x - exposure), status > 0)], 1e-12, 1)


@on_every_kind
def test_cure_candidates(make):
    n, k = make.n, make.choose(0, 1, 3, 3)
    log_odds, log_risk = make.real(k, n, extreme=200).T, make.real(n, k, extreme=200)
    hazard, state = make.positive(n, 1) * make.index(2, n, 1), make.index(4, n, 1)
    event, uncured, unknown = state == 0, state <= 1, state == 2
    x = np.minimum(log_odds, 300)
    if_cured, if_not = log_expit(-x), log_expit(x) - hazard * np.exp(np.minimum(log_risk, 300))
    expected = np.select([uncured, unknown], [if_not + event * log_risk, np.logaddexp(if_cured, if_not)], if_cured)
    found = likelihoods.cure_candidates(log_odds, log_risk, np.hstack([hazard, event, uncured, unknown]))
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10, strict=True)


@on_every_kind
def test_draw_categories(make):
    weight, uniform = make.index(3, make.n, make.choose(0, 1, 4, 4)) * 1.0, make.uniform(make.n)
    with np.errstate(divide="ignore"):
        log_weight = np.log(weight) + make.real(make.n, 1, extreme=5000)
    total = weight.sum(axis=1)
    expected, possible = (weight.cumsum(axis=1) <= (uniform * total)[:, None]).sum(axis=1), total > 0
    np.testing.assert_equal(draws.draw_categories(log_weight[possible], uniform[possible]), expected[possible])
    assert (draws.draw_categories(log_weight, uniform) is None) == (not possible.all())
    assert draws.draw_categories(np.array([[0.0, np.nan]]), np.array([0.5])) is None


@on_every_kind
def test_pick_neighbours(make):
    donors, wanted = np.sort(make.real(make.choose(1, 2, 9))), make.real(make.n)
    rank = make.index(len(donors), make.n)
    picked = draws.pick_neighbours(donors, wanted, np.searchsorted(donors, wanted), rank)
    assert (picked >= 0).all()
    expected = np.sort(np.abs(donors - wanted[:, None]))[np.arange(make.n), rank]
    np.testing.assert_allclose(np.abs(donors[picked] - wanted), expected)
