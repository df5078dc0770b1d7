"""Reading the data files that ship with the package."""

from importlib.resources import files

import pandas as pd


def read_data(name: str) -> pd.DataFrame:
    """Return a data file as it is stored, with one row a subject."""
    with (files("curekit.datasets") / "data" / f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)
