"""Incidence, recurrence and other-cause death together, for when such a death is evidence about cure.

A subject without a recurrence was either cured or not, so the likelihood is a sum of two histories
(Beesley 2018, equation 4.1). The observed information is that of the complete data, less the variance
of the score over the two (Louis 1982).
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.special import expit

from .._core import Floats
from .._fitting import Curvature, Quadratic, softplus
from .._hazards import Baseline, Breslow, relative_hazard
from .._kernels.breslow import add_by_bin, risk_set_sums
from .._kernels.coupled import eliminate_baselines, solve_baselines
from .._kernels.matrices import weighted_cross
from ._errors import CoupledBaselines
from ._histories import INCIDENCE, OTHER, RECURRENCE, UNCURED, Histories
from ._parts import Factor, Part
from ._structure import Structure

_HAZARDS = (RECURRENCE, OTHER, UNCURED)
# Whether each hazard belongs to the history of the uncured (1) or to that of the cured (-1).
_SIGNS = np.array([1.0, -1.0, 1.0])[:, None]


class _Mixture(Part):
    """What the two baselines share. Arrays with a first axis of 3 follow `_HAZARDS`."""

    def __init__(self, structure: Structure, values: Floats, histories: Histories) -> None:
        names = (INCIDENCE, *_HAZARDS)
        self.incidence, *self.matrices = (structure.matrix(name, values) for name in names)
        self.map = np.vstack([structure.maps[name] for name in names])
        edges = np.cumsum([0] + [len(structure.maps[name]) for name in names]).tolist()
        self.first, *self.blocks = (slice(*pair) for pair in pairwise(edges))
        self.size = edges[-1]
        self.weight, self.recurred = histories.weight, histories.recurred
        self.unknown = ~histories.recurred & ~histories.cured
        death = histories.died & ~histories.recurred
        self.event = np.array([histories.recurred, death, death], dtype=float)

    def _predictors(self, own: Floats) -> tuple[Floats, Floats]:
        log_risk = np.array([matrix @ own[block] for matrix, block in zip(self.matrices, self.blocks, strict=True)])
        return self.incidence @ own[self.first], log_risk

    def _sum_out(self, log_odds: Floats, log_hazard: Floats, exposure: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood, and each subject's probability of being at risk of each hazard."""
        terms = self.event * log_hazard - exposure
        uncured, cured = log_odds + terms[0] + terms[2], terms[1]
        either = np.maximum(uncured, cured) + np.log1p(np.exp(-np.abs(uncured - cured)))
        rows = np.where(self.unknown, either, np.where(self.recurred, uncured, cured)) - softplus(log_odds)
        p_uncured = np.where(self.unknown, np.exp(uncured - either), self.recurred)
        p_cured = np.where(self.unknown, np.exp(cured - either), ~self.recurred)
        return float(self.weight @ rows), np.array([p_uncured, p_cured, p_uncured])

    def _complete(self, log_odds: Floats, exposure: Floats, at_risk: Floats) -> tuple[Quadratic, Floats]:
        """Return the gradient with the complete-data information, and the difference of the histories' scores."""
        gradient, information = np.empty(self.size), np.zeros((self.size, self.size))
        contrast, prior = np.empty((len(log_odds), self.size)), expit(log_odds)
        gradient[self.first] = (self.weight * (at_risk[0] - prior)) @ self.incidence
        spread = self.weight * prior * (1 - prior)
        information[self.first, self.first] = weighted_cross(self.incidence, spread, self.incidence)
        contrast[:, self.first] = self.incidence
        residual, weight = self.event - exposure, self.weight * at_risk
        for j, (matrix, block) in enumerate(zip(self.matrices, self.blocks, strict=True)):
            gradient[block] = (weight[j] * residual[j]) @ matrix
            information[block, block] = weighted_cross(matrix, weight[j] * exposure[j], matrix)
            np.multiply(matrix, (_SIGNS[j] * residual[j])[:, None], out=contrast[:, block])
        return Quadratic(gradient, information), contrast


class WeibullMixture(_Mixture):
    """The last coefficient of each hazard is its shape."""

    def __init__(self, structure: Structure, values: Floats, histories: Histories) -> None:
        super().__init__(structure, values, histories)
        log_time = np.log(histories.exit_time)
        for j, name in enumerate(_HAZARDS):
            self.matrices[j] = np.column_stack([self.matrices[j], log_time - structure.log_units[name]])
        self.shapes = [block.stop - 1 for block in self.blocks]
        self.constant = -float((self.weight * (self.event[0] + self.event[1])) @ log_time)

    def factor(self) -> Factor:
        status = np.where(self.unknown, 0, np.where(self.recurred, 1, -1)).astype(np.int8)
        return self._factor([self.incidence, *self.matrices], True, self.event[1], self.weight, status)

    def objective(self, own: Floats) -> tuple[float, Curvature]:  # type: ignore[override]
        log_odds, log_exposure = self._predictors(own)
        exposure, shape = relative_hazard(log_exposure), own[self.shapes]
        value, at_risk = self._sum_out(log_odds, log_exposure + np.log(shape)[:, None], exposure)

        def curvature(lean: float) -> Quadratic:
            quadratic, contrast = self._complete(log_odds, exposure, at_risk)
            n_events = (at_risk * self.event) @ self.weight
            quadratic.gradient[self.shapes] += n_events / shape
            quadratic.information[self.shapes, self.shapes] += n_events / shape**2
            contrast[:, self.shapes] += (self.event * _SIGNS / shape[:, None]).T
            lost = (1 - lean) * self.weight * at_risk[0] * at_risk[1]
            quadratic.information -= weighted_cross(contrast, lost, contrast)
            return quadratic

        return value, curvature


class CoxMixture(_Mixture):
    """The jumps of the baselines, merged in time order, follow the coefficients.

    In the cumulative hazards their information is block tridiagonal, so they are profiled out in
    linear time. Two separate other-cause baselines have no regular maximum, since each death's jump
    goes wholly to one of them; then only the complete-data information is offered, whose steps are EM's.
    """

    _last: tuple[Floats, Floats, Floats]

    def __init__(self, structure: Structure, values: Floats, histories: Histories) -> None:
        super().__init__(structure, values, histories)
        self.separate, self.time = structure.other_cause == "separate", histories.exit_time
        self.baseline_of = [0, 1, 2 if self.separate else 1]
        times = [np.unique(self.time[event > 0]) for event in self.event[: 2 + self.separate]]
        merged = np.concatenate(times)
        order = np.argsort(merged, kind="stable")
        self.times, self.n_jumps = merged[order], len(merged)
        self.owner = np.repeat(np.arange(len(times), dtype=np.intp), [len(own) for own in times])[order]
        self.owned = self.owner == np.arange(len(times))[:, None]
        self.bins = np.searchsorted(self.times, self.time, side="right")
        # The jump of each hazard at the subject's own time, which means something only for those with its event.
        latest = np.maximum.accumulate(np.where(self.owned, np.arange(self.n_jumps), 0), axis=1)
        self.own_jump = latest[self.baseline_of][:, np.maximum(self.bins - 1, 0)]

    def _by_jump(self, at_risk: Floats, risk: Floats) -> tuple[Floats, Floats]:
        """Return the expected events and the risk-set sum of each jump."""
        weight, sums = self.weight * at_risk, np.zeros(self.n_jumps)
        for j, baseline in enumerate(self.baseline_of):
            sums += self.owned[baseline] * risk_set_sums(self.bins, weight[j] * risk[j], self.n_jumps)
        events = np.bincount(self.own_jump.ravel(), (weight * self.event).ravel(), self.n_jumps)
        return events.astype(float, copy=False), np.maximum(sums, 1e-100)

    def _expect(self, own: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        log_odds, log_risk = self._predictors(own)
        risk, log_jumps = relative_hazard(log_risk), own[self.size :]
        cumulative = np.zeros((len(self.owned), self.n_jumps + 1))
        np.cumsum(self.owned * np.exp(log_jumps), axis=1, out=cumulative[:, 1:])
        exposure = risk * cumulative[self.baseline_of].take(self.bins, axis=1)
        value, at_risk = self._sum_out(log_odds, log_risk + log_jumps[self.own_jump], exposure)
        return value, log_odds, risk, exposure, at_risk

    def start_jumps(self, own: Floats, baselines: Mapping[str, Baseline] | None) -> Floats:
        assert baselines is not None
        log_odds, log_risk = self._predictors(own)
        risk = relative_hazard(log_risk)
        exposure = risk * np.array([baselines[name](self.time) for name in _HAZARDS])
        if self.separate:
            log_risk += np.array([baselines[name].smooth.log_hazard(self.time) for name in _HAZARDS])
        events, sums = self._by_jump(self._sum_out(log_odds, log_risk, exposure)[1], risk)
        return np.log(np.maximum(events, 1e-12) / sums)

    def baselines(self, own: Floats) -> dict[str, Baseline]:
        _, _, risk, _, at_risk = self._expect(own)
        events, jumps = self._by_jump(at_risk, risk)[0], np.exp(own[self.size :])
        found = [Breslow(self.times[mine], jumps[mine], events[mine]) for mine in self.owned]
        return {name: found[baseline] for name, baseline in zip(_HAZARDS, self.baseline_of, strict=True)}

    def errors(self, own: Floats) -> CoupledBaselines | None:
        if not self._curve(own):
            return None
        (stiffness, coupled, cross), count = self._last, len(self.owned)
        return CoupledBaselines(
            _HAZARDS[:count], self.owner, stiffness, coupled.reshape(-1, count, count), cross @ self.map
        )

    def objective(self, own: Floats) -> tuple[float, Curvature]:  # type: ignore[override]
        value, log_odds, risk, exposure, at_risk = self._expect(own)
        jumps, n_baselines = np.exp(own[self.size :]), len(self.owned)

        def curvature(lean: float) -> Quadratic | None:
            quadratic, contrast = self._complete(log_odds, exposure, at_risk)
            cross = np.zeros((self.n_jumps, n_baselines * self.size))
            coupled = np.zeros((self.n_jumps, n_baselines**2))
            for j, baseline in enumerate(self.baseline_of):
                start = baseline * self.size + self.blocks[j].start
                add_by_bin(self.bins, self.weight * at_risk[j] * risk[j], self.matrices[j], cross, start)
            if not self.separate:
                lost = (1 - lean) * self.weight * at_risk[0] * at_risk[1]
                quadratic.information -= weighted_cross(contrast, lost, contrast)
                by_baseline = np.column_stack([-risk[0], risk[1] - risk[2]])
                for baseline in range(2):
                    pull = -lost * by_baseline[:, baseline]
                    add_by_bin(self.bins, pull, contrast, cross, baseline * self.size)
                    add_by_bin(self.bins, pull, by_baseline, coupled, 2 * baseline)
            events, sums = self._by_jump(at_risk, risk)
            # The larger of the expected and the counted events keeps a step short where a jump has far to grow.
            stiffness = np.maximum(sums, events / jumps) / jumps if self.separate else sums / jumps
            eliminated = eliminate_baselines(
                self.owner,
                stiffness,
                coupled.reshape(self.n_jumps, n_baselines, n_baselines),
                events / jumps - sums,
                cross.reshape(self.n_jumps, n_baselines, self.size),
            )
            if eliminated is None:
                return None
            inverse_pivot, coupling, reduced, reduced_cross = eliminated
            self._last = stiffness, coupled, reduced_cross
            quadratic.gradient -= (inverse_pivot * reduced) @ reduced_cross
            quadratic.information -= weighted_cross(reduced_cross, inverse_pivot, reduced_cross)
            quadratic.nuisance_gain = float(inverse_pivot @ reduced**2)
            quadratic.nuisance_step = lambda step: (
                solve_baselines(self.owner, inverse_pivot, coupling, reduced - reduced_cross @ step) / jumps
            )
            return quadratic

        return value, curvature
