"""How well `BayesianMultistateCure` mixes on the colon trial with its default settings; `--replicates` adds seeds."""

import warnings
from functools import partial

import curekit as ck
from benchmarks.study import run_study


def replicate(prior, seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data do not bound 'other_death/perfor'")
        model = ck.BayesianMultistateCure(prior, random_state=seed).fit(*ck.datasets.load_colon(outcome="multistate"))
    return [{"rhat": model.rhat_.max(skipna=False), "ess": model.ess_.min(skipna=False)}]


SETTINGS = {prior: partial(replicate, prior) for prior in ("normal", "horseshoe", "spike_slab", "point_mass")}

if __name__ == "__main__":
    results = run_study("sparse_colon", SETTINGS, 1).groupby("setting", sort=False)
    print(results.agg(fits=("ess", "count"), rhat=("rhat", "max"), ess=("ess", "min")).round(4).to_string())
