"""Pseudo-values and their regression beside R's prodlim, survival and geepack: 7 times, 5 covariates, one thread."""

import numpy as np
import pandas as pd

import curekit as ck

from .timing import peak_megabytes, r_seconds, report, seconds

N = 20_000


def data(n: int, unknown: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the simulator's data, with four more covariates."""
    X, y = ck.datasets.make_competing_risks(n, unknown=unknown, random_state=0)
    rng = np.random.default_rng(1)
    return X.assign(**{f"z{k}": rng.standard_normal(n) for k in range(1, 5)}), y


def fit_seconds(n: int, unknown: float) -> float:
    """Time a default fit: validation, weights, pseudo-values, equations and covariance."""
    X, y = data(n, unknown)
    return seconds(lambda: ck.PseudoValueCIF().fit(X, y))


def main() -> None:
    X, y = data(N, 0)
    model = ck.PseudoValueCIF().fit(X, y)
    times = model.times_
    print("| Work | curekit | Peer | Its time | Ratio |\n| --- | --- | --- | --- | --- |")

    ours = seconds(lambda: ck.pseudo_values(y, times))
    outcome = pd.DataFrame({"time": y["time"], "cause": y["cause"].astype(int)})
    grid = f"grid <- c({', '.join(map(repr, times.tolist()))})"
    call = "jackknife(prodlim(Hist(time, cause) ~ 1, data = d), times = grid, cause = 1)"
    report("`pseudo_values`", ours, "`prodlim::jackknife`", r_seconds(["prodlim"], outcome, call, grid, warm_up=False))
    call = "pseudo(survfit(Surv(time, factor(cause)) ~ 1, data = d), times = grid)"
    report("`pseudo_values`", ours, "`survival::pseudo`", r_seconds(["survival"], outcome, call, grid, warm_up=False))

    long = X.loc[X.index.repeat(7)].assign(at=np.tile(np.arange(7), N), value=model.pseudo_values_.ravel())
    call = (
        "geese(value ~ factor(at) + x + z1 + z2 + z3 + z4 - 1, id = id, data = d, scale.fix = TRUE, "
        "family = gaussian, mean.link = 'cloglog', corstr = 'independence')"
    )
    geese = r_seconds(["geepack"], long.reset_index(names="id"), call, warm_up=False)
    for unknown, label in ((0, "causes known"), (0.3, "30% unknown")):
        report(f"A whole fit, {label}", fit_seconds(N, unknown), "`geese` alone", geese)

    large, small = fit_seconds(1_000_000, 0.3), fit_seconds(100_000, 0.3)
    report("A whole fit, 30% unknown, n = 1,000,000", large, "n = 100,000", small, as_cost=True)
    code = "from benchmarks.speed_competing import ck, data\nck.PseudoValueCIF().fit(*data(1_000_000, 0.3))"
    print(f"\nPeak memory at n = 1,000,000, with Python and the data: {peak_megabytes(code):.0f} MB")


if __name__ == "__main__":
    main()
