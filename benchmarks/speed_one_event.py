"""The speed of the models of one event, beside R's survival and flexsurv and lifelines, and what each option costs."""

import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np

import curekit as ck
from benchmarks.speed_cure import as_frame, data
from benchmarks.timing import peak_megabytes, r_seconds, report, seconds

# Model, baseline, and whether it is also timed on a million subjects.
VARIED = [
    (ck.SurvivalRegression, "cox", True),
    (ck.SurvivalRegression, "weibull", False),
    (ck.SurvivalRegression, "spline", False),
    (ck.MixtureCure, "cox", False),
    (ck.MixtureCure, "weibull", True),
    (ck.MixtureCure, "lognormal", False),
    (ck.MixtureCure, "generalized_gamma", False),
    (ck.NonMixtureCure, "weibull", False),
]


def ours(baseline, X, y, repeats=3):
    return seconds(lambda: ck.SurvivalRegression(baseline).fit(X, y), repeats)


def lifelines_seconds(name, frame, **options):
    if find_spec("lifelines") is None:
        print("Skipping lifelines, which is not installed: pip install lifelines")
        return np.nan
    import lifelines

    frame = frame.assign(time=frame["time"] / frame["time"].mean())  # it converges more surely near 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(lambda: getattr(lifelines, name)(**options).fit(frame, "time", "event"), warm_up=False)


def beside_peers():
    for n, repeats in ((100_000, 3), (5000, 11)):
        X, y = data(n)
        frame = as_frame(X, y)
        peer = r_seconds(["survival"], frame, "coxph(Surv(time, event) ~ ., d)", repeats=repeats)
        report(f"Cox, n = {n:,}", ours("cox", X, y, repeats), "R `coxph`", peer)
    for baseline in ("weibull", "lognormal", "loglogistic"):
        peer = r_seconds(["survival"], frame, f"survreg(Surv(time, event) ~ ., d, dist = '{baseline}')", repeats=11)
        report(baseline, ours(baseline, X, y, 11), "R `survreg`", peer)
    formula = f"Surv(time, event) ~ {' + '.join(X.columns)}, data = d"
    start = "c(log(sum(d$event) / sum(d$time)), 1, rep(0, 12))"  # its own start fails on these data
    spline = {"baseline_estimation_method": "spline", "n_baseline_knots": 4}
    for baseline, call, name, options in (
        ("spline", f"flexsurvspline({formula}, k = 2, inits = {start})", "CoxPHFitter", spline),
        ("generalized_gamma", f"flexsurvreg({formula}, dist = 'gengamma')", "GeneralizedGammaRegressionFitter", {}),
    ):
        own = ours(baseline, X, y)
        report(baseline, own, "R flexsurv", r_seconds(["flexsurv"], frame, call, warm_up=False))
        report(baseline, own, "lifelines", lifelines_seconds(name, frame, **options))


def with_options(kind, baseline, n, *options):
    """Return a fit of about n subjects and 10 covariates, with entry, five strata or a life table."""
    rng, (X, y) = np.random.default_rng(0), data(n)
    arguments = {"features": list(X.columns)}
    if "entry" in options:
        entry = rng.uniform(0, np.quantile(y["time"], 0.1), n)
        entry *= entry < y["time"]  # the few who left sooner count as seen from the start
        y = ck.survival_outcome(y["event"], y["time"], entry)
    if "strata" in options:
        X["site"], arguments["strata"] = rng.integers(5, size=n), "site"
    if "background" in options:
        X = X.assign(age=rng.uniform(30, 60, n), year=rng.uniform(1980, 2000, n), sex=rng.choice(["male", "female"], n))
        arguments["background"] = ck.LifeTable(ck.datasets.load_us_life_table(), time_per_year=365.25)
    return partial(kind(baseline, **arguments).fit, X, y)


def options():
    for kind, baseline, large in VARIED:
        name, offered = f"`{kind.__name__}`, {baseline}", ["entry", "strata", "background"][: 2 + (baseline != "cox")]
        plain = seconds(with_options(kind, baseline, 5000), 7)
        for option in offered:
            own = seconds(with_options(kind, baseline, 5000, option), 7)
            report(f"{name}, {option}", own, "itself without", plain, as_cost=True)
        if large:
            small = seconds(with_options(kind, baseline, 100_000, *offered))
            own = seconds(with_options(kind, baseline, 1_000_000, *offered), warm_up=False)
            report(f"{name}, all options, n = 1,000,000", own, "itself at 100,000", small, as_cost=True)
            code = "from benchmarks.speed_one_event import ck, with_options\n"
            code += f"with_options(ck.{kind.__name__}, {baseline!r}, 10**6, *{offered})()"
            print(f"Its peak memory: {peak_megabytes(code):.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ck.IdentifiabilityWarning)
    beside_peers()
    options()
