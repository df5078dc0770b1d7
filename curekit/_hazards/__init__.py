"""Risk sets and baseline hazards."""

from .cox import RiskSets, StepBaseline, kaplan_meier_steps, relative_hazard
from .gompertz import gompertz_hazard, log_exprel_derivatives
from .partial import PartialLikelihood, cox_objective
from .smoothed import Baseline, Breslow, average_baselines
from .weibull import (
    WeibullBaseline,
    WeibullTimes,
    draw_weibull,
    to_log_shape,
    warn_if_mostly_missing,
    weibull_objective,
)

__all__ = [
    "Baseline",
    "Breslow",
    "PartialLikelihood",
    "RiskSets",
    "StepBaseline",
    "WeibullBaseline",
    "WeibullTimes",
    "average_baselines",
    "cox_objective",
    "draw_weibull",
    "gompertz_hazard",
    "kaplan_meier_steps",
    "log_exprel_derivatives",
    "relative_hazard",
    "to_log_shape",
    "warn_if_mostly_missing",
    "weibull_objective",
]
