"""Tables 4.2 and 4.3 of Beesley (2018): three scenarios, both baselines, four assumptions on other-cause death.

As in the paper there are 2,000 subjects, 10 imputations and a cut-off for cure at 50. The name of a setting
ends in [exact] or [mcem], so that `--only` can choose by cost.
"""

from functools import partial
from itertools import product

import pandas as pd

import curekit as ck
from benchmarks.study import records, run_study, summarise

SCENARIOS = {"complete": {}, "missing": {"missing": 0.3}, "unequal": {"unequal_follow_up": True}}
ASSUMPTIONS = ("equal", "equal_baseline", "proportional", "separate")


def replicate(scenario, baseline, other_cause, seed, n_samples=2000, n_imputations=10):
    X, y = ck.datasets.make_multistate_data(n_samples, random_state=seed, **SCENARIOS[scenario])
    submodels = ["incidence", "recurrence", "other_death", "death_after_recurrence"]
    submodels += ["other_death_uncured"] * (other_cause in ("equal_baseline", "separate"))
    truth = dict.fromkeys([("incidence", "intercept"), *product(submodels, ["x1", "x2"])], 0.5)
    model = ck.MultistateCureEM(
        baseline, other_cause, cure_after=50, n_imputations=n_imputations, random_state=1_000_000 + seed
    )
    return records(other_cause, partial(model.fit, X, y), truth)


def name(scenario, baseline, other_cause):
    imputes = scenario == "missing" or (scenario, baseline) == ("unequal", "cox")
    return f"{scenario}, {baseline}, {other_cause} [{'mcem' if imputes else 'exact'}]"


SETTINGS = {name(*each): partial(replicate, *each) for each in product(SCENARIOS, ("weibull", "cox"), ASSUMPTIONS)}


def overview(results):
    """Return a row for each setting: the worst bias, the range of coverage, and the fits that warned or failed."""
    table = summarise(results).droplevel("method")
    rows = {}
    for setting, terms in table.groupby("setting", sort=False):
        terms = terms.droplevel("setting")
        worst = terms["bias"].abs().idxmax()
        rows[setting] = {
            "n": terms["n"].max(),
            "worst term": worst,
            "bias": terms["bias"][worst],
            "bias_error": terms["bias_error"][worst],
            "lowest coverage": terms["coverage"].min(),
            "highest": terms["coverage"].max(),
            "warned": terms["warned"].max(),
            "failed": terms["failed"].max(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    results = run_study("multistate", SETTINGS, 500)
    print(summarise(results).droplevel("method").round(4).to_string())
    print(overview(results).round(3).to_string())
    notes = results.drop_duplicates(["setting", "seed"]).query("note != ''")
    print(notes.groupby(["setting", notes["note"].str[:60]], sort=False).size().to_string())
