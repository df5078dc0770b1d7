"""The speed of `BayesianMultistateCure`, in effective draws a second of the slowest coefficient.

The peer is the published algorithm (Beesley 2018, 5.3.3) in numpy: cure status is drawn, and then each parameter
by a random walk of its own. It is tuned as far as that design allows. Each step size adapts to an acceptance rate
of 0.44, the terms and log times are centred, a step updates only its own submodel's cached hazards, and the local
scales are drawn together by Gibbs steps. It imputes with the same engine, as seldom as curekit does. Both times
include the warm-up; only curekit's includes reading the data and the diagnostics.
"""

import warnings
from math import log

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

import curekit as ck
from benchmarks.timing import seconds
from curekit._data.table import read_table
from curekit.bayes._posterior import draw_names, mixing
from curekit.multistate import Copies
from curekit.multistate._problem import Problem


class RandomWalk:
    """One submodel given cure status: logistic, or Weibull with its shape last if it has `log_time`."""

    def __init__(self, size, log_time=None, offset=0.0):
        self.log_time, self.offset, self.n_terms = log_time, offset, size
        self.x = np.append(np.zeros(size), [] if log_time is None else [1.0])
        self.steps, self.precision, self.n_tuned = np.full(len(self.x), 0.1), np.ones(len(self.x)), 0

    def set_matrix(self, matrix):
        self.columns = np.vstack([matrix.T] if self.log_time is None else [matrix.T, self.log_time])

    def baseline_prior(self, x):
        if self.log_time is None:
            return -(x[0] ** 2) / 32
        return -((x[0] + self.offset * x[-1]) ** 2) / 8 + 1.5 * log(x[-1]) - x[-1] / 0.4

    def sweep(self, at_risk, event, rng, tune):
        columns = self.columns if at_risk is None else self.columns.compress(at_risk, axis=1)
        x, logistic, n_events = self.x.tolist(), self.log_time is None, event.sum()
        sums, precision, risk = (self.columns @ event).tolist(), self.precision.tolist(), np.exp(self.x @ columns)
        moves, limits = self.steps * rng.standard_normal(len(x)), (-rng.standard_exponential(len(x))).tolist()
        factors, accepted = np.exp(moves[:, None] * columns), np.zeros(len(x))
        total = np.log1p(risk).sum() if logistic else risk.sum()
        for k, move in enumerate(moves.tolist()):
            if 0 < k < self.n_terms:
                gain = -precision[k] * move * (x[k] + move / 2)
            elif k and x[k] + move <= 0:
                continue
            else:
                moved = [*x[:k], x[k] + move, *x[k + 1 :]]
                gain = self.baseline_prior(moved) - self.baseline_prior(x) + (k and n_events * log(moved[k] / x[k]))
            trial = np.log1p(risk * factors[k]).sum() if logistic else risk @ factors[k]
            if gain + move * sums[k] + total - trial > limits[k]:
                risk *= factors[k]
                x[k], total, accepted[k] = x[k] + move, trial, 1.0
        self.x = np.array(x)
        auxiliary = rng.standard_exponential((2, len(x)))
        self.precision = auxiliary[0] / (self.x**2 / 2 + auxiliary[1] / (1 + self.precision))
        if tune:
            self.n_tuned += 1
            self.steps *= np.exp((accepted - 0.44) / self.n_tuned**0.6)


def random_walk(X, y, seed, n_draws, n_warmup, interval=32):
    """Return one chain of the peer in the user's units, as draws by coefficients, and their labels."""
    options = {"baseline": "weibull", "other_cause": "equal", "cure_after": None}
    problem = Problem.read(*read_table(X), y, np.ones(len(y)), None, **options)
    table, histories = problem.table(), problem.histories
    structure, imputer = problem.structure(table, common_scale=True), Copies(table, histories, np.inf)
    recurred, draws = histories.recurred, np.empty((n_draws, structure.layout.size))
    rng = np.random.default_rng(seed)
    walks, rows, events = {"incidence": RandomWalk(structure.designs["incidence"].size)}, {"incidence": ...}, {}
    for name in ("recurrence", "other_death", "death_after_recurrence"):
        rows[name], event, time = histories.transition(name)
        unit, events[name] = structure.log_units[name], 1.0 * event[rows[name]]
        log_time, offset = np.log(time[rows[name]]) - unit, log(y["death_time"].mean()) - unit
        walks[name] = RandomWalk(structure.designs[name].size, log_time, offset)
        walks[name].x[0] = log(event.sum() / np.exp(log_time).sum())
    imputation, values = imputer.start(rng), table.values
    x = np.concatenate([walk.x for walk in walks.values()])
    for t in range(n_warmup + n_draws):
        if t == 0 or (table.missing and t % interval == 0):
            values = imputer.impute(imputation, structure.weibull_parameters(x), proper=True)[0]
            for name, walk in walks.items():
                walk.set_matrix(structure.matrix(name, values[rows[name]]))
        log_odds, log_exposure = (walks[name].x @ walks[name].columns for name in ("incidence", "recurrence"))
        uncured = recurred | (rng.random(len(recurred)) < expit(log_odds - np.exp(log_exposure)))
        events["incidence"] = 1.0 * uncured
        for name, walk in walks.items():
            walk.sweep(uncured if name == "recurrence" else None, events[name], rng, t < n_warmup)
        x = draws[max(t - n_warmup, 0)] = np.concatenate([walk.x for walk in walks.values()])
    return structure.rows_in_user_units(draws), structure.layout.labels


def timed(work):
    results = []
    return seconds(lambda: results.append(work()), repeats=1, warm_up=False), results[0]


def against_random_walk(X, y, n_rounds=3):
    """Alternate the two samplers, as the machine's speed drifts. Each round has its own seed."""
    times, tables, chains = np.zeros(2), [], []
    for seed in range(n_rounds):
        ours, model = timed(lambda seed=seed: ck.BayesianMultistateCure(random_state=seed).fit(X, y))
        theirs, (draws, labels) = timed(lambda seed=seed: random_walk(X, y, seed, n_draws=7000, n_warmup=500))
        times += ours, theirs
        tables.append(np.stack([model.draws_[name] for name in draw_names(labels)], axis=-1))
        chains.append(draws)
    both = np.concatenate(tables), np.stack(chains)
    sizes = [mixing(draws)[1] for draws in both]
    print("| Sampler | Time | Draws | Slowest coefficient | Its ESS | Median ESS | Smallest ESS a second |")
    for name, time, draws, ess in zip(("curekit", "Random walk"), times, both, sizes, strict=True):
        row = f"{draws[..., 0].size} | {'/'.join(labels[ess.argmin()])} | {ess.min():.0f} | {np.median(ess):.0f}"
        print(f"| {name} | {time:.3g} s | {row} | {ess.min() / time:.3g} |")
    print(f"{sizes[0].min() / times[0] / (sizes[1].min() / times[1]):.1f}× as fast.")
    # Ranks, since a separated term has too long a tail for its mean to be compared.
    ranks = rankdata(np.concatenate([np.concatenate(draws) for draws in both]), axis=0)
    ranks /= len(ranks)
    first, second = np.split(ranks, [both[0][..., 0].size])
    gaps = (first.mean(axis=0) - second.mean(axis=0)) / np.sqrt((1 / sizes[0] + 1 / sizes[1]) / 12)
    print(
        f"The {len(gaps)} mean ranks of the two posteriors differ by at most {abs(gaps).max():.1f} Monte Carlo errors."
    )


class TimedSampling(ck.BayesianMultistateCure):
    """Times the chains alone, as the fixed cost of the diagnostics would flatter the larger data set."""

    def _sample(self, sampler):
        sample = super()._sample
        self.seconds_, drawn = timed(lambda: sample(sampler))
        return drawn


def at_ten_times_the_rows(title, X, y):
    times = []
    for copies, n_chains in (1, 4), (10, 1):
        rows = np.tile(np.arange(len(y)), copies)
        model = TimedSampling(n_chains=n_chains, random_state=0).fit(X.iloc[rows], y[rows])
        times.append(1e3 * model.seconds_ / (n_chains * model.n_iter_))
    print(f"{title}: a draw takes {times[0]:.2f} ms, and {times[1]:.2f} ms at ten times the rows: ", end="")
    print(f"{times[1] / times[0]:.1f}× the time.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.CurekitWarning)
    X, y = ck.datasets.load_colon(outcome="multistate")
    against_random_walk(X, y)
    at_ten_times_the_rows("Colon", X, y)
    complete = X.notna().all(axis=1).to_numpy()
    at_ten_times_the_rows("Its complete rows", X[complete], y[complete])
