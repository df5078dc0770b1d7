"""Integrals over the time of recurrence, for subjects who are not cured (Beesley 2018, 4.6).

Each function follows subjects from `start`, when they are alive and free of recurrence. It returns the
probabilities of a recurrence by `end`, and of such a recurrence with survival to `times`. `start` is a
column; `times` and `end` have one row for all subjects, or a row for each.
"""

from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._hazards import Baseline, Breslow, WeibullBaseline, relative_hazard
from ._quadrature import Rule, tanh_sinh

# The sizes of the arrays worked on at once: in cache for arithmetic, and larger for matrix products.
_SMALL, _LARGE = 60_000, 1_000_000
_MASS_TOLERANCE = 1e-6
# Chebyshev points on a unit interval of log relative hazards; they interpolate exp(-exp(x)) to 1e-8.
_POINTS = (1 + np.cos(np.pi * (np.arange(10) + 0.5) / 10)) / 2


@dataclass(frozen=True)
class Uncured:
    """The relative hazards, as columns, and the baselines of recurrence, other-cause death and later death."""

    risks: tuple[Floats, ...]
    baselines: tuple[Baseline, ...]
    slope: float

    def take(self, rows: np.ndarray | slice) -> "Uncured":
        """Return some of the subjects."""
        return Uncured(tuple(risk[rows] for risk in self.risks), self.baselines, self.slope)

    def free(self, start: Floats, end: Floats) -> Floats:
        """Return the probability of staying alive and free of recurrence."""
        return np.exp(-sum(self.risks[j] * accrued(self.baselines[j], start, end) for j in range(2)))

    def after(self, recurrence_time: Floats | float, stay: Floats) -> Floats:
        """Return the cumulative hazard of death after a recurrence, for a relative hazard of 1."""
        baseline = self.baselines[2]
        if isinstance(baseline, Breslow):  # a stay is a difference, and rounding must not put it just before a jump
            stay = stay + 1e-10 * baseline.times.max(initial=0.0)
        return baseline(stay) * relative_hazard(np.asarray(self.slope * recurrence_time))


def passed(baseline: Baseline, start: Floats) -> Floats:
    """Return the cumulative hazard already survived. Time 0 is no condition, even if some events came then."""
    return np.where(start > 0, baseline(start), 0.0)


def accrued(baseline: Baseline, start: Floats, end: Floats) -> Floats:
    """Return the cumulative hazard after `start` and up to `end`."""
    return np.maximum(baseline(end) - passed(baseline, start), 0.0)


def _rows(array: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    return array if len(array) == 1 else array[rows]


def _decay(exposure: Floats) -> Floats:
    """Turn minus a cumulative hazard into survival, in place, short of the slow subnormal numbers."""
    return np.exp(np.maximum(exposure, -200.0, out=exposure), out=exposure)


def weibull_recurrences(model: Uncured, start: Floats, end: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Integrate by a tanh-sinh rule that all subjects share, and again for each one whom it serves badly.

    The two ways of leaving the first state must add up to a known total, which measures the error.
    """
    recurrence, other, after = model.baselines
    assert isinstance(recurrence, WeibullBaseline)
    assert isinstance(other, WeibullBaseline)
    assert isinstance(after, WeibullBaseline)
    step = 1 / (8 * min(max(2.0, recurrence.shape, other.shape, after.shape), 4.0))
    end = np.clip(end, start, np.maximum(start, np.exp(recurrence.log_unit + 100)))
    times, left = np.maximum(times, end), 1 - model.free(start, end)
    sums = _integrate(model, start, end, times, tanh_sinh(step, 3.0))
    rows, columns = np.nonzero(~(np.abs(sums[0] + sums[1] - left) <= _MASS_TOLERANCE))
    if len(rows):
        own = model.take(rows)
        first, last, at = (np.broadcast_to(array, left.shape)[rows, columns, None] for array in (start, end, times))
        for baseline, risk in zip((recurrence, other), own.risks, strict=False):
            # Nobody is left once a cumulative hazard has reached 40.
            emptied = baseline.log_unit + np.log(baseline(first) + 40 / risk) / baseline.shape
            last = np.clip(np.exp(emptied), first, last)
        sums[:, rows, columns] = _integrate(own, first, last, at, tanh_sinh(step / 2, 5.0))[:, :, 0]
    total = sums[0] + sums[1]
    scale = np.divide(left, total, out=np.zeros_like(left), where=total > 0)
    return sums[0] * scale, sums[2] * scale


def _integrate(model: Uncured, start: Floats, end: Floats, times: Floats, rule: Rule) -> Floats:
    """Return the probabilities of recurrence, of other-cause death, and of recurrence with survival."""

    def at_nodes(rows: slice) -> list[Floats]:
        first, last, at = (_rows(array, rows)[:, :, None] for array in (start, end, times))
        width = last - first
        node = np.maximum(first + width * np.exp(rule.log_from_start), 1e-300)
        terms, weight = [], width * np.exp(rule.log_weight) / node
        for baseline in model.baselines[:2]:
            assert isinstance(baseline, WeibullBaseline)
            cumulative = baseline(node)
            terms += [np.minimum(baseline(first) - cumulative, 0.0), weight * baseline.shape * cumulative]
        return [*terms, -model.after(node, at - last + width * np.exp(rule.log_to_end))]

    n_rows, n_times = len(model.risks[0]), times.shape[1]
    sums, size = np.empty((3, n_rows, n_times)), max(_SMALL // max(n_times * len(rule.log_weight), 1), 1)
    shared = at_nodes(slice(1)) if len(end) == 1 else None
    for rows in (slice(first, first + size) for first in range(0, n_rows, size)):
        recurring, recurrences, dying, deaths, later = shared or at_nodes(rows)
        risks = [risk[rows, :, None] for risk in model.risks]
        free = risks[0] * recurring
        free += risks[1] * dying
        sums[1, rows] = np.vecdot(_decay(free), deaths)
        free *= recurrences
        sums[0, rows] = free.sum(axis=2)
        sums[2, rows] = np.vecdot(free, _decay(risks[2] * later))
    return sums * np.array([model.risks[0], model.risks[1], model.risks[0]])


def cox_recurrences(model: Uncured, start: Floats, end: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Sum over the jumps of the recurrence hazard.

    Survival after a recurrence depends on the subject through one number, the relative hazard. So for
    common times it is interpolated in that number, and the sum becomes a matrix product.
    """
    recurrence = model.baselines[0]
    assert isinstance(recurrence, Breslow)
    jumps, n_rows, n_times = recurrence.times, len(model.risks[0]), times.shape[1]
    reached = np.searchsorted(jumps, end, side="right")
    recurred, alive = np.empty((2, n_rows, n_times))

    def exposure(rows: np.ndarray | slice) -> Floats:
        """Return minus the cumulative hazard after each jump, as subjects by jumps by times."""
        stay = _rows(times, rows)[:, None, :] - jumps[:, None]
        counted = np.arange(len(jumps))[:, None] < _rows(reached, rows)[:, None, :]
        return np.where(counted, -model.after(jumps[:, None], stay), -np.inf)

    shared = exposure(slice(1))[0] if len(times) == 1 else None
    log_risk = np.log(model.risks[2][:, 0])
    floors, size = np.floor(log_risk), max(_LARGE // (len(jumps) * (n_times if shared is None else 1)), 1)
    for floor in np.unique(floors):
        group = np.flatnonzero(floors == floor)
        for rows in np.split(group, range(size, len(group), size)):
            mass = _jump_probabilities(model.take(rows), _rows(start, rows))
            so_far = np.hstack([np.zeros((len(rows), 1)), mass.cumsum(axis=1)])
            recurred[rows] = np.take_along_axis(so_far, np.broadcast_to(_rows(reached, rows), (len(rows), n_times)), 1)
            if shared is None:
                alive[rows] = np.einsum("ik,ikt->it", mass, _decay(model.risks[2][rows, :, None] * exposure(rows)))
                continue
            alive[rows] = sum(
                weight[:, None] * (mass @ _decay(np.exp(floor + point) * shared))
                for point, weight in zip(_POINTS, _lagrange(log_risk[rows] - floor), strict=True)
            )
    return recurred, alive


def _jump_probabilities(model: Uncured, start: Floats) -> Floats:
    """Return the probability of recurring at each jump. Tied jumps compete in proportion to their hazards."""
    recurrence, other = model.baselines[:2]
    assert isinstance(recurrence, Breslow)
    times, (risk, other_risk, _) = recurrence.times, model.risks
    just_before = np.nextafter(times, -np.inf)
    mass = risk * (passed(recurrence, start) - recurrence(just_before))
    mass += other_risk * (passed(other, start) - other(just_before))
    mass[np.broadcast_to((times <= start) & (start > 0), mass.shape)] = -np.inf
    own = risk * recurrence.increments
    both = own + other_risk * (other(times) - other(just_before))
    return _decay(mass) * -np.expm1(-both) * own / both


def _lagrange(x: Floats) -> list[Floats]:
    """Return the weight of each of `_POINTS` in the polynomial interpolation at x."""
    others = [np.delete(_POINTS, k) for k in range(len(_POINTS))]
    return [np.prod((x[:, None] - rest) / (point - rest), axis=1) for point, rest in zip(_POINTS, others, strict=True)]
