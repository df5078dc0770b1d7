"""The generalised gamma baseline of Prentice (1974), and the gamma."""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel

from .._core import Floats
from .._kernels.events import generalized_gamma_tail
from .law import Evaluation, Jet, Slopes
from .lognormal import Lognormal

_NEAR_NORMAL = 0.05
_STEP = 1e-4


class GeneralizedGamma(Lognormal):
    """The shape Q is 0 for the lognormal, 1 for the Weibull and sigma for the gamma.

    The incomplete gamma function has no closed derivative by its shape, so that one is a central difference.
    """

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept", "log_sigma", "Q")

    def standard(self, z: Floats, shape: Floats) -> tuple[Floats, Floats, Callable[[], tuple[Slopes, Slopes]]]:
        q, flat = float(shape[0]), np.ascontiguousarray(z).ravel()
        near = abs(q) < _NEAR_NORMAL
        here = generalized_gamma_tail(flat, q, near)

        def slopes() -> tuple[Slopes, Slopes]:
            step = _STEP * max(1.0, abs(q))
            above, below = (generalized_gamma_tail(flat, q + move, near) for move in (step, -step))
            first, second = (above - below) / (2 * step), (above + below - 2 * here) / step**2
            hazard, x = np.exp(here[1]), np.minimum(q * z, 100.0)
            growth, small = np.exp(x), np.abs(x) < 1e-4
            relative = exprel(x)
            bend = np.where(small, 0.5 + x / 3, (growth - relative) / np.where(small, 1.0, x))  # exprel's derivative
            rise = hazard - z * relative
            return (
                Slopes(hazard, hazard * rise, first[0], hazard * first[1], second[0]),
                Slopes(rise, hazard * rise - growth, first[1], hazard * first[1] - z * z * bend, second[1]),
            )

        return here[0].reshape(z.shape), here[1].reshape(z.shape), slopes


class Gamma(GeneralizedGamma):
    """Time is exp(intercept + predictor) times a gamma variate. It is fitted by its log mean and log_sigma."""

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept", "log_shape")

    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        q = np.exp(theta[1])
        cumulative, log_hazard, derive = super().evaluate(clock, predictor, np.append(theta, q))

        def tied(jet: Jet) -> Jet:
            first, second = jet.first[:2], jet.second
            second[1] += q * second[2]
            second[:, 1] += q * second[:, 2]
            second[1, 1] += q * jet.first[2]
            first[1] += q * jet.first[2]
            return Jet(first, second[:2, :2])

        def both() -> tuple[Jet, Jet]:
            of_cumulative, of_hazard = derive()
            return tied(of_cumulative), tied(of_hazard)

        return cumulative, log_hazard, both

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        location, log_sigma = super().start(time, cumulative)
        log_sigma = min(log_sigma, np.log(1.5))
        return np.array([location + np.exp(2 * log_sigma) / 3, log_sigma])

    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        jacobian = np.array([[1.0, 2.0], [0.0, -2.0]])
        return jacobian @ theta + [self.center, 0.0], jacobian
