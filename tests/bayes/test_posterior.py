import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import clone

import curekit as ck
from curekit._fitting.summary import term_index
from curekit.bayes._posterior import Posterior
from tests.checks import Z


class Autoregression:
    """Its stationary distribution is the standard normal."""

    def __init__(self, memory):
        self.memory = memory

    def warm_up(self, rng, count):
        return [rng.normal()]

    def draw(self, state, rng, count):
        values = []
        for noise in rng.normal(size=count):
            state[0] = self.memory * state[0] + np.sqrt(1 - self.memory**2) * noise
            values.append([state[0], 0.0, np.nan])
        return {"x": np.array(values)}


class Toy(Posterior):
    def __init__(self, memory=0.0, n_chains=4, n_draws=1000, n_warmup=0, n_jobs=None, random_state=0, verbose="auto"):
        self.memory, self.n_chains, self.n_draws, self.n_warmup = memory, n_chains, n_draws, n_warmup
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    def fit(self):
        index = term_index([("outcome", "mg/dl"), ("outcome", "never"), ("outcome", "aliased")])
        self._report(index, self._sample(Autoregression(self.memory))["x"], np.array([1, 0, np.nan]))
        return self


@pytest.mark.parametrize("n_chains", [1, 4])
def test_summary(n_chains):
    model = Toy(n_chains=n_chains, n_draws=4000 // n_chains).fit()
    table = model.summary(level=0.5)
    assert model.converged_
    assert model.draws_["outcome.mg|dl"].shape == (n_chains, 4000 // n_chains)
    # A normal quartile has the standard error 1.363 / sqrt(n).
    np.testing.assert_allclose(table.iloc[0, :4], [0, 1, -0.6745, 0.6745], atol=Z * 1.363 / np.sqrt(4000))
    np.testing.assert_array_equal(table.iloc[1], [0, 0, 0, 0, 0, np.nan, np.nan])
    assert table.iloc[2].isna().all()
    np.testing.assert_allclose(model.summary(0.5, True).iloc[0, [0, 2, 3]], np.exp(table.iloc[0, [0, 2, 3]]))


def test_poor_mixing_warns():
    with pytest.warns(ck.ConvergenceWarning, match="mg/dl"):
        assert not Toy(memory=0.99).fit().converged_


def test_progress_and_workers_leave_the_draws_alone(capsys):
    model = Toy().fit()
    with parallel_config(backend="threading"):
        other = clone(model).set_params(n_jobs=2, verbose=True).fit()
    np.testing.assert_array_equal(model._coefficient_draws(), other._coefficient_draws())
    assert "4000/4000" in capsys.readouterr().err
