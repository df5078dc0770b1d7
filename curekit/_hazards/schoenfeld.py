"""Schoenfeld's residuals, and the information about effects that change with time."""

import numpy as np

from .._core import Floats, Ints
from .._kernels.matrices import weighted_cross
from .partial import PartialLikelihood, PartialState


class ResidualsOverTime(PartialLikelihood):
    """A partial likelihood, taken apart by event time."""

    def schoenfeld(self, state: PartialState) -> tuple[Ints, Floats]:
        """Return the rows with an event, and how far the terms of each lie from their mean over its risk set."""
        sets = self.risk_sets
        means = state.increments[:, None] * sets.moments(state.risk, self.matrix)
        if len(self.tied_times):
            means[self.tied_times] -= state.tied[0][:, None] * self._failing(state)
        failed = np.flatnonzero(sets.row_events > 0)
        return failed, self.matrix[failed] - (means / sets.events[:, None])[sets.bins[failed] - 1]

    def information(self, state: PartialState, factor: Floats) -> Floats:
        """Sum the information at each event time, times a `factor` of that time."""
        expected = state.risk * self.cumulative(state, state.increments * factor)
        sums, times = self.risk_sets.moments(state.risk, self.matrix), self.tied_times
        total = weighted_cross(self.matrix, expected, self.matrix) - weighted_cross(
            sums, state.variances * factor, sums
        )
        if len(times):
            failing = self._failing(state)
            mixed = weighted_cross(sums[times], state.tied[1] * factor[times], failing)
            total += mixed + mixed.T - weighted_cross(failing, state.tied[2] * factor[times], failing)
        return total
