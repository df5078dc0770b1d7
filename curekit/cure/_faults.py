"""The warnings of a model of one event."""

import numpy as np

from .._core import ConvergenceWarning, DataWarning, Floats, IdentifiabilityWarning, listing, warn
from .._fitting import Penalty, Solution
from .._hazards import Smooth, warn_of_heavy_ties
from ._curves import Curves
from ._fit import Problem
from ._likelihood import NO_CURE
from ._plateau import warn_without_plateau
from ._sample import Sample

_FEW_CLUSTERS = 20
# A baseline's parameter, in units that make it of order 1, is running off if its error or its size is this large.
_RUNS_OFF = 20.0


def warn_of_follow_up(sample: Sample) -> None:
    """Warn if a cure model's data have no plateau. Under background mortality only a fit can tell."""
    own = sample.follow_up
    if sample.specification.form != NO_CURE and own.background is None:
        mixture = not sample.specification.non_mixture
        warn_without_plateau(own.event, own.time, own.weight, own.cure_after, own.entry, has_cure_after=mixture)


def warn_of_data(sample: Sample, robust: bool) -> None:
    """Warn of data that do not suit the model or its options."""
    specification, follow_up = sample.specification, sample.follow_up
    warn_of_follow_up(sample)
    sets = follow_up.pooled_risk_sets
    if specification.ties != "grouped" and sets.events.max() > follow_up.weight.min():
        cured = specification.form != NO_CURE and follow_up.background is None
        at_risk = follow_up.weight * (follow_up.marginal_uncured() if cured else 1.0)
        remedy = "If events are dated at visits or rounded, use ties='grouped'."
        warn_of_heavy_ties(sets, at_risk, specification.ties if sample.law is None else "breslow", remedy)
    if robust and sample.clusters is not None and sample.clusters.max() + 1 < _FEW_CLUSTERS:
        warn(
            f"Column {specification.cluster!r} has only {sample.clusters.max() + 1} clusters, and with fewer than "
            f"about {_FEW_CLUSTERS} the standard errors are too small. Make it a term or the strata instead.",
            DataWarning,
        )


def warn_of_fit(
    problem: Problem, solution: Solution, penalty: Penalty | None, curves: Curves, some: Floats, owner: str
) -> None:
    """Warn of a fit on a boundary or without a maximum. `some` are rows of X that stand for all."""
    layout, n_terms, covariance = problem.layout, len(curves.coefficients), solution.covariance()
    errors = np.sqrt(covariance.diagonal()[n_terms:])
    running = ~(errors < _RUNS_OFF) | (np.abs(solution.x[n_terms : layout.size]) > _RUNS_OFF)
    if not solution.converged:
        running |= np.abs(solution.x[n_terms : layout.size]) > _RUNS_OFF / 2
    cure = np.exp(-curves.total_hazard(some)).mean() if curves.form != NO_CURE else np.nan
    if cure < 1e-4:
        warn(
            f"The fit is on a boundary: the cure fraction of {owner} goes to 0. The incidence intercept and the "
            "standard errors of that submodel are arbitrary. These data show no cure; use SurvivalRegression.",
            IdentifiabilityWarning,
        )
    elif running.any():
        names = [term for (_, term), flag in zip(layout.labels[n_terms:], running, strict=True) if flag]
        warn(
            f"The likelihood of {owner} has no maximum in the baseline's {listing(names, 10)}, which runs off, so that "
            "estimate and the standard errors are arbitrary. The usual causes are too few distinct event times, a "
            "stratum with few events, or separation by a covariate. Use a baseline with fewer parameters.",
            IdentifiabilityWarning,
        )
    explained = cure < 1e-4 or running.any()
    others = slice(curves.incidence.size if cure < 1e-4 else 0, n_terms)
    if not explained or layout.unbounded(covariance)[others].any():
        layout.warn_of_faults(solution, owner, penalty, has_alpha=True)
    elif not solution.converged:
        warn(f"{owner} did not converge in {solution.n_iter} Newton steps.", ConvergenceWarning)
    if isinstance(curves.baseline, Smooth):
        _warn_of_shape(problem.sample, curves, curves.baseline, some, cure >= 1e-4)


def _warn_of_shape(sample: Sample, curves: Curves, baseline: Smooth, some: Floats, has_cure: bool) -> None:
    for stratum, theta in enumerate(baseline.theta):
        if fault := baseline.law.fault(theta):
            where = f" of the stratum {curves.strata.labels[stratum]!r}" if curves.strata else ""
            kind = "hazard" if sample.follow_up.background is None else "excess hazard"
            warn(
                f"The fitted {kind}{where} {fault}, so the survival curve rises there. Use fewer knots, or another "
                "baseline.",
                IdentifiabilityWarning,
            )
    if not has_cure:
        return
    at_end, for_ever = curves.uncured_survival(some, np.array([sample.follow_up.time.max(), np.inf])).mean(axis=0)
    if for_ever > 0.01:
        warn(
            f"The baseline has a plateau of its own: {for_ever:.0%} of those not cured never have the event. The cure "
            "fraction therefore understates where the curves level off. Use another baseline.",
            IdentifiabilityWarning,
        )
    elif at_end > 0.15 and sample.follow_up.background is not None:
        warn(
            f"Relative survival has no plateau: in the fit, {at_end:.0%} of those not cured have yet to fail at the "
            "end of follow-up. The cure fraction is then an extrapolation that rests on the baseline's form. Compare "
            "baselines, or use SurvivalRegression.",
            IdentifiabilityWarning,
        )
