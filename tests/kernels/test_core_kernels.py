"""The core kernels against plain numpy, on empty, single-row, tied and extreme inputs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from curekit._kernels import breslow, draws, likelihoods, matrices

generators = st.integers(0, 10**6).map(np.random.default_rng)
sizes = st.sampled_from([0, 1, 2, 17, 256, 700])


@given(generators, sizes, st.integers(0, 4), st.sampled_from([0.0, 0.5, 1.0]))
def test_weighted_cross(rng, n, p, share_zero):
    left, right, weight = (
        rng.normal(size=(n, p)),
        rng.normal(size=(n, 3)),
        rng.normal(size=n) * (rng.random(n) >= share_zero),
    )
    np.testing.assert_allclose(matrices.weighted_cross(left, weight, right), (left.T * weight) @ right, atol=1e-10)


@given(generators, sizes)
def test_expand_terms(rng, n):
    values, center, scale = (
        np.column_stack([rng.normal(size=n), rng.integers(3, size=n)]),
        rng.normal(size=4),
        1 + rng.random(4),
    )
    factors = (np.array(part, dtype=np.intp) for part in ([0, 0, 1, 2, 4], [0, 1, 0, 1], [-1, 2, -1, 1]))
    x, level = values.T
    expected = (np.column_stack([np.ones(n), x, level == 2, x * (level == 1)]) - center) / scale
    np.testing.assert_allclose(matrices.expand_terms(values, *factors, center, scale), expected)


@given(generators, st.integers(0, 5))
def test_floored_cholesky(rng, p):
    root = rng.normal(size=(p + 2, p))
    np.testing.assert_allclose(
        matrices.floored_cholesky(root.T @ root, 0.0), np.linalg.cholesky(root.T @ root).T, atol=1e-10
    )
    for bad in (-np.eye(p + 1), np.full((p + 1, p + 1), np.nan)):
        assert matrices.floored_cholesky(bad, 1e-12) is None


@given(generators, sizes, st.integers(0, 5))
def test_risk_sets(rng, n, n_times):
    bins, risk, matrix = rng.integers(n_times + 1, size=n).astype(np.intp), rng.random(n), rng.normal(size=(n, 2))
    at_risk, increments, sums = bins > np.arange(n_times)[:, None], rng.random(n_times), np.zeros((n_times, 3))
    np.testing.assert_allclose(breslow.risk_set_sums(bins, risk, n_times), at_risk @ risk)
    np.testing.assert_allclose(breslow.cumulative_at_rows(bins, increments), increments @ at_risk)
    breslow.add_by_bin(bins, risk, matrix, sums, 1)
    breslow.accumulate_backwards(sums)
    np.testing.assert_allclose(sums, np.column_stack([np.zeros(n_times), (at_risk * risk) @ matrix]), atol=1e-10)


@given(generators, st.integers(1, 12), st.sampled_from([0.0, 0.02, 3.0]))
def test_the_tridiagonal_solve(rng, k, size):
    stiffness, curvature, score = 1 + rng.random(k), -size * rng.random(k), rng.normal(size=k)
    cross, total = rng.normal(size=(k, 2)), np.tril(np.ones((k, k)))
    information, in_increments = np.diag(stiffness) + total.T @ np.diag(curvature) @ total, total.T @ cross
    eliminated = breslow.eliminate_baseline(stiffness, curvature, score, cross)
    assert (eliminated is not None) == (np.linalg.eigvalsh(information).min() > 0)
    if eliminated is not None:
        np.testing.assert_allclose(breslow.solve_baseline(*eliminated), np.linalg.solve(information, score), atol=1e-8)
        np.testing.assert_allclose(
            (cross.T * eliminated[0]) @ cross, in_increments.T @ np.linalg.solve(information, in_increments)
        )


@given(generators, sizes, st.sampled_from([1.0, 1000.0]), st.booleans())
def test_the_likelihood_passes(rng, n, spread, weighted):
    x, exposure, outcome = spread * rng.normal(size=n), spread * rng.random(n), rng.random(n)
    weight, status = rng.integers(3, size=n) / 2 if weighted else np.ones(n), rng.integers(-1, 2, n).astype(np.int8)
    value, score, information = likelihoods.logistic_pass(x, outcome, weight)
    assert value == pytest.approx(weight @ (outcome * x - np.logaddexp(0, x)))
    np.testing.assert_allclose([score, information], weight * [outcome - expit(x), expit(x) * expit(-x)], atol=1e-12)

    value, prior, posterior = likelihoods.cure_pass(x, exposure, status, weight)
    rows = np.select([status > 0, status == 0], [x - exposure, np.logaddexp(0, x - exposure)]) - np.logaddexp(0, x)
    assert value == pytest.approx(weight @ rows)
    np.testing.assert_allclose(
        [prior, posterior], [expit(x), np.where(status == 0, expit(x - exposure), status > 0)], atol=1e-12
    )


@given(generators, sizes)
def test_draw_categories(rng, n):
    weight, uniform = rng.integers(3, size=(n, 4)) * 1.0, rng.random(n)
    with np.errstate(divide="ignore"):
        drawn = draws.draw_categories(np.log(weight) + 5000, uniform)
    total = weight.sum(axis=1)
    np.testing.assert_equal(
        drawn, np.where(total > 0, (weight.cumsum(axis=1) <= (uniform * total)[:, None]).sum(axis=1), -1)
    )


@given(generators, sizes, st.integers(1, 9))
def test_pick_neighbours(rng, n, n_donors):
    donors, wanted = np.sort(rng.integers(5, size=n_donors)) * 1.0, rng.uniform(-2, 7, n)
    rank = rng.integers(n_donors, size=n).astype(np.intp)
    picked = draws.pick_neighbours(donors, wanted, np.searchsorted(donors, wanted), rank)
    np.testing.assert_allclose(
        np.abs(donors[picked] - wanted), np.sort(np.abs(donors - wanted[:, None]))[np.arange(n), rank]
    )
