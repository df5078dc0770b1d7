"""The forms that the covariance of the visits may take, each with a variance for every visit."""

from abc import ABC, abstractmethod

import numpy as np

from ..._core import Floats

STRUCTURES = ("unstructured", "toeplitz", "ar1", "compound_symmetry")


class Structure(ABC):
    """A covariance matrix as a function of `size` parameters."""

    size: int

    @abstractmethod
    def start(self, deviations: Floats, correlation: Floats) -> Floats:
        """Return parameters near a positive definite correlation matrix with these standard deviations."""

    @abstractmethod
    def matrix(self, x: Floats) -> Floats:
        """Return the covariance, which need not be positive definite."""

    @abstractmethod
    def slopes(self, x: Floats) -> Floats:
        """Return its derivative in each parameter."""

    @abstractmethod
    def bend(self, x: Floats, gradient: Floats) -> Floats:
        """Return its second derivatives, summed over its entries with the weights in a symmetric `gradient`."""


class Unstructured(Structure):
    """The parameters are the entries on and below the diagonal."""

    def __init__(self, n_visits: int) -> None:
        self.lower = np.tril_indices(n_visits)
        self.size = len(self.lower[0])
        self.position = np.empty((n_visits, n_visits), dtype=np.intp)
        self.position[self.lower] = self.position.T[self.lower] = np.arange(self.size)

    def start(self, deviations: Floats, correlation: Floats) -> Floats:
        return (np.outer(deviations, deviations) * correlation)[self.lower]

    def matrix(self, x: Floats) -> Floats:
        return x[self.position]

    def slopes(self, x: Floats) -> Floats:
        return np.asarray(self.position == np.arange(self.size)[:, None, None], dtype=float)

    def bend(self, x: Floats, gradient: Floats) -> Floats:
        return np.zeros((self.size, self.size))


class ByLag(Structure):
    """The parameters are the log standard deviations, then the correlations, which depend on the lag in visits."""

    def __init__(self, name: str, n_visits: int) -> None:
        self.name, self.n_visits = name, n_visits
        self.lag = np.abs(np.subtract.outer(np.arange(n_visits), np.arange(n_visits)))
        self.size = n_visits + (n_visits - 1 if name == "toeplitz" else 1)

    def _correlation(self, rho: Floats) -> tuple[Floats, Floats, Floats | float]:
        """Return the correlations, their derivatives, and for a single parameter their second derivative."""
        lag = self.lag
        if self.name == "ar1":
            first, second = lag * rho ** np.maximum(lag - 1, 0), lag * (lag - 1) * rho ** np.maximum(lag - 2, 0)
            return rho**lag, first[None], second
        which = lag if self.name == "toeplitz" else np.minimum(lag, 1)
        return np.append(1.0, rho)[which], (which == np.arange(1, len(rho) + 1)[:, None, None]).astype(float), 0.0

    def _scale(self, x: Floats) -> Floats:
        return np.exp(np.add.outer(x[: self.n_visits], x[: self.n_visits]))

    def start(self, deviations: Floats, correlation: Floats) -> Floats:
        near = self.lag > 0 if self.name == "compound_symmetry" else self.lag == 1
        # At a correlation of 0, an autoregression would get no slope from visits that are two or more apart.
        rho = float(np.clip(correlation[near].mean(), 0.1, 0.99))
        return np.append(np.log(deviations), rho ** np.arange(1, self.size - self.n_visits + 1))

    def matrix(self, x: Floats) -> Floats:
        return self._scale(x) * self._correlation(x[self.n_visits :])[0]

    def slopes(self, x: Floats) -> Floats:
        correlation, first, _ = self._correlation(x[self.n_visits :])
        unit = np.eye(self.n_visits)
        return self._scale(x) * np.concatenate([(unit[:, :, None] + unit[:, None, :]) * correlation, first])

    def bend(self, x: Floats, gradient: Floats) -> Floats:
        correlation, first, second = self._correlation(x[self.n_visits :])
        scaled = gradient * self._scale(x)
        own, mixed = scaled * correlation, 2 * (scaled * first).sum(axis=2)
        corner = np.full((len(first), len(first)), (scaled * second).sum())
        return np.block([[2 * (np.diag(own.sum(axis=1)) + own), mixed.T], [mixed, corner]])


def make_structure(name: str, n_visits: int) -> Structure:
    """Return one of `STRUCTURES`. With one or two visits they are all the same."""
    return Unstructured(n_visits) if name == "unstructured" or n_visits < 3 else ByLag(name, n_visits)
