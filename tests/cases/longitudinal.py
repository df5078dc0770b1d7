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
DRAWS_BY_ROW = "the draws follow the order of the rows; test_dropout.py compares them within Monte Carlo error"

CASES = [
    Case(
        "LinearMixedModel",
        ck.LinearMixedModel(random="slope"),
        with_dropout,
        expected_failures=dict.fromkeys(["check_regressors_train", "check_regressor_multioutput"], REPLACED),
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
        ck.DropoutImputer(n_imputations=3, random_state=0),
        with_dropout,
        analysis=ck.VisitRegression(),
        skip={"test_row_order_and_index": DRAWS_BY_ROW},
    ),
    Case(
        "LMARImputer-mixed",
        ck.LMARImputer(latent_effect=0.3, n_imputations=3, max_iter=4, random_state=0),
        with_dropout,
        analysis=ck.LinearMixedModel(),
        holes=True,
    ),
]
