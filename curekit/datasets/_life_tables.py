"""Death rates of general populations."""

import pandas as pd

from ._files import read_data


def load_registry_life_table() -> pd.DataFrame:
    """Load the death rates of the population behind `load_registry_colon`, for a `LifeTable`.

    The data are ``popmort`` of the R package rstpm2 1.7.1 (GPL 2 or 3).

    Returns
    -------
    DataFrame
        The ``hazard`` per year by ``sex`` (``Female`` or ``Male``), ``year`` (1951 to 2000) and ``age`` (0 to 105).

    Examples
    --------
    >>> import curekit as ck
    >>> ck.datasets.load_registry_life_table().shape
    (10600, 4)
    """
    return read_data("registry_life_table")


def load_us_life_table() -> pd.DataFrame:
    """Load the death rates of the United States, for a `LifeTable`.

    The data are from ``survexp.us`` of the R package survival (LGPL 2 or later).

    Returns
    -------
    DataFrame
        The ``hazard`` per year by ``sex`` (``female`` or ``male``), ``year`` (1975 to 2020) and ``age`` (0 to 109).

    Examples
    --------
    >>> import curekit as ck
    >>> ck.datasets.load_us_life_table().shape
    (10120, 4)
    """
    return read_data("life_table_us")
