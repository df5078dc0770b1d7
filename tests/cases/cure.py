import numpy as np
from scipy.special import expit

import curekit as ck
from tests.cases import Case


def outcome(risk, rng):
    uncured = rng.random(len(risk)) < expit(0.3 + risk)
    failure = np.where(uncured, rng.weibull(1.5, len(risk)) * np.exp(-risk / 2), np.inf)
    censoring = rng.uniform(1, 9, len(risk))
    return ck.survival_outcome(failure <= censoring, np.minimum(failure, censoring))


def case(name, estimator, **options):
    return Case(name, estimator, outcome, ck.survival_outcome, **options)


NO_MAXIMUM = {
    f"check_sample_weight_equivalence_on_{kind}_data": "30 columns on 15 rows separate the outcome, so no estimate "
    "exists; the family's own tests compare weights with repeated rows"
    for kind in ("dense", "sparse")
}
NO_SWEEPS = {"check_transformer_n_iter": "the check's data are complete, so no sweep is run"}
NO_STATUS = {"test_separation": "a level with only events has a finite hazard; tests/cure has the one with none"}
IMPUTER = ck.CureImputer(n_imputations=4, max_iter=6, random_state=0)

CASES = [
    case("MixtureCure", ck.MixtureCure(), expected_failures=NO_MAXIMUM),
    case("MixtureCure-weibull", ck.MixtureCure(baseline="weibull")),
    case("SurvivalRegression", ck.SurvivalRegression(), skip=NO_STATUS, expected_failures=NO_MAXIMUM),
    case("SurvivalRegression-spline", ck.SurvivalRegression("spline", covariance="robust"), skip=NO_STATUS),
    case("NonMixtureCure", ck.NonMixtureCure(), skip=NO_STATUS, expected_failures=NO_MAXIMUM),
    case("CureImputer", IMPUTER, analysis=ck.MixtureCure(), holes=True, expected_failures=NO_SWEEPS),
    case(
        "PooledEstimator",
        ck.PooledEstimator(
            ck.CureImputer(method="approx", n_imputations=3, max_iter=4, random_state=0), ck.MixtureCure()
        ),
        holes=True,
    ),
]
