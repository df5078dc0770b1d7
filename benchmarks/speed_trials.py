"""The speed of the MMRM and of reference-based imputation beside R's mmrm, and of irregular visits at scale."""

from functools import partial

import numpy as np
import pandas as pd

import curekit as ck
from benchmarks.speed_longitudinal import alternate, long
from benchmarks.timing import peak_megabytes, r_seconds, report, seconds


def trial():
    """Return 1,000 subjects by 6 visits, of whom 40% drop out, with an arm and a baseline covariate."""
    X, y = ck.datasets.make_dropout_data(1000, random_state=0)
    return X.assign(baseline=y[0] + np.random.default_rng(1).normal(size=len(X))), y


def irregular(n):
    """Return the work of pivoting a long table with 10 visits a subject, and fitting random slopes."""
    rng, who = np.random.default_rng(0), np.arange(n).repeat(10)
    level, slope, age = rng.normal(size=(3, n))[:, who]
    table = pd.DataFrame({"id": who, "treated": who % 2, "age": age, "years": rng.uniform(0, 5, len(who))})
    table["y"] = level + age + (slope + table["treated"]) * table["years"] / 4 + rng.normal(size=len(who))

    def work():
        X, y, times = ck.pivot_visits(table, subject="id", time="years", value="y", irregular=True)
        return ck.LinearMixedModel(times, "slope", time_interactions=["treated"]).fit(X, y).summary()

    return work


def main():
    X, y = trial()
    factors = "d$id <- factor(d$id); d$time <- factor(d$time)"
    call = "mmrm(y ~ (treated + baseline) * time + us(time | id), d)"
    peer = r_seconds(["mmrm"], long(X, y), call, factors)
    for df in ("satterthwaite", "kenward_roger"):
        ours = seconds(lambda df=df: ck.MMRM(df=df).fit(X, y).summary())
        report(f"`MMRM`, {df}", ours, "one `mmrm` fit", peer)

    imputer = ck.DropoutImputer(n_imputations=200, strategy="jump_to_reference", reference=("treated", 0))
    pooled = ck.PooledEstimator(imputer.set_params(random_state=0), ck.VisitRegression())
    ours = seconds(lambda: pooled.fit(X, y).summary())
    report("Jump to reference, 200 imputations", ours, "one `mmrm` fit", peer, as_cost=True)

    small, large = alternate(*(partial(seconds, irregular(n), 1, warm_up=False) for n in (10_000, 100_000)))
    report("Irregular visits, n = 100,000", large, "itself at 10,000", small, as_cost=True)
    peak = peak_megabytes("from benchmarks.speed_trials import irregular; irregular(100_000)()")
    print(f"Peak memory of the whole process at n = 100,000: {peak:.0f} MB")


if __name__ == "__main__":
    main()
