"""Data for the multistate cure model."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .._core import Floats, Outcome, Seed, check_count, check_flag, check_number, spawn_generators
from .._data import multistate_outcome
from ._files import read_data

_OUTCOME = ["recurrence", "recurrence_time", "death", "death_time"]


def load_rotterdam() -> tuple[pd.DataFrame, Outcome]:
    """Load the Rotterdam tumour bank: 2,982 women after surgery for primary breast cancer.

    ====== ========================================================
    year   The year of surgery
    age    In years
    meno   1 after the menopause
    size   Tumour size in mm, ordered ``<=20``, ``20-50``, ``>50``
    grade  The grade of differentiation, 2 or 3
    nodes  The number of positive lymph nodes
    pgr    Progesterone receptors, in fmol/l
    er     Oestrogen receptors, in fmol/l
    hormon 1 for hormonal treatment
    chemo  1 for chemotherapy
    ====== ========================================================

    For 43 women, follow-up for recurrence ended before their death.

    The data are those of Royston and Altman (2013), from the R package survival (LGPL 2 or later).

    Returns
    -------
    X : DataFrame
    y : structured array
        Recurrence and death, with times in days.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_rotterdam()
    >>> X.shape, int(y["recurrence"].sum()), int(y["death"].sum())
    ((2982, 10), 1518, 1272)
    """
    data = read_data("rotterdam")
    X = data.drop(columns=["id", *_OUTCOME])
    X["size"] = pd.Categorical(X["size"], ["<=20", "20-50", ">50"], ordered=True)
    return X, multistate_outcome(*(data[name] for name in _OUTCOME))


def make_multistate_data(
    n_samples: int = 2000,
    *,
    missing: float = 0.0,
    unequal_follow_up: bool = False,
    persistence: bool = False,
    n_features: int = 2,
    n_informative: int = 2,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Outcome]:
    """Simulate the study in section 4.7.1 of Beesley (2018).

    The covariates are standard normal with correlation 0.5, and each informative one has the coefficient
    0.5 in every submodel. The intercept of incidence is 0.5. The cumulative baseline hazards are
    ``0.005 * t**2`` for recurrence, ``0.002 * t**1.4`` for other-cause death, cured or not, and
    ``0.08 * t**1.9`` for death after recurrence. Censoring is uniform from 10 to 80.

    Parameters
    ----------
    n_samples : int, default=2000
    missing : float, default=0.0
        The chance that ``x2`` is missing, completely at random. The paper's second scenario has 0.3.
    unequal_follow_up : bool, default=False
        After the first three eighths of the subjects, follow-up for recurrence also ends at a time
        uniform from 10 to 40. This is the third scenario.
    persistence : bool, default=False
        Add persistent disease, with the intercept -2 and the cumulative baseline hazard of death
        ``0.1 * t**1.2``. The paper's study has none.
    n_features, n_informative : int, default=2
        The number of covariates, and of the first ones that have an effect.
    random_state : int or generator, optional
        The same seed gives the same subjects in every scenario.

    Returns
    -------
    X : DataFrame
    y : structured array

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_multistate_data(200, missing=0.3, random_state=0)
    >>> X.isna().any().to_dict()
    {'x1': False, 'x2': True}
    """
    n_samples, n_features = check_count("n_samples", n_samples), check_count("n_features", n_features, 2)
    if check_count("n_informative", n_informative, 0) > n_features:
        raise ValueError(f"n_informative={n_informative} cannot exceed n_features={n_features}.")
    missing = check_number("missing", missing, 0, 1)
    check_flag("unequal_follow_up", unequal_follow_up)
    check_flag("persistence", persistence)
    (rng,) = spawn_generators(random_state, 1)
    x = (rng.standard_normal((n_samples, n_features)) + rng.standard_normal((n_samples, 1))) / np.sqrt(2)
    effect = 0.5 * x[:, :n_informative].sum(axis=1)

    def weibull(scale: float, shape: float) -> Floats:
        return (rng.standard_exponential(n_samples) / (scale * np.exp(effect))) ** (1 / shape)

    persistent = (rng.random(n_samples) < expit(effect - 2)) & bool(persistence)
    uncured = (rng.random(n_samples) < expit(0.5 + effect)) & ~persistent
    recurrence, death = weibull(0.005, 2.0), np.where(persistent, weibull(0.1, 1.2), weibull(0.002, 1.4))
    recurs = uncured & (recurrence < death)
    death = np.where(recurs, recurrence + weibull(0.08, 1.9), death)

    censoring, early = rng.uniform(10, 80, n_samples), rng.uniform(10, 40, n_samples)
    death_time = np.minimum(death, censoring)
    shortened = (np.arange(n_samples) >= 3 * n_samples / 8) & ~persistent & bool(unequal_follow_up)
    last_visit = np.where(shortened, np.minimum(early, death_time), death_time)
    seen = recurs & (recurrence <= last_visit)
    x[rng.random(n_samples) < missing, 1] = np.nan
    X = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(n_features)])
    return X, multistate_outcome(
        seen, np.where(seen, recurrence, last_visit), death <= censoring, death_time, persistent
    )
