"""The distribution of the outcome within a component: normal, binomial or Poisson, with its canonical link."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, gammaln, logit

from .._core import Floats, check_count, check_option, listing
from .._fitting import softplus

FAMILIES = ("gaussian", "binomial", "poisson")


class Response(ABC):
    """A family. `log_sd` is 0 except for a normal outcome, which is modelled as (y - location) / unit."""

    has_scale = False
    location, unit = 0.0, 1.0

    def check(self, y: Floats) -> None:  # noqa: B027
        """Refuse impossible outcomes. Missing ones pass."""

    @abstractmethod
    def log_density(self, y: Floats, predictor: Floats, log_sd: Floats | float) -> Floats:
        """Return the log density, without `constant`."""

    @abstractmethod
    def constant(self, y: Floats) -> Floats:
        """Return the part of the log density, in the user's units, that no parameter changes."""

    @abstractmethod
    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the mean, and its derivative in the linear predictor."""

    @abstractmethod
    def link(self, mean: float) -> float:
        """Return a finite linear predictor that gives about this mean."""

    @abstractmethod
    def draw(self, predictor: Floats, log_sd: Floats, rng: np.random.Generator) -> Floats:
        """Draw outcomes."""


class Gaussian(Response):
    has_scale = True

    def __init__(self, y: Floats, weight: Floats) -> None:
        origin = y[np.argmax(weight)]
        self.location = float(origin + np.average(y - origin, weights=weight))
        self.unit = float(np.sqrt(np.average((y - self.location) ** 2, weights=weight))) or 1.0

    def log_density(self, y: Floats, predictor: Floats, log_sd: Floats | float) -> Floats:
        return np.asarray((y - predictor) ** 2 * (-0.5 * np.exp(-2 * log_sd)) - log_sd)

    def constant(self, y: Floats) -> Floats:
        return np.full(len(y), -np.log(self.unit * np.sqrt(2 * np.pi)))

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        return predictor, np.ones(predictor.shape)

    def link(self, mean: float) -> float:
        return mean

    def draw(self, predictor: Floats, log_sd: Floats, rng: np.random.Generator) -> Floats:
        return predictor + np.exp(log_sd) * rng.standard_normal(len(predictor))


class Binomial(Response):
    def __init__(self, n_trials: int) -> None:
        self.n_trials = n_trials

    def check(self, y: Floats) -> None:
        _require_counts(y, self.n_trials, f"from 0 to n_trials={self.n_trials} for family='binomial'")

    def log_density(self, y: Floats, predictor: Floats, log_sd: Floats | float) -> Floats:
        return y * predictor - self.n_trials * softplus(predictor)

    def constant(self, y: Floats) -> Floats:
        return np.asarray(gammaln(self.n_trials + 1) - gammaln(y + 1) - gammaln(self.n_trials - y + 1))

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        share = expit(predictor)
        return self.n_trials * share, self.n_trials * share * (1 - share)

    def link(self, mean: float) -> float:
        return float(logit(np.clip(mean / self.n_trials, 1e-3, 1 - 1e-3)))

    def draw(self, predictor: Floats, log_sd: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.binomial(self.n_trials, expit(predictor)), dtype=float)


class Poisson(Response):
    def check(self, y: Floats) -> None:
        _require_counts(y, np.inf, "from 0 for family='poisson'")

    def log_density(self, y: Floats, predictor: Floats, log_sd: Floats | float) -> Floats:
        # Measured from the saturated model, so that large counts do not swamp the sum in rounding error.
        excess = np.minimum(predictor, 300.0) - np.log(np.maximum(y, 1))
        return y * (excess + 1) - np.maximum(y, 1) * np.exp(excess)

    def constant(self, y: Floats) -> Floats:
        return np.asarray(y * np.log(np.maximum(y, 1)) - y - gammaln(y + 1))

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(np.minimum(predictor, 300.0))
        return mean, mean

    def link(self, mean: float) -> float:
        return float(np.log(max(mean, 1e-3)))

    def draw(self, predictor: Floats, log_sd: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(np.exp(np.minimum(predictor, 36.0))), dtype=float)


def read_response(family: str, n_trials: int, y: Floats, weight: Floats) -> Response:
    """Validate the family and the outcomes, which may be missing."""
    check_option("family", family, FAMILIES)
    if np.ndim(n_trials):
        raise ValueError(
            f"n_trials must be one whole number, the same for every subject; got {np.size(n_trials)} values."
        )
    n_trials, seen = check_count("n_trials", n_trials), ~np.isnan(y)
    if family == "gaussian":
        return Gaussian(y[seen], weight[seen])
    response = Binomial(n_trials) if family == "binomial" else Poisson()
    response.check(y)
    return response


def _require_counts(y: Floats, most: float, rule: str) -> None:
    bad = np.flatnonzero((y < 0) | (y > most) | (y % 1 > 0))
    if bad.size:
        raise ValueError(
            f"y must hold whole numbers {rule}, but has {listing(dict.fromkeys(y[bad].tolist()))} in rows "
            f"{listing(bad)}; recode it, or choose another family."
        )
