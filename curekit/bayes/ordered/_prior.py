"""The priors of a two-way table of means (Beesley 2018, 6.2.3 and 6.3), with their hyperparameters integrated out.

An effect that is in the model is normal, perhaps truncated, with a gamma precision; a main effect's mean is normal
too. Each effect has hyperparameters of its own, so its marginal density is a fixed function, tabulated here.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from ..._core import Floats, Ints

PRIORS = ("collapsed_hierarchy", "collapsed", "ordered", "hierarchy", "none")
ORDERED_PRIORS = PRIORS[:3]

_N_KNOTS = 4097
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class TablePrior:
    """One of `PRIORS`. `ordered` says whether the means must rise down the rows, and along the columns."""

    name: str
    ordered: tuple[bool, bool]
    hierarchy: str = "weak"
    mean_variance: float = 100.0
    precision_shape: float = 3.0
    precision_rate: float = 1.0
    residual_shape: float = 0.001
    residual_rate: float = 0.001

    @property
    def selects(self) -> bool:
        """Whether an effect can be exactly 0."""
        return self.name not in ("ordered", "none")

    @property
    def reach(self) -> float:
        """About ten prior deviations of a main effect."""
        return float(10 * np.sqrt(self.mean_variance + self.precision_rate / self.precision_shape))

    def pools(self) -> Ints:
        """Say which inclusion probability of (6.5) an interaction has, or -1 if it must be out.

        The entries are for a cell with no main effect, its row's alone, its column's alone, and both.
        """
        pools = {"weak": [-1, 0, 1, 2], "strong": [-1, -1, -1, 2]}[self.hierarchy]
        return np.array([0, 0, 0, 0] if self.name == "collapsed" else pools, dtype=np.intp)


@dataclass(frozen=True)
class Slabs:
    """Three tabulated functions, in the form that the kernel reads.

    The first two rows of `values` are the log densities of a free and of a positive effect, at equal steps of
    `knot_spacing` in log(1 + effect / narrow). `narrow` is the width of the second's peak at 0. The third row is
    the factor that truncation gives an interaction's density.
    """

    values: Floats
    narrow: float
    knot_spacing: float


@lru_cache(maxsize=8)
def tabulate_slabs(variance: float, shape: float, rate: float) -> Slabs:
    """Integrate over a N(0, variance) mean and a Gamma(shape, rate) precision, by the trapezoid rule."""
    spread = np.sqrt(rate / shape)
    narrow, widest = spread * min(spread / np.sqrt(variance), 1.0), 100 * (np.sqrt(variance) + spread)
    knots = np.linspace(0, np.log1p(widest / narrow), _N_KNOTS)
    # The tails are polynomial, and come from precisions of about 1 / effect².
    gammas, log_weight = _gamma_nodes(shape, rate / widest**2)
    total = variance + rate / gammas
    size = narrow * np.expm1(knots)[:, None]
    free = _log_sum(log_weight - 0.5 * (np.log(total) + size**2 / total)) - _LOG_ROOT_2PI
    coarse = np.linspace(0, knots[-1], 100)
    excess = _log_excess(narrow * np.expm1(coarse), variance, gammas / rate, log_weight)
    positive = np.logaddexp(free, CubicSpline(coarse, excess)(knots))
    values = np.stack([free, positive, _log_truncation(shape, rate)])
    values.flags.writeable = False
    return Slabs(values, float(narrow), float(knots[1]))


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(np.maximum(terms - top[..., None], -50.0)).sum(axis=-1)))


def _gamma_nodes(shape: float, smallest: float = 1.0) -> tuple[Floats, Floats]:
    """Return nodes and log weights for a Gamma(shape, 1) expectation whose integrand may favour `smallest`."""
    step = 0.8 / np.sqrt(shape + 1)
    logs = np.arange(np.log(smallest) - 14 / shape, np.log(shape + 8 * np.sqrt(shape) + 20), step)
    return np.exp(logs), shape * logs - np.exp(logs) - special.gammaln(shape) + np.log(step)


def _log_excess(sizes: Floats, variance: float, precision: Floats, log_weight: Floats) -> Floats:
    """Return the log of what truncating at 0 adds to a free effect's density: its mean under the factor 1/Φ − 1."""
    root = np.sqrt(precision)[:, None]
    sd = np.sqrt(variance) * root  # of the mean, in units of the effect's deviation
    unit = np.minimum(sd, 1.0)
    grid = np.arange(-np.arcsinh(7 * max(sd.max(), 1.0)), np.arcsinh(8.0), 0.2)
    mean = unit * np.sinh(grid)
    terms = log_weight[:, None] + np.log(0.2 * unit * np.cosh(grid) * root / sd) - 0.5 * (mean / sd) ** 2
    terms += special.log_ndtr(-mean) - special.log_ndtr(mean) - 2 * _LOG_ROOT_2PI
    return np.array([_log_sum((terms - 0.5 * (size * root - mean) ** 2).ravel()) for size in sizes])


def _log_truncation(shape: float, rate: float) -> Floats:
    """Tabulate the part of an interaction's density that has no closed form.

    With the lower limit L and s = rate + (effect² − max(L, 0)²) / 2, the density is s^−(shape + ½) times a function
    of w = L / √(2s) alone. This is the log of that function over 1 + max(w, 0), at equal steps of w / (1 + |w|).
    """
    gammas, log_weight = _gamma_nodes(shape + 0.5)
    # Half of the knots lie on each side of 0, where the function has a kink, and one at 0.
    position = np.linspace(-1, 1, _N_KNOTS).clip(-1 + 1e-12, 1 - 1e-12)
    limit = position / (1 - np.abs(position))
    scaled = limit[:, None] * np.sqrt(gammas)
    tail = np.concatenate([special.erfc(scaled[limit <= 0]), special.erfcx(scaled[limit > 0])])
    constant = shape * np.log(rate) + special.gammaln(shape + 0.5) - special.gammaln(shape) - _LOG_ROOT_2PI
    return np.asarray(constant + np.log(2 / tail @ np.exp(log_weight)) - np.log1p(np.maximum(limit, 0)))
