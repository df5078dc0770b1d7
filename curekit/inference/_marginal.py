"""The hazard of an averaged survival curve, which is a ratio of two averages."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from .._core import Floats
from .._fitting import Average, Quantity


class AmongSurvivors(Quantity):
    """Each row's term in the linearised ratio. Once `about` has set the two averages, the terms' mean is the ratio."""

    ratio: Floats
    survivors: Floats

    def __init__(self, hazard: Quantity, survival: Quantity) -> None:
        self.hazard, self.survival, self.covariance = hazard, survival, hazard.covariance
        self.n_cells, self.work = hazard.n_cells, hazard.n_cells * len(hazard.covariance)

    def about(self, blocks: Iterable[tuple[Floats, Floats]]) -> Quantity:
        """Return the quantity for one table, given as blocks of rows and their weights, which sum to 1."""
        sums, own = np.zeros((2, self.n_cells)), copy(self)
        for values, weights in blocks:
            survival = self.survival.evaluate(values)
            sums += [weights @ (survival * self.hazard.evaluate(values)), weights @ survival]
        own.survivors = np.where(sums[1] > 0, sums[1], np.nan)
        own.ratio = sums[0] / own.survivors
        return own

    def evaluate(self, values: Floats) -> Floats:
        excess = (self.hazard.evaluate(values) - self.ratio) / self.survivors
        return self.ratio + self.survival.evaluate(values) * excess

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        each = Average(np.ones(len(values)), np.arange(len(values)))
        hazard, of_hazard = self.hazard.linearise(values, each)
        survival, of_survival = self.survival.linearise(values, each)
        excess, share = (hazard - self.ratio) / self.survivors, survival / self.survivors
        return self.ratio + survival * excess, average(of_hazard * share[:, :, None] + of_survival * excess[:, :, None])
