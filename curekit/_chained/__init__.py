"""The chained-equations engine. A model family plugs in by subclassing `Family`."""

from .bins import Bins
from .column_models import BinnedModel, ColumnModel, ParametricModel
from .column_types import COLUMN_TYPES, ColumnType
from .draws import draw_levels
from .elliptical import Coefficients, draw_coefficients
from .family import Extended, Family, RowLikelihood, Side, continued, tabulated
from .filler import Filler, hypercube
from .followers import Follower
from .hazards import HazardDraw, HazardSampler, event_summary
from .held_out import Fitted
from .incomplete import Incomplete
from .linear_fill import LinearFill
from .missingness import Completion, Draws, Missingness, MissingnessModel, Part
from .predictors import Predictors
from .residuals import Errors, ResidualModel
from .scoring import hidden_cell_losses
from .separation import refuse_consequences, warn_of_perfect_prediction
from .straight import StraightPredictors
from .streams import Imputations, run_streams
from .sweep import Sweeper

__all__ = [
    "COLUMN_TYPES",
    "BinnedModel",
    "Bins",
    "Coefficients",
    "ColumnModel",
    "ColumnType",
    "Completion",
    "Draws",
    "Errors",
    "Extended",
    "Family",
    "Filler",
    "Fitted",
    "Follower",
    "HazardDraw",
    "HazardSampler",
    "Imputations",
    "Incomplete",
    "LinearFill",
    "Missingness",
    "MissingnessModel",
    "ParametricModel",
    "Part",
    "Predictors",
    "ResidualModel",
    "RowLikelihood",
    "Side",
    "StraightPredictors",
    "Sweeper",
    "continued",
    "draw_coefficients",
    "draw_levels",
    "event_summary",
    "hidden_cell_losses",
    "hypercube",
    "refuse_consequences",
    "run_streams",
    "tabulated",
    "warn_of_perfect_prediction",
]
