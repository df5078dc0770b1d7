"""Risk sets and the weighted Breslow estimator."""

from dataclasses import dataclass

import numpy as np

from .._core import DataWarning, Floats, Ints, warn
from .._kernels.breslow import accumulate_backwards, add_by_bin, cumulative_at_rows, risk_set_sums, run_forwards
from .._kernels.ranks import rank_times, sum_up_to


def relative_hazard(log_hazard: Floats) -> Floats:
    """Exponentiate, short of the range where the squares in an information matrix would overflow."""
    return np.exp(np.minimum(log_hazard, 300.0))


def sorted_distinct(times: Floats) -> Floats:
    """Return `numpy.unique`, which is quicker this way if the times are nearly in order."""
    ordered = np.sort(times, kind="stable")
    return np.append(ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]])


@dataclass(frozen=True)
class StepBaseline:
    """A cumulative baseline hazard that jumps at the event times, and is flat after the last."""

    times: Floats
    increments: Floats

    def __call__(self, times: Floats) -> Floats:
        arrays = (np.asarray(each, dtype=float).ravel() for each in (self.times, self.increments, times))
        return sum_up_to(*arrays).reshape(np.shape(times))[()]


class RiskSets:
    """Who is at risk at each distinct event time: those with entry < t <= time.

    `events` is each row's weighted number of events. An entry at 0 is no delay. `strata` numbers each row's
    stratum from 0; the event times of stratum s are then ``times[edges[s]:edges[s + 1]]``. Rows may be in any
    order; time order is fastest.
    """

    def __init__(self, time: Floats, events: Floats, entry: Floats | None = None, strata: Ints | None = None) -> None:
        self.row_events = events
        self._pooled, self.bins = rank_times(np.ascontiguousarray(time, float), np.ascontiguousarray(events, float))
        self.times, self.edges = self._pooled, np.array([0, len(self._pooled)], dtype=np.intp)
        if strata is not None:
            width = len(self._pooled) + 1
            self._keys = np.unique((strata * width + self.bins)[events > 0])
            self.times = self._pooled[self._keys % width - 1]
            self.edges = np.searchsorted(self._keys, np.arange(strata.max() + 2) * width)
            self.bins = self._within(self.bins, strata)
        self.entry_bins = None
        if entry is not None:
            self.entry_bins = np.searchsorted(self._pooled, entry, side="right") * (entry > 0)
            self.entry_bins = self.entry_bins if strata is None else self._within(self.entry_bins, strata)
        self.events: Floats = self.by_bin(events)

    def _within(self, pooled_bins: Ints, strata: Ints) -> Ints:
        bins = np.searchsorted(self._keys, strata * (len(self._pooled) + 1) + pooled_bins, side="right")
        return bins * (bins > self.edges[strata])

    def by_bin(self, values: Floats) -> Floats:
        """Sum over the rows whose last time at risk is each event time."""
        return np.bincount(self.bins, values, len(self.times) + 1)[1:].astype(float, copy=False)

    def at_risk(self, risk: Floats) -> Floats:
        """Sum over the rows at risk at each event time."""
        total = risk_set_sums(self.bins, risk, len(self.times), self.edges)
        if self.entry_bins is not None:
            total -= risk_set_sums(self.entry_bins, risk, len(self.times), self.edges)
        return total

    def moments(self, risk: Floats, matrix: Floats) -> Floats:
        """Sum the rows of `matrix`, each times its `risk`, over those at risk at each event time."""
        sums = np.zeros((len(self.times), matrix.shape[1]))
        add_by_bin(self.bins, risk, matrix, sums, 0)
        if self.entry_bins is not None:
            add_by_bin(self.entry_bins, -risk, matrix, sums, 0)
        accumulate_backwards(sums, self.edges)
        return sums

    def continues(self) -> Floats:
        """Return 0 for the first event time of each stratum, and 1 for the others."""
        carry = np.ones(len(self.times) + 1)
        carry[self.edges] = 0.0
        return carry[:-1]

    def accumulate(self, rows: Floats) -> Floats:
        """Return running sums within strata of an array with a row for each event time, to be indexed by `bins`."""
        total = np.vstack([np.zeros((1, rows.shape[1])), rows])
        run_forwards(self.continues(), total[1:])
        return total

    def breslow(self, risk: Floats) -> Floats:
        """Return Breslow's hazard increments. `risk` is each row's weight times its relative hazard."""
        return self.events / self.at_risk(risk)

    def draw_increments(self, risk: Floats, rng: np.random.Generator) -> Floats:
        """Draw the increments from their gamma posterior, which is centred on Breslow's estimate."""
        # Without ties the shapes are all 1, and numpy draws those several times as fast.
        untied = (self.events == 1).all()
        gamma = rng.standard_exponential(len(self.events)) if untied else rng.standard_gamma(self.events)
        return gamma / self.at_risk(risk)

    def cumulative(self, increments: Floats) -> Floats:
        """Return the cumulative hazard over each row's own time at risk."""
        total = cumulative_at_rows(self.bins, increments, self.edges)
        if self.entry_bins is not None:
            total -= cumulative_at_rows(self.entry_bins, increments, self.edges)
        return total


def kaplan_meier_steps(at_risk: Floats, events: Floats) -> Floats:
    """Return the Kaplan–Meier estimate after each event time, from weighted counts."""
    return np.cumprod(np.maximum(1 - events / at_risk, 0.0), dtype=float)


def warn_of_heavy_ties(risk_sets: RiskSets, weight: Floats, ties: str, remedy: str) -> None:
    """Warn if treating tied times as exact would shrink the effects by about 5% or more.

    The measure is the share of those at risk who fail together with the average event. Breslow's method
    shrinks by about half of that, and Efron's by much less. `weight` is each row's weight in the risk sets.
    """
    events = risk_sets.row_events
    frequencies = not (events % 1).any()
    counts = risk_sets.events if frequencies else risk_sets.by_bin((events > 0).astype(float))
    if counts[counts > 1].sum() < 20:
        return
    share = risk_sets.events @ (risk_sets.breslow(weight) * (1 - 1 / counts)) / risk_sets.events.sum()
    # Efron's method takes a row as one event, so it does little for a table of frequencies.
    if share > (0.35 if ties == "efron" and not (frequencies and events.max() > 1) else 0.1):
        warn(
            f"The event times are heavily tied: {share:.0%} of those at risk fail together with the average event. "
            f"Treating such times as exact biases the effects, mostly toward 0. {remedy}",
            DataWarning,
        )
