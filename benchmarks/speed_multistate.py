"""The speed of `MultistateCureEM`, in units of one M-step of the published algorithm.

The unit is R's `coxph` on the four-row table of Beesley (2018), Table 4.1, stratified by transition.
"""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import curekit as ck
from benchmarks.timing import r_seconds, report, seconds

UNEQUAL, MISSING = {"unequal_follow_up": True}, {"missing": 0.3}
FITS = [
    ("Equal hazards", "weibull", "equal", {}),
    ("Equal hazards", "cox", "equal", {}),
    ("Proportional", "weibull", "proportional", {}),
    ("Proportional", "cox", "proportional", {}),
    ("Equal baselines", "weibull", "equal_baseline", {}),
    ("Equal baselines", "cox", "equal_baseline", {}),
    ("Separate", "weibull", "separate", {}),
    ("Unequal follow-up", "weibull", "equal", UNEQUAL),
    ("Unequal follow-up", "cox", "equal", UNEQUAL),
    ("30% missing", "weibull", "equal", MISSING),
    ("30% missing", "cox", "equal", MISSING),
]


def four_row_table(X, y):
    """Return Table 4.1 at the fitted probabilities, without the rows of weight 0, which coxph refuses."""
    recurred, first = y["recurrence"], y["recurrence_time"]
    cured = ck.MultistateCureEM(cure_after=50).fit(X, y).predict_cure_probability(X, alive_at=first)
    p, died = np.where(recurred, 1.0, 1 - cured), y["death"] & ~recurred
    rows = {
        13: (first, recurred, p),
        24: (y["death_time"], died, 1 - p),
        14: (first, died, p),
        34: (y["death_time"] - first, y["death"], 1.0 * recurred),
    }
    table = pd.concat(X.assign(S=s, time=time, D=1 * event, W=weight) for s, (time, event, weight) in rows.items())
    for name, group in {"a": [13], "b": [24, 14], "c": [34]}.items():
        table[[f"{name}1", f"{name}2"]] = table[["x1", "x2"]].mul(table["S"].isin(group), axis=0)
    return table[table["W"] > 0]


def peak(work):
    tracemalloc.start()
    work()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size / 1e6


def main():
    X, y = ck.datasets.make_multistate_data(random_state=0)
    call = "coxph(Surv(time, D) ~ a1+a2+b1+b2+c1+c2+strata(S), d, weights = W, ties = 'breslow', robust = FALSE)"
    unit, scaling = r_seconds(["survival"], four_row_table(X, y), call), []
    for work, baseline, other_cause, scenario in FITS:
        model, label = ck.MultistateCureEM(baseline, other_cause, cure_after=50, random_state=0), f"{work}, {baseline}"
        small, large = (
            partial(model.fit, *ck.datasets.make_multistate_data(n, random_state=0, **scenario)) for n in (2000, 20_000)
        )
        own = seconds(small)
        report(label, own, "coxph", unit, as_cost=True)
        scaling.append((label, seconds(large, warm_up=False), own, peak(small), peak(large)))
    for baseline in ("weibull", "cox"):
        model = ck.MultistateCureEM(baseline, cure_after=50).fit(X, y)
        own = seconds(partial(model.predict_state_occupancy, X, np.linspace(1, 80, 50)))
        report(f"Occupancy, {baseline}", own, "coxph", unit, as_cost=True)
    print()
    for label, large, own, low, high in scaling:
        print(f"| {label} | {large:.3g} s | {large / own:.1f}× | {low:.1f} MB | {high:.1f} MB |")


if __name__ == "__main__":
    main()
