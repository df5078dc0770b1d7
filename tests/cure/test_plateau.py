"""The verdicts on follow-up: no plateau, and a cure fraction that hangs on the last events."""

import re
from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats
from sksurv.datasets import load_gbsg2
from sksurv.nonparametric import kaplan_meier_estimator

import curekit as ck
from benchmarks import study_plateau
from benchmarks.study import replicate_all
from curekit.cure import warn_without_plateau
from curekit.cure._plateau import describe_tail
from tests.checks import FALSE_ALARM, Z


def screen(event, time, entry=None):
    warn_without_plateau(event, time, np.ones(len(time)), time[event].max(), entry)


def test_few_wrong_verdicts_either_way():
    wrong = study_plateau.share_wrong(replicate_all(study_plateau.settings((500,)), 40))[500]
    assert (stats.binom.sf(40 * wrong - 1, 40, 0.25) > FALSE_ALARM).all()
    assert wrong.mean() < 0.15


@pytest.mark.parametrize("load", [ck.datasets.load_colon, ck.datasets.load_nwtco])
def test_silent_on_trials_with_a_plateau(load):
    y = load()[1]
    screen(y["event"], y["time"])


def test_warns_on_breast_cancer():
    gbsg2, rotterdam = load_gbsg2()[1], ck.datasets.load_rotterdam()[1]
    for event, time in ((gbsg2["cens"], gbsg2["time"]), (rotterdam["death"], rotterdam["death_time"])):
        with pytest.warns(ck.IdentifiabilityWarning, match="no plateau"):
            screen(event, time)


def test_the_projection_of_a_hazard_that_falls_exponentially():
    rng, n = np.random.default_rng(0), 200_000
    with np.errstate(invalid="ignore"):  # the hazard is 0.3 exp(-0.3 t), whose integral stops at 1
        failure = np.nan_to_num(-np.log1p(-rng.exponential(size=n)) / 0.3, nan=np.inf)
    tail = describe_tail(failure <= 6, np.minimum(failure, 6), np.ones(n))
    error = 2 / np.sqrt(tail.tail_events)  # that of a log-linear fit at the end of its range
    assert tail.hazard == pytest.approx(0.3 * np.exp(-1.8), rel=Z * error)
    assert tail.survivors_to_fail == pytest.approx(-np.expm1(np.exp(-3.6) - np.exp(-1.8)), rel=Z * 3 * error)


@pytest.mark.parametrize("rank", [1, 4])
def test_one_late_event_names_a_cut_off_that_mends_it(rank):
    X, y = ck.datasets.load_colon()
    X, cure = X[["rx"]], kaplan_meier_estimator(y["event"], y["time"])[1][-1]
    y["event"][np.argsort(-y["time"])[rank]] = True
    with pytest.warns(ck.IdentifiabilityWarning, match="hangs on the last event") as caught:
        ck.MixtureCure().fit(X, y)
    advice = float(re.search(r"Compare with cure_after=([\d.]+)", str(caught[0].message))[1])
    assert advice == 2695
    assert ck.MixtureCure(cure_after=advice).fit(X, y).predict_cure_probability(X).mean() == pytest.approx(cure, 0.05)
    ck.MixtureCure("weibull").fit(X, y)


@pytest.mark.parametrize("plateau", [True, False])
def test_age_as_the_time_scale(plateau):
    rng, n = np.random.default_rng(0), 2000
    entry = rng.uniform(60, 70, n)
    failure = np.where(rng.random(n) < 0.4, np.inf, 60 + rng.exponential(4 if plateau else 40, n))
    time = np.minimum(failure, rng.uniform(75, 95, n))
    event, time, entry = (part[time > entry] for part in (failure == time, time, entry))
    tail, shifted = (describe_tail(event, time - s, np.ones(len(time)), entry - s) for s in (0, 59))
    assert tail.has_plateau == plateau
    assert 60 < tail.start < tail.tail_start < tail.end < 95
    assert tail.events_to_come == pytest.approx(shifted.events_to_come)


def test_weights_order_units_and_entry_at_zero():
    y, rng = ck.datasets.load_colon()[1], np.random.default_rng(0)
    event, time, count = y["event"], y["time"], rng.integers(1, 4, len(y))
    rows = rng.permutation(np.repeat(np.arange(len(y)), count))
    tail = describe_tail(event, time, 1.0 * count)
    repeated = describe_tail(event[rows], time[rows], np.ones(len(rows)), np.zeros(len(rows)))
    np.testing.assert_allclose(astuple(tail), astuple(repeated))
    plain, small = (
        describe_tail(event, time, np.ones(len(y))),
        describe_tail(event, time / 7, np.full(len(y), 1 / 1024)),
    )
    assert small.events_to_come == pytest.approx(plain.events_to_come)


@pytest.mark.parametrize(("event", "time"), [([1], [0]), ([1, 1], [2, 2]), ([1, 0], [0, 0]), ([0, 1], [1, 2])])
def test_tiny_data_have_no_plateau(event, time):
    with pytest.warns(ck.IdentifiabilityWarning, match="no plateau"):
        screen(np.array(event, dtype=bool), np.array(time, dtype=float))
