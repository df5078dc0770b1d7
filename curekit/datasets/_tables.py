"""Two-way tables with ordered factors."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .._core import Floats, Seed, check_count, check_option, spawn_generators
from ._files import read_data

CELL_MEANS = {
    1: ((2, 2, 2), (2, 2, 2), (2, 2, 2)),
    2: ((2, 2, 3), (2, 2, 3), (3, 3, 4)),
    3: ((2, 3, 3), (3, 4, 4), (3, 4, 4)),
    4: ((2, 3, 4), (3, 4, 5), (4, 5, 6)),
    5: ((2, 2, 2), (2, 2, 2), (2, 2, 3)),
    6: ((2, 2, 3), (2, 2, 4), (3, 4, 5)),
    7: ((2, 3, 3), (3, 5, 5), (3, 5, 5)),
    8: ((2, 3, 4), (3, 5, 6), (4, 6, 7)),
}
"""The settings of Beesley (2018), Table 6.4."""


def load_toothgrowth() -> tuple[pd.DataFrame, pd.Series]:
    """Load an experiment on vitamin C and tooth growth: 60 guinea pigs, 10 in each cell.

    ========== ====================================================
    supplement ``OJ`` (orange juice) or ``VC`` (ascorbic acid)
    dose       Vitamin C in milligrams a day: 0.5, 1 or 2
    ========== ====================================================

    The data are those of Crampton (1947), from the R package datasets (GPL 2 or later).

    Returns
    -------
    X : DataFrame
    y : Series
        The length of the odontoblasts, the cells that grow teeth.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_toothgrowth()
    >>> y.groupby(X["dose"]).mean().round().to_dict()
    {0.5: 11.0, 1.0: 20.0, 2.0: 26.0}
    """
    data = read_data("toothgrowth")
    return data[["supplement", "dose"]].astype({"supplement": pd.CategoricalDtype(["OJ", "VC"])}), data["length"]


def load_esoph() -> tuple[pd.DataFrame, pd.Series]:
    """Load a case-control study of oesophageal cancer in Ille-et-Vilaine: 200 cases and 775 controls.

    ======= ===================================================================
    alcohol From 1 to 4: 0–39, 40–79, 80–119, and 120 or more grams a day
    tobacco From 1 to 4: 0–9, 10–19, 20–29, and 30 or more grams a day
    ======= ===================================================================

    The data are those of Breslow and Day (1980), summed over age, from the R package datasets (GPL 2 or later).

    Returns
    -------
    X : DataFrame
    y : Series
        1 for a case and 0 for a control.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_esoph()
    >>> X.shape, int(y.sum())
    ((975, 2), 200)
    """
    data = read_data("esoph")
    return data[["alcohol", "tobacco"]], data["case"]


def make_ordered_data(
    n_samples: int = 500, *, setting: int = 6, outcome: str = "normal", random_state: Seed = None
) -> tuple[pd.DataFrame, Floats]:
    """Simulate a 3 × 3 table of Beesley (2018), Table 6.4. Each subject's cell is drawn with equal chances.

    Parameters
    ----------
    n_samples : int, default=500
    setting : int from 1 to 8, default=6
        1 to 4 are additive and 5 to 8 have interactions; 5 breaks weak hierarchy.
    outcome : {"normal", "binary"}, default="normal"
        The table holds means, with a residual variance of 1, or log odds.
    random_state : int or generator, optional

    Returns
    -------
    X : DataFrame
        The factors ``a`` and ``b``, from 1 to 3.
    y : ndarray

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_ordered_data(setting=1, random_state=0)
    >>> round(y.mean())
    2
    """
    check_option("setting", setting, CELL_MEANS)
    check_option("outcome", outcome, ("normal", "binary"))
    rng = spawn_generators(random_state, 1)[0]
    a, b = rng.integers(3, size=(2, check_count("n_samples", n_samples)))
    mean = np.array(CELL_MEANS[setting], dtype=float)[a, b]
    y = rng.normal(mean) if outcome == "normal" else rng.binomial(1, expit(mean))
    return pd.DataFrame({"a": a + 1, "b": b + 1}), np.asarray(y)
