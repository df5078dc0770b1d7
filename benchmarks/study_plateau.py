"""How often the warnings about follow-up are wrong, with a plateau and without.

With a plateau, at least 99% of the events precede the end of follow-up, and any warning is wrong. Without one,
at least a fifth are still to come, or nobody is cured, and the warning of no plateau is due.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from curekit.cure import warn_without_plateau

from .study import run_study

Draw = Callable[[np.random.Generator, int], np.ndarray]


def _early_and_steady(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.where(rng.random(n) < 0.3, 1, 20) * rng.exponential(size=n)


# The share cured, the others' event times, and the range of the uniform censoring.
WITH: dict[str, tuple[float, Draw, tuple[float, float]]] = {
    "40% cured, exponential": (0.4, lambda rng, n: rng.exponential(1.2, n), (1, 8)),
    "40% cured, Weibull shape 3": (0.4, lambda rng, n: 3.8 * rng.weibull(3, n), (1, 8)),
    "50% cured, Weibull shape 0.7": (0.5, lambda rng, n: 0.5 * rng.weibull(0.7, n), (1, 8)),
    "30% cured, lognormal": (0.3, lambda rng, n: rng.lognormal(0, 0.8, n), (2, 10)),
    "85% cured, gamma": (0.85, lambda rng, n: rng.gamma(2, 0.8, n), (1, 8)),
    "10% cured, exponential": (0.1, lambda rng, n: rng.exponential(1, n), (3, 10)),
    "50% cured, all followed for 5 years": (0.5, lambda rng, n: 1.6 * rng.weibull(1.5, n), (5, 5)),
    "40% cured, times in whole years": (0.4, lambda rng, n: np.ceil(rng.exponential(1.5, n)), (2, 12)),
}
WITHOUT: dict[str, tuple[float, Draw, tuple[float, float]]] = {
    "No cure, exponential": (0, lambda rng, n: rng.exponential(8, n), (1, 8)),
    "No cure, 30% early and then 5% a year": (0, _early_and_steady, (1, 8)),
    "No cure, Weibull shape 0.6": (0, lambda rng, n: 12 * rng.weibull(0.6, n), (1, 8)),
    "No cure, lognormal": (0, lambda rng, n: rng.lognormal(1.5, 1.5, n), (1, 8)),
    "No cure, a rare event": (0, lambda rng, n: rng.exponential(40, n), (3, 8)),
    "No cure, nearly all fail": (0, lambda rng, n: 2 * rng.weibull(1.3, n), (3, 10)),
    "40% cured, follow-up ends at the median": (0.4, lambda rng, n: 6 * rng.weibull(1.5, n), (1, 5)),
    "40% cured, a quarter still to fail": (0.4, lambda rng, n: rng.exponential(4.3, n), (2, 6)),
}


def replicate(setting: str, n: int, seed: int) -> list[dict[str, Any]]:
    """Return what a fit with a Cox baseline would say of one data set."""
    rng = np.random.default_rng(seed)
    cured, draw, censoring = (WITH | WITHOUT)[setting]
    failure, end = np.where(rng.random(n) < cured, np.inf, draw(rng, n)), rng.uniform(*censoring, n)
    event, time = failure <= end, np.minimum(failure, end)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_without_plateau(event, time, np.ones(n), time[event].max())
    alarm = any("no plateau" in str(warning.message) for warning in caught)
    return [{"shape": setting, "n": n, "wrong": bool(caught) if setting in WITH else not alarm}]


def settings(sizes: tuple[int, ...] = (200, 500, 2000)) -> dict[str, Any]:
    """Return every shape at every size."""
    return {f"{name}, n = {n}": partial(replicate, name, n) for name in WITH | WITHOUT for n in sizes}


def share_wrong(results: pd.DataFrame) -> pd.DataFrame:
    """Return the share of wrong verdicts, shapes by sizes."""
    return results.pivot_table("wrong", "shape", "n", sort=False)


if __name__ == "__main__":
    print(share_wrong(run_study("plateau", settings(), 1000)).round(3).to_string())
