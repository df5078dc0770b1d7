"""The kernels of competing risks against plain numpy."""

import numpy as np
from scipy.special import expit

from curekit._kernels import estimating, incidence

from .inputs import assert_close, on_every_kind


def failures(make, most):
    n = min(make.n, most)
    event = make.uniform(n) < make.choose(0.0, 0.7, 0.7, 1.0)
    return make.positive(n, extreme=1e300), event, event * make.choose(make.index(2, n) * 1.0, make.real(n, extreme=1))


def aalen_johansen(time, event, share, times):
    steps = np.unique(time)[:, None]
    at_risk, now = (time >= steps).sum(axis=1), time == steps
    before = np.cumprod(np.append(1, 1 - (now & event).sum(axis=1) / at_risk))[:-1]
    return (times[:, None] >= steps.T) @ (before * (now @ share) / at_risk)


@on_every_kind
def test_jackknife(make):
    time, event, share = failures(make, 12)
    n, times = len(time), np.sort(make.choose([], [0.0], [0.0, *time[:3], *time[:1] * 1.01, 1e305], [*time, 1.0]))
    found, own_weight = incidence.jackknife(
        time, event.view(np.uint8), share, np.argsort(time), times, np.ones(n), False
    )
    assert found.shape == (len(times), n)
    whole, end = aalen_johansen(time, event, share, times), np.array([np.inf])
    for i, own in enumerate(np.eye(n, dtype=bool)):
        without = aalen_johansen(time[~own], event[~own], share[~own], times)
        assert_close(found[:, i], n * whole - (n - 1) * without, floor=1)
        assert_close(own_weight[i], n * aalen_johansen(time, event, own * 1.0, end)[0])


@on_every_kind
def test_jackknife_of_counts_and_areas(make):
    time, event, share = failures(make, 12)
    time, count = np.minimum(time, 1e50), 1 + make.index(3, len(time))
    grid, rows = np.unique([0.0, *time, *time * 1.5]), np.repeat(np.arange(len(time)), count)

    def jackknife(rows, count, integrate):
        own = time[rows], event[rows].view(np.uint8), share[rows], np.argsort(time[rows])
        return incidence.jackknife(*own, grid, 1.0 * count, integrate)[0]

    curves = jackknife(slice(None), count, False)
    assert_close(curves[:, rows], jackknife(rows, np.ones(len(rows)), False), floor=1)
    areas = np.vstack([np.zeros(len(time)), np.cumsum(curves[:-1] * np.diff(grid)[:, None], axis=0)])
    assert_close(jackknife(slice(None), count, True), areas, floor=grid[-1])


@on_every_kind
def test_product_limit_incidence(make):
    n_causes, n_steps = make.choose(1, 3), make.choose(0, 1, 8, 8)
    risk, cause = make.positive(n_causes, make.n, extreme=1e130), make.choose(0, n_causes - 1)
    increments = make.positive(n_steps, n_causes) * make.index(2, n_steps, n_causes) / 8
    hazards = increments[:, :, None] * risk
    hazards /= np.maximum(hazards.sum(axis=1, keepdims=True), 1)
    before = np.cumprod(np.vstack([np.ones(make.n), 1 - hazards.sum(axis=1)]), axis=0)[:-1]
    expected = np.vstack([np.zeros(make.n), np.cumsum(before * hazards[:, cause], axis=0)])
    stops = np.sort(make.index(n_steps + 1, make.choose(0, 4, 4)))
    assert_close(incidence.product_limit_incidence(risk, increments, cause, stops), expected[stops], 1e-12, floor=1)


@on_every_kind
def test_concordant_pairs(make):
    time, event, share = failures(make, 100)
    n = len(time)
    rank = make.index(make.choose(n, min(n, 3)), n)
    free = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    counts = make.choose(np.ones(n), make.index(4, n) / 2)
    weight = share[:, None] * np.where(free, 1, event * (1 - share)) * (1 - np.eye(n)) * np.outer(counts, counts)
    expected = (weight * (np.sign(rank[:, None] - rank) + 1) / 2).sum(), weight.sum()
    found = incidence.concordant_pairs(time, event.view(np.uint8), share, np.argsort(time), rank, counts)
    assert_close(found, expected, floor=1)
    entry = time * make.index(2, n) / 2
    weight *= (entry < time[:, None]) | (entry == 0)
    expected = (weight * (np.sign(rank[:, None] - rank) + 1) / 2).sum(), weight.sum()
    found = incidence.concordant_pairs(time, event.view(np.uint8), share, np.argsort(time), rank, counts, entry)
    assert_close(found, expected, floor=1)


def test_a_time_that_is_nan_does_not_stop_the_pass_over_ties():
    time, event, share, order = np.array([1.0, np.nan]), np.ones(2, np.uint8), np.ones(2), np.arange(2)
    assert incidence.jackknife(time, event, share, order, np.ones(1), share, False)[0][0, 0] == 1
    assert incidence.concordant_pairs(time, event, share, order, order, share) == (0, 1)


@on_every_kind
def test_independence_pass(make):
    shape, lean = (make.choose(0, 1, 4, 4), make.n), make.choose(0.0, 0.3, 1.0)
    x = np.minimum(make.real(*shape, extreme=100), 200)
    response, rate, p, q = (
        np.array(make.real(*shape, extreme=1), order=make.choose("C", "F")),
        np.exp(x),
        *expit([x, -x]),
    )
    links = [  # the mean and its first two derivatives
        (-np.expm1(-rate), np.exp(x - rate), np.exp(x - rate) * (1 - rate)),
        (x, np.ones(shape), 0),
        (p, p * q, p * q * (q - p)),
        (rate, rate, rate),
    ]
    for link, (mean, first, second) in enumerate(links):
        weight, base = make.positive(make.n, extreme=2), x if link == 1 else rate
        value, cells, by_time, by_subject = estimating.independence_pass(response, base, weight, link, lean)
        expected = weight * np.array([first * (response - mean), first**2 - (1 - lean) * second * (response - mean)])
        assert_close(value, -0.5 * (weight * (response - mean) ** 2).sum(), floor=1)
        for found, own in ((cells, expected), (by_time, expected.sum(axis=2)), (by_subject, expected.sum(axis=1))):
            assert_close(found, own, floor=1)
