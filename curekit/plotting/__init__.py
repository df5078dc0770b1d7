"""Plots. Each returns its matplotlib axes, and needs the extra ``plot``."""

from ._answers import plot_contrast, plot_curves, plot_effect
from ._checks import plot_calibration, plot_extrapolation, plot_schoenfeld
from ._competing import plot_cumulative_incidence
from ._forest import plot_forest
from ._imputation import plot_imputed, plot_missing
from ._longitudinal import plot_dropout, plot_trajectories
from ._multistate import plot_cox_snell, plot_follow_up, plot_likelihood_trace, plot_state_occupancy
from ._selection import plot_inclusion, plot_prior_comparison
from ._sensitivity import plot_sensitivity, plot_sensitivity_contour
from ._survival import plot_survival
from ._tables import plot_cell_means
from ._traces import plot_traces

__all__ = [
    "plot_calibration",
    "plot_cell_means",
    "plot_contrast",
    "plot_cox_snell",
    "plot_cumulative_incidence",
    "plot_curves",
    "plot_dropout",
    "plot_effect",
    "plot_extrapolation",
    "plot_follow_up",
    "plot_forest",
    "plot_imputed",
    "plot_inclusion",
    "plot_likelihood_trace",
    "plot_missing",
    "plot_prior_comparison",
    "plot_schoenfeld",
    "plot_sensitivity",
    "plot_sensitivity_contour",
    "plot_state_occupancy",
    "plot_survival",
    "plot_traces",
    "plot_trajectories",
]
