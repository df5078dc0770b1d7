"""The observed-data likelihood of the multistate cure model, as a sum of parts."""

from itertools import pairwise

import numpy as np

from .._core import Bools, Floats
from .._fitting import Curvature, Quadratic
from .._hazards import Baseline
from ._errors import Estimate
from ._hidden import HiddenRecurrences
from ._histories import AFTER, OTHER, PERSISTENCE, PERSISTENT, RECURRENCE, UNCURED, Histories
from ._mixture import CoxMixture, WeibullMixture
from ._parts import Cure, Hazard, Logistic, Part
from ._structure import Parameters, Structure


class Likelihood:
    """An `Objective` in the solver's coefficients, followed by any log jumps of Cox baselines.

    Cure status is summed out and, with Weibull baselines, hidden recurrences are integrated out by a
    rule of the given `level`. Cox baselines need histories without hidden intervals. `as_equal` treats
    the two other-cause hazards as equal whatever the structure says, which gives starting values.
    """

    def __init__(
        self, structure: Structure, values: Floats, histories: Histories, *, as_equal: bool = False, level: int = 0
    ) -> None:
        def subset(rows: Bools) -> tuple[Floats, Histories]:
            return (
                (values, histories)
                if rows.all()
                else (values.compress(rows, axis=0), histories.take(np.flatnonzero(rows)))
            )

        self.structure, self.size = structure, structure.layout.size
        cleared = subset(~histories.persistent & ~histories.hidden)
        self.parts: list[Part] = [Hazard(structure, AFTER, *cleared)]
        if as_equal or structure.other_cause == "equal":
            self.parts.append(Hazard(structure, OTHER, *cleared))
            cure = structure.cure_fraction
            self.parts.append(Cure(structure, *cleared) if cure else Hazard(structure, RECURRENCE, *cleared))
        else:
            self.parts.append((WeibullMixture if structure.weibull else CoxMixture)(structure, *cleared))
        if structure.persistence:
            self.parts.append(Logistic(structure, PERSISTENCE, values, histories.persistent, histories.weight))
            self.parts.append(Hazard(structure, PERSISTENT, values, histories))
        if histories.hidden.any():
            assert structure.weibull
            self.parts.append(HiddenRecurrences(structure, *subset(histories.hidden), level))
        edges = np.cumsum([self.size] + [part.n_jumps for part in self.parts]).tolist()
        self._jumps = [slice(*pair) for pair in pairwise(edges)]

    def _own(self, x: Floats) -> list[Floats]:
        head = x[: self.size]
        return [
            np.concatenate([part.map @ head, x[jumps]]) for part, jumps in zip(self.parts, self._jumps, strict=True)
        ]

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        evaluated = [part.objective(own) for part, own in zip(self.parts, self._own(x), strict=True)]

        def curvature(lean: float) -> Quadratic | None:
            total, steps = Quadratic(np.zeros(self.size), np.zeros((self.size, self.size))), []
            for part, (_, part_curvature) in zip(self.parts, evaluated, strict=True):
                quadratic = part_curvature(lean)
                if quadratic is None:
                    return None
                total.gradient += quadratic.gradient @ part.map
                total.information += part.map.T @ quadratic.information @ part.map
                total.nuisance_gain += quadratic.nuisance_gain
                if quadratic.nuisance_step is not None:
                    steps.append((quadratic.nuisance_step, part.map))
            if steps:
                total.nuisance_step = lambda step: np.concatenate([solve(map_ @ step) for solve, map_ in steps])
            return total

        return sum(value for value, _ in evaluated) + sum(part.constant for part in self.parts), curvature

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """Return a Weibull model's log-likelihood and its gradient."""
        value, curvature = self(x)
        quadratic = curvature(1.0)
        assert quadratic is not None
        assert self.structure.weibull
        return value, quadratic.gradient

    def start(self, last: Parameters | None = None) -> Floats:
        """Return a starting vector from an earlier fit. Without one, the hazards must be taken as equal."""
        if last is None:
            x, baselines = np.zeros(self.size), None
            for part in self.parts:
                used = part.map.any(axis=0)
                x[used] = np.linalg.solve(part.map[:, used], part.guess)
        else:
            x, baselines = last.x, last.baselines
        return np.concatenate([x, *(part.start_jumps(part.map @ x, baselines) for part in self.parts)])

    def parameters(self, x: Floats) -> Parameters:
        """Return the model at a vector."""
        head = x[: self.size].copy()
        baselines: dict[str, Baseline] = self.structure.weibull_baselines(head)
        if not self.structure.weibull:
            for part, own in zip(self.parts, self._own(x), strict=True):
                baselines |= part.baselines(own)
            baselines.setdefault(UNCURED, baselines[OTHER])
        return Parameters(self.structure, head, baselines)

    def estimate(self, x: Floats, covariance: Floats) -> Estimate:
        """Return the model at a maximum, with all that limits on its predictions need."""
        errors = [part.errors(own) for part, own in zip(self.parts, self._own(x), strict=True)]
        if not self.structure.weibull and sum(own is None for own in errors) > self.structure.persistence:
            covariance = covariance * np.nan  # the information of a baseline is not positive definite
        return Estimate(self.parameters(x), covariance, tuple(own for own in errors if own is not None))
