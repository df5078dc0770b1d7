"""The kernels of the models of one event, against numpy and scipy."""

import numpy as np

from curekit._kernels import breslow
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

    increments, pull, noise = make.positive(n), make.uniform(n) / 10, make.uniform(n) + 0.5
    edges, expected = np.array([0, n // 2, n], dtype=np.intp), increments.copy()
    for k in range(n):
        change = -pull[k] * (expected - increments)[edges[int(k >= n // 2)] : k].sum() / increments[k]
        expected[k] *= noise[k] * (1 + min(change, 6) if change > 0 else np.exp(max(change, -1.9)))
    assert_close(breslow.perturb_increments(increments, pull, noise, edges), expected)
