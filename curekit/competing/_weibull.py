"""The two formulations with Weibull hazards: cause-specific (5.7) and vertical (5.9)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._core import Floats
from .._data import Column, Design, Failures, Feature, Schema
from .._fitting import Block, Curvature, Layout, Quadratic, maximize, multinomial_objective
from .._hazards import WeibullTimes, relative_hazard, to_log_shape, weibull_objective
from .._kernels.matrices import weighted_cross
from ._base import Likelihood, cause_submodels
from ._mixture import CauseSum

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
# Panels end where an average subject's log cumulative hazard takes these values.
_PANELS = np.concatenate([np.arange(-40.0, -12, 2), np.arange(-12, 12, 0.5), np.arange(12.0, 41, 2)])
_ROWS = 64


def _weibull_block(name: str, schema: Schema, values: Floats, features: list[Feature], weight: Floats) -> Block:
    design = Design(schema, values, features, intercept="log_scale", weight=weight, reserved=["log_shape"])
    return Block(name, design, ("log_shape",))


class _WeibullHazards(Likelihood):
    """A model whose all-cause hazard is a sum of Weibull hazards, those of the submodels in `hazards`."""

    hazards: list[Block]
    log_unit: float

    def in_user_units(self) -> tuple[Floats, Floats]:
        estimate, covariance = super().in_user_units()
        for block in self.hazards:
            estimate, covariance = to_log_shape(estimate, covariance, self.layout.slices[block.submodel], self.log_unit)
        return estimate, covariance

    def _predictor(self, block: Block, values: Floats) -> Floats:
        assert block.design is not None
        return block.design.matrix(values) @ self.solution.x[self.layout.terms(block.submodel)]

    def _share(self, values: Floats, log_time: Floats, rates: list[Floats], cause: int) -> Floats:
        """Return the probability that a failure at each time is from the cause."""
        raise NotImplementedError

    def incidence(self, values: Floats, times: Floats, cause: int) -> Floats:
        """Integrate the cause's share over the all-cause distribution, by Gauss–Legendre panels in log time."""
        parts = [self.solution.x[self.layout.slices[block.submodel]] for block in self.hazards]
        shapes = [part[-1] for part in parts]
        edges = np.unique([(_PANELS - part[0]) / part[-1] for part in parts])
        with np.errstate(divide="ignore"):
            ends = np.clip(np.log(times) - self.log_unit, edges[0], edges[-1])
        panel = np.searchsorted(edges, ends, side="right") - 1
        n_whole = int(panel.max(initial=0))
        # The whole panels come first, then the part of a panel that leads up to each time.
        low, high = np.concatenate([edges[:n_whole], edges[panel]]), np.concatenate([edges[1 : n_whole + 1], ends])
        nodes = low + (high - low) * (_NODES[:, None] + 1) / 2

        def hazards_of(risks: list[Floats]) -> Callable[[Floats], list[Floats]]:
            return lambda at: [
                np.multiply.outer(risk, relative_hazard(shape * at)) for risk, shape in zip(risks, shapes, strict=True)
            ]

        curves = np.empty((len(values), len(times)))
        for start in range(0, len(values), _ROWS):
            own = values[start : start + _ROWS]
            hazards = hazards_of([relative_hazard(self._predictor(block, own)) for block in self.hazards])
            cumulative = hazards(nodes)
            rates = [shape * each + 1e-300 for shape, each in zip(shapes, cumulative, strict=True)]
            total = np.sum(cumulative, axis=0)
            density = sum(rates) * np.exp(total[:, :1] - total) * _NODE_WEIGHTS[:, None]
            share = (density * self._share(own, nodes, rates, cause)).sum(axis=1) / density.sum(axis=1)
            before, after = sum(hazards(low)), sum(hazards(high))
            pieces = -share * np.exp(-before) * np.expm1(before - after)
            whole = np.cumsum(np.column_stack([np.zeros(len(own)), pieces[:, :n_whole]]), axis=1)
            curves[start : start + _ROWS] = whole[:, panel] + pieces[:, n_whole:]
        return np.maximum.accumulate(np.clip(curves, 0, 1), axis=1)


class CauseSpecificWeibull(_WeibullHazards):
    """Equation (5.7): a failure of unknown cause contributes the sum of the hazards."""

    def __init__(
        self, schema: Schema, values: Floats, failures: Failures, weight: Floats, features: Mapping[str, list[Feature]]
    ) -> None:
        self.hazards = [_weibull_block(name, schema, values, listed, weight) for name, listed in features.items()]
        self.layout = layout = Layout(self.hazards)
        times, causes = WeibullTimes(failures.time, weight * failures.event), CauseSum(failures, weight)
        self.log_unit, parts = times.log_unit, list(layout.slices.values())
        matrices = [times.extend(block.design.matrix(values)) for block in self.hazards if block.design]
        last = np.array([part.stop - 1 for part in parts])

        def objective(x: Floats) -> tuple[float, Curvature]:
            predictors = np.array([matrix @ x[part] for matrix, part in zip(matrices, parts, strict=True)])
            expected, shapes = weight * relative_hazard(predictors), x[last]
            value, shares, posterior = causes(predictors + np.log(shapes)[:, None])

            def curvature(lean: float) -> Quadratic:
                gradient, information, scores = np.empty(len(x)), np.zeros((len(x), len(x))), []
                for k, (matrix, part) in enumerate(zip(matrices, parts, strict=True)):
                    gradient[part] = (shares[k] - expected[k]) @ matrix
                    information[part, part] = weighted_cross(matrix, expected[k], matrix)
                    scores.append(matrix[causes.rows])
                    scores[k][:, -1] += 1 / shapes[k]
                gradient[last] += shares.sum(axis=1) / shapes
                information[last, last] += shares.sum(axis=1) / shapes**2
                return Quadratic(gradient, information - (1 - lean) * causes.lost_information(posterior, scores, parts))

            return value - float(expected.sum()) - times.n_events * times.log_unit, curvature

        start = np.concatenate([times.start(matrix.shape[1], weight) for matrix in matrices])
        start[[part.start for part in parts]] += np.log(causes.expected_events() / times.n_events)
        self.solution = maximize(objective, start, metric=layout.metric)

    def _share(self, values: Floats, log_time: Floats, rates: list[Floats], cause: int) -> Floats:
        return rates[cause] / sum(rates)


class Vertical(_WeibullHazards):
    """Equation (5.9): a Weibull all-cause hazard, and a multinomial logistic model of the known causes.

    The relative hazards have time as a further column, after those of X.
    """

    @staticmethod
    def submodels(causes: Sequence[Any]) -> list[str]:
        return ["all_causes", *cause_submodels(causes[1:])]

    def __init__(
        self, schema: Schema, values: Floats, failures: Failures, weight: Floats, features: Mapping[str, list[Feature]]
    ) -> None:
        overall = _weibull_block("all_causes", schema, values, features["all_causes"], weight)
        known = failures.code >= 0
        timed = np.column_stack([values, failures.time])
        timed_schema = Schema((*schema.columns, Column("time")), None)
        # Time comes first, so that a column of X with that name is the one put in backticks.
        self.relative = [
            Block(name, Design(timed_schema, timed, [(values.shape[1],), *listed], weight=weight))
            for name, listed in list(features.items())[1:]
        ]
        self.hazards, self.layout = [overall], Layout([overall, *self.relative])
        times = WeibullTimes(failures.time, weight * failures.event)
        self.log_unit, size = times.log_unit, self.layout.slices["all_causes"].stop
        assert overall.design is not None
        hazard = weibull_objective(times.extend(overall.design.matrix(values)), times, weight)
        matrices = [block.design.matrix(timed[known]) for block in self.relative if block.design]
        relative = _relative_objective(matrices, np.eye(len(failures.causes))[failures.code[known]], weight[known])

        def objective(x: Floats) -> tuple[float, Curvature]:
            (first, first_curvature), (second, second_curvature) = hazard(x[:size]), relative(x[size:])

            def curvature(lean: float) -> Quadratic:
                models: list[Any] = [first_curvature(lean), second_curvature(lean)]
                gradient = np.concatenate([model.gradient for model in models])
                return Quadratic(gradient, block_diag(*(model.information for model in models)))

            return first + second, curvature

        start = np.zeros(self.layout.size)
        start[:size] = times.start(size, weight)
        self.solution = maximize(objective, start, metric=self.layout.metric)

    def _share(self, values: Floats, log_time: Floats, rates: list[Floats], cause: int) -> Floats:
        time = relative_hazard(log_time + self.log_unit)
        at_zero = np.column_stack([values, np.zeros(len(values))])
        log_odds = np.zeros((len(self.relative) + 1, len(values), *log_time.shape))
        for k, block in enumerate(self.relative, start=1):
            assert block.design is not None
            coefficients = self.solution.x[self.layout.terms(block.submodel)] / block.design.scale
            slope = coefficients[block.design.terms_of(values.shape[1])].sum()
            log_odds[k] = np.add.outer(self._predictor(block, at_zero), slope * time)
        odds = np.exp(log_odds - log_odds.max(axis=0))
        return np.asarray(odds[cause] / odds.sum(axis=0))


def _relative_objective(
    matrices: list[Floats], outcome: Floats, weight: Floats
) -> Callable[[Floats], tuple[float, Curvature]]:
    """Return the multinomial log-likelihood where each cause after the first may have its own terms."""
    if not matrices:
        return lambda _: (0.0, lambda _: Quadratic(np.empty(0), np.empty((0, 0))))
    if all(np.array_equal(matrix, matrices[0]) for matrix in matrices[1:]):
        return multinomial_objective(matrices[0], outcome, weight)
    # Every cause gets all the terms, and those that are not its own are held at zero.
    owner = np.repeat(np.arange(len(matrices)), [matrix.shape[1] for matrix in matrices])
    free = np.flatnonzero(owner == np.arange(len(matrices))[:, None])
    full = multinomial_objective(np.hstack(matrices), outcome, weight)

    def objective(x: Floats) -> tuple[float, Curvature]:
        padded = np.zeros(len(matrices) * len(owner))
        padded[free] = x
        value, full_curvature = full(padded)

        def curvature(lean: float) -> Quadratic:
            model: Any = full_curvature(lean)
            return Quadratic(model.gradient[free], model.information[np.ix_(free, free)])

        return value, curvature

    return objective
