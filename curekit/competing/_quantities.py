"""The cumulative incidences of the competing-risks models, and their slopes."""

from collections.abc import Sequence

import numpy as np

from .._core import Floats
from .._data import Design
from .._fitting import Average, Quantity
from .._hazards import StepBaseline, StepErrors, own_deviations, relative_hazard, through_jumps


class SubdistributionIncidence(Quantity):
    """Fine and Gray's curve. The error of its baseline is Breslow's on the weighted risk sets."""

    n_errors = 1

    def __init__(
        self, design: Design, x: Floats, covariance: Floats, baseline: StepBaseline, errors: StepErrors, times: Floats
    ) -> None:
        self.design, self.x, self.covariance, self.n_cells = design, x, covariance, len(times)
        passed, self.hazard = np.searchsorted(baseline.times, times, side="right"), baseline(times)
        self.moves = np.column_stack([errors.slopes, own_deviations(errors)])[passed - 1] * (passed > 0)[:, None]

    def evaluate(self, values: Floats) -> Floats:
        return -np.expm1(-np.outer(relative_hazard(self.design.matrix(values) @ self.x), self.hazard))

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        matrix, incidence = self.design.matrix(values), self.evaluate(values)
        by_hazard = (1 - incidence) * relative_hazard(matrix @ self.x)[:, None]
        slopes = average(by_hazard)[:, :, None] * self.moves
        slopes[:, :, :-1] += average.outer(by_hazard * self.hazard, matrix)
        return incidence, slopes


class ProductLimitIncidence(Quantity):
    """The incidences of some causes under a Cox model of each cause's hazard, with the causes varying fastest.

    `increments` is `steps` by causes, and each cause's `errors` are at the steps where it jumps.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        x: Floats,
        covariance: Floats,
        steps: Floats,
        increments: Floats,
        errors: Sequence[StepErrors],
        times: Floats,
        causes: Sequence[int],
    ) -> None:
        self.designs, self.covariance, self.increments, self.errors = designs, covariance, increments, errors
        self.x = np.split(x, np.cumsum([design.size for design in designs])[:-1])
        self.causes, self.stops = causes, np.searchsorted(steps, times, side="right")
        self.n_cells, self.work = len(times) * len(causes), increments.size
        self.n_errors = sum(len(own.variances) for own in errors)

    def evaluate(self, values: Floats) -> Floats:
        return self.linearise(values, Average(np.ones(len(values)), np.zeros(1, np.intp)))[0]

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        matrices = [design.matrix(values) for design in self.designs]
        risks = np.array([relative_hazard(matrix @ x) for matrix, x in zip(matrices, self.x, strict=True)])
        total = risks.T @ self.increments.T
        over, stay = np.maximum(total, 1.0), np.maximum(1 - total, 0.0)
        before = np.cumprod(np.column_stack([np.ones(len(values)), stay[:, :-1]]), axis=1) / over
        inverse = np.divide(1.0, stay, out=np.zeros_like(stay), where=stay > 0)
        passed = np.arange(total.shape[1]) < self.stops[:, None]
        incidences, slopes = [], []
        for cause in self.causes:
            gains = before * np.outer(risks[cause], self.increments[:, cause])
            so_far = np.cumsum(gains, axis=1)
            incidence = np.minimum(so_far[:, self.stops - 1] * (self.stops > 0), 1.0)
            # A jump of any hazard takes its share of all that comes later; one that empties the risk set is scaled.
            common, by_terms, own = so_far * inverse - gains * (total > 1) / over, [], []
            for k, (matrix, risk, errors) in enumerate(zip(matrices, risks, self.errors, strict=True)):
                mine = self.increments[:, k] > 0
                direct = risk[:, None] * (common + before if k == cause else common)[:, mine]
                later, reached = risk[:, None] * inverse[:, mine], passed[:, mine]
                by_jump = (average(direct)[:, None] - average.outer(incidence, later)) * reached
                jumps = (reached * self.increments[mine, k]).T
                moved, independent = through_jumps(errors, by_jump)
                by_terms.append(average.outer(direct @ jumps - incidence * (later @ jumps), matrix) + moved)
                own.append(independent)
            incidences.append(incidence)
            slopes.append(np.concatenate(by_terms + own, axis=2))
        value = np.stack(incidences, axis=2).reshape(len(values), -1)
        return value, np.stack(slopes, axis=2).reshape(len(average.firsts), self.n_cells, -1)
