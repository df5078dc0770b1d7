"""Scorers for ``cross_val_score`` and ``GridSearchCV``. They work with any pipeline, and higher is better."""

from ._survival import (
    concordance_scorer,
    integrated_brier_scorer,
    make_concordance_scorer,
    make_integrated_brier_scorer,
)

__all__ = ["concordance_scorer", "integrated_brier_scorer", "make_concordance_scorer", "make_integrated_brier_scorer"]
