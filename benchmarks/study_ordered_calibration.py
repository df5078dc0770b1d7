"""Simulation-based calibration of ordered selection (Talts et al. 2018): true values must have uniform ranks.

Tables come from the prior as Beesley (2018, 6.2.3) writes it, with every hyperparameter drawn. The sampler integrates
those out, so the two share no arithmetic. The outcome is not rescaled, and the hyperparameters are moderate.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.study import run_study
from curekit.bayes.ordered._prior import TablePrior
from curekit.bayes.ordered._sampler import TableSampler, cell_totals, to_effects

MODERATE = {"mean_variance": 1.0, "residual_shape": 3.0, "residual_rate": 3.0}
N_RANKS, THINNING, TIE = 20, 20, 1e-11

BOTH, COLUMNS, ROWS, NEITHER = (True, True), (False, True), (True, False), (False, False)
DESIGNS = {
    "collapsed_hierarchy": (TablePrior("collapsed_hierarchy", BOTH, **MODERATE), (3, 3)),
    "collapsed_hierarchy, strong": (TablePrior("collapsed_hierarchy", BOTH, "strong", **MODERATE), (3, 3)),
    "collapsed_hierarchy, one-way": (TablePrior("collapsed_hierarchy", COLUMNS, **MODERATE), (3, 4)),
    "collapsed": (TablePrior("collapsed", BOTH, **MODERATE), (3, 3)),
    "collapsed, one-way": (TablePrior("collapsed", ROWS, **MODERATE), (3, 2)),
    "ordered": (TablePrior("ordered", BOTH, **MODERATE), (3, 3)),
    "ordered, one-way": (TablePrior("ordered", COLUMNS, **MODERATE), (2, 3)),
    "hierarchy": (TablePrior("hierarchy", NEITHER, **MODERATE), (3, 3)),
    "none": (TablePrior("none", NEITHER, **MODERATE), (3, 3)),
}


def draw_prior(prior, shape, size, rng):
    """Return `size` independent tables of means."""

    def effect(extent, low=-np.inf, mean=None):
        mean = rng.normal(0, np.sqrt(prior.mean_variance), extent) if mean is None else mean
        sd = rng.gamma(prior.precision_shape, 1 / prior.precision_rate, extent) ** -0.5
        return mean - sd * special.ndtri_exp(np.log(rng.random(extent)) + special.log_ndtr((mean - low) / sd))

    if not prior.selects:
        return _put_in_order(effect((size, *shape)), prior.ordered, rng)
    margins, has_effect = [], []
    for n_levels, ordered in zip(shape, prior.ordered, strict=True):
        present = rng.random((size, n_levels - 1 if ordered else 1)) < rng.random(
            (size, n_levels - 1 if ordered else 1)
        )
        steps = np.column_stack([np.zeros(size), present * effect((size, n_levels - 1), 0 if ordered else -np.inf)])
        margins.append(steps.cumsum(axis=1))
        has_effect.append((steps != 0).cumsum(axis=1) > 0)
    means = effect((size, 1, 1)) + margins[0][:, :, None] + margins[1][:, None, :]
    chances = rng.random((size, 4))
    if prior.name == "collapsed":
        chances[:] = chances[:, :1]
    else:
        chances[:, : 1 if prior.hierarchy == "weak" else 3] = 0
    for j, k in product(range(1, shape[0]), range(1, shape[1])):
        additive = means[:, j, k]
        low = np.max(
            np.where(prior.ordered, np.column_stack([means[:, j - 1, k], means[:, j, k - 1]]), -np.inf), axis=1
        )
        chance = chances[np.arange(size), has_effect[0][:, j] + 2 * has_effect[1][:, k]]
        present = (low > additive + TIE) | (rng.random(size) < chance)
        means[:, j, k] = np.where(present, effect(size, low, additive), additive)
    return means


def _put_in_order(tables, ordered, rng):
    """Condition exchangeable cells on the order: sort them into a uniformly chosen arrangement that obeys it."""
    if not all(ordered):
        return np.sort(tables, axis=1 + ordered.index(True)) if any(ordered) else tables
    size, n_rows, n_columns = tables.shape
    partial_tables = [np.full((n_rows, n_columns), -1)]
    for rank in range(n_rows * n_columns):
        grown = []
        for table, j in product(partial_tables, range(n_rows)):
            k = (table[j] >= 0).sum()
            if k < n_columns and (j == 0 or table[j - 1, k] >= 0):
                grown.append(table.copy())
                grown[-1][j, k] = rank
        partial_tables = grown
    ranks = np.array(partial_tables)[rng.integers(len(partial_tables), size=size)].reshape(size, -1)
    return np.take_along_axis(np.sort(tables.reshape(size, -1)), ranks, axis=1).reshape(tables.shape)


def exact_effects(means):
    """Return the effects of tables of means, with rounding errors set to 0."""
    effects = to_effects(means)
    return np.where(np.abs(effects) > TIE, effects, 0.0)


def replicate(design, binomial, seed, thinning=THINNING):
    """Return the rank of each true quantity among the posterior draws, with ties broken at random."""
    (prior, shape), rng = DESIGNS[design], np.random.default_rng([seed, list(DESIGNS).index(design), binomial])
    truth = draw_prior(prior, shape, 1, rng)
    precision = rng.gamma(prior.residual_shape, 1 / prior.residual_rate, 1)
    # Cells have unequal sizes, and some are empty.
    cells = np.repeat(np.arange(truth.size), rng.choice([0, 2, 10, 40], truth.size))
    mean = truth.ravel()[cells]
    y = rng.binomial(1, special.expit(mean)) if binomial else rng.normal(mean, precision**-0.5)
    sampler = TableSampler(cell_totals(cells, y, np.ones(len(y)), shape, binomial), prior)
    drawn = sampler.draw(sampler.warm_up(rng, 5 * thinning), rng, (N_RANKS - 1) * thinning)
    drawn = {name: values[thinning - 1 :: thinning] for name, values in drawn.items()}

    means = np.concatenate([truth, drawn["means"]])
    effects = np.concatenate([exact_effects(truth), drawn["effects"]])
    places = list(np.ndindex(shape))
    quantities = {f"mean {j},{k}": means[:, j, k] for j, k in places}
    quantities |= {f"effect {j},{k}": effects[:, j, k] for j, k in places[1:]}
    quantities["model size"] = (effects != 0).sum(axis=(1, 2))
    # A sampler that ignored the data would pass on everything but the likelihood.
    fitted = means.reshape(N_RANKS, -1)[:, cells]
    if binomial:
        quantities["likelihood"] = (y * fitted - np.logaddexp(0, fitted)).sum(axis=1)
    else:
        quantities["precision"] = np.concatenate([precision, drawn["precision"]])
        quantities["likelihood"] = ((y - fitted) ** 2).sum(axis=1)
    return [{name: int((v[1:] < v[0]).sum() + rng.integers((v == v[0]).sum())) for name, v in quantities.items()}]


def uniformity(ranks):
    """Return the chi-squared p-value of each column of ranks, in ten bins."""
    ranks = ranks.dropna(axis=1).astype(int) * 10 // N_RANKS
    return ranks.apply(lambda own: stats.chisquare(np.bincount(own, minlength=10)).pvalue)


SETTINGS = {
    f"{design}, {'binary' if binomial else 'normal'}": partial(replicate, design, binomial)
    for design, binomial in product(DESIGNS, (False, True))
}

if __name__ == "__main__":
    results = run_study("ordered_calibration", SETTINGS, 1000)
    rows = {}
    for setting, own in results.groupby("setting", sort=False):
        p = uniformity(own.drop(columns=["setting", "seed"]))
        rows[setting] = {"n": len(own), "quantities": len(p), "below 0.05": (p < 0.05).sum(), "least p": p.min()}
    print(pd.DataFrame.from_dict(rows, orient="index").round(4).to_string())
