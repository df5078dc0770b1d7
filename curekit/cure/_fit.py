"""Maximum likelihood for the models of one event, on arrays."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core import Floats
from .._data import Design
from .._fitting import Block, Layout, Penalty, Solution, sandwich
from .._hazards import Law, Smooth, StepErrors, Steps
from .._kernels.breslow import add_by_bin
from ._columns import Strata
from ._curves import Curves
from ._follow_up import FollowUp
from ._likelihood import NO_CURE, Likelihood
from ._parametric import ParametricLikelihood, Timeline
from ._robust_steps import sandwiched, with_sampling_weights
from ._sample import Sample
from ._steps import CoxCureLikelihood, CoxLikelihood, TableCoxCure

# The errors of a Cox baseline are always kept if they are no more numbers than this.
MOST_KEPT = 2**18


def step_likelihood(incidence: Floats, latency: Floats, follow_up: FollowUp, ties: str) -> Likelihood:
    """Return the likelihood with a Cox baseline: the partial one where there is one."""
    if incidence.shape[1] or ties == "grouped":
        return CoxCureLikelihood(incidence, latency, follow_up)
    return CoxLikelihood(latency, follow_up, ties)


def baseline_names(law: Law | None, strata: Strata | None) -> tuple[str, ...]:
    """Return the names of a parametric baseline's parameters, stratum after stratum."""
    names = () if law is None else law.names
    if strata is None:
        return names
    return tuple(f"{name}[{strata.name}={label}]" for label in strata.labels for name in names)


def report_baseline(law: Law | None, latency: Design, split: int, x: Floats) -> tuple[Floats, Floats]:
    """Return x with a parametric baseline as it is reported, at covariates of 0, and the Jacobian."""
    reported, jacobian, terms = x.copy(), np.eye(len(x)), slice(split, split + latency.size)
    for start in range(terms.stop, len(x), len(law.names)) if law else ():
        assert law is not None
        own = slice(start, start + len(law.names))
        reported[own], jacobian[own, own] = law.to_user(x[own])
        jacobian[start, terms] = -latency.center / latency.scale
        reported[start] += jacobian[start, terms] @ x[terms]
    return reported, jacobian


class Problem:
    """The designs and data of one fit. `penalised` names the submodels whose collinear terms a penalty identifies."""

    def __init__(self, sample: Sample, values: Floats, penalised: Sequence[str] = ()) -> None:
        self.sample, self.form, timing = sample, sample.specification.form, sample.specification.timing
        follow_up, extra = sample.follow_up, baseline_names(sample.law, sample.strata)
        options: dict[str, Any] = {"weight": follow_up.weight, "reserved": ("log_scale", "log_shape", *extra)}
        if self.form == NO_CURE:
            self.incidence = Design(sample.schema, values[:1], [], intercept=None)
        else:
            features, keep = sample.features["incidence"], "incidence" in penalised
            self.incidence = Design(sample.schema, values, features, keep_collinear=keep, **options)
        alike = sample.features.get("incidence") == sample.features[timing] and follow_up.strata is None
        if alike and ("incidence" in penalised) == (timing in penalised):
            self.latency = self.incidence.without_intercept()
        else:
            options |= {"intercept": None, "keep_collinear": timing in penalised, "strata": follow_up.strata}
            self.latency = Design(sample.schema, values, sample.features[timing], **options)
        blocks = [Block("incidence", self.incidence), Block(timing, self.latency, extra)]
        self.layout, self.values = Layout(blocks[self.form == NO_CURE :]), values

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:
        return self.incidence.matrix(self.values), self.latency.matrix(self.values)

    def likelihood(self, follow_up: FollowUp) -> Likelihood:
        """Return the likelihood of the problem's own follow-up, or of a reweighted one."""
        law, strata = self.sample.law, self.sample.strata
        if law is None and self.form != NO_CURE:
            return TableCoxCure(self.incidence, self.latency, self.values, follow_up)
        if law is None:
            return step_likelihood(*self._matrices, follow_up, self.sample.specification.ties)
        timeline, n_strata = Timeline(self.form, law, follow_up), len(strata.stored) if strata else 1
        return ParametricLikelihood(*self._matrices, timeline, follow_up.strata, n_strata)

    def solve(self, likelihood: Likelihood, penalty: Penalty | None, near: Floats | None = None) -> Solution:
        """Maximise a likelihood, from the maximum of a like one if that is given and leads anywhere."""
        if near is not None:
            with suppress(FloatingPointError):
                solution = likelihood.solve(penalty, self.layout.metric, start=near)
                if self.is_regular(solution):
                    return solution
        return likelihood.solve(penalty, self.layout.metric)

    def is_regular(self, solution: Solution) -> bool:
        """Tell whether a solution is a proper maximum."""
        return solution.converged and solution.definite and not self.layout.unbounded(solution.covariance()).any()

    def curves(
        self,
        likelihood: Likelihood,
        solution: Solution,
        covariance: Floats,
        sampled: bool = False,
        again: Callable[[], Floats] | None = None,
    ) -> Curves:
        """Return the fitted model. `sampled` says that the weights are not frequencies.

        Given a way to have the table `again`, a large baseline's errors are worked out when they are asked for. Those
        of twenty fits would take several times the memory of a whole imputation.
        """
        sample, coefficients = self.sample, solution.x[: self.incidence.size + self.latency.size].copy()
        large = (len(solution.x) - likelihood.size) * likelihood.size > MOST_KEPT
        if again is not None and large and not sampled and isinstance(likelihood, TableCoxCure):
            source = partial(_errors, self.incidence, self.latency, again, sample.follow_up, likelihood.last_point)
            baseline: Smooth | Steps = replace(likelihood.baseline(solution.x), source=source)
        else:
            baseline = likelihood.baseline(solution.x, errors=True)
        if sampled and isinstance(baseline, Steps) and baseline.errors is not None:
            errors = with_sampling_weights(baseline.errors, sample.follow_up.risk_sets)
            if isinstance(likelihood, CoxLikelihood):
                errors = sandwiched(errors, likelihood.partial, solution.x, solution.covariance(), sample.clusters)
            baseline = replace(baseline, source=errors)
        parts = self.incidence, self.latency, coefficients, baseline
        return Curves(self.form, *parts, sample.follow_up.cure_after, sample.strata, sample.mortality, covariance)

    def robust_covariance(self, likelihood: Likelihood, solution: Solution) -> Floats:
        """Return the sandwich over subjects or clusters, in the solver's units."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            scores, clusters = likelihood.scores(solution.x), self.sample.clusters
        if clusters is not None:
            totals = np.zeros((clusters.max() + 1, likelihood.size))
            add_by_bin(clusters + 1, np.ones(len(scores)), scores, totals, 0)
            scores = totals
        return sandwich(scores, solution.factor.T @ solution.factor, np.eye(likelihood.size))

    def in_user_units(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients as they are reported, and their Jacobian."""
        size = self.layout.size
        reported, jacobian = report_baseline(self.sample.law, self.latency, self.incidence.size, x[:size])
        scaling = np.eye(size)
        for block in self.layout.blocks:
            assert block.design is not None
            terms = self.layout.terms(block.submodel)
            scaling[terms, terms] = block.design.to_user()
        return scaling @ reported, scaling @ jacobian

    def refit(self, penalty: Penalty | None, follows_last_event: bool, counts: Floats) -> Floats | None:
        """Fit a bootstrap sample, given how often each subject or cluster was drawn.

        Returns the reported coefficients, with NaN for those that the sample does not determine.
        """
        follow_up, clusters = self.sample.follow_up, self.sample.clusters
        weight = counts if clusters is None else counts[clusters] * follow_up.weight
        drawn = follow_up.event & (weight > 0)
        if not drawn.any():
            return None
        cure_after = follow_up.time[drawn].max() if follows_last_event else follow_up.cure_after
        solution = self.solve(self.likelihood(replace(follow_up, weight=weight, cure_after=cure_after)), penalty)
        if not solution.converged:
            return None
        return np.where(self.layout.unbounded(solution.covariance()), np.nan, self.in_user_units(solution.x)[0])


def _errors(
    incidence: Design, latency: Design, table: Callable[[], Floats], follow_up: FollowUp, point: tuple[Floats, float]
) -> StepErrors:
    return TableCoxCure(incidence, latency, table(), follow_up).errors_at(point)
