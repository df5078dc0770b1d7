"""The time of `standardize` against that of the fit, and of `predictions` against R's survfit."""

from functools import partial

import numpy as np

import curekit as ck
from benchmarks.timing import peak_megabytes, r_seconds, report, seconds

TIMES = np.linspace(40, 2000, 50)


def trial(n):
    """Return five numbers and an arm."""
    X, y = ck.datasets.make_cure_data(n, missing=None, n_features=5, random_state=0)
    return X.assign(arm=np.arange(n) % 2), y


def standardised(n):
    X, y = trial(n)
    return partial(ck.standardize, ck.MixtureCure().fit(X, y), X, "arm", "survival", TIMES)


if __name__ == "__main__":
    X, y = trial(5000)
    small, fit = seconds(standardised(5000), 15), seconds(partial(ck.MixtureCure().fit, X, y), 15)
    report("`standardize`, 50 times, two arms, n = 5,000", small, "The fit", fit, as_cost=True)
    large = seconds(standardised(100_000), 15)
    report("The same, n = 100,000", large, "At 5,000", small, as_cost=True)
    memory = peak_megabytes("from benchmarks.speed_answers import standardised; standardised(100_000)()")
    print(f"Peak memory at n = 100,000, with the imports, the data and the fit: {memory:.0f} MB")

    ours = seconds(partial(ck.predictions, ck.SurvivalRegression().fit(X, y), X[:1000], "survival", TIMES))
    setup = f"fit <- coxph(Surv(time, event) ~ {' + '.join(X)}, d); times <- seq(40, 2000, length.out = 50)"
    call = "summary(survfit(fit, d[1:1000, ], se.fit = TRUE, conf.type = 'log-log'), times = times)"
    theirs = r_seconds(["survival"], X.assign(time=y["time"], event=y["event"].astype(int)), call, setup, warm_up=False)
    report("`predictions`, 1,000 rows by 50 times, Cox, n = 5,000", ours, "R `survfit`", theirs)
