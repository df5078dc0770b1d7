"""Splines in log time: that of Royston and Parmar (2002), and one that is flat after its last knot."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._core import DataWarning, Floats, check_count, listing, warn
from .._data import read_prediction_times
from .cox import relative_hazard
from .law import Evaluation, Jet, Law, exponential_jet, straight_line

MAX_KNOTS = 20


def place_knots(time: Floats, weight: Floats, knots: Any) -> Floats:
    """Return all the knots in log time, from a number of inner ones or from their times."""
    if np.ndim(knots) == 1:
        times = read_prediction_times(knots, "knots")
        if not (2 <= len(times) <= MAX_KNOTS + 2 and 0 < times[0] <= times[-1] < np.inf and all(np.diff(times) > 0)):
            raise ValueError(
                f"knots must be the number of inner knots, or 2 to {MAX_KNOTS + 2} positive times in increasing order, "
                f"the outer two included; got {listing(times, 10)}."
            )
        return np.log(times)
    if not isinstance(knots, Integral) or check_count("knots", knots, 0) > MAX_KNOTS:
        raise ValueError(f"knots must be a whole number from 0 to {MAX_KNOTS}, or a list of times; got {knots!r}.")
    order, n_inner = np.argsort(time), int(knots)
    log_time = np.log(time[order])
    n_distinct = 1 + int(np.count_nonzero(np.diff(log_time)))
    if n_distinct == 1:
        raise ValueError(
            f"The events (n_samples={len(time)}) are all at one time, which leaves a spline baseline no knots; check "
            "the times."
        )
    # Whole weights give the quantiles of repeated rows.
    ranks = np.cumsum(weight[order] if (weight % 1 == 0).all() else np.ones(len(time)))
    position = np.linspace(0, ranks[-1] - 1, min(n_inner + 2, n_distinct))
    low, high = (log_time[np.searchsorted(ranks, side(position), side="right")] for side in (np.floor, np.ceil))
    placed = np.unique(low + position % 1 * (high - low))
    if len(placed) < n_inner + 2:
        warn(
            f"The event times are so tied that the spline baseline has {len(placed) - 2} inner knots, not "
            f"knots={n_inner}. Ask for that many, or give the knots as times.",
            DataWarning,
        )
    return placed


def _cubic_terms(x: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """Return the restricted cubic terms, which are 0 before the first knot and straight after the last, and slopes."""
    axes = (slice(None), *(None,) * x.ndim)
    inside = np.minimum(x, knots[-1])
    past, share = np.maximum(inside - knots[:-1][axes], 0.0), ((knots[-1] - knots[1:-1]) / np.ptp(knots))[axes]
    squares = past * past
    cubes, slopes = squares * past, 3 * (squares[1:] - share * squares[0])
    return cubes[1:] - share * cubes[0] + slopes * (x - inside), slopes


@dataclass(frozen=True)
class Spline(Law):
    """The log cumulative hazard is a natural cubic spline in log time, with these `knots` on that scale."""

    knots: Floats
    signed = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"gamma{j}" for j in range(len(self.knots)))

    @classmethod
    def adapted(cls, time: Floats, weight: Floats, knots: Any) -> Self:
        return cls(place_knots(time, weight, knots))

    def terms(self, log_time: Floats) -> tuple[Floats, Floats]:
        """Return the terms whose coefficients are reported, and their slopes in log time."""
        cubics, slopes = _cubic_terms(log_time, self.knots)
        one = np.ones((1, *log_time.shape))
        return np.concatenate([one, log_time[None], cubics]), np.concatenate([0 * one, one, slopes])

    def _grid(self, steps: int) -> Floats:
        """Return log times from the first knot to the last, with this many steps from each to the next."""
        size = len(self.knots)
        return np.interp(np.linspace(0, size - 1, steps * (size - 1) + 1), np.arange(size), self.knots)

    @cached_property
    def basis(self) -> Floats:
        """Turns the fitted coefficients into the reported ones. The fitted terms are orthonormal over the knots."""
        terms = self.terms(self._grid(4))[0]
        factor = np.linalg.qr(terms.T / np.sqrt(terms.shape[1])).R
        return np.linalg.inv(factor * np.sign(factor.diagonal())[:, None])

    def clock(self, time: Floats) -> Floats:
        terms, slopes = self.terms(np.log(time))
        return np.concatenate([np.tensordot(self.basis.T, each, 1) for each in (terms, slopes / time)])

    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        terms, slopes = clock[: len(theta)], clock[len(theta) :]
        cumulative = relative_hazard((terms.T @ theta).T + predictor)
        hazard = cumulative * (slopes.T @ theta).T

        def derive() -> tuple[Jet, Jet]:
            own, first = exponential_jet(cumulative, terms), hazard * terms + cumulative * slopes
            return own, Jet(first, first[:, None] * terms + own.first[:, None] * slopes)

        return cumulative, hazard, derive

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        line = straight_line(self.clock(time)[1], np.log(cumulative), 0.2, 8.0)
        return np.append(line, np.zeros(len(self.knots) - 2))

    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.basis @ theta, self.basis

    def fault(self, theta: Floats) -> str | None:
        grid = self._grid(50)  # beyond the outer knots the slope is what it is at them
        slope = self.basis @ theta @ self.terms(grid)[1]
        if slope.min() >= -1e-9:
            return None
        first, last = np.exp(grid[slope < -1e-9][[0, -1]])
        first, last = 0 if slope[0] < -1e-9 else first, np.inf if slope[-1] < -1e-9 else last
        return f"is negative between the times {first:.4g} and {last:.4g}"


class FlatSpline(Spline):
    """The log distribution function is a spline that reaches 0, with no slope or bend, at the last knot.

    In a non-mixture model this is the flexible cure model of Andersson et al. (2011).
    """

    bounded = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"gamma{j}" for j in range(1, len(self.knots) - 1))

    def terms(self, log_time: Floats) -> tuple[Floats, Floats]:
        cubics, slopes = _cubic_terms(-log_time, -self.knots[::-1])
        return cubics, -slopes

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        rising = np.linalg.solve(self.basis, np.ones(len(self.names)))  # every term rises to 0
        curve, target = rising @ self.clock(time)[: len(rising)], np.log(-np.expm1(-cumulative))
        return rising * (target.sum() / curve.sum() if curve.any() else 1.0)
