"""The speed of MixtureCure and CureImputer, beside R's survival and smcfcs and scikit-survival."""

import warnings

import numpy as np
from sksurv.linear_model import CoxPHSurvivalAnalysis

import curekit as ck
from benchmarks.timing import peak_megabytes, r_seconds, report, seconds


def data(n, n_incomplete=0, n_features=10):
    X, y = ck.datasets.make_cure_data(n, missing=None, n_features=n_features, random_state=0)
    for name in X.columns[:n_incomplete]:
        X[name] = X[name].mask(np.random.default_rng([n, int(name[1:])]).random(n) < 0.3)
    return X, y


def as_frame(X, y):
    return X.assign(time=y["time"], event=y["event"].astype(int))


def fitting():
    def ours(X, y, repeats):
        return seconds(lambda: ck.MixtureCure().fit(X, y), repeats)

    def coxph(X, y, repeats):
        return r_seconds(
            ["survival"], as_frame(X, y), "coxph(Surv(time, event) ~ ., d, ties = 'breslow')", repeats=repeats
        )

    X, y = data(5000)
    small = ours(X, y, 21)
    report("`MixtureCure`, n = 5,000", small, "R `coxph`", coxph(X, y, 21))
    report("the same", ours(X, y, 3), "scikit-survival's Cox", seconds(lambda: CoxPHSurvivalAnalysis().fit(X, y), 3))
    X, y = data(100_000)
    large = ours(X, y, 3)
    report("n = 100,000", large, "R `coxph`", coxph(X, y, 3))
    report("n = 1,000,000", ours(*data(1_000_000), 3), "itself at 100,000", large, as_cost=True)
    code = "import curekit as ck\nX, y = ck.datasets.make_cure_data(10**6, missing=None, n_features=10, random_state=0)"
    print(f"Peak memory at n = 1,000,000: {peak_megabytes(code + '; ck.MixtureCure().fit(X, y)'):.0f} MB")


def imputing():
    def impute(X, y, n_jobs=1):
        return ck.CureImputer(n_imputations=10, max_iter=20, n_jobs=n_jobs, random_state=0).fit(X, y)

    X, y = ck.datasets.make_cure_data(500, random_state=0)
    call = (
        "capture.output(smcfcs(d, 'coxph', 'Surv(time, event) ~ x1 + x2', c('', 'norm', '', ''), m = {}, numit = {}))"
    )
    peer = r_seconds(["survival", "smcfcs"], as_frame(X, y), call.format(10, 20), f"x <- {call.format(1, 2)}", 3, False)
    report("Exact imputation, n = 500", seconds(lambda: impute(X, y)), "R `smcfcs`", peer)

    medium, large, fits = data(10_000, 3), data(100_000, 3), []
    base = seconds(lambda: impute(*medium), 3, warm_up=False)
    serial = seconds(lambda: fits.append(impute(*large)), 1, warm_up=False)
    report("n = 100,000, 3 incomplete columns", serial, "itself at 10,000", base, as_cost=True)
    parallel = seconds(lambda: fits.append(impute(*large, n_jobs=2)), 1, warm_up=False)
    report("the same with `n_jobs=2`, starting the workers included", parallel, "`n_jobs=1`", serial)
    parallel = seconds(lambda: fits.append(impute(*large, n_jobs=2)), 1, warm_up=False)
    report("the same with the workers already running", parallel, "`n_jobs=1`", serial)
    print("Identical results:", all(fits[0].complete(k)[0].equals(fits[1].complete(k)[0]) for k in range(10)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.ConvergenceWarning)  # the number of sweeps is fixed, as the peer's is
    fitting()
    imputing()
