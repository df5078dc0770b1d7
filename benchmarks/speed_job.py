"""The default job on a clinical table: beside R's mice, on a second core, and the import that comes before it."""

import argparse
from functools import partial

import numpy as np

import curekit as ck
from benchmarks.shapes import clinical_table
from benchmarks.speed_cure import as_frame
from benchmarks.timing import best_of_each, choose, in_new_process, r_seconds, report, seconds

N = 2000


def job(n, n_jobs=1):
    """Return the work of 20 imputations, their fits and the summary."""
    X, y = clinical_table(n, np.random.default_rng(0))
    model = ck.PooledEstimator(ck.CureImputer(random_state=0), ck.MixtureCure(), n_jobs=n_jobs)
    return lambda: model.fit(X, y).summary()


def mice(n=N):
    """The peer makes as many imputations, and otherwise keeps its defaults: 5 sweeps, and a method for each type."""
    X, y = clinical_table(n, np.random.default_rng(0))
    setup = "set.seed(0)\n"
    for name, column in X.select_dtypes("category").items():
        levels, ordered = ", ".join(map(repr, column.cat.categories)), str(column.cat.ordered).upper()
        setup += f"d${name} <- factor(d${name}, c({levels}), ordered = {ordered})\n"
    call = (
        "d$hazard <- nelsonaalen(d, time, event); predictors <- make.predictorMatrix(d); predictors[, 'time'] <- 0; "
        "imputed <- mice(d, m = 20, predictorMatrix = predictors, printFlag = FALSE); "
        f"summary(pool(with(imputed, coxph(Surv(time, event) ~ {' + '.join(X)}))))"
    )
    peer = r_seconds(["survival", "mice"], as_frame(X, y), call, setup, warm_up=False)
    report(f"The default job, n = {n:,}", seconds(job(n), warm_up=False), "R `mice`, `coxph` and `pool`", peer)


def workers(n=N):
    """Whatever the job imports or starts is timed, but not `import curekit`."""
    code = (
        "from benchmarks.speed_job import job, seconds\n"
        "result = dict(seconds=seconds(job({}, n_jobs={}), 1, warm_up=False))"
    )
    two, one = best_of_each(*(partial(in_new_process, code.format(n, n_jobs)) for n_jobs in (2, 1)))
    report(f"Its first call in a process, `n_jobs=2`, n = {n:,}", two["seconds"], "`n_jobs=1`", one["seconds"])


def importing():
    code = "from time import perf_counter as now\nstart = now()\n{}\nresult = dict(seconds=now() - start)"
    ours = ["import curekit", "from curekit import CureImputer, MixtureCure, PooledEstimator"]
    runs = (partial(in_new_process, code.format(line)) for line in ["import sklearn.base, pandas", *ours])
    theirs, *results = best_of_each(*runs)
    for line, result in zip(ours, results, strict=True):
        report(f"`{line}`", result["seconds"], "`sklearn.base` and pandas", theirs["seconds"], as_cost=True)


if __name__ == "__main__":
    rows = {"mice": mice, "workers": workers, "import": importing}
    for row in choose(rows, argparse.ArgumentParser(description=__doc__)).rows:
        rows[row]()
