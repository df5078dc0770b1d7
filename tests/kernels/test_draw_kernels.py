"""The draws of missing cells, against plain numpy that takes the same random numbers.

tests/chained checks the distributions that they leave invariant.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit, logit, softmax

from curekit._data import plain_terms
from curekit._kernels import bin_draws, candidates, cure_cells, slices, steps, traces

from .inputs import assert_close, on_every_kind
from .weighing import Predictors, assert_draws_follow


def plain_slices(law, whole, low, high, current, location, dispersion, likelihood, rng):
    """Take the step for cells that fit in one batch. The shift is 1."""
    n, center, width = len(current), location, np.full(len(current), 0.65 * dispersion)
    forward = (lambda x: x) if law == slices.NORMAL else lambda x: np.log(x + 1)
    if law == slices.COUNT:
        mean = np.exp(location)
        variance = np.log1p((mean + mean**2 / dispersion) / (mean + 1) ** 2)
        center, width = np.log1p(mean) - variance / 2, 0.8 * np.sqrt(variance)
    edges = forward(np.array([low - whole / 2, high + whole / 2]))
    center = np.clip(center, *edges)
    width = np.hypot(width, whole * 0.2 * (1 if law == slices.NORMAL else np.exp(-center)))

    def point(u, rows):
        z = center[rows] + width[rows] * logit(u)
        x = z if law == slices.NORMAL else np.exp(z) - 1
        x = np.clip(np.floor(x + 0.5) if whole else x, low, high)
        if law == slices.COUNT:
            density = z + stats.nbinom.logpmf(x, dispersion, dispersion / (dispersion + np.exp(location[rows])))
        else:
            density = stats.norm.logpdf(forward(x), location[rows], dispersion)
            density += (law == slices.LOGNORMAL) * (z - forward(x))
        return x, density - np.log(u) - np.log1p(-u) + likelihood(x[:, None], rows)[:, 0]

    jittered = current + (rng.random(n) - 0.5 if whole else 0)
    here, lower, upper = (expit((z - center) / width) for z in (forward(jittered), *edges))
    rows, drawn, height = np.arange(n), current.copy(), None
    while len(rows):
        count = 1 if height is None else min(1 + 250 // len(rows), 12)
        shares, left = rng.random((count, len(rows))), np.ones(len(rows), dtype=bool)
        height = point(here, rows)[1] - rng.standard_exponential(n) if height is None else height
        for share in shares:
            u = lower[rows] + (upper[rows] - lower[rows]) * share
            lower[rows], upper[rows] = np.where(u < here[rows], (u, upper[rows]), (lower[rows], u))
            x, density = point(u, rows)
            taken = left & (density > height[rows])
            drawn[rows[taken]], left = x[taken], left & ~taken
        rows = rows[left]
    return drawn


@on_every_kind
def test_slices(make):
    n, law = make.n, make.choose(slices.NORMAL, slices.LOGNORMAL, slices.COUNT)
    whole = law == slices.COUNT or make.choose(False, True)
    low, high = make.choose(-np.inf, 0.0) if law == slices.NORMAL else 0.0, make.choose(6.0, np.inf)
    current, location, dispersion = make.positive(n, extreme=2), make.real(n, extreme=1.5), make.rng.uniform(0.8, 3)
    current, pull = current.round() if whole else current, make.real(n, extreme=3)

    def likelihood(x, rows):
        return -((x - pull[rows, None]) ** 2) / 2

    drawn, last = current.copy(), np.log(dispersion) if law == slices.COUNT else dispersion
    weigher, description = candidates.Callback(lambda: likelihood, n, 1000), (law, 1.0, whole, low, high, np.inf)
    step = slices.SliceDraw(plain_terms(location[:, None]), drawn, np.array([1.0, last]), weigher, description)
    step.run(np.random.default_rng(make.seed))
    rng = np.random.default_rng(make.seed)
    assert_close(drawn, plain_slices(law, whole, low, high, current, location, dispersion, likelihood, rng), 1e-8)


@on_every_kind
def test_bins(make):
    n, n_bins = make.n, make.choose(1, 2, 5)
    donors, starts = np.arange(3.0 * n_bins), np.arange(0, 3 * n_bins + 1, 3)
    z, slopes, high = make.real(n, 2, extreme=20), make.real(n_bins, 2, extreme=20), make.choose(np.inf, 4.0)
    current, pull = make.index(3, n) * 1.0, make.real(n, extreme=20)
    drawn, weigher = current.copy(), candidates.Callback(lambda: lambda x, rows: x * pull[rows, None], n, 1000)
    step = bin_draws.BinDraw(plain_terms(z), drawn, slopes, weigher, donors, starts, donors[3::3].copy(), 0.0, high)
    step.run(np.random.default_rng(make.seed))

    rng = np.random.default_rng(make.seed)
    offered = starts[:-1, None] + np.floor(3 * rng.random((n_bins, n)))
    offered[0] = current
    chance = softmax(np.where(offered > high, -np.inf, slopes @ z.T + offered * pull), axis=0)
    assert_close(drawn, offered[(chance.cumsum(axis=0) < rng.random(n)).sum(axis=0), np.arange(n)])


def test_a_cell_with_no_possible_value_is_an_error():
    weigher, two = candidates.Callback(lambda: lambda x, _: np.full(x.shape, -np.inf), 1, 1), np.arange(2.0)
    step = bin_draws.BinDraw(
        plain_terms(np.ones((1, 1))), np.zeros(1), np.zeros((2, 1)), weigher, two, None, two[1:], 0, 1
    )
    with pytest.raises(FloatingPointError, match="no value with a positive likelihood"):
        step.run(np.random.default_rng(0))


@on_every_kind
def test_the_cure_weigher(make):
    rows, n_rows = make.rng.permutation(make.n + 2)[: make.n].astype(np.intp), make.n + 2
    predictors, hazards = Predictors(make, 2, n_rows), make.positive(n_rows, extreme=20)
    status, (a, b) = (make.index(3, n_rows) - 1).astype(np.int8), np.stack([predictors.at(x) for x in range(3)], axis=1)
    surviving = log_expit(a) - hazards * np.exp(b)
    plain = np.select([status > 0, status < 0], [surviving + b, log_expit(-a)], np.logaddexp(surviving, log_expit(-a)))
    assert_draws_follow(cure_cells.CureWeigher(predictors.bound(rows), hazards, status), plain[:, rows], make.seed)


@on_every_kind
def test_a_flat_likelihood_leaves_the_model_alone(make):
    x, slopes, two = np.zeros(make.n), np.array([[0.0], [make.rng.normal()]]), np.arange(2.0)
    step = bin_draws.BinDraw(
        plain_terms(np.ones((make.n, 1))), x, slopes, candidates.Weigher(), two, None, two[1:], 0, 1
    )
    step.run(np.random.default_rng(make.seed))
    assert_close(x, np.random.default_rng(make.seed).random(make.n) > expit(-slopes[1, 0]))


@on_every_kind
def test_traces(make):
    n, nominal, points = max(make.n, 1), make.choose(False, True), np.array([-1.0, 0.0, 1.0])
    x, rows, outcome, out = np.zeros(n), make.index(n, n), make.real(2, n), np.zeros((2, 8))
    history = make.real(2, n, extreme=5)
    following = iter(history)
    recorders = [traces.Copy(x, out[:, :1]), traces.Mean(x, rows, out[:, 1:])]
    recorders.append(traces.Products(x, rows, points, nominal, outcome, out[:, 2:]))
    steps.Steps([steps.Call(lambda: np.copyto(x, next(following))), *recorders]).run(None, 2)
    for found, own in zip(out, history, strict=True):
        watched = 1.0 * (own[rows] == points[:, None]) if nominal else np.interp(own[rows], points, range(3))
        expected = (watched @ outcome.T).ravel()
        assert_close(found[:2], [own[0], own[rows].mean()], floor=1.0)
        assert_close(found[2 : 2 + len(expected)], expected, floor=np.abs(outcome).max())
