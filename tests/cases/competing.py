import numpy as np

import curekit as ck
from tests.cases import Case
from tests.cases.cure import NO_MAXIMUM, NO_SWEEPS


def known_causes(risk, rng):
    latent = rng.weibull(1.2, (2, len(risk))) * np.exp(-np.outer([0.6, -0.2], risk))
    failure, censoring = latent.min(axis=0), rng.uniform(0.1, 1.5, len(risk))
    cause = np.where(failure <= censoring, 1 + latent.argmin(axis=0), 0)
    cause[:4] = [1, 2, 1, 2]  # scikit-learn's checks use as few as two of the first subjects
    return ck.competing_risks_outcome(cause, np.minimum(failure, censoring))


def some_unknown(risk, rng):
    y = known_causes(risk, rng)
    y["cause"][y["event"] & (rng.random(len(y)) < 0.2) & (np.arange(len(y)) >= 4)] = np.nan
    return y


def constructor(event, cause, time):
    return ck.competing_risks_outcome(cause, time, [0] * (0 in np.asarray(cause)))


CODED_BY_CAUSE = "the cause gives the event; tests/competing has this test for causes"
SKIP = dict.fromkeys(
    ["test_event_codes", "test_impossible_event_codes", "test_an_event_at_the_last_time", "test_separation"],
    CODED_BY_CAUSE,
)


def case(name, estimator, outcome=some_unknown, **options):
    return Case(name, estimator, outcome, constructor, skip=SKIP, **options)


IMPUTER = ck.CauseImputer(n_imputations=4, max_iter=6, random_state=0)

CASES = [
    case("PseudoValueCIF", ck.PseudoValueCIF()),
    case("CauseSpecificCox", ck.CauseSpecificCox(), known_causes, expected_failures=NO_MAXIMUM),
    case("FineGray", ck.FineGray(), known_causes, expected_failures=NO_MAXIMUM),
    case("ParametricCompetingRisks", ck.ParametricCompetingRisks()),
    case(
        "ParametricCompetingRisks-incidence",
        ck.ParametricCompetingRisks(formulation="incidence"),
        expected_failures=NO_MAXIMUM,
    ),
    case("ParametricCompetingRisks-vertical", ck.ParametricCompetingRisks(formulation="vertical")),
    case("CauseImputer", IMPUTER, analysis=ck.CauseSpecificCox(), holes=True, expected_failures=NO_SWEEPS),
]
