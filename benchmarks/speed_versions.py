"""A pipeline's grid search, `LMARImputer` and the Monte Carlo EM, beside another version of curekit."""

import argparse
import warnings
from functools import partial

from sklearn.model_selection import GridSearchCV

import curekit as ck
from benchmarks.speed_longitudinal import sweeps
from benchmarks.speed_multistate import MISSING, UNEQUAL
from benchmarks.timing import built_checkout, choose, in_new_process, report, seconds


def search():
    """Return the search of the guide to workflows: two penalties, three folds and the refit."""
    steps = ck.make_pipeline(ck.CureImputer(random_state=0), ck.MixtureCure())
    grid = {"mixturecure__alpha": [0.003, 0.03]}
    model = GridSearchCV(steps, grid, scoring=ck.metrics.integrated_brier_scorer, cv=3, error_score="raise")
    return partial(model.fit, *ck.datasets.load_colon())


def monte_carlo_em(baseline, scenario):
    model = ck.MultistateCureEM(baseline, "equal", cure_after=50, random_state=0)
    return partial(model.fit, *ck.datasets.make_multistate_data(2000, random_state=0, **scenario))


ROWS = {
    "search": ("A pipeline under a grid search, colon", search),
    "lmar": ("`LMARImputer`, n = 500", partial(sweeps, 500)),
    "em-unequal": ("Monte Carlo EM, unequal follow-up, Cox", partial(monte_carlo_em, "cox", UNEQUAL)),
    "em-weibull": ("Monte Carlo EM, 30% missing, Weibull", partial(monte_carlo_em, "weibull", MISSING)),
    "em-cox": ("Monte Carlo EM, 30% missing, Cox", partial(monte_carlo_em, "cox", MISSING)),
}


def measure(row):
    warnings.simplefilter("ignore", ck.CurekitWarning)
    return {"seconds": seconds(ROWS[row][1](), warm_up=False)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=built_checkout, metavar="PATH", help="a built checkout of another version")
    options = choose(ROWS, parser)
    for row in options.rows:
        label, code = ROWS[row][0], f"from benchmarks.speed_versions import measure\nresult = measure({row!r})"
        ours = in_new_process(code)["seconds"]
        if options.against:
            report(label, ours, "The other version", in_new_process(code, options.against)["seconds"])
        else:
            print(f"| {label} | {ours:.3g} s |", flush=True)
