"""The posterior of a two-way table of means, from its cell totals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core import Floats, Ints, checkpoint
from ..._kernels.ordered import run_sweeps
from .._chains import Draws
from ._prior import TablePrior, tabulate_slabs


@dataclass(frozen=True)
class Totals:
    """All that the likelihood needs: each cell's size and mean outcome, and the sum of squares within cells."""

    count: Floats
    mean: Floats
    within: float
    binomial: bool


def cell_totals(cells: Ints, y: Floats, weight: Floats, shape: tuple[int, int], binomial: bool) -> Totals:
    """Sum the subjects, whose `cells` count along the rows of the table. An empty cell has a mean of 0."""
    count = np.bincount(cells, weight, shape[0] * shape[1]).astype(float)
    mean = np.bincount(cells, weight * y, len(count)) / np.where(count > 0, count, 1.0)
    return Totals(count.reshape(shape), mean.reshape(shape), float(weight @ (y - mean[cells]) ** 2), binomial)


def to_effects(means: Floats) -> Floats:
    """Return the corner's mean, the steps of the first column and row, and the interactions, each in its cell."""
    effects = means - means[..., :1] - means[..., :1, :] + means[..., :1, :1]
    effects[..., 0, :] = np.diff(means[..., 0, :], prepend=0.0)
    effects[..., 1:, 0] = np.diff(means[..., 0])
    return effects


class TableSampler:
    """A `Sampler` of ``effects`` (see `to_effects`), cell ``means`` and the residual ``precision``.

    The kernel reads the attributes. In its proposals, normals stand in for the prior: with `variances` for the
    effects or, without selection, with the precision `cell_ridge` for the means.
    """

    def __init__(self, totals: Totals, prior: TablePrior) -> None:
        self.totals, self.prior, self.pools = totals, prior, prior.pools()
        self.slabs = tabulate_slabs(prior.mean_variance, prior.precision_shape, prior.precision_rate)
        self.log_factorial = special.gammaln(np.arange(totals.count.size + 2) + 1.0)
        self.residual_posterior = (
            prior.residual_shape + totals.count.sum() / 2,
            prior.residual_rate + totals.within / 2,
        )
        variance = prior.precision_rate / prior.precision_shape
        self.variances = np.full(totals.count.shape, prior.mean_variance + variance)
        self.variances[1:, 1:] = 1.5 * variance
        self.cell_ridge = 0.0 if prior.selects else 1 / self.variances[0, 0]

    def warm_up(self, rng: np.random.Generator, count: int) -> Floats:
        """Start about two standard errors from the data, and tune.

        Sparse and dense models can be separate modes, so chains start from both, and R-hat can tell.
        """
        weight, centre = self._approximate()
        means = centre + 2 * rng.standard_normal(centre.shape) / np.sqrt(weight + 4)
        for axis in np.flatnonzero(self.prior.ordered).tolist():
            falling = np.flip(np.minimum.accumulate(np.flip(means, axis), axis), axis)
            means = (np.maximum.accumulate(means, axis) + falling) / 2
        # Ties would start effects at 0, or on the edge of the order.
        rise = rng.uniform(0.5, 1, means.shape).cumsum(axis=0).cumsum(axis=1) / means.size
        means += rise * (1 / np.sqrt(weight.max() + 4) + 1e-9 * np.abs(means).max())
        effects = to_effects(means)
        additive = means.mean(axis=1, keepdims=True) + means.mean(axis=0) - means.mean()
        # From an additive table that is far from the data, a chain may mistake large interactions for noise.
        if self.prior.selects and rng.random() < 0.5 and np.mean(weight * (additive - means) ** 2) < 25:
            effects = to_effects(additive)
            effects[1:, 1:] = 0.0
        ridge = self.prior.selects / (self.variances + effects**2 / (2 * self.prior.precision_shape + 1))
        state = np.stack([effects, weight + self.cell_ridge, weight * centre, ridge])
        for done, size in self._slices(count):
            run_sweeps(self, state, size, done, rng)
        return state

    def draw(self, state: Floats, rng: np.random.Generator, count: int) -> Draws:
        """Advance a chain by `count` sweeps."""
        parts = [run_sweeps(self, state, size, -1, rng) for _, size in self._slices(count)]
        return dict(zip(("effects", "means", "precision"), map(np.concatenate, zip(*parts, strict=True)), strict=True))

    def _slices(self, count: int) -> Iterator[tuple[int, int]]:
        """Cut a run into calls of well under a second, between which Ctrl-C is heard."""
        size, n_main = self.totals.count.size, sum(self.totals.count.shape)
        longest = max(1, 10**8 // (100 * size * (size + n_main) + n_main**4))
        for done in range(0, count, longest):
            checkpoint()
            yield done, min(longest, count - done)

    def _approximate(self) -> tuple[Floats, Floats]:
        """Return the weight and centre of a first normal approximation to each cell's likelihood."""
        count, mean = self.totals.count, self.totals.mean
        if self.totals.binomial:
            share = (count * mean + 0.5) / (count + 1)
            weight, centre = count * share * (1 - share), special.logit(share)
        else:
            shape, rate = self.residual_posterior
            weight, centre = count * (shape + 0.5) / (rate + 0.5), mean
        return weight, np.where(count > 0, centre, np.average(centre, weights=count) if count.any() else 0.0)
