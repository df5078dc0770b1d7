"""The solver, penalties, regressions, covariances, summaries, and the estimators' bases."""

from .bootstrap import Bootstrapped
from .composite import (
    ForwardsPredictions,
    best_fit,
    call_model,
    declared_model,
    fitted_model,
    has_mean,
    imputers_in,
    innermost_model,
    last_step,
    mean_prediction,
    predict_survival,
    steps_of,
    unwrap,
    with_parts,
)
from .curves import are_step_functions, concordance, evaluate_steps, mean_over_grid, step_functions, tie_tolerance
from .estimator import NO_LASSO_ERRORS, Model, TableEstimator, all_or_nothing
from .glm import draw_linear, log_class_probabilities, logistic_objective, multinomial_objective, softplus
from .interfaces import Completions, FillsHoles, HasComponents, RefitsOutcomes, ScoresPredictions
from .layout import Block, Layout, effective_parameters, penalty_strengths
from .newton import Curvature, Objective, Quadratic, Solution, maximize, posterior_mode
from .penalty import Penalty, weak_prior
from .quantities import STEP, Average, Declared, Differenced, Mapped, Quantity, in_solver_units, quantity_times
from .robust import sandwich
from .rubin import Combined, combine, rubin_df
from .scoring import score_of_predict
from .summary import as_ratios, find_term, find_terms, term_index, wald_table

__all__ = [
    "NO_LASSO_ERRORS",
    "STEP",
    "Average",
    "Block",
    "Bootstrapped",
    "Combined",
    "Completions",
    "Curvature",
    "Declared",
    "Differenced",
    "FillsHoles",
    "ForwardsPredictions",
    "HasComponents",
    "Layout",
    "Mapped",
    "Model",
    "Objective",
    "Penalty",
    "Quadratic",
    "Quantity",
    "RefitsOutcomes",
    "ScoresPredictions",
    "Solution",
    "TableEstimator",
    "all_or_nothing",
    "are_step_functions",
    "as_ratios",
    "best_fit",
    "call_model",
    "combine",
    "concordance",
    "declared_model",
    "draw_linear",
    "effective_parameters",
    "evaluate_steps",
    "find_term",
    "find_terms",
    "fitted_model",
    "has_mean",
    "imputers_in",
    "in_solver_units",
    "innermost_model",
    "last_step",
    "log_class_probabilities",
    "logistic_objective",
    "maximize",
    "mean_over_grid",
    "mean_prediction",
    "multinomial_objective",
    "penalty_strengths",
    "posterior_mode",
    "predict_survival",
    "quantity_times",
    "rubin_df",
    "sandwich",
    "score_of_predict",
    "softplus",
    "step_functions",
    "steps_of",
    "term_index",
    "tie_tolerance",
    "unwrap",
    "wald_table",
    "weak_prior",
    "with_parts",
]
