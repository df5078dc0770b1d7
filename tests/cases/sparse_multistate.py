import curekit as ck
from tests.cases import Case
from tests.cases.multistate import outcome

CASES = [
    Case(
        "BayesianMultistateCure",
        ck.BayesianMultistateCure(n_chains=2, n_draws=24, n_warmup=8, n_prediction_draws=2, random_state=0),
        outcome,
        ck.multistate_outcome,
        holes=True,
        mc_error=0.3,  # about a quarter of the 48 draws are effective, for the slowest coefficient
        expected_failures={
            "check_sample_weight_equivalence_on_dense_data": "the draws differ with the order of the rows; the "
            "family's own tests compare weights with repeated rows"
        },
    )
]
