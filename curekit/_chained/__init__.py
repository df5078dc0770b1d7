"""The chained-equations engine. A model family plugs in by subclassing `Family`."""

from .draws import draw_levels
from .elliptical import Coefficients, draw_coefficients
from .family import Family, RowLikelihood, tabulated
from .filler import Filler
from .hazards import HazardDraw, HazardSampler, event_summary
from .incomplete import Incomplete
from .missingness import Completion, Draws, Missingness, MissingnessModel, Part
from .separation import refuse_consequences, warn_of_perfect_prediction
from .streams import Imputations, run_streams
from .sweep import Sweeper

__all__ = [
    "Coefficients",
    "Completion",
    "Draws",
    "Family",
    "Filler",
    "HazardDraw",
    "HazardSampler",
    "Imputations",
    "Incomplete",
    "Missingness",
    "MissingnessModel",
    "Part",
    "RowLikelihood",
    "Sweeper",
    "draw_coefficients",
    "draw_levels",
    "event_summary",
    "refuse_consequences",
    "run_streams",
    "tabulated",
    "warn_of_perfect_prediction",
]
