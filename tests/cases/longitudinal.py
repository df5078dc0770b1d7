import numpy as np
import pandas as pd

import curekit as ck
from tests.cases import Case

TIMES = [0, 1, 2, 4]


def complete(risk, rng):
    level, slope = rng.normal(size=(2, len(risk), 1))
    visits = 3 * risk[:, None] + level + (0.3 + 0.5 * slope) * TIMES + rng.normal(size=(len(risk), 4))
    return pd.DataFrame(visits, columns=TIMES)


def with_dropout(risk, rng):
    visits = complete(risk, rng)
    return visits.where(np.arange(4) < rng.choice([1, 2, 3, 4], (len(risk), 1), p=[0.1, 0.1, 0.1, 0.7]))


REPLACED = "the check compares predictions with its own y, for which the adapter has substituted visits"
NO_VARIANCE = "the check's few subjects, with two or three distinct rows of y, leave a visit without any variance"
DEGENERATE = [
    "check_estimator_sparse_array",
    "check_estimator_sparse_matrix",
    "check_estimators_pickle",
    "check_fit2d_1feature",
    "check_pipeline_consistency",
    "check_regressors_no_decision_function",
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
    "check_sample_weights_not_overwritten",
    "check_sample_weights_shape",
]

CASES = [
    Case(
        "LinearMixedModel",
        ck.LinearMixedModel(random="slope"),
        with_dropout,
        expected_failures=dict.fromkeys(["check_regressors_train", "check_regressor_multioutput"], REPLACED)
        | dict.fromkeys(["check_estimator_sparse_array", "check_estimator_sparse_matrix"], REPLACED),
    ),
    Case(
        "MMRM",
        ck.MMRM(),
        with_dropout,
        expected_failures=dict.fromkeys(["check_regressors_train", "check_regressor_multioutput"], REPLACED)
        | dict.fromkeys(DEGENERATE, NO_VARIANCE),
    ),
    Case(
        "VisitRegression",
        ck.VisitRegression(),
        complete,
        expected_failures={
            "check_regressors_train": REPLACED,
            "check_supervised_y_2d": "y has a column for each visit",
        },
    ),
    Case(
        "DropoutImputer",
        ck.DropoutImputer(n_imputations=3, max_iter=4, random_state=0),
        with_dropout,
        analysis=ck.VisitRegression(),
        holes=True,
    ),
    Case(
        "LMARImputer-mixed",
        ck.LMARImputer(latent_effect=0.3, n_imputations=3, max_iter=4, random_state=0),
        with_dropout,
        analysis=ck.LinearMixedModel(covariance="robust"),
        holes=True,
    ),
]
