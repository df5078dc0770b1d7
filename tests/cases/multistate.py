import numpy as np
from scipy.special import expit

import curekit as ck
from tests.cases import Case
from tests.cases.cure import NO_MAXIMUM


def outcome(risk, rng):
    size = len(risk)
    recurrence = np.where(rng.random(size) < expit(0.3 + risk), rng.weibull(1.5, size) * np.exp(-risk / 2), np.inf)
    other = 9 * rng.weibull(1.2, size) * np.exp(-risk / 3)
    death = np.where(recurrence < other, recurrence + rng.weibull(1.2, size) * np.exp(-risk / 2), other)
    censoring = rng.uniform(2, 9, size)
    end = np.minimum(death, censoring)
    return ck.multistate_outcome(recurrence < end, np.minimum(recurrence, end), death <= censoring, end)


def case(name, estimator, **options):
    skip = options.pop("skip", {}) | {
        "test_separation": "a group without recurrences has no coefficient for death after recurrence, which is "
        "rightly NaN; the family's own tests cover separation"
    }
    return Case(name, estimator, outcome, ck.multistate_outcome, skip=skip, **options)


CASES = [
    case(
        "MultistateCureEM",
        ck.MultistateCureEM(n_imputations=3, random_state=0),
        holes=True,
    ),
    case(
        "MultistateCureEM-cox",
        ck.MultistateCureEM("cox", n_imputations=3, random_state=0),
        skip=dict.fromkeys(
            ["test_missing_values_name_the_imputer", "test_null_and_nan_name_the_imputer"],
            "this model takes missing values itself",
        ),
        expected_failures=NO_MAXIMUM,
    ),
]
