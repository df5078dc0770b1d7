"""FineGray with standard errors beside comprisk and R's cmprsk: 10 covariates, one thread."""

import numpy as np
import pandas as pd

import curekit as ck

from .timing import peak_megabytes, r_seconds, seconds


def data(n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the simulator's data, half censored, with nine more covariates."""
    X, y = ck.datasets.make_competing_risks(n, covariate="normal", unknown=0, random_state=0)
    rng = np.random.default_rng(1)
    return X.assign(**{f"z{k}": rng.standard_normal(n) for k in range(1, 10)}), y


def comprisk_seconds(X: pd.DataFrame, y: np.ndarray, robust: bool) -> float:
    """Time comprisk after its compilation. Its default errors are the naive ones, and `robust` asks for a sandwich."""
    try:
        from comprisk import FineGrayRegression  # type: ignore[import-not-found]
    except ImportError:
        print("Skipping comprisk, which is not installed: pip install comprisk")
        return np.nan
    terms, outcome = X.to_numpy(), {"time": y["time"].copy(), "event": y["cause"].astype(int)}
    return seconds(lambda: FineGrayRegression(cause=1, robust_se=robust).fit(terms, **outcome))


def crr_seconds(X: pd.DataFrame, y: np.ndarray) -> float:
    """Time R's crr, whose cost grows with the square of n."""
    frame = X.assign(time=y["time"], cause=y["cause"])
    return r_seconds(["cmprsk"], frame, "crr(d$time, d$cause, as.matrix(d[, 1:10]))", warm_up=False)


def main() -> None:
    print("| Subjects | curekit | Peer | Its time | Ratio |\n| --- | --- | --- | --- | --- |")
    for n in (5000, 100_000):
        X, y = data(n)
        ours = seconds(lambda X=X, y=y: ck.FineGray().fit(X, y))  # type: ignore[misc]
        peers = {"comprisk, naive errors": comprisk_seconds(X, y, False)}
        if n == 5000:
            peers |= {"comprisk, sandwich": comprisk_seconds(X, y, True), "R `crr`": crr_seconds(X, y)}
        for peer, theirs in peers.items():
            print(f"| {n:,} | {ours:.3g} s | {peer} | {theirs:.3g} s | {theirs / ours:,.1f}× as fast |", flush=True)
    X, y = data(1_000_000)
    code = "from benchmarks.speed_fine_gray import ck, data\nck.FineGray().fit(*data(1_000_000))"
    ours = seconds(lambda: ck.FineGray().fit(X, y), warm_up=False)
    print(f"\nn = 1,000,000: {ours:.2g} s, {peak_megabytes(code):.0f} MB")


if __name__ == "__main__":
    main()
