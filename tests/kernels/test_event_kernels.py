"""The kernels of the models of one event, against numpy and scipy."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import expit

from curekit._kernels import breslow, events
from tests.kernels.inputs import assert_close, on_every_kind


@on_every_kind
def test_efron_sums(make):
    failing, counts = make.positive(make.n), make.index(4, make.n) + 1
    at_risk = failing * (1 + make.uniform(make.n))
    for k, found in enumerate(breslow.efron_sums(at_risk, failing, counts).T):
        f = np.arange(counts[k]) / counts[k]
        a = 1 / (at_risk[k] - f * failing[k])
        expected = np.mean([-np.log(a), a, f * a, a * a, f * a * a, (f * a) ** 2], axis=1)
        np.testing.assert_allclose(found[1:], expected[1:])
        assert_close(found[0], expected[0], floor=1)


@on_every_kind
def test_the_forward_recursions(make):
    n = make.n
    carry, rows = make.uniform(n) * make.index(2, n), make.real(n, make.choose(0, 3))
    expected = rows.copy()
    for k in range(1, n):
        expected[k] += carry[k] * expected[k - 1]
    breslow.run_forwards(carry, rows)
    assert_close(rows, expected)


def plain_row(form, mode, status, a, H, g, background):
    """The log-likelihood from the population's survival, whose derivative by H is taken by a complex step."""

    def survival(H):
        if form < 2:
            return np.exp(-H) if form == 0 else (1 + np.exp(a - H)) / (1 + np.exp(a))
        cure = np.exp(-np.exp(a)) if form % 2 == 0 else expit(-a)
        return cure ** (H if form > 3 else 1 - np.exp(-H))

    if mode == 2:
        event = np.where(status == 2, 1.0, survival(g)) - survival(H) * np.exp(-background)
    else:
        event = -survival(H + 1e-30j).imag * 1e30 * (g if mode else np.exp(g)) + background * survival(H)
    return np.log(np.select([status > 0, status == 0], [event, survival(H)], expit(-a)))


@on_every_kind
def test_the_event_rows(make):
    n = min(make.n, 40)
    for form, mode in product(range(6), range(3)):
        status = make.rng.integers(-(form == 1), 2 + (mode == 2), n).astype(np.int8)
        a, H, weight = make.real(n, extreme=1.5), 0.3 + make.uniform(n) / 2, make.index(4, n) - 1.0
        at, background = np.array([a, H, H * (0.2 + make.uniform(n) / 2)]), make.index(2, n) * make.uniform(n)
        expected = plain_row(form, mode, status, *at, background)
        value, rows = events.event_pass(form, mode, status, *at, background, weight)
        assert_close(value, weight @ expected, floor=n + 1)
        found = events.event_candidates(form, mode, status, *at[:, :, None].repeat(2, axis=2), background)
        assert_close(found, expected[:, None].repeat(2, axis=1), floor=1)
        for j, second in enumerate(([3, 4, 5], [4, 6, 7], [5, 7, 8])):
            above, below = (at + step * np.eye(3)[j, :, None] for step in (1e-6, -1e-6))
            slope = plain_row(form, mode, status, *above, background) - plain_row(
                form, mode, status, *below, background
            )
            assert_close(rows[j], weight * slope / 2e-6, 1e-6, floor=1)
            above, below = (events.event_pass(form, mode, status, *x, background, weight)[1] for x in (above, below))
            assert_close(rows[second], (above - below)[:3] / 2e-6, 1e-6, floor=1)


@on_every_kind
def test_generalized_gamma_tail(make):
    z = np.clip(make.real(make.n, extreme=3), -5, 5)
    assert_close(events.generalized_gamma_tail(z, 0.0, True)[0], -stats.norm.logsf(z), 1e-12)
    for q, near in [(0.01, True), (0.05, True), (0.05, False), (0.3, False), (1.0, False), (4.0, False)]:
        for signed in (q, -q):
            law, u = stats.gamma(q**-2), np.exp(signed * z) / q**2
            tail = law.sf(u) if signed > 0 else law.cdf(u)
            cumulative, log_hazard = events.generalized_gamma_tail(z, signed, near)
            assert np.isfinite([cumulative, log_hazard]).all()
            np.testing.assert_allclose(np.exp(-cumulative), tail, rtol=1e-9, atol=1e-250)
            np.testing.assert_allclose(log_hazard - cumulative, law.logpdf(u) + np.log(q * u), rtol=1e-9, atol=1e-9)


@on_every_kind
def test_normal_tail(make):
    z = make.real(make.n, extreme=30)
    np.testing.assert_allclose(events.normal_tail(z), -stats.norm.logsf(z), rtol=1e-12, atol=1e-300)
