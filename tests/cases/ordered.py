import curekit as ck
from tests.cases import Case

QUICK = {"n_chains": 2, "n_draws": 20, "n_warmup": 20, "random_state": 0}

CASES = [
    Case(
        "OrderedSelectionRegressor",
        ck.OrderedSelectionRegressor(0, **QUICK),
        lambda risk, rng: rng.normal(risk),
        two_factors=True,
    ),
    Case(
        "OrderedSelectionClassifier",
        ck.OrderedSelectionClassifier(0, **QUICK),
        lambda risk, rng: (rng.logistic(risk) > 0).astype(int),
        two_factors=True,
    ),
]
