"""Which kind of model suits each column, and which values it may take."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import DataWarning, Floats, Ints, check_option, warn
from .._data import MAX_LEVELS, Column, Schema

DISCRETE = ("binary", "ordinal", "categorical")
COLUMN_TYPES = (*DISCRETE, "count", "lognormal", "normal", "residual", "empirical")

# Whole numbers that span no more than this are taken for a code or a score, whose range is all there is.
_SCORE_SPAN = 10


@dataclass(frozen=True)
class ColumnType:
    """The type of a column, and the limits of its imputed values.

    A discrete column takes the values in `support`. A numeric one is modelled on the scale of
    `transform`: log(x + shift), or x itself if `shift` is None. `whole` rules out fractions.
    Under a logarithm, values below `floor`, such as a stray 0, count as `floor`. `observed` is the range seen.
    A score of a few whole values has a `support` too. `given` says that the user chose the type.
    Under a logarithm, a mean stays below the largest value seen unless the model `extrapolates`.
    """

    kind: str
    support: Floats | None = None
    low: float = -np.inf
    high: float = np.inf
    whole: bool = False
    shift: float | None = None
    floor: float = -np.inf
    observed: tuple[float, float] = (-np.inf, np.inf)
    given: bool = False
    extrapolates: bool = False

    def transform(self, x: Any) -> Floats:
        """Map values to the scale of the model."""
        if self.shift is None:
            return np.asarray(x, dtype=float)
        return np.log(np.maximum(x, self.floor) + self.shift)

    @property
    def edges(self) -> tuple[float, float]:
        """The bounds on the scale of the model, before any rounding."""
        low, high = self.low - self.whole / 2, self.high + self.whole / 2
        if self.shift is None:
            return low, high
        return np.log(max(low + self.shift, 1e-300)), np.log(high + self.shift)

    def restore(self, z: Floats) -> Floats:
        """Map from the scale of the model to the nearest possible value."""
        x = z if self.shift is None else np.exp(np.minimum(z, 300.0)) - self.shift
        return np.minimum(np.maximum(np.rint(x) + 0.0 if self.whole else x, self.low), self.high)


def resolve_column_types(
    schema: Schema,
    values: Floats,
    column_types: Mapping[Hashable, str] | None,
    bounds: Mapping[Hashable, Any] | None,
) -> list[ColumnType]:
    """Return the type of every column: as given, or what its observed values alone suggest."""
    kinds, limits = _by_position(column_types, schema, "column_types"), _by_position(bounds, schema, "bounds")
    types = []
    for j, column in enumerate(schema.columns):
        observed = values[:, j][~np.isnan(values[:, j])]
        distinct, counts = np.unique(observed, return_counts=True)
        kind = kinds[j] if j in kinds else _infer(column, observed, distinct)
        check_option(f"column_types[{column.name!r}]", kind, COLUMN_TYPES)
        described = replace(_describe(column, kind, distinct, counts, limits.get(j)), given=j in kinds)
        # A normal cannot follow a score that piles up at one end of its few values.
        if j not in kinds and j not in limits and kind == "normal" and _is_score(distinct):
            described = replace(described, support=distinct)
        types.append(described)
    return types


def as_type(kind: ColumnType, name: str, observed: Floats) -> ColumnType:
    """Return a numeric column's type as another, with the same bounds as far as that allows."""
    if name == kind.kind:
        return replace(kind, support=None)
    distinct, counts = np.unique(observed, return_counts=True)
    other = _describe(Column(""), name, distinct, counts, None)
    low = 0.0 if kind.kind == "lognormal" and kind.low == kind.floor and not kind.whole else kind.low
    return replace(other, low=max(low, other.low), high=kind.high)


def _by_position(mapping: Mapping[Hashable, Any] | None, schema: Schema, argument: str) -> dict[int, Any]:
    if mapping is not None and not isinstance(mapping, Mapping):
        raise ValueError(f"{argument} must be a dict with an entry for each column that it sets; got {mapping!r}.")
    return {schema.position(key, argument): value for key, value in (mapping or {}).items()}


def _skewness(x: Floats) -> float:
    centred = (x - x.mean()) / x.std()
    return float(np.mean(centred * centred * centred))


def _infer(column: Column, observed: Floats, distinct: Floats) -> str:
    if len(distinct) <= 2:
        return "binary"
    if column.levels is not None:
        return "ordinal" if column.graded else "categorical"
    skewness = _skewness(observed)
    noise = min(2 * np.sqrt(6 / len(observed)), 1.0)
    if distinct[0] in (0, 1) and (distinct % 1 == 0).all() and skewness > max(0.3, noise):
        return "count"
    if distinct[0] >= 0 and skewness > max(0.5, noise):
        logs = np.log(observed + _log_shift(observed))
        return "lognormal" if abs(_skewness(logs)) < skewness else "normal"
    return "normal"


def _is_score(distinct: Floats) -> bool:
    return bool((distinct % 1 == 0).all() and len(distinct) > 2 and distinct[-1] - distinct[0] <= _SCORE_SPAN)


def _log_shift(observed: Floats) -> float:
    """Return what to add before taking logarithms: nothing without zeros, else what leaves the least skewness."""
    if observed.min() > 0:
        return 0.0
    sample = observed[:: len(observed) // 20_000 + 1]
    sample = sample if sample.max() > sample.min() else observed
    shifts = np.median(observed[observed > 0]) * np.geomspace(0.01, 10, 13)
    return float(min(shifts, key=lambda shift: abs(_skewness(np.log(sample + shift)))))


def _describe(column: Column, kind: str, distinct: Floats, counts: Ints, bounds: Any) -> ColumnType:
    whole = bool((distinct % 1 == 0).all())
    faults = {
        "has more than two values": kind == "binary" and len(distinct) > 2,
        f"has more than {MAX_LEVELS} values": kind in DISCRETE and len(distinct) > MAX_LEVELS,
        "does not hold numbers": kind not in DISCRETE and (column.levels is not None or column.boolean),
        "has negative or fractional values": kind == "count" and (distinct[0] < 0 or not whole),
        "has negative values, or only zeros": kind == "lognormal" and (distinct[0] < 0 or distinct[-1] == 0),
    }
    for fault, found in faults.items():
        if found:
            raise ValueError(f"Column {column.name!r} cannot have the type {kind!r}, as it {fault}; choose another.")

    low, high = (0.0 if distinct[0] >= 0 else -np.inf), np.inf
    if _is_score(distinct):
        low, high = distinct[0], distinct[-1]
    if bounds is not None:
        low, high = _read_bounds(column, bounds, distinct, low, high)
    # A count that is all but never 0, such as the positive nodes of node-positive patients, is modelled from 1.
    # A negative binomial from 0 would turn its many ones into zeros.
    from_one = 20 * counts[distinct == 0].sum() < counts[distinct == 1].sum()
    from_one &= bounds is None or bounds[0] is None or low > 0
    shift, floor = None, -np.inf
    if kind == "count":
        shift, floor = (0.0, 1.0) if from_one else (1.0, 0.0)
    elif kind == "lognormal":
        # Whole numbers reach down to -1/2 before rounding, and the logarithm must reach there too.
        shift = max(_log_shift(np.repeat(distinct, counts)), float(whole and distinct[0] == 0))
        floor = 0.0 if shift else 1.0 if whole else distinct[0] / 1000
    low, high = max(low, floor, column.limits[0]), min(high, column.limits[1])
    if whole:
        low, high = np.ceil(low), np.floor(high)
    among_observed = kind in (*DISCRETE, "empirical")
    possible = ((distinct >= low) & (distinct <= high)).any() if among_observed else low <= high
    if not possible:
        raise ValueError(f"The bounds {bounds!r} leave no value that column {column.name!r} can take; widen them.")
    return ColumnType(
        kind,
        distinct if kind in DISCRETE else None,
        float(low),
        float(high),
        whole,
        shift,
        floor,
        (distinct[0], distinct[-1]),
    )


def _read_bounds(column: Column, bounds: Any, distinct: Floats, low: float, high: float) -> tuple[float, float]:
    if column.levels is not None:
        raise ValueError(f"bounds apply to numbers, but column {column.name!r} has levels; remove its entry.")
    try:
        lower, upper = bounds
        low, high = low if lower is None else float(lower), high if upper is None else float(upper)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ValueError(
            f"bounds[{column.name!r}] must be (low, high) with low below high, and None for a default; got {bounds!r}."
        )
    if distinct[0] < low or distinct[-1] > high:
        warn(
            f"Column {column.name!r} has observed values from {distinct[0]:g} to {distinct[-1]:g}, outside its bounds "
            f"{bounds!r}. They are kept; the bounds hold for imputed values only.",
            DataWarning,
        )
    return low, high
