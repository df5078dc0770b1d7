"""Each column type's exact draw against its target distribution, worked out numerically."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, log_softmax

from curekit._chained import Incomplete
from curekit._chained.column_models import Density, discrete_model, numeric_model
from curekit._chained.column_types import ColumnType
from curekit._chained.draws import draw_discrete, draw_numeric, match_predicted_means
from curekit._chained.hazards import HazardDraw
from curekit._data.table import read_table
from curekit.cure._imputation import CureFamily, CureState
from tests.checks import Z, assert_distribution

N = 6000
ALPHA, BETA, PRODUCT, Z_VALUE = 0.9, 0.7, -0.2, 1.5
OUTCOMES = {"event": (True, 1.2), "censored": (False, 1.2), "cured": (False, 9.0)}


def cure_likelihood(column, outcome):
    """Return the family's likelihood for N copies of one subject, and the same from kernel (2) by hand.

    Incidence is -0.3 + ALPHA x + PRODUCT x z, and latency -0.5 + BETA x with a unit exponential baseline.
    For a factor, x stands for the position of its level.
    """
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"x": column.take(np.arange(N + 50) % len(column)), "z": np.r_[np.full(N, Z_VALUE), rng.random(50)]}
    )
    event, time = np.r_[np.full(N, outcome[0]), np.ones(50, bool)], np.r_[np.full(N, outcome[1]), rng.random(50)]
    schema, values = read_table(X)
    x, z = values.T.copy()
    table = Incomplete(schema, values)
    family = CureFamily(table, event, time, {"incidence": [(0,), (1,), (0, 1)], "latency": [(0,)]}, "weibull", 5.0)
    incidence = np.linalg.lstsq(family.incidence.matrix(values), -0.3 + ALPHA * x + PRODUCT * x * z)[0]
    latency = np.linalg.lstsq(family.latency.matrix(values), -0.5 + BETA * x + family.latency.times.log_unit)[0]
    state = CureState(incidence, incidence, HazardDraw(latency, np.ones(1), latency), event)

    def by_hand(x):
        uncured, hazard = expit(-0.3 + (ALPHA + PRODUCT * Z_VALUE) * x), np.exp(-0.5 + BETA * x)
        survival = np.exp(-hazard * outcome[1])
        return uncured * hazard * survival if outcome[0] else 1 - uncured + uncured * survival * (outcome[1] <= 5)

    return family.likelihood(state, values, np.arange(N), 0), by_hand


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
    likelihood, by_hand = cure_likelihood(np.linspace(-1.0, 2.0, 7), OUTCOMES[outcome])
    rng, draws = np.random.default_rng(1), np.full(N, max(1.0, kind.low))
    for _ in range(15):
        draws = draw_numeric(kind, draws, Density(np.full(N, location), dispersion), likelihood, rng)
    weight = prior(grid) * by_hand(grid) * (grid >= kind.low) * (grid <= kind.high)
    assert_distribution(draws, grid, np.cumsum(weight) / weight.sum())
    assert kind.low <= draws.min() <= draws.max() <= kind.high
    assert not kind.whole or (draws % 1 == 0).all()


def test_a_likelihood_far_sharper_than_the_covariate_model():
    rng, draws = np.random.default_rng(1), np.zeros(N)
    for _ in range(40):
        draws = draw_numeric(
            ColumnType("normal"), draws, Density(np.zeros(N), 1.0), lambda x, _: -5e5 * (x - 3) ** 2, rng
        )
    points = np.linspace(2.99, 3.01, 201)
    assert_distribution(draws, points, stats.norm(3e6 / (1e6 + 1), (1e6 + 1) ** -0.5).cdf(points))


DISCRETE = {
    "binary": (np.array([1.0, 2.0]), np.array([1.0, 2.0]), [0.7, 0.3]),
    "ordinal": (pd.Categorical(list("abcd"), ordered=True), np.arange(4.0), [0.4, 0.3, 0.2, 0.1]),
    "categorical": (pd.Categorical(list("abc")), np.arange(3.0), [0.2, 0.5, 0.3]),
}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_draws_have_their_target(name, outcome):
    column, support, prior = DISCRETE[name]
    likelihood, by_hand = cure_likelihood(column, OUTCOMES[outcome])
    draws = draw_discrete(
        ColumnType(name, support), np.tile(np.log(prior), (N, 1)), likelihood, np.random.default_rng(1)
    )
    weight = prior * by_hand(support)
    assert_distribution(draws, support, np.cumsum(weight) / weight.sum())


def simulate(name, z, rng):
    """Return a column's type, values that depend on z, and the truth of what its model estimates at z = 1."""
    if name in ("normal", "lognormal"):
        x = 0.5 + 0.4 * z + 0.7 * rng.normal(size=len(z))
        return (
            ColumnType(name, shift=None if name == "normal" else 0.0),
            x if name == "normal" else np.exp(x),
            [0.9, 0.7],
        )
    if name == "count":
        return (
            ColumnType(name, whole=True, shift=0.0),
            1.0 + rng.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.4 * z))),
            [0.9, 2],
        )

    def probabilities(z):
        if name == "ordinal":
            return np.diff(expit(np.array([-np.inf, -1, 0.2, 1.5, np.inf]) - 0.8 * z[:, None]))
        odds = np.exp(np.array([0, 0.3, -0.4]) + np.array([0, 0.8, -0.5]) * z[:, None])[
            :, : 2 if name == "binary" else 3
        ]
        return odds / odds.sum(axis=1, keepdims=True)

    truth = probabilities(np.ones(1))[0]
    x = (rng.random((len(z), 1)) > probabilities(z).cumsum(axis=1)).sum(axis=1)
    return ColumnType(name, np.arange(len(truth), dtype=float)), x.astype(float), truth


@pytest.mark.parametrize("name", ["normal", "lognormal", "count", "binary", "ordinal", "categorical"])
def test_column_models_draw_from_a_calibrated_posterior(name):
    """Over data sets, a draw errs with twice the variance of the estimate, and both centre on the truth."""
    rng, n_sets, errors = np.random.default_rng(2), 300, []
    for _ in range(n_sets):
        z = rng.normal(size=1500)
        kind, x, truth = simulate(name, z, rng)
        arguments = (kind, np.column_stack([np.ones(len(z)), z]), x, np.ones((1, 2)), None)
        if kind.support is None:
            fits = [numeric_model(*arguments, source)[0] for source in (None, rng)]
            errors.append([np.log([fit.location[0], fit.dispersion]) - np.log(truth) for fit in fits])
        else:
            fits = [discrete_model(*arguments, source)[0] for source in (None, rng)]
            errors.append([log_softmax(fit[0]) - np.log(truth) for fit in fits])
    estimate, drawn = np.transpose(errors, (1, 0, 2))
    assert (np.abs(drawn.mean(axis=0)) < Z * drawn.std(axis=0) / np.sqrt(n_sets)).all()
    assert (np.abs(np.log((drawn - estimate).std(axis=0) / estimate.std(axis=0))) < Z / np.sqrt(n_sets)).all()


def test_matching_takes_near_donors_and_whole_pools():
    rng, kind = np.random.default_rng(3), ColumnType("normal")
    x = np.arange(100.0)
    matched = match_predicted_means(kind, np.column_stack([x**0, x / 30]), x, np.tile([1, 50.2 / 30], (500, 1)), rng)
    assert set(matched) == {48, 49, 50, 51, 52}
    group = (x >= 50) * 1.0
    matched = match_predicted_means(kind, np.column_stack([x**0, group]), x, np.ones((2000, 2)), rng)
    assert matched.min() >= 50
    assert len(set(matched)) > 40
