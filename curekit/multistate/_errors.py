"""The uncertainty of a multistate fit, in a form that needs no subject's row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._core import Floats, Ints
from .._hazards import StepErrors, through_jumps
from .._kernels.coupled import eliminate_baselines
from ._structure import Parameters


@dataclass(frozen=True)
class OneBaseline:
    """The errors of a Cox baseline that is estimated on its own, with slopes by the solver's coefficients."""

    name: str
    errors: StepErrors

    @property
    def size(self) -> int:
        """The number of independent errors."""
        return len(self.errors.variances)

    def slopes(self, by_jump: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Turn derivatives by the jumps into slopes by the coefficients, and by the independent errors."""
        return through_jumps(self.errors, by_jump[self.name])


@dataclass(frozen=True)
class CoupledBaselines:
    """The errors of baselines that are tied by the unknown cure status, as the arguments of `eliminate_baselines`.

    `cross` is its last result: the reduced information between the merged jumps and the solver's coefficients.
    """

    names: tuple[str, ...]
    owner: Ints
    stiffness: Floats
    coupled: Floats
    cross: Floats

    @property
    def size(self) -> int:
        """The number of independent errors."""
        return len(self.owner)

    def slopes(self, by_jump: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Turn derivatives by the jumps into slopes by the coefficients, and by the independent errors."""
        shape = by_jump[self.names[0]].shape[:-1]
        jumps = np.zeros((self.size + 1, len(self.names), int(np.prod(shape))))
        for k, name in enumerate(self.names):
            jumps[np.flatnonzero(self.owner == k), k] = by_jump[name].reshape(jumps.shape[2], -1).T
        eliminated = eliminate_baselines(
            self.owner, self.stiffness, self.coupled.copy(), np.zeros(self.size), jumps[:-1] - jumps[1:]
        )
        assert eliminated is not None
        inverse_pivot, reduced = eliminated[0], eliminated[3].T
        moved, own = -(reduced * inverse_pivot) @ self.cross, reduced * np.sqrt(inverse_pivot)
        return moved.reshape(*shape, -1), own.reshape(*shape, -1)


@dataclass(frozen=True)
class Estimate:
    """A fit to complete data: `covariance` is that of ``parameters.x``, and Weibull baselines have no `errors`."""

    parameters: Parameters
    covariance: Floats
    errors: tuple[OneBaseline | CoupledBaselines, ...] = ()
