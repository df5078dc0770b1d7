"""The chained-equations engine. A model family plugs in by subclassing `Family`."""

from .draws import draw_levels
from .elliptical import Coefficients, draw_coefficients
from .family import Extended, Family, RowLikelihood, continued, tabulated
from .filler import Filler
from .hazards import HazardDraw, HazardSampler, event_summary
from .held_out import Fitted
from .incomplete import Incomplete
from .missingness import Completion, Draws, Missingness, MissingnessModel, Part
from .scoring import hidden_cell_losses
from .separation import refuse_consequences, warn_of_perfect_prediction
from .streams import Imputations, run_streams
from .sweep import Sweeper

__all__ = [
    "Coefficients",
    "Completion",
    "Draws",
    "Extended",
    "Family",
    "Filler",
    "Fitted",
    "HazardDraw",
    "HazardSampler",
    "Imputations",
    "Incomplete",
    "Missingness",
    "MissingnessModel",
    "Part",
    "RowLikelihood",
    "Sweeper",
    "continued",
    "draw_coefficients",
    "draw_levels",
    "event_summary",
    "hidden_cell_losses",
    "refuse_consequences",
    "run_streams",
    "tabulated",
    "warn_of_perfect_prediction",
]
