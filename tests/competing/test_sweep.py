"""One sweep of the imputation of causes and covariates, against plain formulas."""

import numpy as np
import pytest

from curekit._chained import Incomplete
from curekit._data.outcomes.competing import read_competing
from curekit._data.table import read_table
from curekit.competing._imputation import CauseFamily
from tests.checks import Z

from . import plain


def swept(n, unknown):
    """Return the family, its state after a sweep, the true values of x and z, and y."""
    X, y = plain.three_causes(n, unknown)
    table = Incomplete(*read_table(X.assign(x=X["x"].mask(np.arange(n) % 4 == 0))))
    family = CauseFamily(table, read_competing(y), [(0,), (1,)], 0)
    values, rng = X.to_numpy(dtype=float), np.random.default_rng(0)
    return family, family.update(family.start(values, rng), values, rng), values, y


@pytest.mark.parametrize("unknown", [0, 0.4])
def test_a_covariates_likelihood_is_that_of_every_cause(unknown):
    family, state, values, y = swept(300, unknown)
    rows, candidates = np.arange(0, 300, 4), np.array([-1.0, 0.3, 2.0])
    expected = np.zeros((len(rows), len(candidates)))
    for k, draw in enumerate(state.hazards):
        failed = state.code == k
        cumulative, order = draw.cumulative, np.argsort(y["time"])
        np.testing.assert_array_equal(np.diff(cumulative[order], prepend=0) > 0, failed[order])
        for j, x in enumerate(candidates):
            log_risk = (
                family.hazards.design.matrix(np.column_stack([np.full(300, x), values[:, 1]])) @ draw.coefficients
            )
            expected[:, j] += (failed * log_risk - cumulative * np.exp(log_risk))[rows]
    found = family.likelihood(state, values, rows, 0)(np.tile(candidates, (len(rows), 1)), slice(None))
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-10)


def test_the_causes_drawn_in_a_sweep_follow_the_covariates():
    """Whether a cause is known does not depend on x, so x has one mean in a cause's known and drawn failures."""
    _, state, values, y = swept(6000, 0.4)
    for k in range(3):
        known, drawn = (values[rows, 0] for rows in (y["cause"] == k + 1, np.isnan(y["cause"]) & (state.code == k)))
        # The known failures' error counts twice, since the coefficients are drawn.
        error = known.std() * np.sqrt(2 / len(known) + 1 / len(drawn))
        assert abs(drawn.mean() - known.mean()) < Z * error
