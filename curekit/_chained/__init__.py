"""The chained-equations engine. A model family plugs in by subclassing `Family`."""

from .family import Family, RowLikelihood
from .incomplete import Incomplete
from .streams import Imputations, run_streams

__all__ = ["Family", "Imputations", "Incomplete", "RowLikelihood", "run_streams"]
