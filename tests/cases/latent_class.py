import numpy as np

import curekit as ck
from tests.cases import Case


def outcome(risk, rng):
    # The upper line falls, so the order of the intercepts also holds when a covariate is a calendar year.
    return np.where(rng.random(len(risk)) < 0.5, risk, 8 - risk) + rng.normal(size=len(risk))


FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": "30 columns on 15 rows fit exactly, so no estimate exists; "
    "the family's own tests compare weights with repeated rows",
    "check_supervised_y_2d": "a y of one column is accepted without a warning",
}

CASES = [
    Case("GLMMixture", ck.GLMMixture(n_init=2, random_state=0), outcome, expected_failures=FAILURES),
    Case(
        "LMARImputer-mixture",
        ck.LMARImputer(ck.GLMMixture(n_init=1), latent_effect=0.3, n_imputations=3, max_iter=4, random_state=0),
        outcome,
        analysis=ck.GLMMixture(n_init=1, random_state=0),
        holes=True,
    ),
]
