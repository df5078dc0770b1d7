"""The general population's mortality."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._core import DataWarning, Floats, Ints, Versioned, check_number, listing, warn
from .._data import Schema, as_container, column_labels, read_cells

# An age that is a whole number but for rounding error has had its birthday.
_NUDGE = 1e-9
# People of this age die at several times this rate a year, and at less than it a month.
_OLD_AGE, _LEAST_RATE_WHEN_OLD = 80, 0.01


class LifeTable(Versioned, BaseEstimator):
    """Death rates by age, and perhaps by calendar year and other columns, for a model's ``background``.

    The table's columns are matched by name with those of X, which hold each subject's values at time 0. Age
    and year then advance with time and are rounded down. The last age and the last year carry on.

    Parameters
    ----------
    rates : data frame
        A row for each whole ``age``, with the ``hazard`` of death per year, for every combination of its other
        columns, such as ``year`` and ``sex``. For a probability q of dying within a year, the hazard is
        ``-log(1 - q)``.
    time_per_year : float, default=1.0
        The length of a year in the units of y: 365.25 for days, and 12 for months.
    multiplier : float, default=1.0
        A standardised mortality ratio, by which every rate is multiplied.
    columns : dict, optional
        Maps columns of `rates` to the columns of X that have other names.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_registry_colon(outcome="death")
    >>> table = ck.LifeTable(ck.datasets.load_registry_life_table())
    >>> model = ck.MixtureCure("weibull", ["age"], background=table).fit(X, y)
    >>> bool(model.predict_relative_survival(X[:1], 5) > model.predict_survival_function(X[:1], 5))
    True
    """

    def __init__(
        self,
        rates: Any,
        time_per_year: float = 1.0,
        multiplier: float = 1.0,
        columns: Mapping[Hashable, Hashable] | None = None,
    ) -> None:
        self.rates = rates
        self.time_per_year = time_per_year
        self.multiplier = multiplier
        self.columns = columns

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        rates = f"<{len(self.rates)} rows>" if hasattr(self.rates, "__len__") else repr(self.rates)
        renamed = "" if self.columns is None else f", columns={self.columns!r}"
        return f"LifeTable({rates}, time_per_year={self.time_per_year!r}, multiplier={self.multiplier!r}{renamed})"


@dataclass(frozen=True)
class Mortality:
    """A life table that is matched to the columns of X.

    Attributes
    ----------
    rates : hazards per year, as groups by years by ages
    age, year : the column of X, and the table's first value; `year` is None if the table has none
    groups : for each further column of X, its position and the number that X stores for each of the table's levels
    """

    schema: Schema
    rates: Floats
    time_per_year: float
    age: tuple[int, float]
    year: tuple[int, float] | None
    groups: tuple[tuple[int, Floats], ...]

    @property
    def columns(self) -> list[int]:
        """The columns of X that are read."""
        return [column for column, _ in (self.age, *([self.year] if self.year else []), *self.groups)]

    def locate(self, values: Floats) -> tuple[Ints, Floats, Floats]:
        """Return each subject's group, and their year and age from the table's first, as columns."""
        group = np.zeros(len(values), dtype=np.intp)
        for column, stored in self.groups:
            order = np.argsort(stored)
            level = order[np.minimum(np.searchsorted(stored[order], values[:, column]), len(order) - 1)]
            bad = np.flatnonzero(stored[level] != values[:, column])
            if bad.size:
                own = self.schema.columns[column]
                raise ValueError(
                    f"The life table has no rates for {listing(own.decode(np.unique(values[bad, column])))} in column "
                    f"{own.name!r}, which rows {listing(bad)} have. Code that column alike in X and in the table."
                )
            group = group * len(stored) + level
        year = np.zeros(len(values)) if self.year is None else self._since(values, *self.year)
        return group[:, None], year[:, None], self._since(values, *self.age)[:, None]

    def _since(self, values: Floats, column: int, first: float) -> Floats:
        since = values[:, column] - first
        if (since < -_NUDGE).any():
            raise ValueError(
                f"Column {self.schema.names[column]!r} is below {first:g}, where the life table starts, in rows "
                f"{listing(np.flatnonzero(since < -_NUDGE))}. It must hold years as they are, not centred or scaled; "
                "if it does, extend the table."
            )
        return np.maximum(since, 0.0)

    def _look_up(self, table: Floats, group: Ints, year: Floats, age: Floats) -> Floats:
        _, n_years, n_ages = table.shape
        row = group * n_years + np.minimum(year, n_years - 1).astype(np.intp)
        return table.take(row * n_ages + np.minimum(age, n_ages - 1).astype(np.intp))

    def hazard(self, values: Floats, times: Floats) -> Floats:
        """Return the expected hazard per unit of time. `times` is a vector, or has a row for each subject."""
        group, year, age = self.locate(values)
        passed = times / self.time_per_year + _NUDGE
        return self._look_up(self.rates, group, year + passed, age + passed) / self.time_per_year

    def cumulative(self, values: Floats, times: Floats) -> Floats:
        """Return the expected cumulative hazard from time 0, likewise.

        Each year of follow-up has three parts, cut at the birthday and at new year, and each part runs along a diagonal
        of the table from year to year. Sums along the diagonals therefore give any span at once.
        """
        group, year, age = self.locate(values)
        whole, rest = np.divmod(np.minimum(times / self.time_per_year, 1e9), 1.0)
        last, ahead = self.rates[:, -1, -1][group], self._sums_ahead()
        cuts: list[Any] = [0.0, np.minimum(1 - year % 1, 1 - age % 1), np.maximum(1 - year % 1, 1 - age % 1), 1.0]
        total = np.zeros(())
        for start, stop in pairwise(cuts):
            first = np.floor(year + (start + stop) / 2), np.floor(age + (start + stop) / 2)
            now = first[0] + whole, first[1] + whole
            summed = self._look_up(ahead, group, *first) - self._look_up(ahead, group, *now) + whole * last
            part = np.clip(rest - start, 0.0, stop - start) * self._look_up(self.rates, group, *now)
            total = total + (stop - start) * summed + part
        return total

    def _sums_ahead(self) -> Floats:
        """Sum the rates' excess over the last one, from each cell on along its diagonal."""
        sums = self.rates - self.rates[:, -1:, -1:]
        sums[:, :, -1] = sums[:, ::-1, -1].cumsum(axis=1)[:, ::-1]
        later = np.minimum(np.arange(sums.shape[1]) + 1, sums.shape[1] - 1)
        for age in range(sums.shape[2] - 2, -1, -1):
            sums[:, :, age] += sums[:, later, age + 1]
        return sums


def match_life_table(table: LifeTable, schema: Schema) -> Mortality:
    """Validate a life table, and match its columns with those of X."""
    time_per_year = check_number("time_per_year", table.time_per_year, 1e-300)
    multiplier = check_number("multiplier", table.multiplier, 0)
    frame = as_container(table.rates) if np.ndim(table.rates) == 2 else np.empty((0, 0))
    labels = column_labels(frame) or []
    if not {"age", "hazard"} <= set(labels) or not len(frame):
        raise ValueError(
            f"A life table's rates must be a data frame with rows, and the columns 'age' and 'hazard'; got "
            f"{listing(labels, 10) or type(table.rates).__name__}."
        )
    keys = [label for label in labels if label not in ("year", "age", "hazard")]
    keys += ["year"] * ("year" in labels) + ["age"]
    renamed = {} if table.columns is None else table.columns
    if not isinstance(renamed, Mapping) or not set(renamed) <= set(keys):
        raise ValueError(f"columns must map some of {listing(keys, 10)} to columns of X; got {table.columns!r}.")
    positions = [schema.position(renamed.get(key, key), "The life table (see its `columns`)") for key in keys]
    codes, levels = zip(*(_read_key(frame, labels.index(key), key) for key in keys), strict=True)
    rates = _arrange(_read_numbers(frame, labels.index("hazard"), "hazard"), keys, codes, levels)

    clocks, groups = {}, []
    for key, position, own in zip(keys, positions, levels, strict=True):
        column = schema.columns[position]
        if key in ("age", "year"):
            if column.levels is not None:
                raise ValueError(f"Column {column.name!r} gives the life table's {key}, so it must hold numbers.")
            clocks[key] = (position, float(own[0]))
        elif column.levels is None:
            groups.append((position, np.array([np.nan if isinstance(v, str | bytes) else float(v) for v in own])))
        else:
            groups.append((position, np.array([column.levels.index(v) if v in column.levels else np.nan for v in own])))
    rates = rates.reshape(-1, len(levels[-2]) if "year" in clocks else 1, len(levels[-1]))
    _warn_of_rates(rates, levels[-1])
    return Mortality(schema, multiplier * rates, time_per_year, clocks["age"], clocks.get("year"), tuple(groups))


def _warn_of_rates(rates: Floats, ages: list[int]) -> None:
    """Warn of rates that are not per year. Few expected deaths alone prove nothing: the disease may be lethal."""
    if _OLD_AGE in ages and 0 < (rate := rates[..., ages.index(_OLD_AGE)].mean()) < _LEAST_RATE_WHEN_OLD:
        warn(
            f"The life table's hazard at age {_OLD_AGE} is {rate:.2g}, where a population's is about 0.05 a year. The "
            "rates must be per year, whatever the unit of y: multiply rates per day, as in R's rate tables, by 365.25, "
            "and rates per month by 12.",
            DataWarning,
        )


def _read_numbers(frame: Any, position: int, name: str) -> Floats:
    cells = read_cells(frame, position, name)
    if cells.levels is not None:
        raise ValueError(f"The life table's {name!r} holds text, such as {listing(cells.levels, 3)}; make it numbers.")
    bad = np.flatnonzero(~(np.isfinite(cells.data) & (cells.data >= 0)))
    if bad.size:
        raise ValueError(
            f"The life table's {name!r} is negative, infinite or missing in rows {listing(bad)}; correct them."
        )
    return cells.data


def _read_key(frame: Any, position: int, key: Hashable) -> tuple[Ints, list[Any]]:
    """Return each row's level of a column, and the levels."""
    if key in ("age", "year"):
        numbers = _read_numbers(frame, position, str(key))
        first, span = numbers.min(), np.ptp(numbers)
        if (numbers % 1).any() or span >= len(numbers) or not np.bincount((numbers - first).astype(np.intp)).all():
            raise ValueError(
                f"The life table has gaps in {key!r}, which must run through whole numbers and has "
                f"{listing(np.unique(numbers), 8)}. For bands of several years, repeat each row for every year."
            )
        return (numbers - first).astype(np.intp), list(range(int(first), int(first + span) + 1))
    cells = read_cells(frame, position, str(key))
    missing = np.isnan(cells.data) if cells.levels is None else cells.data < 0
    if missing.any():
        raise ValueError(f"The life table's {key!r} is missing in rows {listing(np.flatnonzero(missing))}; fill them.")
    codes, found = pd.factorize(cells.data)
    return codes, found.tolist() if cells.levels is None else [cells.levels[k] for k in found]


def _arrange(hazard: Floats, keys: list[Any], codes: tuple[Ints, ...], levels: tuple[list[Any], ...]) -> Floats:
    """Put the rates in an array with an axis for each key, in which every cell must be given once."""
    shape = tuple(map(len, levels))
    if np.prod(shape, dtype=float) > 100 * len(hazard):
        raise ValueError(
            f"The life table has gaps: its {len(hazard)} rows cover few of the combinations of {listing(keys, 10)}. "
            "Drop the columns by which the rates are not tabulated."
        )
    cell = np.ravel_multi_index(codes, shape)
    counts = np.bincount(cell, minlength=int(np.prod(shape)))
    if counts.max() > 1:
        raise ValueError(
            f"The life table has duplicates of {listing(keys, 10)} in rows "
            f"{listing(np.flatnonzero(counts[cell] > 1))}; keep one rate for each."
        )
    if not counts.all():
        first = np.unravel_index(counts.argmin(), shape)
        example = ", ".join(f"{key}={own[k]!r}" for key, own, k in zip(keys, levels, first, strict=True))
        raise ValueError(
            f"The life table has gaps: {np.count_nonzero(counts == 0)} combinations have no row, such as {example}. "
            "Add their rates."
        )
    rates = np.empty(len(cell))
    rates[cell] = hazard
    return rates
