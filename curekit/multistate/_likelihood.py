"""The observed-data likelihood of the multistate cure model, as a sum of parts."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import accumulate, pairwise

import numpy as np

from .._core import Bools, Floats
from .._fitting import Curvature, Penalty, Quadratic, Solution, maximize
from .._hazards import Baseline
from .._kernels.joint import Joint
from ._errors import Estimate
from ._hidden import HiddenRecurrences
from ._histories import AFTER, OTHER, PERSISTENCE, PERSISTENT, RECURRENCE, UNCURED, Histories
from ._mixture import CoxMixture, WeibullMixture
from ._parts import CoxCureHazard, CoxHazard, Logistic, Part, WeibullHazard
from ._spells import Spells, spells_of
from ._structure import Parameters, Structure


def _slices(start: int, sizes: list[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=start))]


class Likelihood:
    """An `Objective` in the solver's coefficients, followed by any log jumps of Cox baselines.

    Cure status is summed out and, with Weibull baselines, hidden recurrences are integrated out by a
    rule of the given `level`. Cox baselines need histories without hidden intervals. `as_equal` treats
    the two other-cause hazards as equal whatever the structure says, which gives starting values.
    `spells` are those of `histories`, if the caller has them already.
    """

    def __init__(
        self,
        structure: Structure,
        values: Floats,
        histories: Histories,
        *,
        as_equal: bool = False,
        level: int = 0,
        spells: Mapping[str, Spells] | None = None,
    ) -> None:
        def subset(rows: Bools) -> tuple[Floats, Histories]:
            return (
                (values, histories)
                if rows.all()
                else (values.compress(rows, axis=0), histories.take(np.flatnonzero(rows)))
            )

        def hazard(name: str, cure: bool = False) -> Part:
            if structure.weibull:
                return WeibullHazard(structure, at_risk[name], values, histories.weight, cure)
            return (CoxCureHazard if cure else CoxHazard)(structure, at_risk[name], values, histories.weight)

        self.structure, self.size = structure, structure.layout.size
        at_risk = spells or spells_of(histories, structure.persistence)
        self.parts = [hazard(AFTER)]
        if as_equal or structure.other_cause == "equal":
            self.parts += [hazard(OTHER), hazard(RECURRENCE, structure.cure_fraction)]
        else:
            cleared = subset(~histories.persistent & ~histories.hidden)
            self.parts.append((WeibullMixture if structure.weibull else CoxMixture)(structure, *cleared))
        if structure.persistence:
            self.parts.append(Logistic(structure, PERSISTENCE, values, histories.persistent, histories.weight))
            self.parts.append(hazard(PERSISTENT))
        if histories.hidden.any():
            assert structure.weibull
            self.parts.append(HiddenRecurrences(structure, *subset(histories.hidden), level))
        self._map = np.concatenate([part.map for part in self.parts])
        self._constant = sum(part.constant for part in self.parts)
        self._blocks = _slices(0, [len(part.map) for part in self.parts])
        self._jumps = _slices(self.size, [part.n_jumps for part in self.parts])

    def _own(self, x: Floats) -> list[Floats]:
        each = self._map.dot(x[: self.size])
        return [
            np.concatenate([each[block], x[jumps]]) if part.n_jumps else each[block]
            for part, block, jumps in zip(self.parts, self._blocks, self._jumps, strict=True)
        ]

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        evaluated = [part.objective(own) for part, own in zip(self.parts, self._own(x), strict=True)]

        def curvature(lean: float) -> Quadratic | None:
            size, gain, steps = len(self._map), 0.0, []
            gradient, information = np.empty(size), np.zeros((size, size))
            for block, (_, part_curvature) in zip(self._blocks, evaluated, strict=True):
                quadratic = part_curvature(lean)
                if quadratic is None:
                    return None
                gradient[block], information[block, block] = quadratic.gradient, quadratic.information
                gain += quadratic.nuisance_gain
                if quadratic.nuisance_step is not None:
                    steps.append((quadratic.nuisance_step, self._map[block]))
            total = Quadratic(gradient.dot(self._map), self._map.T.dot(information).dot(self._map), None, gain)
            if steps:
                total.nuisance_step = lambda step: np.concatenate([solve(map_.dot(step)) for solve, map_ in steps])
            return total

        return sum(value for value, _ in evaluated) + self._constant, curvature

    def maximize(self, start: Floats, penalty: Penalty | None, tol: float, max_iter: int) -> Solution:
        """Take Newton steps: compiled ones, unless a part or the penalty is not compiled, or they meet with trouble."""
        metric, kernels = self.structure.metric, [part.kernel for part in self.parts if part.kernel is not None]
        if len(kernels) == len(self.parts) and (penalty is None or penalty.lasso is None):
            ridge = np.zeros_like(metric) if penalty is None else np.ascontiguousarray(penalty.ridge)
            search = Joint(kernels, self._map.argmax(axis=1), self._constant, start, ridge, metric, max_iter)
            with suppress(FloatingPointError):
                search.maximize(tol, max_iter)
            if search.converged:
                x, n_iter = search.mode.copy(), min(search.n_iter, max_iter)
                value = search.value + (0.0 if penalty is None else penalty(x[: self.size]))
                return Solution(x, value, search.information, search.upper, True, True, n_iter, search.trace)
        return maximize(self, start, penalty, metric=metric, tol=tol, max_iter=max_iter)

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
                x[used] = np.linalg.solve(part.map[:, used], part.guess())
        else:
            x, baselines = last.x, last.baselines
        return np.concatenate([x, *(part.start_jumps(part.map @ x, baselines) for part in self.parts if part.n_jumps)])

    def parameters(self, x: Floats) -> Parameters:
        """Return the model at a vector."""
        head = x[: self.size].copy()
        baselines: dict[str, Baseline] = self.structure.weibull_baselines(head)
        if not self.structure.weibull:
            for part, own in zip(self.parts, self._own(x), strict=True):
                baselines |= part.baselines(own)
            baselines.setdefault(UNCURED, baselines[OTHER])
        return Parameters(self.structure, head, baselines)

    def estimate(self, x: Floats, covariance: Floats, parameters: Parameters | None = None) -> Estimate:
        """Return the model at a maximum, with all that limits on its predictions need. `parameters` are those at x."""
        errors = [part.errors(own) for part, own in zip(self.parts, self._own(x), strict=True)]
        if not self.structure.weibull and sum(own is None for own in errors) > self.structure.persistence:
            covariance = covariance * np.nan  # the information of a baseline is not positive definite
        return Estimate(parameters or self.parameters(x), covariance, tuple(own for own in errors if own is not None))
