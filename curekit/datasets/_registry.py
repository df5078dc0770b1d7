"""Colon cancer in a population registry."""

import pandas as pd

from .._core import Outcome, check_option
from .._data import survival_outcome
from ._files import read_data


def load_registry_colon(outcome: str = "cancer") -> tuple[pd.DataFrame, Outcome]:
    """Load 15,564 patients of a population registry, diagnosed with colon cancer from 1975 to 1994.

    ======= ==========================================================================================
    age     At diagnosis, in years
    sex     ``Female`` or ``Male``
    stage   ``Localised``, ``Regional`` or ``Distant``; the 2,356 recorded as unknown are missing
    subsite ``Coecum and ascending``, ``Transverse``, ``Descending and sigmoid`` or ``Other and NOS``
    year    The date of diagnosis, in years
    ======= ==========================================================================================

    The data are ``colon`` of the R package rstpm2 1.7.1 (GPL 2 or 3).

    Parameters
    ----------
    outcome : {"cancer", "death"}, default="cancer"
        Death from the cancer, where other deaths are censored; or death from any cause.

    Returns
    -------
    X : DataFrame
    y : structured array
        Times are in years. They were recorded in whole months, and stand at the middle of the month.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_registry_colon()
    >>> X.shape, int(X["stage"].isna().sum()), int(y["event"].sum())
    ((15564, 5), 2356, 8369)
    """
    check_option("outcome", outcome, ("cancer", "death"))
    data = read_data("registry_colon")
    X = data[["age", "sex", "stage", "subsite", "year"]].assign(
        sex=pd.Categorical(data["sex"]),
        stage=pd.Categorical(
            data["stage"].mask(data["stage"] == "Unknown"), ["Localised", "Regional", "Distant"], True
        ),
        subsite=pd.Categorical(
            data["subsite"], ["Coecum and ascending", "Transverse", "Descending and sigmoid", "Other and NOS"]
        ),
    )
    event = data["status"].str.startswith("Dead: cancer" if outcome == "cancer" else "Dead")
    return X, survival_outcome(event, data["months"] / 12)
