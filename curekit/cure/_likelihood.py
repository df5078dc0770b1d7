"""What fitting and imputation ask of a likelihood of one event."""

from abc import ABC, abstractmethod

import numpy as np

from .._core import Floats
from .._fitting import Curvature, Penalty, Solution, maximize
from .._hazards import Smooth, Steps

# The models, numbered as the kernels know them.
NO_CURE, MIXTURE, LOGLOG, LOGIT = range(4)


class Likelihood(ABC):
    """An `Objective` of the incidence coefficients, the latency coefficients, and the baseline's parameters.

    Cure status is summed out. A model without cure has an incidence matrix without columns. The first `size`
    parameters have an information matrix; any others are the log jumps of a Cox baseline, which are profiled out.
    """

    size: int

    @property
    @abstractmethod
    def start(self) -> Floats:
        """Starting values."""

    @abstractmethod
    def __call__(self, x: Floats) -> tuple[float, Curvature]: ...

    @abstractmethod
    def baseline(self, x: Floats, errors: bool = False) -> Smooth | Steps:
        """Return the baseline at the solver's last point; with `errors`, also what its uncertainty needs."""

    @abstractmethod
    def scores(self, x: Floats) -> Floats:
        """Return each row's weighted score at the solver's last point, with any jumps profiled out."""

    def solve(
        self, penalty: Penalty | None, metric: Floats, tol: float = 1e-9, start: Floats | None = None
    ) -> Solution:
        """Maximise the likelihood, by default from its own start."""
        start = self.start if start is None else start
        return maximize(self, start, penalty, metric=metric, tol=tol, stop_at_overflow=True)

    def value(self, x: Floats) -> float:
        """Return the log-likelihood alone."""
        return self(x)[0]

    def follow(self, step: Floats) -> Floats:
        """Return the step of any other parameters, for one of the first `size` from the solver's last point."""
        return np.empty(0)

    def draw_hazards(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a Cox baseline given the coefficients, and return it at each row's exit, interval start and entry.

        A parametric baseline is among the coefficients, and its result is empty.
        """
        return np.empty((3, 0))
