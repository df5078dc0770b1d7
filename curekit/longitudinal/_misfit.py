"""Whether a mixed model's covariance is so far off that its standard errors are too small."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from .._core import DataWarning, Floats, warn

# A variance this many times the model's turns a 5% test into one of 10%.
_MATERIAL = 1.4
_FALSE_ALARM = 1e-4


def warn_of_misfit(influence: Floats, variances: Floats, weight: Floats, names: Sequence[str], random: str) -> None:
    """Compare each coefficient's sandwich variance, the sum of the subjects' squared `influence`, with the model's.

    Under the model their ratio is about chi-squared over its degrees of freedom. These come from the fourth powers,
    so a rare level or an outlier, on which the sandwich itself is unreliable, raises no alarm.
    """
    squares = influence**2 / variances
    ratio = weight @ squares
    with np.errstate(invalid="ignore", divide="ignore"):
        df = np.minimum(3 * ratio**2 / (weight @ squares**2), weight.sum())
    plain = (ratio > _MATERIAL) & (chdtrc(df, df * ratio) < _FALSE_ALARM / len(ratio))
    if plain.any():
        slopes = "random='slope', " if random == "intercept" else ""
        warn(
            "The covariance of LinearMixedModel does not fit these visits: the subjects vary more than it says, so "
            f"the standard error of {names[int(np.argmax(ratio * plain))]!r}, and perhaps others, is too small. Use "
            f"{slopes}covariance='robust', or an MMRM.",
            DataWarning,
        )
