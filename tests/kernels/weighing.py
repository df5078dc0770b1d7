"""Reading a compiled likelihood, which only a draw can call."""

import numpy as np
from scipy.special import softmax

from curekit._chained.straight import StraightPredictors
from curekit._data.program import plain_terms
from curekit._kernels.bin_draws import BinDraw
from curekit._kernels.terms import Table


class Predictors:
    """Predictors in a column that takes the values 0, 1 and 2, as a number or as a factor, and in another."""

    def __init__(self, make, count, n_rows):
        self.n_levels, self.other = make.choose(0, 3), make.real(n_rows, extreme=2)
        own = [((0, 1),), ((0, 2), (1, -1))] if self.n_levels else [((0, -1),), ((0, -1), (1, -1))]
        self.products, self.parameters = [(), ((1, -1),), *own], make.real(2, extreme=2)
        self.maps = make.rng.normal(size=(count, 4, 2)) / 2

    def bound(self, rows):
        split = StraightPredictors.of([(self.products, each) for each in self.maps], 0)
        return split.bind(Table(np.zeros(len(self.other)), self.other), rows, self.parameters)

    def at(self, x):
        """Return predictors by rows."""
        one, (a, b) = np.ones(len(self.other)), (x == 1, x == 2) if self.n_levels else (x, x)
        return self.maps @ self.parameters @ np.array([one, self.other, a * one, b * self.other])


def assert_draws_follow(weigher, log_likelihood, seed):
    """Check that each cell gets the value of 0, 1 and 2 that its uniform number picks. The last is values by cells."""
    n = log_likelihood.shape[1]
    x, values = np.zeros(n), np.arange(3.0)
    draw = BinDraw(plain_terms(np.ones((n, 1))), x, np.zeros((3, 1)), weigher, values, None, values[1:], 0.0, 2.0)
    below, replay, rng = softmax(log_likelihood, axis=0).cumsum(axis=0), *(np.random.default_rng(seed) for _ in "ab")
    for _ in range(10):
        draw.run(rng)
        np.testing.assert_array_equal(x, (below[:2] < replay.random(n)).sum(axis=0))
