"""Data whose missingness depends on a latent variable."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .._core import Floats, Seed, check_count, check_option, spawn_generators
from .._data import survival_outcome


def make_lmar_data(
    model: str = "mixed",
    n_samples: int = 500,
    *,
    mechanism: str | None = "C",
    incomplete: str = "x2",
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Any]:
    """Simulate the studies in section 3.5 of Beesley (2018).

    ``x1`` is 0 or 1 with equal chance, and the log odds that ``x2`` is 1 are ``0.5 * x1``. All errors, and the
    random intercept ``b``, are standard normal.

    ``"mixed"``
        At the times 1, 2 and 3, y is ``0.5 + 0.5 * x1 + 0.5 * x2 + 0.2 * time + b`` plus an error.
    ``"cure"``
        The log odds that ``g`` is 1, for not cured, are ``0.5 + 0.5 * x1 + 0.5 * x2``, and the hazard is then
        ``0.0005 * t ** 0.3 * exp(0.5 * x1 + 0.5 * x2)``. Four in five are censored with the hazard
        ``0.00015 * t ** 0.5``, and the others at 3,000.
    ``"mixture"``
        With probability 0.62, ``c`` is 1 and y is ``0.5 + 0.5 * x1 + 0.5 * x2`` plus an error; otherwise it is
        ``2 + 3 * x1 + 2 * x2`` plus an error. `GLMMixture` calls the former component 0.

    About half the values go missing, with these log odds:

    =========== ================== ================== ==================
    model       A                  B                  C
    =========== ================== ================== ==================
    ``mixed``   ``-1.1 + y[0]``    ``0.5 * b``        ``0.1 + 1.2 * b``
    ``cure``    ``0``              ``-0.2 + 0.3 * g`` ``-0.9 + 1.2 * g``
    ``mixture`` ``-0.5 + 0.2 * y`` ``-0.3 + 0.5 * c`` ``-1.1 + 1.7 * c``
    =========== ================== ================== ==================

    Parameters
    ----------
    model : {"mixed", "cure", "mixture"}, default="mixed"
    n_samples : int, default=500
    mechanism : {"A", "B", "C", "mcar", "covariates"} or None, default="C"
        Beside the table's: ``"mcar"`` has log odds of 0, and ``"covariates"`` adds ``0.5 * x1 - 0.5 * x2`` to C.
    incomplete : {"x2", "y"}, default="x2"
        What goes missing. Of visits, it is the second and the third together.
    random_state : int or generator, optional
        The same seed gives the same subjects whatever goes missing.

    Returns
    -------
    X : DataFrame
    y : DataFrame of visits, structured array, or ndarray

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_lmar_data("mixed", 200, random_state=0)
    >>> X.isna().any().to_dict(), list(y.columns)
    ({'x1': False, 'x2': True}, [1, 2, 3])
    """
    check_option("model", model, tuple(_MODELS))
    check_option("incomplete", incomplete, ("x2",) if model == "cure" else ("x2", "y"))
    if mechanism is not None:
        check_option("mechanism", mechanism, ("A", "B", "C", "mcar", "covariates"))
    n_samples = check_count("n_samples", n_samples)
    (rng,) = spawn_generators(random_state, 1)
    x1 = (rng.random(n_samples) < 0.5).astype(float)
    x2 = (rng.random(n_samples) < expit(0.5 * x1)).astype(float)
    y, log_odds = _MODELS[model](x1, x2, rng)
    if mechanism is not None:
        log_odds |= {"mcar": 0.0, "covariates": log_odds["C"] + 0.5 * (x1 - x2)}
        missing = rng.random(n_samples) < expit(log_odds[mechanism])
        (x2 if incomplete == "x2" else y[:, 1:] if model == "mixed" else y)[missing] = np.nan
    return pd.DataFrame({"x1": x1, "x2": x2}), pd.DataFrame(y, columns=[1, 2, 3]) if model == "mixed" else y


def _mixed(x1: Floats, x2: Floats, rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    level = rng.standard_normal(len(x1))
    y = (0.5 * (1 + x1 + x2) + level)[:, None] + 0.2 * np.arange(1, 4) + rng.standard_normal((len(x1), 3))
    return y, {"A": y[:, 0] - 1.1, "B": 0.5 * level, "C": 0.1 + 1.2 * level}


def _cure(x1: Floats, x2: Floats, rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    effect, n_samples = 0.5 * (x1 + x2), len(x1)
    uncured = rng.random(n_samples) < expit(0.5 + effect)
    failure = (1.3 / 0.0005 * rng.standard_exponential(n_samples) / np.exp(effect)) ** (1 / 1.3)
    censoring = (1.5 / 0.00015 * rng.standard_exponential(n_samples)) ** (1 / 1.5)
    censoring[round(0.8 * n_samples) :] = 3000.0
    event = uncured & (failure <= censoring)
    y = survival_outcome(event, np.where(event, failure, censoring))
    return y, {"A": 0.0, "B": 0.3 * uncured - 0.2, "C": 1.2 * uncured - 0.9}


def _mixture(x1: Floats, x2: Floats, rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    low = rng.random(len(x1)) < 0.62
    y = np.where(low, 0.5 * (1 + x1 + x2), 2 + 3 * x1 + 2 * x2) + rng.standard_normal(len(x1))
    return y, {"A": 0.2 * y - 0.5, "B": 0.5 * low - 0.3, "C": 1.7 * low - 1.1}


_MODELS = {"mixed": _mixed, "cure": _cure, "mixture": _mixture}
