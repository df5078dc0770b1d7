"""The partial likelihood with entry, strata, weights and either kind of ties, against its definition."""

import numpy as np
import pytest

from curekit._hazards.cox import RiskSets
from curekit._hazards.partial import cox_objective
from tests.checks import assert_derivatives, jacobian


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("seed", range(4))
def test_against_the_definition(ties, seed):
    rng, n = np.random.default_rng(seed), 60
    entry = rng.integers(0, 3, n) * float(seed % 2)
    time, event = entry + rng.integers(1, 9, n), rng.random(n) < 0.6
    strata, weight, matrix = rng.integers(3, size=n) * (seed // 2), rng.uniform(0.5, 2, n), rng.normal(size=(n, 2))

    def plain(coefficients, weight=weight):
        risk, value = weight * np.exp(matrix @ coefficients), (weight * event) @ matrix @ coefficients
        for stratum, t in set(zip(strata[event], time[event], strict=True)):
            at_risk, failing = (
                (strata == stratum) & (entry < t) & (t <= time),
                (strata == stratum) & event & (time == t),
            )
            gone = np.arange(failing.sum()) / failing.sum() * (ties == "efron")
            value -= weight[failing].mean() * np.log(risk[at_risk].sum() - gone * risk[failing].sum()).sum()
        return value

    sets = RiskSets(time, weight * event, entry if seed % 2 else None, strata if seed // 2 else None)
    objective, x = cox_objective(matrix, sets, weight, ties), rng.normal(size=2) / 2
    state = objective.state(x)
    assert objective(x)[0] == pytest.approx(plain(x))
    assert_derivatives(objective, x)
    slopes = jacobian(lambda at: objective.state(at).increments, x)
    np.testing.assert_allclose(objective.increment_slopes(state), slopes, atol=1e-7)

    def gradient(log_weight):
        own = np.exp(log_weight)
        return cox_objective(matrix, RiskSets(time, own * event, entry, strata), own, ties)(x)[1](0.0).gradient

    # A row's score residual is the gradient's derivative by its log weight.
    np.testing.assert_allclose(objective.scores(state), jacobian(gradient, np.log(weight)).T, atol=1e-7)
