"""The engine with a family of its own: a continuous latent variable and a missing outcome."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

import curekit as ck
from curekit._chained import Family, Incomplete, run_streams
from curekit._chained.convergence import diagnose, rhat
from curekit._data.table import read_table
from curekit._hazards.cox import RiskSets
from tests.checks import Z


class NoisyOutcome(Family):
    """y = x + latent + noise, each with unit variance. The state is the latent variable and the completed y."""

    def __init__(self, y):
        self.y, self.outcome_summary = y, np.empty((len(y), 0))

    def start(self, values, rng):
        return np.zeros(len(values)), np.nan_to_num(self.y)

    def update(self, state, values, rng):
        latent = rng.normal((state[1] - values[:, 0]) / 2, np.sqrt(0.5))
        return latent, np.where(np.isnan(self.y), rng.normal(values[:, 0] + latent), self.y)

    def likelihood(self, state, values, rows, column):
        return lambda x, subset: -0.5 * ((state[1] - state[0])[rows][subset, None] - x) ** 2

    def result(self, state, values, rng):
        return state[1]


def run(family, x, **options):
    options = {"n_imputations": 4, "max_iter": "auto", "n_jobs": None, "random_state": 0} | options
    return run_streams(Incomplete(*read_table(x[:, None])), family, **options)


def test_a_new_family_reaches_its_joint_distribution():
    rng, n = np.random.default_rng(0), 6000
    x = rng.normal(size=n)
    y = x + np.sqrt(2) * rng.normal(size=n)
    x[: n // 3], y[-n // 3 :] = np.nan, np.nan
    imputations = run(NoisyOutcome(y), x)
    for part in (np.c_[imputations.cells[0][0], y[: n // 3]], np.c_[x, imputations.results[0]][-n // 3 :]):
        # A covariance from k pairs has variance (s_ii s_jj + s_ij^2) / k; the drawn parameters add as much again.
        expected = np.array([[1, 1], [1, 3]])
        assert (np.abs(np.cov(part.T) - expected) < Z * np.sqrt(2 * np.array([[2, 4], [4, 18]]) / len(part))).all()


def test_a_failure_names_its_stream():
    class Failing(NoisyOutcome):
        def update(self, state, values, rng):
            raise FloatingPointError("Overflow.")

    with pytest.raises(FloatingPointError, match=r"Overflow. \(In imputation stream 0"):
        run(Failing(np.zeros(20)), np.r_[np.nan, np.arange(19.0)])


def test_streams_that_never_agree_get_a_warning(monkeypatch):
    class Stuck(NoisyOutcome):
        monitored, needs_sweeps = ("level",), True

        def start(self, values, rng):
            return np.full(len(values), rng.normal()), self.y

        def update(self, state, values, rng):
            return state

        def monitor(self, state):
            return state[0][:1]

    monkeypatch.setattr("curekit._chained.streams._CHECKPOINTS", (20, 30))
    with pytest.warns(ck.ConvergenceWarning, match="after 30 sweeps they disagree on 'level'"):
        assert not run(Stuck(np.zeros(20)), np.r_[np.nan, np.arange(19.0)]).converged


def test_a_common_drift_is_seen_though_the_streams_agree():
    noise = np.random.default_rng(0).normal(size=(40, 60, 1))
    assert not diagnose(noise).unsettled().any()
    drifting = diagnose(noise + np.arange(60)[:, None] / 30)
    assert drifting.memory[0] < 0.5
    assert drifting.drifting[0]


@pytest.mark.parametrize("kept", [0.3, 0.9])
def test_memory_is_the_correlation_over_a_quarter_of_the_sweeps(kept):
    noise = np.random.default_rng(0).normal(size=(500, 200, 1))
    trace = lfilter([1], [1, -kept], noise, axis=1)[:, -12:]
    found = diagnose(trace)
    assert abs(found.memory[0] - kept**3) < Z / np.sqrt(500)
    assert found.unsettled()[0] == (kept**3 > 0.5)
    assert rhat(trace) == pytest.approx(array_stats.rhat(trace[:, 6:], chain_axis=0, draw_axis=1, method="identity"))


def test_drawn_hazard_increments_have_their_gamma_posterior():
    risk_sets, rng = RiskSets(np.array([1.0, 1, 2, 3]), np.array([1.0, 1, 1, 0])), np.random.default_rng(0)
    draws = np.array([risk_sets.draw_increments(np.array([1.0, 2, 3, 4]), rng) for _ in range(4000)])
    mean, variance = np.array([2 / 10, 1 / 7]), np.array([2 / 10**2, 1 / 7**2])
    assert (np.abs(draws.mean(axis=0) - mean) < Z * np.sqrt(variance / 4000)).all()
    assert (np.abs(draws.var(axis=0) / variance - 1) < Z * np.sqrt(8 / 4000)).all()
