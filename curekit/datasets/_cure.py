"""Data for the mixture cure model."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .._core import Outcome, Seed, check_count, check_option, spawn_generators
from .._data import survival_outcome
from ._files import read_data


def load_nwtco() -> tuple[pd.DataFrame, Outcome]:
    """Load the third and fourth National Wilms Tumor Studies: 4,028 children.

    ==================== ==============================================================
    local_unfavourable   1 for unfavourable histology, as read at the treating hospital
    central_unfavourable The same, as read at the central laboratory
    stage                The stage of disease, from 1 to 4
    age                  In months
    study                3 or 4
    in_subcohort         1 for the random subcohort of the case-cohort design
    ==================== ==============================================================

    Nothing is missing. Hiding the central histology outside the subcohort and the relapses gives a
    case-cohort study whose truth is known.

    The data are those of Breslow and Chatterjee (1999), from the R package survival (LGPL 2 or later).

    Returns
    -------
    X : DataFrame
    y : structured array
        Relapse, and its time in days.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_nwtco()
    >>> X.shape, int(y["event"].sum())
    ((4028, 6), 571)
    """
    data = read_data("nwtco")
    return data.drop(columns=["id", "relapse", "time"]), survival_outcome(data["relapse"], data["time"])


def make_cure_data(
    n_samples: int = 500, *, missing: str | None = "mcar", n_features: int = 2, random_state: Seed = None
) -> tuple[pd.DataFrame, Outcome]:
    """Simulate the study in section 4.1 of Beesley et al. (2016).

    ``x1`` and ``x2`` are standard normal with correlation 0.5. The log odds of not being cured are
    ``0.5 + 0.5 * x1 + 0.5 * x2``, the hazard of those not cured is ``0.002 * exp(0.5 * x1 + 0.5 * x2)``,
    and censoring is uniform from 250 to 4,500.

    Parameters
    ----------
    n_samples : int, default=500
    missing : {"mcar", "covariate", "outcome"} or None, default="mcar"
        How about half of ``x2`` goes missing: the log odds are 0, ``x1``, or
        ``0.3 - 0.4 * event - 0.5 * x1 * event``. These are the paper's models 1 to 3.
    n_features : int, default=2
        Covariates beyond the second have the same correlations, and no effect.
    random_state : int or generator, optional
        The same seed gives the same subjects whatever `missing` is.

    Returns
    -------
    X : DataFrame
    y : structured array

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_cure_data(200, random_state=0)
    >>> X.isna().any().to_dict()
    {'x1': False, 'x2': True}
    """
    n_samples, n_features = check_count("n_samples", n_samples), check_count("n_features", n_features, 2)
    if missing is not None:
        check_option("missing", missing, ("mcar", "covariate", "outcome"))
    (rng,) = spawn_generators(random_state, 1)
    x = rng.standard_normal((n_samples, n_features))
    x += rng.standard_normal((n_samples, 1))
    x /= np.sqrt(2)
    effect = 0.5 * (x[:, 0] + x[:, 1])
    uncured = rng.random(n_samples) < expit(0.5 + effect)
    failure = np.where(uncured, rng.standard_exponential(n_samples) / (0.002 * np.exp(effect)), np.inf)
    censoring = rng.uniform(250, 4500, n_samples)
    event = failure <= censoring
    if missing is not None:
        log_odds = {"mcar": 0.0, "covariate": x[:, 0], "outcome": 0.3 - event * (0.4 + 0.5 * x[:, 0])}[missing]
        x[rng.random(n_samples) < expit(log_odds), 1] = np.nan
    X = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(n_features)])
    return X, survival_outcome(event, np.minimum(failure, censoring))
