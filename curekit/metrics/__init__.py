"""Scorers for ``cross_val_score`` and ``GridSearchCV``. They work with any pipeline, and higher is better."""

from ._competing import cause_brier_scorer, cause_concordance_scorer, make_cause_brier_scorer
from ._imputation import imputation_scorer
from ._survival import (
    concordance_scorer,
    integrated_brier_scorer,
    make_concordance_scorer,
    make_integrated_brier_scorer,
)

__all__ = [
    "cause_brier_scorer",
    "cause_concordance_scorer",
    "concordance_scorer",
    "imputation_scorer",
    "integrated_brier_scorer",
    "make_cause_brier_scorer",
    "make_concordance_scorer",
    "make_integrated_brier_scorer",
]
