"""Maximum likelihood for the multistate cure model with complete covariates, on arrays."""

from dataclasses import replace

import numpy as np

from .._core import ConvergenceWarning, Floats, warn
from .._fitting import Penalty, Solution
from ._histories import Histories
from ._likelihood import Likelihood
from ._structure import Parameters, Structure

EM_STEPS = 100
"""How many steps a model without a regular maximum takes: as many as the paper's EM."""

_MOST_STEPS = 60
_FINEST_LEVEL = 4
# A finer rule may change the log-likelihood by this much for each hidden interval.
_QUADRATURE_TOLERANCE = 1e-7


def is_identified(structure: Structure) -> bool:
    """Return False for Cox baselines with separate other-cause hazards."""
    return structure.weibull or structure.other_cause != "separate"


def climb(
    likelihood: Likelihood, last: Parameters | None, penalty: Penalty | None, tol: float = 1e-9, em_steps: int = 3
) -> tuple[Solution, Parameters]:
    """Take Newton steps from an earlier fit. A model that is not identified takes at most `em_steps`."""
    structure, start = likelihood.structure, likelihood.start(last)
    max_iter = _MOST_STEPS if last is None or is_identified(structure) else em_steps
    solution = likelihood.maximize(start, penalty, tol, max_iter)
    # The last step is taken unchecked, and along a flat direction it can leave the domain.
    if any(structure.maps[name][-1] @ solution.x <= 0 for name in structure.log_units):
        solution = replace(solution, x=start, converged=False)
    return solution, likelihood.parameters(solution.x)


def first_estimate(structure: Structure, values: Floats, histories: Histories, penalty: Penalty | None) -> Parameters:
    """Return a rough fit with equal hazards and equal follow-up, from which the full likelihood is climbed."""
    likelihood = Likelihood(structure, values, histories.with_equal_follow_up(), as_equal=True)
    # The ridge holds the terms that this likelihood lacks, and keeps a separated term from starting far out.
    ridge = 0.01 * np.eye(structure.layout.size)
    steady = Penalty(ridge) if penalty is None else Penalty(penalty.ridge + ridge, penalty.lasso)
    _, rough = climb(likelihood, None, steady, tol=1e-2)
    x = structure.with_equal_hazards(rough.x)
    return Parameters(structure, x, {**rough.baselines, **structure.weibull_baselines(x)})


def solve(
    structure: Structure, values: Floats, histories: Histories, penalty: Penalty | None
) -> tuple[Solution, Parameters]:
    """Maximise the likelihood. The quadrature is refined until a finer rule confirms it."""
    n_hidden = histories.weight[histories.hidden].sum()
    factorises = structure.other_cause == "equal" and not n_hidden
    last = None if factorises else first_estimate(structure, values, histories, penalty)
    solution, fitted = climb(Likelihood(structure, values, histories), last, penalty, em_steps=EM_STEPS)
    if not n_hidden:
        return solution, fitted
    for level in range(1, _FINEST_LEVEL + 1):
        finer = Likelihood(structure, values, histories, level=level)
        if abs(finer(solution.x)[0] - solution.value) <= _QUADRATURE_TOLERANCE * n_hidden:
            return solution, fitted
        earlier = solution
        solution, fitted = climb(finer, fitted, penalty)
        solution.n_iter += earlier.n_iter
        solution.trace[:0] = earlier.trace
        if not solution.converged:
            return solution, fitted
    warn(
        "The integral over hidden recurrence times did not settle, which points to an extreme Weibull shape. "
        "Check the times, or use baseline='cox'.",
        ConvergenceWarning,
    )
    return solution, fitted


def refit(
    structure: Structure, values: Floats, histories: Histories, penalty: Penalty | None, auto: bool, counts: Floats
) -> Floats | None:
    """Fit a bootstrap sample. Returns the reported coefficients, with NaN for those it does not determine.

    `auto` moves the cut-off for cure to the sample's last recurrence.
    """
    drawn = np.flatnonzero(counts)
    sample = replace(histories.take(drawn), weight=counts[drawn])
    if sample.without_events(structure.persistence):
        return None
    if auto:
        late = sample.exit_time > sample.exit_time[sample.recurred].max()
        sample = replace(sample, cured=late & ~sample.persistent)
    solution, fitted = solve(structure, values[drawn], sample, penalty)
    if is_identified(structure) and not solution.converged:
        return None
    covariance = solution.covariance()
    return np.where(structure.layout.unbounded(covariance), np.nan, structure.in_user_units(fitted.x, covariance)[0])
