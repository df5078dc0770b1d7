"""The jackknife. The reference is R's prodlim 2019.11.13: jackknife(prodlim(Hist(time, cause) ~ 1), times, cause=1)."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import curekit as ck
from curekit._data.outcomes.competing import read_competing
from curekit.competing._pseudo import leave_one_out
from tests.checks import reference

from . import plain

TIMES = np.array([0, 0.5, 1, 2, 3, 5, 6, 9])


def test_mgus2_matches_prodlim():
    expected = reference("pseudo_values")
    values = ck.pseudo_values(ck.datasets.load_mgus2()[1], expected["times"])
    np.testing.assert_allclose(values[:8], expected["first_rows"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(values.mean(axis=0), expected["aalen_johansen"], rtol=0, atol=1e-9)
    np.testing.assert_allclose((values**2).sum(axis=0), expected["column_sums_of_squares"], rtol=1e-9)


@settings(max_examples=150)
@given(plain.SUBJECTS)
@example([(1, 1)])
@example([(1, 0), (2, 2), (6, 1)])  # an event last, in a risk set of one
@example([(1, 1), (6, 1), (6, 2), (6, 1)])  # everyone left fails at once
@example([(0, 0), (0, 1), (3, 1), (3, 0), (3, 2), (5, 1), (6, 0)])
def test_against_leaving_each_out(subjects):
    time, cause = np.array(subjects, dtype=float).T
    cause[0] = cause[0] if (cause == 1).any() else 1
    values = ck.pseudo_values(ck.competing_risks_outcome(cause, time, [0] * (0 in cause)), TIMES)
    np.testing.assert_allclose(values, plain.leave_one_out(time, cause > 0, cause == 1, TIMES), rtol=0, atol=1e-10)


@given(plain.SUBJECTS, st.integers(0, 1000))
def test_fractional_indicators_and_their_derivative(subjects, seed):
    time, cause = np.array(subjects, dtype=float).T
    failures = read_competing(ck.competing_risks_outcome(cause, time, [0] * (0 in cause)), need_events=False)
    share = np.random.default_rng(seed).uniform(-2, 3, len(time)) * failures.event
    values, own = leave_one_out(failures, share, TIMES)
    np.testing.assert_allclose(values.T, plain.leave_one_out(time, cause > 0, share, TIMES), rtol=0, atol=1e-10)
    for i in np.flatnonzero(failures.event)[:2]:
        moved = leave_one_out(failures, share + (np.arange(len(time)) == i), TIMES)[0]
        np.testing.assert_allclose((moved - values)[:, i], own[i] * (time[i] <= TIMES), atol=1e-10)


def test_without_censoring_they_are_indicators():
    _, y = ck.datasets.make_competing_risks(5000, unknown=0, censored=0, random_state=0)
    times = np.array([2, 0.1, np.inf, 2, 0])
    expected = (y["cause"] == 2)[:, None] & (y["time"][:, None] <= times)
    np.testing.assert_allclose(ck.pseudo_values(y, times, cause=2), expected, atol=1e-8)


def test_refused():
    _, y = ck.datasets.make_competing_risks(random_state=0)
    with pytest.raises(ValueError, match=r"unknown cause.*PseudoValueCIF"):
        ck.pseudo_values(y, 1)
    with pytest.raises(ValueError, match="cause=3 never occurs"):
        ck.pseudo_values(y, 1, cause=3)
