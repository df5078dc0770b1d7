"""Trials with repeated visits and drop-out."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from .._core import Floats, Seed, check_count, check_number, check_option, spawn_generators
from ._files import read_data

_TIMES = np.arange(6)


def load_btheb() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load Beat the Blues, a trial of computerised therapy for depression: 100 patients, of whom 48 drop out.

    ========= =====================================================================
    drug      Whether the patient took antidepressants: ``No`` or ``Yes``
    length    The length of the current episode: ``<6m`` or ``>6m``
    treatment ``TAU`` (treatment as usual) or ``BtheB`` (the computerised therapy)
    ========= =====================================================================

    The data are those of Proudfoot et al. (2003), from the R package HSAUR3 1.0.13. They are licensed under
    the GPL, version 2 only; see ``btheb.LICENSE`` beside the data file.

    Returns
    -------
    X : DataFrame
    y : DataFrame
        The Beck Depression Inventory, higher for worse. The columns are the months 0, 2, 3, 5 and 8.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> y.notna().sum().to_dict()
    {0: 100, 2: 97, 3: 73, 5: 58, 8: 52}
    """
    data, months = read_data("btheb"), [0, 2, 3, 5, 8]
    levels = {"drug": ["No", "Yes"], "length": ["<6m", ">6m"], "treatment": ["TAU", "BtheB"]}
    X = pd.DataFrame({name: pd.Categorical(data[name], own) for name, own in levels.items()})
    return X, data[[f"bdi_{month}" for month in months]].astype(float).set_axis(months, axis=1)


def load_pbcseq() -> pd.DataFrame:
    """Load 1,945 visits of 312 patients with primary biliary cholangitis, each seen on days of their own.

    ==== ===========================================
    id   The patient
    trt  1 for D-penicillamine, 0 for placebo
    age  In years, at entry
    sex  ``f`` or ``m``
    day  Days from entry to the visit
    bili Serum bilirubin in mg/dl
    ==== ===========================================

    The data are from the Mayo Clinic's trial (Murtaugh et al. 1994), by way of the R package survival 3.5.3, which is
    licensed under the LGPL, version 2 or later.

    Returns
    -------
    DataFrame
        A row for each visit, for `pivot_visits`.

    Examples
    --------
    >>> import curekit as ck
    >>> long = ck.datasets.load_pbcseq()
    >>> X, y, times = ck.pivot_visits(long, subject="id", time="day", value="bili", irregular=True)
    >>> y.shape
    (312, 16)
    """
    return read_data("pbcseq")


def make_dropout_data(
    n_samples: int = 1000,
    *,
    effect: float = 1.0,
    dropout: float | tuple[float, float] = 0.4,
    depends_on: str = "previous",
    strength: float = -0.35,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the trial in section 3.3 of Moreno-Betancur (2013).

    Half the subjects are treated. At the times 0 to 5 the outcome is ``effect * treated * time / 5`` plus a
    random intercept, a random slope and an error, all independent and standard normal. The log odds of dropping
    out at each visit after the first are a constant plus `strength` times an outcome.

    Parameters
    ----------
    n_samples : int, default=1000
    effect : float, default=1.0
        The difference between the arms at the last visit.
    dropout : float or (float, float), default=0.4
        The expected share who leave before the last visit. A pair sets it for the control and the treated arm.
    depends_on : {"previous", "current"}, default="previous"
        The last outcome seen, which is missing at random, or the first one missed, which is not.
    strength : float, default=-0.35
        Negative if low values lead to drop-out; 0 for drop-out that depends on the arm alone.
    random_state : int or generator, optional
        The same seed gives the same subjects whatever the drop-out is.

    Returns
    -------
    X : DataFrame
        The column ``treated``, 0 or 1.
    y : DataFrame
        A column for each time.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_dropout_data(5000, dropout=(0.4, 0.1), random_state=0)
    >>> y[5].isna().groupby(X["treated"]).mean().round(1).tolist()
    [0.4, 0.1]
    """
    n_samples, effect = check_count("n_samples", n_samples, 2), check_number("effect", effect)
    check_option("depends_on", depends_on, ("previous", "current"))
    if np.shape(dropout) not in ((), (2,)):
        raise ValueError(f"dropout must be a share, or one for each of the two arms; got {dropout!r}.")
    shares = tuple(check_number("dropout", share, 0, 0.99) for share in np.atleast_1d(dropout).tolist())
    rule = (depends_on == "current", check_number("strength", strength, -10, 10))
    (rng,) = spawn_generators(random_state, 1)
    treated, y = _trial(n_samples, effect, rng)
    hazard = _hazard(np.array(_intercepts(effect, shares, rule))[treated, None], y, rule)
    y[:, 1:][np.logical_or.accumulate(rng.random(hazard.shape) < hazard, axis=1)] = np.nan
    return pd.DataFrame({"treated": treated}), pd.DataFrame(y, columns=_TIMES)


def _trial(n_samples: int, effect: float, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    treated = np.arange(n_samples) % 2
    level, slope = rng.standard_normal((2, n_samples, 1))
    return treated, level + (slope + effect / 5 * treated[:, None]) * _TIMES + rng.standard_normal((n_samples, 6))


def _hazard(intercept: Floats | float, y: Floats, rule: tuple[bool, float]) -> Floats:
    current, strength = rule
    return np.asarray(expit(intercept + strength * (y[:, 1:] if current else y[:, :-1])))


@cache
def _intercepts(effect: float, shares: tuple[float, ...], rule: tuple[bool, float]) -> tuple[float, float]:
    """Find the constants that give these shares of drop-out, in one large trial that is always the same."""
    treated, y = _trial(40_000, effect, np.random.default_rng(0))

    def solve(rows: Floats, share: float) -> float:
        if share == 0:
            return -np.inf
        return brentq(lambda at: 1 - (1 - _hazard(at, rows, rule)).prod(axis=1).mean() - share, -400, 400, xtol=1e-4)

    if len(shares) == 1:
        return (solve(y, shares[0]),) * 2
    return solve(y[treated == 0], shares[0]), solve(y[treated == 1], shares[1])
