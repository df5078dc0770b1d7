"""A fit as the calculator's script takes it, with its baselines tabulated."""

from base64 import b64encode
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._core import Floats
from .._data import Derived, Design
from .._fitting import differences
from .._hazards import TIME_RATIO, Breslow, Smooth, Steps, WeibullBaseline, own_deviations
from ..cure import Curves
from ..multistate import Estimate
from ._reader import plain, significant
from ._terms import factors_of

# Where a law of time ratios is tabulated, in its own deviations: closely near the middle, and far into the tails.
_SCORES = np.sinh(np.linspace(-6.5, 6.5, 401)) / 2
_MOST_JUMPS = 1500
# A Cox baseline is rounded, as the exact differences of its sums over risk sets would tell of single subjects.
_DIGITS = 4
# The shares of the deaths after recurrence between which the error of their Cox baseline is interpolated.
_SHARES = (1 - np.cos(np.pi * np.arange(1, 16) / 16)) / 2


def pack(array: Any, kind: str = "float32") -> dict[str, str]:
    """Return a long array as the base 64 of its bytes, which takes a quarter of the space of its digits."""
    numbers = np.clip(array, -1e38, 1e38).astype(np.dtype(kind).newbyteorder("<"))
    return {kind: b64encode(numbers.tobytes()).decode()}


class Tabulator:
    """Tabulates fits at `times`, and gathers the `terms` and `functions` that they share."""

    def __init__(self, times: Floats) -> None:
        self.times = times
        self.terms: list[Any] = []
        self.functions: list[Derived] = []

    def _design(self, design: Design, coefficients: Floats, start: int) -> dict[str, Any]:
        terms = factors_of(design, self.functions)
        self.terms += [term for term in terms if term not in self.terms]
        arrays = {"center": design.center, "scale": design.scale, "coef": coefficients}
        positions = [self.terms.index(term) for term in terms]
        return {"start": start, "terms": positions} | {name: pack(own, "float64") for name, own in arrays.items()}

    def one_event(self, curves: Curves) -> dict[str, Any]:
        """Return a fit of a model of one event."""
        split, baseline, size = curves.incidence.size, curves.baseline, len(curves.coefficients)
        designs = {
            "incidence": self._design(curves.incidence, curves.coefficients[:split], 0),
            "latency": self._design(curves.latency, curves.coefficients[split:], split),
        }
        if isinstance(baseline, Steps):
            baselines = [self._steps(baseline, stratum) for stratum in range(len(baseline.edges) - 1)]
        else:
            width = baseline.theta.shape[1]
            baselines = [
                self._smooth(baseline, own) | {"start": size + k * width} for k, own in enumerate(baseline.theta)
            ]
        fit = {"designs": designs, "baselines": baselines, "cure_after": plain(curves.cure_after)}
        return fit | _covariance(np.asarray(curves.covariance))

    def _steps(self, steps: Steps, stratum: int) -> dict[str, Any]:
        assert steps.errors is not None
        own = slice(steps.edges[stratum], steps.edges[stratum + 1])
        passed = np.searchsorted(steps.times[own], self.times, side="right")

        def at_times(array: Floats) -> dict[str, str]:
            return pack(significant(np.insert(array, 0, 0.0, axis=0)[passed], _DIGITS))

        return {
            "start": 0,
            "width": steps.errors.slopes.shape[1],
            "hazards": at_times(np.cumsum(steps.increments[own])),
            "slopes": at_times(steps.errors.slopes[own]),
            "deviations": at_times(own_deviations(steps.errors)[own]),
        }

    def _smooth(self, baseline: Smooth, theta: Floats) -> dict[str, Any]:
        def hazards(times: Floats, own: Floats) -> Floats:
            return replace(baseline, theta=own[None]).evaluate(0, times[None], np.zeros((1, 1)))[0][0]

        def logarithms(own: Floats) -> Floats:
            return np.log(np.clip(hazards(np.exp(grid), own), 1e-30, 1e30))

        table, found = partial(hazards, self.times), {"width": len(theta)}
        if baseline.law.effect_scale != TIME_RATIO:
            return found | {"hazards": pack(table(theta)), "slopes": pack(differences(table, theta))}
        grid = vars(baseline.law)["center"] + theta[0] + np.exp(theta[1]) * _SCORES
        grid = grid[np.abs(grid) < 200]
        arrays = {"log_times": grid, "hazards": logarithms(theta), "slopes": differences(logarithms, theta)}
        return found | {name: pack(array) for name, array in arrays.items()}

    def multistate(self, estimate: Estimate, cure_after: float) -> dict[str, Any]:
        """Return a fit of the multistate model. Without a covariance it gives estimates alone.

        The script's parameters are the coefficients of each linear predictor, and then the values of the Cox baselines
        at their knots. `rows` holds their derivatives by the solver's coefficients.
        """
        parameters, structure = estimate.parameters, estimate.parameters.structure
        rows: list[Floats] = []
        starts: dict[int, int] = {}
        for own in structure.maps.values():
            if id(own) not in starts:  # hazards that are equal share their map
                starts[id(own)] = len(rows)
                rows += list(own)
        designs = {
            name: self._design(design, parameters.coefficients(name), starts[id(structure.maps[name])])
            for name, design in structure.designs.items()
        }
        baselines: dict[str, Any] = {}
        knots: dict[str, Floats] = {}
        for name in structure.hazards:
            baseline = parameters.baselines[name]
            if isinstance(baseline, WeibullBaseline):
                baselines[name] = vars(baseline) | {"start": designs[name]["start"] + structure.designs[name].size}
            elif name == "other_death_uncured" and structure.other_cause != "separate":
                baselines[name] = baselines["other_death"]
            else:
                start = len(rows) + sum(map(len, knots.values()))
                knots[name], baselines[name] = self._jumps(baseline, start, name == "death_after_recurrence")
        after = designs["death_after_recurrence"]
        fit = {"designs": designs, "baselines": baselines, "cure_after": plain(cure_after), "time_position": None}
        if structure.has_time_effect:
            scale = structure.designs["death_after_recurrence"].scale[-1]
            fit |= {"time_position": after["start"] + len(after["terms"]) - 1, "time_scale": scale}
        fit |= {"time_slope": parameters.recurrence_time_slope, "size": len(rows) + sum(map(len, knots.values()))}
        return fit | (_covariance(_joint(estimate, np.array(rows), knots)) if estimate.covariance.size else {})

    def _jumps(self, baseline: Breslow, start: int, after_recurrence: bool) -> tuple[Floats, dict[str, Any]]:
        """Return which jumps count at each knot, and the table. The error of the baseline is exact at the knots.

        They are the times that are drawn. The hazard after a recurrence is felt only through sums, and needs fewer.
        """
        baseline = replace(baseline, increments=significant(baseline.increments, _DIGITS - 1))
        times, hazards = baseline.times, np.append(0.0, np.cumsum(baseline.increments))
        at = np.append(self.times[: 1 if after_recurrence else None], np.inf)
        passed = np.append(0, np.searchsorted(times, at, side="right"))
        if after_recurrence:
            passed = np.union1d(passed, np.ceil(len(times) * _SHARES).astype(np.intp))
        knots, first = np.unique(hazards[passed], return_index=True)
        counted = (np.arange(len(times)) < passed[first[1:], None]).astype(float)
        if len(times) > _MOST_JUMPS:
            times = np.union1d(times[np.linspace(0, len(times) - 1, _MOST_JUMPS).astype(np.intp)], self.times)
        table = {"times": pack(times, "float64"), "hazards": pack(np.append(0.0, baseline(times)), "float64")}
        return counted, table | {"knots": pack(knots, "float64"), "start": start}


def _joint(estimate: Estimate, rows: Floats, knots: dict[str, Floats]) -> Floats:
    """Return the covariance of the script's parameters, given which jumps add up to each knot."""
    own: Any = np.zeros((0, 0))
    if knots:
        edges = np.cumsum([each.shape[1] for each in knots.values()])[:-1]
        by_jump = dict(zip(knots, np.split(block_diag(*knots.values()), edges, axis=1), strict=True))
        moved, apart = zip(*(errors.slopes(by_jump) for errors in estimate.errors), strict=True)
        own = sum(each @ each.T for each in apart)
        rows = np.vstack([rows, sum(moved)])
    joint = rows @ estimate.covariance @ rows.T
    joint[len(rows) - len(own) :, len(rows) - len(own) :] += own
    return joint


def _covariance(covariance: Floats) -> dict[str, Any]:
    return {"size": len(covariance), "covariance": pack(covariance[np.tril_indices(len(covariance))])}
