"""Each column type's exact draw against its target distribution, worked out numerically."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from curekit._chained import BinnedModel, Incomplete, ParametricModel
from curekit._chained.bins import Bins, cut_into_bins
from curekit._chained.column_types import ColumnType
from curekit._chained.draws import match_predicted_means
from curekit._chained.loglinear import LogLinear
from curekit._chained.residuals import ResidualModel
from curekit._data import plain_terms
from curekit._data.table import read_table
from tests.checks import Z, assert_distribution

N = 6000
OUTCOMES = {"event": (True, 1.2), "censored": (False, 1.2), "cured": (False, 9.0)}


def cure_likelihood(outcome):
    """Return a cure model's likelihood of one subject's outcome, as the engine takes it and as a plain function."""

    def by_hand(x):
        uncured, hazard = expit(-0.3 + 0.6 * x), np.exp(-0.5 + 0.7 * np.minimum(x, 100))
        survival = np.exp(-hazard * outcome[1])
        return uncured * hazard * survival if outcome[0] else 1 - uncured + uncured * survival * (outcome[1] <= 5)

    return lambda x, _: np.log(by_hand(x) + 1e-300), by_hand


FINE, WHOLE = np.linspace(-12, 40, 200_001), np.arange(-30.0, 100)
NUMERIC = {
    "normal": (ColumnType("normal"), (0.3, 1.4), FINE, stats.norm(0.3, 1.4).pdf),
    "bounded": (ColumnType("normal", low=-0.5, high=1.0), (0.3, 1.4), FINE, stats.norm(0.3, 1.4).pdf),
    "far from its bound": (ColumnType("normal", low=4.0), (0.0, 0.7), FINE, stats.norm(0, 0.7).pdf),
    "whole": (ColumnType("normal", whole=True), (0.3, 1.4), WHOLE, stats.norm(0.3, 1.4).pdf),
    "lognormal": (
        ColumnType("lognormal", low=1e-300, shift=0.0),
        (0.2, 0.6),
        FINE,
        stats.lognorm(0.6, 0, np.exp(0.2)).pdf,
    ),
    "whole lognormal": (
        ColumnType("lognormal", low=1.0, whole=True, shift=0.0),
        (0.7, 0.6),
        WHOLE,
        stats.lognorm(0.6, 0, np.exp(0.7)).pdf,
    ),
    "count": (
        ColumnType("count", low=0.0, whole=True, shift=1.0),
        (np.log(2), 1.5),
        WHOLE,
        stats.nbinom(1.5, 1.5 / 3.5).pmf,
    ),
    "count from 1": (
        ColumnType("count", low=1.0, high=6.0, whole=True, shift=0.0),
        (np.log(2), 1.5),
        WHOLE,
        stats.nbinom(1.5, 1.5 / 3.5, 1).pmf,
    ),
}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("name", NUMERIC)
def test_numeric_draws_reach_their_target(name, outcome):
    kind, (location, dispersion), grid, prior = NUMERIC[name]
    likelihood, by_hand = cure_likelihood(OUTCOMES[outcome])
    rng, draws = np.random.default_rng(1), np.full(N, max(1.0, kind.low))
    parameters = np.array([location, np.log(dispersion) if kind.kind == "count" else dispersion])
    for _ in range(15):
        draws = ParametricModel(kind, None).draw(parameters, np.ones((1, N)), draws, likelihood, rng)
    weight = prior(grid) * by_hand(grid) * (grid >= kind.low) * (grid <= kind.high)
    assert_distribution(draws, grid, np.cumsum(weight) / weight.sum())
    assert kind.low <= draws.min() <= draws.max() <= kind.high
    assert not kind.whole or (draws % 1 == 0).all()


def test_a_likelihood_far_sharper_than_the_covariate_model():
    rng, draws = np.random.default_rng(1), np.zeros(N)
    for _ in range(40):
        draws = ParametricModel(ColumnType("normal"), None).draw(
            np.array([0.0, 1.0]), np.ones((1, N)), draws, lambda x, _: -5e5 * (x - 3) ** 2, rng
        )
    points = np.linspace(2.99, 3.01, 201)
    assert_distribution(draws, points, stats.norm(3e6 / (1e6 + 1), (1e6 + 1) ** -0.5).cdf(points))


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("high", [np.inf, 2.5])
@pytest.mark.parametrize("column", ["levels", "half zeros"])
def test_draws_from_bins_reach_their_target(column, high, outcome):
    """A value's prior is its bin's probability, shared equally within the bin. The bins are wide, so that matters."""
    rng, (likelihood, by_hand) = np.random.default_rng(1), cure_likelihood(OUTCOMES[outcome])
    observed = np.arange(4.0) if column == "levels" else np.sort(rng.gamma(2, size=400) * (rng.random(400) < 0.5))
    bins = Bins(observed) if column == "levels" else cut_into_bins(*np.unique(observed, return_counts=True), 1.5)
    log_weight, own, draws = rng.normal(size=(len(bins), 1)), bins.of(observed), np.zeros(3 * N)
    model = BinnedModel(ColumnType("", high=high), None, bins, None, None, 0)
    for _ in range(1 if column == "levels" else 12):
        draws = model.draw(log_weight, np.ones((1, 3 * N)), draws, likelihood, rng)
    weight = np.exp(log_weight[own, 0]) / np.bincount(own)[own] * by_hand(observed) * (observed <= high)
    points = np.unique(observed)
    assert_distribution(draws, points, np.cumsum(weight)[np.searchsorted(observed, points, "right") - 1] / weight.sum())
    assert np.isin(draws, observed).all()


@pytest.mark.parametrize("shift", [None, 0.0])
def test_draws_among_residuals_reach_their_target(shift):
    rng, (likelihood, by_hand) = np.random.default_rng(1), cure_likelihood(OUTCOMES["event"])
    kind = ColumnType("residual", low=0.5, shift=shift)
    z = np.vstack([np.ones(500), rng.normal(size=500)])
    x = kind.restore(2 + 0.3 * z[1] - 0.3 * rng.gamma(2, size=500))
    model, new, draws = ResidualModel(kind, None, np.zeros(1, int)), np.tile([[1.0], [-1.0]], N), np.full(N, 2.0)
    parameters = model.fit(z, x, None, None)[1]
    for _ in range(15):
        draws = model.draw(parameters, new, draws, likelihood, rng)
    line = np.polyfit(z[1], kind.transform(x), 1)
    values = np.sort(kind.transform(x) - np.polyval(line, z[1]) + np.polyval(line, -1.0))
    values = values if shift is None else np.exp(values)
    weight = by_hand(values) * (values >= 0.5)
    assert_distribution(draws, values + 1e-7, np.cumsum(weight) / weight.sum())


def test_drawn_log_odds_have_their_posterior():
    """With a rare level and a flat prior on its log odds, its probability is beta: far from any normal."""
    form, rng = LogLinear(np.eye(2)[1:], np.empty(0, int), np.empty(0, int), np.empty(0)), np.random.default_rng(0)
    level, start, draws = 1.0 * (np.arange(200) < 2), np.array([np.log(2 / 198)]), []
    step = form.regression(plain_terms(np.ones((200, 1))), level, np.ones(1), start, True)
    for _ in range(3000):
        step.run(rng)
        draws.append(expit(np.diff(step.parameters[:, 0]))[0])
    points = np.linspace(0, 0.05, 101)
    assert_distribution(draws, points, stats.beta(2, 198).cdf(points))


def simulate(name, z, rng):
    """Return values that depend on z."""
    if name in ("normal", "lognormal"):
        x = 0.5 + 0.4 * z + 0.7 * rng.normal(size=len(z))
        return np.exp(x) if name == "lognormal" else x
    if name == "count":
        return 1.0 + rng.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.4 * z)))
    if name == "empirical":
        return rng.gamma(2, 1 / (3 - 0.4 * z.clip(max=4)))
    slopes = {"binary": [0, 0.8], "ordinal": [0, 0.4, 0.8, 1.2], "categorical": [0, 0.8, -0.5]}[name]
    return np.argmax(np.outer(z, slopes) + rng.gumbel(size=(len(z), len(slopes))), axis=1).astype(float)


@pytest.mark.parametrize("name", ["normal", "lognormal", "count", "binary", "ordinal", "categorical", "empirical"])
def test_column_models_draw_from_a_calibrated_posterior(name):
    """Over data sets, the mean at z = 1 varies around its estimate as much as that does around the truth."""
    rng, n_sets, means = np.random.default_rng(2), 120, []
    at_one, shares = np.ones((1000, 2)), (np.arange(1000) + 0.5) / 1000
    for _ in range(n_sets):
        z = rng.normal(size=600)
        x = simulate(name, z, rng)
        table = pd.DataFrame({"x": np.append(x, np.nan), "z": np.append(z, 0)})
        model = Incomplete(*read_table(table), {"x": name}).models[0]
        fits = [model.fit(model.predictors(table.to_numpy()[:-1]), x, None, source)[1] for source in (None, rng)]
        means.append([model.quantiles(fit, model.predictors(at_one), shares).mean() for fit in fits])
    (estimate, drawn), truth = np.transpose(means), simulate(name, np.ones(400_000), rng).mean()
    assert abs(drawn.mean() - truth) < Z * drawn.std() * np.sqrt(1 / n_sets + 600 / 400_000)
    assert abs(np.log((drawn - estimate).std() / estimate.std())) < Z / np.sqrt(n_sets)


def test_matching_takes_near_donors_and_whole_pools():
    rng, kind = np.random.default_rng(3), ColumnType("normal")
    x = np.arange(100.0)
    matched = match_predicted_means(kind, np.column_stack([x**0, x / 30]), x, np.tile([1, 50.2 / 30], (500, 1)), rng)
    assert set(matched) == {48, 49, 50, 51, 52}
    group = (x >= 50) * 1.0
    matched = match_predicted_means(kind, np.column_stack([x**0, group]), x, np.ones((2000, 2)), rng)
    assert matched.min() >= 50
    assert len(set(matched)) > 40
