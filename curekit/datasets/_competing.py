"""Competing risks: the Mayo Clinic's monoclonal gammopathy cohort, and a simulator."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from .._core import (
    Floats,
    Ints,
    Outcome,
    Seed,
    check_count,
    check_number,
    check_option,
    collect_warnings,
    spawn_generators,
)
from .._data import competing_risks_outcome
from ._files import read_data

MECHANISMS = {
    "MCAR": (0, 0),
    "MARX+": (0, 2),
    "MARX-": (0, -2),
    "MART+": (2, 0),
    "MART-": (-2, 0),
    "MARXT+": (1, -3),
    "MARXT-": (-1, 3),
}
"""The effects of the time of failure and of x on the log odds that a cause is unknown."""

EFFECTS = {"cloglog": 0.5, "identity": 0.15}
_PREVALENCE = 0.5


def load_mgus2() -> tuple[pd.DataFrame, Outcome]:
    """Load 1,384 patients with monoclonal gammopathy of undetermined significance.

    ====== ===================================================
    age    At diagnosis, in years
    sex    ``F`` or ``M``
    hgb    Haemoglobin; 13 are missing
    creat  Creatinine; 30 are missing
    mspike The size of the monoclonal serum spike; 11 are missing
    ====== ===================================================

    The data are those of Kyle et al. (2002), from the R package survival 3.5.3 (LGPL 2 or later).

    Returns
    -------
    X : DataFrame
    y : structured array
        Cause 1 is progression to a plasma cell malignancy, and cause 2 death without it. Every cause is
        known. Times are in months.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> X.shape, int((y["cause"] == 1).sum())
    ((1384, 5), 115)
    """
    data = read_data("mgus2")
    X = data.drop(columns=["id", "cause", "time"])
    X["sex"] = pd.Categorical(X["sex"], ["F", "M"])
    return X, competing_risks_outcome(data["cause"], data["time"])


def make_competing_risks(
    n_samples: int = 400,
    *,
    link: str = "cloglog",
    covariate: str = "binary",
    mechanism: str = "MCAR",
    unknown: float = 0.3,
    censored: float = 0.5,
    censoring: str = "uniform",
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Outcome]:
    """Simulate two causes of failure, some unknown, by the design of Moreno-Betancur (2013), section 4.2.1.

    With one `random_state`, the covariate, the times and the true causes are the same whatever `mechanism`
    and `unknown` are, so ``unknown=0`` gives the full data.

    Parameters
    ----------
    n_samples : int, default=400
    link : {"cloglog", "identity"}, default="cloglog"
        The incidence of cause 1 is ``1 - (1 - (1 - exp(-t)) / 2) ** exp(0.5 * x)``, Fine and Gray's model,
        or ``(1 - exp(-t)) / 2 + 0.15 * x``. In the second, those who have failed by time 0 get the earliest
        other time, and the incidence is held within [0, 1]; for a negative x it is additive only once positive.
    covariate : {"binary", "normal"}, default="binary"
        The column ``x`` is 0 and 1 in equal numbers, or standard normal.
    mechanism : {"MCAR", "MARX+", "MARX-", "MART+", "MART-", "MARXT+", "MARXT-"}, default="MCAR"
        How the log odds of an unknown cause depend on the time and on x (Table 4.1): not at all; by ±2 x;
        by ±2 t; or by ±(t - 3 x).
    unknown : float, default=0.3
        The expected share of failures whose cause is unknown.
    censored : float, default=0.5
        The expected share of subjects censored, up to 0.7.
    censoring : {"uniform", "administrative"}, default="uniform"
        Uniform from the first quartile of the failure times, or at one time for all.
    random_state : int or generator, optional

    Returns
    -------
    X : DataFrame
    y : structured array

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_competing_risks(50_000, mechanism="MARXT+", random_state=0)
    >>> round(float(ck.PseudoValueCIF().fit(X, y).params_["outcome", "x"]), 1)
    0.5
    """
    n = check_count("n_samples", n_samples, 20)
    check_option("link", link, EFFECTS)
    check_option("covariate", covariate, ("binary", "normal"))
    check_option("mechanism", mechanism, MECHANISMS)
    check_option("censoring", censoring, ("uniform", "administrative"))
    unknown, censored = check_number("unknown", unknown, 0, 0.99), check_number("censored", censored, 0, 0.7)
    rng = spawn_generators(random_state, 1)[0]

    x = rng.permutation(np.arange(n) % 2).astype(float) if covariate == "binary" else rng.standard_normal(n)
    cause, time = _failures(link, x, rng)
    end = _end_of_follow_up(time, censored, censoring, rng)
    event, time = time <= end, np.minimum(time, end)
    observed = np.where(event, cause, 0.0)
    if unknown:
        per_time, per_x = MECHANISMS[mechanism]
        log_odds = per_time * time + per_x * x
        intercept = brentq(lambda a: expit(a + log_odds[event]).mean() - unknown, -1e3, 1e3, xtol=1e-6)
        observed[event & (rng.random(n) < expit(intercept + log_odds))] = np.nan
    with collect_warnings():  # the coding is right even if nobody is censored
        return pd.DataFrame({"x": x}), competing_risks_outcome(observed, time)


def _failures(link: str, x: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Invert the incidence of cause 1 at a uniform number; beyond its plateau the failure is from cause 2."""
    uniform, other = rng.random(len(x)), rng.standard_exponential(len(x))
    if link == "cloglog":
        risk = np.exp(EFFECTS[link] * x)
        baseline, other = -np.expm1(np.log1p(-uniform) / risk), other / risk
    else:
        baseline = uniform - EFFECTS[link] * x
    first = baseline < _PREVALENCE
    time = np.where(first, -np.log1p(-np.where(first, baseline, 0.0) / _PREVALENCE), other)
    return np.where(first, 1, 2), np.maximum(time, time[time > 0].min())


def _end_of_follow_up(time: Floats, censored: float, censoring: str, rng: np.random.Generator) -> Floats | float:
    if censored == 0:
        return np.inf
    if censoring == "administrative":
        return float(np.quantile(time, 1 - censored))
    start = np.quantile(time, 0.25)
    beyond = np.maximum(time - start, 0)
    share = min(censored, 0.999 * (beyond > 0).mean())
    log_width = brentq(lambda w: np.minimum(beyond / np.exp(w), 1).mean() - share, -50, 50, xtol=1e-6)
    return start + np.exp(log_width) * rng.random(len(time))
