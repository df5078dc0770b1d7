"""Seeded inputs of every kind that a kernel must take."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

# The long inputs fill, and cross, the blocks of 256 rows in which some kernels work.
SIZES = {"empty": [0], "single": [1], "tied": [2, 9, 30], "extreme": [2, 9, 30], "long": [17, 256, 700]}


class Inputs:
    """Random arrays of one kind. `n` is the number of rows to use."""

    def __init__(self, kind, seed):
        self.kind, self.seed, self.rng = kind, seed, np.random.default_rng(seed)
        self.n = self.choose(*SIZES[kind])

    def choose(self, *options):
        return options[self.rng.integers(len(options))]

    def _scale(self, extreme):
        return self.choose(extreme, 1 / extreme) if self.kind == "extreme" else 1.0

    def real(self, *shape, extreme=1e50):
        """Tied numbers are -1, 0 or 1. Extreme ones are all multiplied, or all divided, by `extreme`."""
        if self.kind == "tied":
            return self.rng.integers(-1, 2, shape).astype(float)
        return self._scale(extreme) * self.rng.normal(size=shape)

    def positive(self, *shape, extreme=1e50):
        if self.kind == "tied":
            return self.rng.integers(1, 3, shape).astype(float)
        return self._scale(extreme) * self.rng.uniform(0.1, 2, shape)

    def uniform(self, *shape):
        """Extreme numbers include the least and the greatest that numpy's `random` can return."""
        drawn = self.rng.random(shape)
        if self.kind == "extreme":
            return np.select([drawn < 0.2, drawn > 0.8], [0.0, 1 - 2.0**-53], drawn)
        return drawn

    def index(self, stop, *shape):
        return self.rng.integers(stop, size=shape, dtype=np.intp)


def on_every_kind(test):
    """Run a test, whose first argument is an `Inputs`, with several seeds for each kind."""

    @pytest.mark.parametrize("kind", SIZES)
    @settings(max_examples=8)
    @given(seed=st.integers(0, 10**6))
    def run(kind, seed):
        test(Inputs(kind, seed))

    return run


def assert_close(found, expected, tolerance=1e-10, floor=0.0):
    """Compare shapes, and values relative to the largest, or to `floor` if that is larger. All must be finite."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    assert np.isfinite(expected).all()
    allowed = tolerance * np.abs(expected).max(initial=floor)
    assert (np.abs(found - expected) <= allowed).all(), (found, expected)
