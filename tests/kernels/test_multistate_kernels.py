"""The kernels of the multistate cure model against plain numpy."""

import numpy as np
import pytest
from scipy.special import expit, log_expit, softmax

from curekit._data.program import plain_terms
from curekit._fitting.newton import Quadratic, maximize
from curekit._fitting.penalty import Penalty
from curekit._hazards.smoothed import Piecewise
from curekit._hazards.weibull import WeibullBaseline
from curekit._kernels import hidden, joint, paths, ranks, transitions

from .inputs import assert_close, on_every_kind
from .weighing import Predictors, assert_draws_follow

CELLS = 24


def baseline(make):
    if make.choose(False, True):
        law = WeibullBaseline(make.choose(0.4, 1.0, 3.0), make.rng.normal())
        return law, np.array([[law.shape], [law.log_unit]])
    widths = make.positive(make.choose(1, 5, 60), extreme=30) ** 4 / 20
    rates = make.rng.uniform(0.01, 0.5, len(widths))
    knots, cumulative = (np.append(0.0, each.cumsum()[:-1]) for each in (widths, widths * rates))
    return Piecewise(knots, cumulative, rates), np.array([knots, cumulative, rates])


@on_every_kind
def test_step_hidden(make):
    n, copies, cure, slope = min(make.n, 60), make.choose(1, 3), make.choose(False, True), make.choose(0.0, -0.2)
    (recurrence, uncured, after, other), laws = zip(*(baseline(make) for _ in range(4)), strict=True)
    start, width, tail = make.positive(3, n, extreme=5) * (make.rng.random((3, n)) < [[0.8], [0.9], [0.5]])
    start[width == 0] += 1
    intervals = np.array([start, start + width, start + width + tail, *make.index(2, 2, n)])
    predictors, uniform = make.real(5 if cure else 3, n * copies, extreme=3), make.rng.random((n * copies, 3))
    position = np.where(make.index(2, n * copies), make.rng.random(n * copies), -1.0)
    predictors[:, n : 2 * n] = predictors[:, : n * (copies > 1)]  # the kernel reuses what copies have in common
    found = hidden.step_hidden(laws, slope, intervals, predictors, position, uniform)

    assert (found[np.tile(width, copies) == 0] == -1).all()
    for row in np.flatnonzero(np.tile(width, copies)):
        (first, latest, end, died, cured), eta, u = intervals[:, row % n], predictors[:, row], uniform[row]

        def log_density(p, first=first, latest=latest, end=end, died=died, eta=eta):
            scale = (latest - first) / (p**2 + (1 - p) ** 2)
            time, stay = first + scale * p**2, end - latest + scale * (1 - p) ** 2
            value = np.log(2 * p * (1 - p) * scale**2 / (latest - first)) + recurrence.log_hazard(time) + eta[0]
            value += died * (after.log_hazard(stay) + eta[2] + slope * time) - np.exp(eta[2] + slope * time) * after(
                stay
            )
            return value - np.exp(eta[0]) * recurrence(time) - np.exp(eta[1]) * uncured(time)

        free = died * (uncured.log_hazard(end) + eta[1]) - np.exp(eta[1]) * uncured(end)
        free -= np.exp(eta[0]) * recurrence(latest)
        if cure:
            as_cured = died * (other.log_hazard(end) + eta[3]) - np.exp(eta[3]) * other(end) - eta[4]
            free = as_cured if cured else np.logaddexp(free, as_cured)
        table = log_density((np.arange(CELLS) + 0.5) / CELLS)
        cell = np.searchsorted(softmax(np.append(table - np.log(CELLS), free)).cumsum(), u[0])
        both = position[row], (cell + u[1]) / CELLS if cell < CELLS else -1.0
        before, later = (log_density(p) - table[int(p * CELLS)] if p >= 0 else 0.0 for p in both)
        assert_close(found[row], both[int(np.log(u[2]) < later - before)])


def test_step_hidden_refuses_what_it_cannot_weigh():
    weibull, intervals = np.array([[1.0], [0.0]]), np.array([[1.0], [2.0], [2.0], [1.0], [0.0]])
    rest = np.array([-1.0]), np.full((1, 3), 0.5)
    assert hidden.step_hidden([weibull] * 4, 0.0, intervals, np.full((3, 1), np.nan), *rest) is None
    with pytest.raises(ValueError, match="65 pieces"):
        hidden.step_hidden([np.ones((3, 65))] * 4, 0.0, intervals, np.zeros((3, 1)), *rest)


@on_every_kind
def test_join_steps(make):
    n = make.n + 1
    times = np.unique(make.positive(n, extreme=1e6).cumsum())
    times[0] *= len(times) == 1 or make.choose(0, 1)
    increments, events = make.positive(len(times)), make.positive(len(times), extreme=100)
    counts = events.cumsum()
    n_pieces, n_groups = int(np.clip(1.5 * np.sqrt(counts[-1]), 1, 60)), max(counts[-1] // 6, 1)
    ends = np.unique(np.rint((1 - np.cos(np.pi * np.arange(n_pieces + 1) / n_pieces)) / 2 * n_groups))[1:-1]
    knots = np.unique([0, *times[np.searchsorted(counts, ends * counts[-1] / n_groups)], times[-1]])
    levels = np.append(0, (knots[1:, None] >= times) @ increments)
    expected = knots[:-1], levels[:-1], np.diff(levels) / np.diff(knots)
    for found, own in zip(hidden.join_steps(times, increments, events, 6, 60), expected, strict=True):
        assert_close(found, own)


@on_every_kind
def test_ranks(make):
    time, events = make.choose(np.sort, np.asarray)(make.real(make.n)), make.index(2, make.n) * make.positive(make.n)
    times, bins = ranks.rank_times(time, events)
    np.testing.assert_array_equal(times, np.unique(time[events > 0]))
    np.testing.assert_array_equal(bins, np.searchsorted(times, time, side="right"))
    increments, x = make.positive(len(times)), np.append(time, make.choose([-np.inf, np.inf, np.nan], [np.inf]))
    assert_close(ranks.sum_up_to(times, increments, x), ~(x[:, None] < times) @ increments)


class Sample:
    """Subjects at risk of one transition. The last term is log time."""

    def __init__(self, make, split):
        self.split, self.matrix = split, make.real(make.n, split + make.choose(1, 2, 5), extreme=2)
        self.status, self.weight = make.rng.integers(-bool(split), 2, make.n) * 1.0, make.positive(make.n, extreme=100)
        self.x = np.append(make.rng.normal(size=self.matrix.shape[1] - 1), 1.3) / 2
        self.event, self.terms, self.time = 1.0 * (self.status > 0), plain_terms(self.matrix), self.matrix[:, -1]
        self.times = np.unique(self.time[self.status > 0])
        self.at_risk, self.bins = self.time >= self.times[:, None], np.searchsorted(self.times, self.time, side="right")

    def weibull(self, x):
        """Return the log-likelihood. It takes complex numbers, whose small steps give exact derivatives."""
        odds, exposure = (np.exp(self.matrix[:, own] @ x[own]) for own in (slice(self.split), slice(self.split, None)))
        uncured = odds / (1 + odds) if self.split else 1.0
        surviving = np.log(uncured) - exposure
        censored = np.log(1 - uncured + np.exp(surviving) * (self.status == 0)) if self.split else surviving
        return self.weight @ np.where(self.status > 0, surviving + np.log(exposure * x[-1]), censored)

    def breslow(self, x):
        events = (self.time == self.times[:, None]) @ (self.weight * self.event)
        return events, events / (self.at_risk @ (self.weight * np.exp(self.matrix @ x)))

    def cox(self, x):
        events, increments = self.breslow(x)
        return events @ (np.log(increments) - 1) + (self.weight * self.event) @ self.matrix @ x


def slopes_of(function, x):
    return np.array([function(x + 1e-30j * move).imag * 1e30 for move in np.eye(len(x))])


def assert_kernel_of(function, kernel, x, constant=0.0):
    assert_close(kernel.log_likelihood(x, 0.0) + constant, function(x), floor=1)
    gradient, information = kernel.symmetric()
    assert_close(gradient, slopes_of(function, x), 1e-9, floor=1)
    changes = [slopes_of(function, x - move) - slopes_of(function, x + move) for move in 1e-6 * np.eye(len(x))]
    assert_close(information, np.array(changes) / 2e-6, 1e-6, floor=1)


@on_every_kind
def test_weibull_transition(make):
    s = Sample(make, make.choose(0, 1, 4))
    kernel = transitions.WeibullTransition(s.terms, s.split, s.status, s.weight)
    assert_kernel_of(s.weibull, kernel, s.x)
    kernel.log_likelihood(s.x, 1.0)
    information = kernel.symmetric()[1]
    assert not information[: s.split, s.split :].any()  # given cure status, the two submodels are apart


@on_every_kind
def test_cox_transition(make):
    s = Sample(make, 0)
    kernel = transitions.CoxTransition(s.terms, s.bins, len(s.times), s.event, s.weight)
    assert_kernel_of(s.cox, kernel, s.x, kernel.constant)
    assert_close([kernel.events, kernel.increments(s.x)], s.breslow(s.x))
    assert_close(kernel.slopes(s.x), slopes_of(lambda x: s.breslow(x)[1].cumsum(), s.x).T, floor=1)
    assert np.isnan(kernel.log_likelihood(1e6 * s.x)) == (s.matrix @ s.x > 1e-3).any()


@on_every_kind
def test_expected_risk_sets(make):
    s = Sample(make, 2)
    cumulative, risk = np.append(0, make.positive(len(s.times), extreme=5).cumsum()), np.exp(s.matrix[:, 2:] @ s.x[2:])
    uncured = np.where(s.status == 0, expit(s.matrix[:, :2] @ s.x[:2] - risk * cumulative[s.bins]), s.status > 0)
    found = transitions.expected_risk_sets(s.terms, 2, s.status.astype(np.int8), s.weight, s.x, s.bins, cumulative)
    assert_close(found, s.at_risk @ (s.weight * uncured * risk))


@on_every_kind
def test_joint_takes_the_steps_of_the_solver(make):
    samples = [Sample(make, 0), Sample(make, 0)]
    parts = [transitions.CoxTransition(s.terms, s.bins, len(s.times), s.event, s.weight) for s in samples]
    positions = [make.rng.permutation(6)[: part.size] for part in parts]
    root, start = make.rng.normal(size=(6, 6)), make.rng.normal(size=6) / 3
    ridge, metric = root @ root.T + np.eye(6), make.choose(1, 100) * np.eye(6)

    def objective(x):
        value, total = 7.0, Quadratic(np.zeros(6), np.zeros((6, 6)))
        for part, own in zip(parts, positions, strict=True):
            value += part.log_likelihood(x[own], 0.0)
            total.gradient[own] += part.symmetric()[0]
            total.information[np.ix_(own, own)] += part.symmetric()[1]
        return value, lambda _: total

    expected = maximize(objective, start, Penalty(ridge), metric=metric, tol=1e-6)
    search = joint.Joint(parts, np.concatenate(positions), 7.0, start, ridge, metric, 200)
    search.maximize(1e-6)
    assert search.converged
    assert_close(search.mode, expected.x, 1e-8, floor=1)
    assert_close(search.trace, expected.trace)
    assert_close([search.information, search.upper], [expected.information, expected.factor], 1e-8)


def random_paths(make, n):
    """Return the slots, what is known, and the log-likelihood as a function of the predictors."""
    cure, persistence = make.choose(False, True), make.choose(False, True)
    present = np.array([cure, True, True, cure and make.choose(False, True), True, persistence, persistence])
    slots, state = np.full(7, -1, dtype=np.intp), make.index(3 + persistence, n)
    slots[present] = make.rng.permutation(present.sum())
    recurred, unknown, persistent, died = state == 0, state == 1, state == 3, make.index(2, n)
    other, shift = died * ~(recurred | persistent), make.real(n, extreme=3) * present[3]
    events = [~persistent, recurred, other, other, died * recurred, persistent, died * persistent]
    hazards = make.positive(7, n, extreme=5) * [unknown, *[~persistent] * 3, recurred, persistent, persistent]
    hazards[0], known = unknown, np.tile(shift * other, (2 * present.sum() + 1, 1))
    known[2 * slots[present]], known[2 * slots[present] + 1] = np.array(events)[present], hazards[present]

    def log_likelihood(predictors):
        eta = predictors[slots]
        terms = events * eta - hazards * np.exp(eta)
        total = terms[1] + (terms[3] + shift * other if present[3] else terms[2])
        if cure:
            uncured, cured = total + log_expit(eta[0]), terms[2] + log_expit(-eta[0])
            total = np.select([recurred, unknown, persistent], [uncured, np.logaddexp(uncured, cured), 0.0], cured)
        return total + terms[4] + persistence * (log_expit(np.where(persistent, eta[5], -eta[5])) + terms[6])

    return slots, known, log_likelihood


@on_every_kind
def test_path_likelihoods(make):
    slots, known, log_likelihood = random_paths(make, make.n)
    predictors = make.real(len(known) // 2, 2, make.n, extreme=2)
    expected = [log_likelihood(predictors[:, k]) for k in range(2)]
    assert_close(paths.path_likelihoods(slots, predictors, known), expected, floor=1)


@on_every_kind
def test_path_weigher(make):
    (slots, known, log_likelihood), copies = random_paths(make, make.n), make.choose(1, 3)
    predictors = Predictors(make, len(known) // 2, make.n * copies)
    expected = [np.hstack([log_likelihood(own) for own in np.hsplit(predictors.at(x), copies)]) for x in range(3)]
    weigher = paths.PathWeigher(predictors.bound(np.arange(make.n * copies)), slots, known)
    assert_draws_follow(weigher, np.array(expected), make.seed)
