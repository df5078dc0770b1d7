"""The sampler against the prior as the dissertation writes it, with every hyperparameter explicit."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from benchmarks.study_ordered_calibration import DESIGNS, draw_prior, exact_effects, replicate, uniformity
from curekit._kernels.ordered import log_density
from curekit.bayes.ordered._prior import ORDERED_PRIORS, PRIORS, TablePrior, tabulate_slabs
from curekit.bayes.ordered._sampler import TableSampler, Totals
from tests.checks import FALSE_ALARM

N_BATCHES = 40


def truncated(x, mean, sd, low):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2 - special.log_ndtr((mean - low) / sd)) / (sd * np.sqrt(2 * np.pi))


def over_precision(function, prior):
    precision = np.exp(np.arange(-12, 4, 0.25))[:, None]
    weight = 0.25 * precision * stats.gamma.pdf(precision, prior.precision_shape, scale=1 / prior.precision_rate)
    return (weight * function(precision**-0.5)).sum(axis=0)


def plain_slab(x, low, prior):
    mean = np.sqrt(prior.mean_variance) * np.linspace(-7, 7, 141)
    weighted = over_precision(lambda sd: truncated(x, mean, sd, low), prior) * stats.norm.pdf(mean, 0, mean[80])
    return integrate.trapezoid(weighted, mean)


@pytest.mark.parametrize("constants", [(100.0, 3.0, 1.0), (1.0, 0.5, 2.0), (0.01, 40.0, 10.0)])
def test_slabs_are_densities(constants):
    slabs = tabulate_slabs(*constants)
    knots = slabs.knot_spacing * np.arange(slabs.values.shape[1])
    density = np.exp(slabs.values[:2] + knots) * slabs.narrow
    tail = density[:, -1] / (2 * constants[1])  # it falls as a power
    np.testing.assert_allclose(integrate.simpson(density, x=knots) + tail, [0.5, 1], rtol=3e-4)


def plain_log_density(means, totals, prior, precision):
    """Equations (6.3) and (6.5), with the hyperparameters integrated numerically."""
    effects = exact_effects(means)
    if totals.binomial:
        total = (totals.count * (totals.mean * means - np.logaddexp(0, means))).sum()
    else:
        total = -0.5 * precision * (totals.count * (means - totals.mean) ** 2).sum()
    if not prior.selects:
        return total + sum(np.log(plain_slab(mean, -np.inf, prior)) for mean in means.ravel())
    total += np.log(plain_slab(means[0, 0], -np.inf, prior))
    for steps, ordered in zip((effects[1:, 0], effects[0, 1:]), prior.ordered, strict=True):
        total += sum(np.log(plain_slab(step, 0 if ordered else -np.inf, prior)) for step in steps[steps != 0])
    pools = {}
    for j, k in product(range(1, means.shape[0]), range(1, means.shape[1])):
        additive, present = means[j, 0] + means[0, k] - means[0, 0], effects[j, k] != 0
        low = np.where(prior.ordered, [means[j - 1, k], means[j, k - 1]], -np.inf).max()
        if present:
            total += np.log(over_precision(lambda sd: truncated(means[j, k], additive, sd, low), prior)[0])  # noqa: B023
        mains = (effects[1 : j + 1, 0].any(), effects[0, 1 : k + 1].any())
        allowed = prior.name == "collapsed" or (any if prior.hierarchy == "weak" else all)(mains)
        if allowed and low <= additive + 1e-11:
            pools.setdefault(prior.name == "collapsed" or mains, []).append(present)
    return total + sum(special.betaln(1 + sum(own), 1 + len(own) - sum(own)) for own in pools.values())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("binomial", [False, True])
def test_the_density_against_plain_numpy(design, binomial):
    (prior, shape), rng = DESIGNS[design], np.random.default_rng(binomial)
    prior = replace(prior, mean_variance=2.0, precision_shape=2.5, precision_rate=1.5)
    totals = Totals(rng.integers(4, size=shape).astype(float), rng.random(shape), 1.0, binomial)
    tables, sampler = draw_prior(prior, shape, 4 if prior.selects else 2, rng), TableSampler(totals, prior)
    gaps = [log_density(sampler, exact_effects(t), 0.7) - plain_log_density(t, totals, prior, 0.7) for t in tables]
    assert np.ptp(gaps) < 1e-3


def assert_same_distribution(chain, independent, weight):
    """Compare the chances of several events, by batch means for the chain."""
    weight = weight / weight.sum()
    scores = []
    for cut in (None, -1.0, 0.05, 0.5, 3.0):
        ours, theirs = ((x != 0 if cut is None else x > cut).reshape(len(x), -1) for x in (chain, independent))
        batches, chance = ours.reshape(N_BATCHES, -1, ours.shape[1]).mean(axis=1), weight @ theirs
        variance = batches.var(axis=0, ddof=1) / N_BATCHES + weight**2 @ (theirs - chance) ** 2
        common = (chance > 0.01) & (chance < 0.99)  # batch means of rarer events are not normal
        scores += list((batches.mean(axis=0) - chance)[common] / np.sqrt(variance[common]))
        assert not ours[:, chance == 0].any() or cut is not None
    assert np.abs(scores).max() < stats.t.isf(FALSE_ALARM / 2 / len(scores), N_BATCHES - 1)


@pytest.mark.parametrize("design", DESIGNS)
def test_without_the_likelihood_it_returns_its_prior(design):
    (prior, shape), rng = DESIGNS[design], np.random.default_rng(0)
    prior = TablePrior(prior.name, prior.ordered, prior.hierarchy)
    sampler = TableSampler(Totals(np.zeros(shape), np.zeros(shape), 0.0, True), prior)
    drawn = sampler.draw(sampler.warm_up(rng, 100), rng, 8_000)["effects"]
    assert_same_distribution(drawn, exact_effects(draw_prior(prior, shape, 20_000, rng)), np.ones(20_000))


@pytest.mark.parametrize("design", ["collapsed_hierarchy", "collapsed, one-way", "ordered, one-way", "hierarchy"])
def test_a_small_posterior_against_importance_sampling(design):
    (prior, shape), rng = DESIGNS[design], np.random.default_rng(0)
    count = rng.integers(4, size=shape).astype(float)
    totals = Totals(count, rng.integers(count + 1) / np.maximum(count, 1), 0.0, True)
    sampler, tables = TableSampler(totals, prior), draw_prior(prior, shape, 30_000, rng)
    drawn = sampler.draw(sampler.warm_up(rng, 100), rng, 8_000)["effects"]
    weight = np.exp((count * (totals.mean * tables - np.logaddexp(0, tables))).sum(axis=(1, 2)))
    assert_same_distribution(drawn, exact_effects(tables), weight)


@pytest.mark.parametrize(
    ("design", "binomial"), [("collapsed_hierarchy", False), ("collapsed, one-way", True), ("hierarchy", False)]
)
def test_ranks_are_uniform(design, binomial):
    p = uniformity(pd.DataFrame(replicate(design, binomial, seed, thinning=8)[0] for seed in range(100)))
    assert p.min() > FALSE_ALARM / len(p)


@given(
    shape=st.tuples(st.integers(1, 5), st.integers(1, 5)),
    name=st.sampled_from(PRIORS),
    ordered=st.sampled_from([(True, True), (True, False), (False, True)]),
    hierarchy=st.sampled_from(["weak", "strong"]),
    size=st.sampled_from([1, 10, 10**7]),
    binomial=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_every_draw_obeys_the_order_and_the_hierarchy(shape, name, ordered, hierarchy, size, binomial, seed):
    rng = np.random.default_rng(seed)
    prior = TablePrior(name, ordered if name in ORDERED_PRIORS else (False, False), hierarchy)
    count = size * rng.integers(3, size=shape).astype(float)
    sampler = TableSampler(Totals(count, rng.choice([0, 0.3, 1], shape), count.sum(), binomial), prior)
    drawn = sampler.draw(sampler.warm_up(rng, 0), rng, 100)
    assert all(np.isfinite(log_density(sampler, table, 1.0)) for table in drawn["effects"])
    for axis in np.flatnonzero(prior.ordered):
        assert (np.diff(drawn["means"], axis=1 + axis) >= 0).all()
    np.testing.assert_allclose(exact_effects(drawn["means"]), drawn["effects"], atol=1e-9)
    present = drawn["effects"] != 0
    mains = [present[:, 1:, :1], present[:, :1, 1:]]
    for axis, steps in enumerate(mains):
        assert prior.ordered[axis] or (steps.all(axis=(1, 2)) | ~steps.any(axis=(1, 2))).all()
    if "hierarchy" in name:
        rows, columns = mains[0].cumsum(axis=1) > 0, mains[1].cumsum(axis=2) > 0
        assert (present[:, 1:, 1:] <= (rows | columns if hierarchy == "weak" else rows & columns)).all()
