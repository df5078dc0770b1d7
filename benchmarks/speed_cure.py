"""The speed of MixtureCure and CureImputer, beside R's survival and smcfcs and scikit-survival."""

import argparse
import warnings

import numpy as np

import curekit as ck
from benchmarks.timing import choose, peak_megabytes, r_seconds, report, seconds


def data(n, n_incomplete=0, n_features=10):
    X, y = ck.datasets.make_cure_data(n, missing=None, n_features=n_features, random_state=0)
    for name in X.columns[:n_incomplete]:
        X[name] = X[name].mask(np.random.default_rng([n, int(name[1:])]).random(n) < 0.3)
    return X, y


def as_frame(X, y):
    return X.assign(time=y["time"], event=y["event"].astype(int))


def fit_seconds(X, y, repeats=3):
    return seconds(lambda: ck.MixtureCure().fit(X, y), repeats)


def coxph():
    for n, repeats in (5000, 21), (100_000, 3):
        X, y = data(n)
        call = "coxph(Surv(time, event) ~ ., d, ties = 'breslow')"
        peer = r_seconds(["survival"], as_frame(X, y), call, repeats=repeats)
        report(f"`MixtureCure`, n = {n:,}", fit_seconds(X, y, repeats), "R `coxph`", peer)


def sksurv():
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    X, y = data(5000)
    peer = seconds(lambda: CoxPHSurvivalAnalysis().fit(X, y))
    report("`MixtureCure`, n = 5,000", fit_seconds(X, y), "scikit-survival's Cox", peer)


def large_fit():
    large, medium = fit_seconds(*data(1_000_000)), fit_seconds(*data(100_000))
    report("`MixtureCure`, n = 1,000,000", large, "itself at 100,000", medium, as_cost=True)
    code = "from benchmarks.speed_cure import ck, data\nck.MixtureCure().fit(*data(1_000_000))"
    print(f"Peak memory at n = 1,000,000: {peak_megabytes(code):.0f} MB")


def impute(X, y, **options):
    return ck.CureImputer(n_imputations=10, max_iter=20, random_state=0, **options).fit(X, y)


def smcfcs():
    X, y = ck.datasets.make_cure_data(500, random_state=0)
    call = (
        "capture.output(smcfcs(d, 'coxph', 'Surv(time, event) ~ x1 + x2', c('', 'norm', '', ''), m = {}, numit = {}))"
    )
    warm_up = f"x <- {call.format(1, 2)}"
    peer = r_seconds(["survival", "smcfcs"], as_frame(X, y), call.format(10, 20), warm_up, warm_up=False)
    told = seconds(lambda: impute(X, y, column_types={"x2": "normal"}))
    report("Exact imputation, n = 500, with the peer's normal model", told, "R `smcfcs`", peer)
    chosen = impute(X, y).column_types_["x2"]
    report(f"With the type that it chooses, {chosen!r}", seconds(lambda: impute(X, y)), "R `smcfcs`", peer)


def large_imputation():
    medium, large, fits = data(10_000, 3), data(100_000, 3), {}
    base = seconds(lambda: impute(*medium), warm_up=False)
    serial = seconds(lambda: fits.update(serial=impute(*large)), warm_up=False)
    report("Exact imputation, n = 100,000, 3 incomplete columns", serial, "itself at 10,000", base, as_cost=True)
    parallel = seconds(lambda: fits.update(parallel=impute(*large, n_jobs=2)), warm_up=False)
    report("The same with `n_jobs=2`", parallel, "`n_jobs=1`", serial)
    same = all(fits["serial"].complete(k)[0].equals(fits["parallel"].complete(k)[0]) for k in range(10))
    print("Identical results:", same)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.ConvergenceWarning)  # the number of sweeps is fixed, as the peer's is
    rows = {row.__name__.replace("_", "-"): row for row in (coxph, sksurv, large_fit, smcfcs, large_imputation)}
    for row in choose(rows, argparse.ArgumentParser(description=__doc__)).rows:
        rows[row]()
