"""The Cox cure likelihood, and the profiling of its baseline, against dense numpy."""

import numpy as np
from scipy.special import expit, log_expit

from curekit._data import plain_terms
from curekit._kernels import cox_cure

from .inputs import assert_close, on_every_kind


@on_every_kind
def test_against_the_whole_information_matrix(make):
    n, split, rest = make.n, make.choose(1, 4), make.choose(0, 1, 5)
    n_times = max(n // 2, 1)
    size, edges = split + rest, np.array([0, make.choose(0, n_times // 2), n_times], dtype=np.intp)
    z, bins, weight = make.real(n, size, extreme=2), make.index(n_times + 1, n), make.positive(n, extreme=1e3)
    status = np.where(bins > 0, make.index(3, n) - 1, 0).astype(np.int8)
    row_events, events = weight * (status > 0), make.positive(n_times, extreme=1) * weight.sum() + 1
    x = np.append(make.rng.normal(size=size) / 2, make.rng.normal(size=n_times) - np.log(n_times))
    times, increments, lean = np.arange(n_times), np.exp(x[size:]), make.choose(0.0, 0.3, 1.0)
    at_risk = (times < bins[:, None]) & ((times >= edges[1]) == (bins[:, None] > edges[1]))

    a, b = z[:, :split] @ x[:split], z[:, split:] @ x[split:size]
    risk = np.exp(b)
    u = risk * (at_risk @ increments)
    uncured, surviving = np.where(status == 0, expit(a - u), status > 0), log_expit(a) - u
    rows = np.select([status > 0, status < 0], [surviving, log_expit(-a)], np.logaddexp(surviving, log_expit(-a)))
    # The derivatives of a, and of the exposure, by the coefficients and the jumps.
    by_a = np.hstack([z[:, :split], np.zeros((n, rest + n_times))])
    by_b = np.hstack([np.zeros((n, split)), z[:, split:], np.zeros((n, n_times))])
    by_jumps = np.hstack([np.zeros((n, size)), risk[:, None] * at_risk])
    by_u, seen = u[:, None] * by_b + by_jumps, weight * uncured
    gradient = (seen - weight * expit(a)) @ by_a - seen @ by_u + row_events @ by_b
    gradient[size:] += events / increments
    mixed = (by_b.T * seen) @ by_jumps
    information = (by_a.T * (weight * expit(a) * expit(-a))) @ by_a + (by_b.T * (seen * u)) @ by_b + mixed + mixed.T
    information -= (1 - lean) * ((by_a - by_u).T * (seen * (1 - uncured))) @ (by_a - by_u)
    own = np.maximum(increments * (seen @ by_jumps[:, size:]), 0.05 * events + 1e-10) / increments**2
    information[size:, size:] += np.diag(own)

    kernel = cox_cure.CoxCure(
        plain_terms(z), split, [(bins, status, weight)], row_events, events, edges, x, np.ones(size)
    )
    value = weight @ rows + row_events @ b + events @ x[size:]
    assert_close(kernel.log_likelihood(x), value)
    assert_close(kernel.log_likelihood(x, lean), value)
    gain, jumps, cross = kernel.eliminate(events, None), information[size:, size:], information[size:, :size]
    assert (gain is not None) == (np.linalg.eigvalsh(jumps) > 0).all()
    if gain is None:
        return
    solved, step = np.linalg.solve(jumps, cross), make.real(size, extreme=10)
    assert_close(gain, gradient[size:] @ np.linalg.solve(jumps, gradient[size:]), 1e-8)
    profiled = gradient[:size] - gradient[size:] @ solved, information[:size, :size] - cross.T @ solved
    for found, expected in zip(kernel.symmetric(), profiled, strict=True):
        assert_close(found, expected, 1e-8, floor=1e-6)
    assert_close(kernel.jump_step(step, False), -solved @ step / increments, 1e-8, floor=1e-6)
    assert_close(
        kernel.jump_step(step, True), np.linalg.solve(jumps, gradient[size:] - cross @ step) / increments, 1e-8
    )
