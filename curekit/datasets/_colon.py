"""The colon cancer trial."""

import pandas as pd

from .._core import Outcome, check_option
from .._data import multistate_outcome, survival_outcome
from ._files import read_data


def load_colon(outcome: str = "recurrence") -> tuple[pd.DataFrame, Outcome]:
    """Load the trial of adjuvant therapy after surgery for colon cancer: 929 patients.

    ======== ==========================================================================
    rx       Treatment: ``Obs`` (observation), ``Lev`` (levamisole) or ``Lev+5FU``
    sex      1 for male
    age      In years
    obstruct 1 if the tumour obstructed the colon
    perfor   1 if it perforated the colon
    adhere   1 if it adhered to nearby organs
    nodes    The number of positive lymph nodes; 18 are missing
    differ   Differentiation, ordered ``well``, ``moderate``, ``poor``; 23 are missing
    extent   Local spread, from 1 (submucosa) to 4 (contiguous structures)
    surg     1 for a long wait from surgery to registration
    ======== ==========================================================================

    The data are those of Laurie et al. (1989) and Moertel et al. (1990), from the R package survival
    3.5.3 (LGPL 2 or later).

    Parameters
    ----------
    outcome : {"recurrence", "multistate"}, default="recurrence"
        Recurrence alone, where a death without it is censored; or recurrence and death.

    Returns
    -------
    X : DataFrame
    y : structured array
        Times are in days.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> X.shape, int(y["event"].sum())
    ((929, 10), 468)
    """
    check_option("outcome", outcome, ("recurrence", "multistate"))
    data = read_data("colon")
    X = data.drop(columns=["id", "node4", "recurrence", "recurrence_time", "death", "death_time"])
    X["rx"] = pd.Categorical(X["rx"], ["Obs", "Lev", "Lev+5FU"])
    X["differ"] = pd.Categorical(X["differ"], ["well", "moderate", "poor"], ordered=True)
    if outcome == "multistate":
        return X, multistate_outcome(data["recurrence"], data["recurrence_time"], data["death"], data["death_time"])
    return X, survival_outcome(data["recurrence"], data["recurrence_time"])
