"""What every event-time model derives from its survival curves: step functions, a risk score, concordance."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sksurv.functions import StepFunction

from .._core import FOLD_ADVICE, Bools, Floats, check_weights
from .._kernels.incidence import concordant_pairs

_CHUNK = 4096


class _OpenEnded(StepFunction):
    """A step function that keeps its last value beyond its last time."""

    def __call__(self, x: Any) -> Any:
        return super().__call__(np.minimum(x, self.x[-1]))


def step_functions(times: Floats, curves: Floats) -> NDArray[np.object_]:
    """Return scikit-survival's form of curves given at sorted `times` from 0. They stay flat after the last."""
    functions = np.empty(len(curves), dtype=object)
    for row, curve in enumerate(curves):
        functions[row] = _OpenEnded(times, curve)
    return functions


def are_step_functions(result: Any) -> bool:
    """Tell whether a prediction is in scikit-survival's form of curves."""
    return isinstance(result, np.ndarray) and bool(result.size) and isinstance(result.flat[0], StepFunction)


def risk_grid(horizon: float) -> Floats:
    """Return the midpoints of 100 equal intervals from 0 to `horizon`, on which risk scores are averaged."""
    return (np.arange(100) + 0.5) * horizon / 100


def mean_over_grid(curves: Callable[[Floats, Floats], Floats], values: Floats, horizon: float) -> Floats:
    """Average `curves(rows, times)` over `risk_grid`, a few thousand rows at a time to bound the memory."""
    grid, means = risk_grid(horizon), np.empty(len(values))
    for start in range(0, len(values), _CHUNK):
        means[start : start + _CHUNK] = curves(values[start : start + _CHUNK], grid).mean(axis=1)
    return means


def tie_tolerance(risk: Floats) -> float:
    """Return the difference below which risks are tied. Neither their unit nor an outlier among them matters."""
    return 1e-10 * float(np.ptp(np.percentile(risk, [25, 75])))


def concordance(
    event: Bools,
    time: Floats,
    risk: Floats,
    share: Floats | None = None,
    sample_weight: Any = None,
    entry: Floats | None = None,
) -> float:
    """Return Harrell's concordance or, given each subject's `share` in a cause, the cause-specific one.

    It takes O(n log n), where scikit-survival's takes subjects times events.
    """
    if not np.isfinite(risk).all():
        raise ValueError("The predicted risks are not all finite, so concordance is undefined; check the fit.")
    time, event = np.ascontiguousarray(time), np.ascontiguousarray(event)
    by_risk, rank = np.argsort(risk), np.zeros(len(risk), dtype=np.intp)
    rank[by_risk[1:]] = np.cumsum(np.diff(risk[by_risk]) > tie_tolerance(risk))
    counted, weight = event.astype(float) if share is None else share, check_weights(sample_weight, len(time))
    concordant, comparable = concordant_pairs(
        time, event.view(np.uint8), counted, np.argsort(time), rank, weight / weight.max(), entry
    )
    if not comparable > 1e-9:
        raise ValueError(
            f"y has no events{'' if share is None else ' of the cause'} that can be compared with another subject, so "
            f"concordance is undefined; {FOLD_ADVICE}."
        )
    return float(np.clip(concordant / comparable, 0, 1))


def evaluate_steps(functions: NDArray[np.object_], times: Floats, before: float = 1.0) -> Floats:
    """Evaluate step functions as subjects by times. Each is `before` until its first step, and flat after its last."""
    curves = np.empty((len(functions), len(times)))
    for row, function in enumerate(functions):
        steps = np.concatenate([[before], function.a * function.y + function.b])
        curves[row] = steps[np.searchsorted(function.x, times, side="right")]
    return curves
