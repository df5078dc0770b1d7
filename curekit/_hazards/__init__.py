"""Risk sets and baseline hazards."""

from .catalogue import LAWS
from .cox import RiskSets, StepBaseline, kaplan_meier_steps, relative_hazard, sorted_distinct, warn_of_heavy_ties
from .fitted import Smooth, StepErrors, Steps
from .gompertz import gompertz_hazard, log_exprel_derivatives
from .law import HAZARD_RATIO, TIME_RATIO, Law
from .life_table import LifeTable, Mortality, match_life_table
from .partial import PartialLikelihood, cox_objective
from .schoenfeld import ResidualsOverTime
from .smoothed import Baseline, Breslow, average_baselines
from .spline import FlatSpline, place_knots
from .step_errors import own_deviations, partial_errors, through_cumulative, through_jumps
from .weibull import (
    WeibullBaseline,
    WeibullTimes,
    draw_weibull,
    to_log_shape,
    warn_if_mostly_missing,
    weibull_objective,
)

__all__ = [
    "HAZARD_RATIO",
    "LAWS",
    "TIME_RATIO",
    "Baseline",
    "Breslow",
    "FlatSpline",
    "Law",
    "LifeTable",
    "Mortality",
    "PartialLikelihood",
    "ResidualsOverTime",
    "RiskSets",
    "Smooth",
    "StepBaseline",
    "StepErrors",
    "Steps",
    "WeibullBaseline",
    "WeibullTimes",
    "average_baselines",
    "cox_objective",
    "draw_weibull",
    "gompertz_hazard",
    "kaplan_meier_steps",
    "log_exprel_derivatives",
    "match_life_table",
    "own_deviations",
    "partial_errors",
    "place_knots",
    "relative_hazard",
    "sorted_distinct",
    "through_cumulative",
    "through_jumps",
    "to_log_shape",
    "warn_if_mostly_missing",
    "warn_of_heavy_ties",
    "weibull_objective",
]
