"""How a fitted model declares a quantity, such as survival at some times, so that `inference` can give it limits.

A quantity has some cells: its times, by any states. Its *slopes* are derivatives along a last axis: first by the
parameters of `covariance`, then by any further errors that are independent and have unit variance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .._data import read_prediction_times

N_DEFAULT_TIMES = 50
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
STEP = 1e-5
"""For central differences in the solver's units, where every parameter is of order 1."""


@dataclass(frozen=True)
class Average:
    """Weighted sums over runs of rows, which begin at `firsts`."""

    weights: Floats
    firsts: Ints

    def __call__(self, rows: Floats) -> Floats:
        if len(self.firsts) == 1:
            return np.tensordot(self.weights, rows, 1)[None]
        weighted = rows * self.weights.reshape(-1, *[1] * (rows.ndim - 1))
        return weighted if len(self.firsts) == len(rows) else np.add.reduceat(weighted, self.firsts)

    def outer(self, left: Floats, right: Floats) -> Floats:
        """Sum the outer products of two matrices' rows, as runs by left columns by right columns."""
        right = right * self.weights[:, None]
        if len(self.firsts) == len(left):
            return left[:, :, None] * right[:, None, :]
        ends = [*self.firsts[1:], len(left)]
        return np.array([left[a:b].T @ right[a:b] for a, b in zip(self.firsts, ends, strict=True)])


class Quantity(ABC):
    """A function of complete rows under one fit.

    Attributes
    ----------
    covariance : that of the fit's parameters
    n_cells : the number of values for a row
    n_errors : the number of independent errors that follow the parameters among the slopes
    work : the length of a row of the largest temporary array, if that exceeds `n_cells`
    """

    covariance: Floats
    n_cells: int
    n_errors: int = 0
    work: int = 0

    @abstractmethod
    def evaluate(self, values: Floats) -> Floats:
        """Return rows by cells."""

    @abstractmethod
    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        """Return `evaluate`, and the slopes of its averages, as runs by cells by slopes."""

    def variance(self, slopes: Floats) -> Floats:
        """Return the variance by the delta method."""
        flat, size = slopes.reshape(-1, slopes.shape[-1]), len(self.covariance)
        own, rest = flat[:, :size], flat[:, size:]
        total = np.einsum("ij,ij->i", own @ self.covariance, own) + np.einsum("ij,ij->i", rest, rest)
        return np.maximum(total, 0.0).reshape(slopes.shape[:-1])

    def df(self, slopes: Floats) -> Floats:
        """Return the degrees of freedom of `variance`."""
        return np.full(slopes.shape[:-1], np.inf)


class Differenced(Quantity):
    """A smooth `function(x, values)` of a few parameters, which is differentiated numerically."""

    def __init__(
        self, function: Callable[[Floats, Floats], Floats], x: Floats, covariance: Floats, n_cells: int
    ) -> None:
        self.function, self.x, self.covariance, self.n_cells = function, x, covariance, n_cells

    def evaluate(self, values: Floats) -> Floats:
        return self.function(self.x, values)

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        return self.evaluate(values), differences(lambda x: average(self.function(x, values)), self.x)


class Mapped(Quantity):
    """`offset` plus a quantity times a matrix of its cells by new cells, such as the area under a curve."""

    def __init__(self, base: Quantity, matrix: Floats, offset: Floats | float = 0.0) -> None:
        self.base, self.matrix, self.offset, self.covariance = base, matrix, offset, base.covariance
        self.n_cells, self.n_errors, self.work = max(matrix.shape), base.n_errors, base.work

    def evaluate(self, values: Floats) -> Floats:
        return self.base.evaluate(values) @ self.matrix + self.offset

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        value, slopes = self.base.linearise(values, average)
        return value @ self.matrix + self.offset, self.matrix.T @ slopes


@dataclass(frozen=True)
class Declared:
    """What a model says of one quantity.

    Attributes
    ----------
    fits : the quantity under the model's one fit, or under its fit to each imputation, or under each posterior draw
    times, states : the labels of the cells, with the states varying fastest
    point : the estimate, if it is not the mean of `fits`
    """

    fits: Sequence[Quantity]
    times: Any
    states: Sequence[Any] | None = None
    point: Quantity | None = None
    posterior: bool = False


def differences(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Differentiate by central differences; the last axis is that of x."""
    return np.stack([function(x + move) - function(x - move) for move in STEP * np.eye(len(x))], axis=-1) / (2 * STEP)


def short_rule(horizons: Floats, panels: Floats, cut_off: float) -> tuple[Floats, Floats]:
    """Return three Gauss–Legendre nodes and weights for each panel, given as shares of the last horizon.

    The panels are also cut at every horizon, and at a time where the curve may jump. A node at 0 has no weight.
    """
    edges = np.unique(np.concatenate([horizons.max() * panels, horizons, [min(cut_off, horizons.max())]]))
    middle, half = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return np.append(middle + half * _NODES, 0.0), np.append(half * _WEIGHTS, 0.0)


def in_solver_units(to_user: Callable[[Floats], Floats], x: Floats, reported: Floats) -> Floats:
    """Return the covariance of x, given that of `to_user(x)`."""
    jacobian = differences(to_user, x)
    return np.asarray(np.linalg.solve(jacobian, np.linalg.solve(jacobian, reported).T), dtype=float)


def quantity_times(name: str, times: Any, last: float) -> Floats:
    """Read the times of an event-time quantity. By default they are evenly spaced up to `last`."""
    if name == "cure":
        if times is not None:
            raise ValueError("The probability of cure does not depend on time; leave times out.")
        return np.array([np.inf])
    if times is None:
        return np.array([last]) if name == "restricted_mean" else np.linspace(0, last, N_DEFAULT_TIMES + 1)[1:]
    read = read_prediction_times(times)
    if not len(read):
        raise ValueError("times is empty; give at least one.")
    if name == "restricted_mean" and np.isinf(read).any():
        raise ValueError("The horizons must be finite; for a life expectancy, give a time that nobody outlives.")
    return read
