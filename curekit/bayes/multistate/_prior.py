"""The priors of the multistate cure model (Beesley 2018, Table 5.3), on the solver's coefficients."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..._core import Floats, Ints
from ..._data import Feature
from ...multistate import Structure


@dataclass(frozen=True)
class Hyperparameters:
    """Variances, but for the probability of `inclusion` and the gamma prior's shape and scale in `shape`.

    `slab` is the variance of an effect that is in the model, or the square of the horseshoe's global scale.
    `spike` is that of one that is out.
    """

    kind: str
    slab: float
    spike: float
    inclusion: float
    intercept: float
    log_scale: float
    log_ratio: float
    shape: tuple[float, float]
    time_unit: float

    @property
    def selects(self) -> bool:
        """Whether each group of effects is either in or out of the model."""
        return self.kind in ("spike_slab", "point_mass")


@dataclass(frozen=True)
class Group:
    """The terms of one feature in one submodel, at the positions from `first` up to `stop`."""

    submodel: str
    feature: Feature
    first: int
    stop: int


@dataclass(frozen=True)
class FactorPrior:
    """The prior of the parameters of one factor of the likelihood, as the compiled sampler reads it.

    `groups` holds the first and the stop of each run of effects that share a prior variance.
    """

    shared: Hyperparameters
    precision: Floats
    is_shape: np.ndarray
    groups: Ints
    directions: Floats


class SparsePrior:
    """The prior of every parameter.

    Attributes
    ----------
    groups : what enters and leaves the model together
    is_effect, is_shape : mark the coefficients of covariates, and the Weibull shapes
    precision : that of the normal priors of the intercepts, the log scales and ``log_ratio``
    directions : row k raises effect k by 1 and keeps the predictor of the median subject. For a rare level,
        that changes the likelihood of its own subjects only.
    """

    def __init__(self, structure: Structure, values: Floats, hyperparameters: Hyperparameters) -> None:
        layout, identity = structure.layout, np.eye(structure.layout.size)
        self.hyperparameters, self.groups = hyperparameters, list[Group]()
        self.precision, self.directions = np.zeros_like(identity), identity.copy()
        self.is_effect, self.is_shape = np.zeros((2, layout.size), dtype=bool)
        for block in layout.blocks:
            name, design, own = block.submodel, block.design, layout.slices[block.submodel]
            if design is None:
                self.precision[own, own] = 1 / hyperparameters.log_ratio
                continue
            effects = range(own.start + design.has_intercept, own.start + design.size)
            self.is_effect[effects] = True
            features = {k: design.features[k - own.start] for k in effects}
            for feature, members in groupby(effects, features.__getitem__):
                positions = list(members)
                self.groups.append(Group(name, feature, positions[0], positions[-1] + 1))
            if not design.has_intercept:
                continue
            self.directions[effects, own.start] = -np.median(structure.matrix(name, values), axis=0)[1:]
            level, variance = identity[own.start], hyperparameters.intercept
            if block.extra:  # the prior is on the log cumulative hazard after one unit of time
                self.is_shape[own.stop - 1] = True
                level = level + (np.log(hyperparameters.time_unit) - structure.log_units[name]) * identity[own.stop - 1]
                variance = hyperparameters.log_scale
            self.precision += np.outer(level, level) / variance

    @property
    def curvature(self) -> Floats:
        """The precision of all but the effects, with a normal of the same variance in the place of each gamma."""
        shape, scale = self.hyperparameters.shape
        return self.precision + np.diag(self.is_shape / (shape * scale**2))

    def of_factor(self, positions: Ints) -> FactorPrior:
        """Return the prior of the parameters at these sorted positions, which must be whole submodels."""
        if self.hyperparameters.selects:
            runs = [(group.first, group.stop) for group in self.groups]
        else:
            runs = [(k, k + 1) for k in np.flatnonzero(self.is_effect).tolist()]
        groups = np.searchsorted(positions, np.reshape([run for run in runs if run[0] in positions], (-1, 2)))
        square, is_shape = np.ix_(positions, positions), self.is_shape[positions].astype(np.int8)
        return FactorPrior(self.hyperparameters, self.precision[square], is_shape, groups, self.directions[square])
