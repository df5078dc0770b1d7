"""Plots. Each returns its matplotlib axes, and needs the extra ``plot``."""

from ._forest import plot_forest
from ._imputation import plot_imputed, plot_missing, plot_traces
from ._survival import plot_survival

__all__ = ["plot_forest", "plot_imputed", "plot_missing", "plot_survival", "plot_traces"]
