"""The points of a parameter grid, and where a quantity changes sign between them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats, Ints

_LABELS = ("__cause", "__visit", "__random_state")


def expand_grid(param_grid: Any) -> list[list[dict[str, Any]]]:
    """Return the parameters of each point of each grid. The last key varies fastest; a dict of lists is crossed."""
    grids = [param_grid] if isinstance(param_grid, Mapping) else param_grid
    if not isinstance(grids, Sequence) or not grids or not all(isinstance(grid, Mapping) and grid for grid in grids):
        raise ValueError(
            "param_grid must map parameters to lists of values, as in {'imputer__shift': [-1, 0, 1]}, or be a "
            f"list of such dicts; got {param_grid!r}."
        )
    return [_cross({key: _choices(key, grid[key]) for key in grid}) for grid in grids]


def _cross(choices: Mapping[Any, list[Any]]) -> list[dict[Any, Any]]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _choices(key: str, values: Any) -> list[Any]:
    if isinstance(values, Mapping) and values:
        return _cross(
            {part: [each] if is_number(each) else _choices(f"{key}[{part}]", each) for part, each in values.items()}
        )
    if isinstance(values, np.ndarray | pd.Series | pd.Index) and values.ndim == 1:
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Sequence) or not len(values):
        raise ValueError(f"param_grid[{key!r}] must be a list of at least one value; got {values!r}.")
    return list(values)


def is_number(value: Any) -> bool:
    """Say whether a value lies on a scale, so that one can interpolate between two of them."""
    return isinstance(value, Real) and not isinstance(value, bool)


def describe_points(points: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return a row for each point. A dict of numbers takes a column for each key, such as ``shift[TAU]``."""
    rows: list[dict[str, Any]] = [{} for _ in points]
    for row, point in zip(rows, points, strict=True):
        for key, value in point.items():
            if isinstance(value, Mapping) and value and all(map(is_number, value.values())):
                row.update({f"{key}[{part}]": amount for part, amount in value.items()})
            else:
                row[key] = value
    names = dict.fromkeys(name for row in rows for name in row)
    return pd.DataFrame({name: _column(name, [row.get(name, np.nan) for row in rows]) for name in names})


def _column(name: str, values: list[Any]) -> pd.Series:
    """Give values a common dtype, unless that would make None look absent, or a position look like a label."""
    column = pd.Series(values, dtype=object)
    inferred, distinct = column.infer_objects(), np.flatnonzero(column.isna() | name.endswith(_LABELS))
    before, after = ({identity(each.iloc[k]) for k in distinct} for each in (column, inferred))
    return column if len(after) < len(before) else inferred


def value_codes(points: pd.DataFrame) -> pd.DataFrame:
    """Number each column's distinct values, which need not be hashable."""
    return pd.DataFrame(
        {
            name: pd.factorize(column if column.dtype != object else column.map(identity))[0]
            for name, column in points.items()
        }
    )


def identity(value: Any) -> str:
    """Return a text that two values share only if they are the same setting."""
    return repr(value) if value is None or np.isscalar(value) else f"object {id(value)}"


def scales(points: pd.DataFrame) -> list[str]:
    """Return the columns that are numbers and vary. A cause, a visit or a seed is only a label."""
    varying = [name for name, column in points.items() if column.dtype.kind in "iuf" and column.nunique() > 1]
    return [name for name in varying if not name.endswith(_LABELS)]


def _lines(points: pd.DataFrame, listed: Ints) -> Iterator[Ints]:
    """Yield runs of points along which one number increases and nothing else changes.

    Numbers that never change alone, in all the grids or in one, move together: their points are a path in the
    order given.
    """
    codes = value_codes(points)

    def groups(rows: Ints, free: list[str]) -> list[Ints]:
        rest = codes.iloc[rows].drop(columns=free).assign(all=0)
        return [rows[own] for own in rest.groupby(list(rest.columns), sort=False).indices.values()]

    def along(rows: Ints, name: str) -> list[Ints]:
        x = points[name].to_numpy(dtype=float)
        return [own[np.argsort(x[own], kind="stable")] for own in groups(rows, [name]) if np.ptp(x[own]) > 0]

    def paths(rows: Ints) -> list[Ints]:
        together = [name for name in scales(points.iloc[rows]) if not along(rows, name)]
        return groups(rows, together) if len(together) > 1 else []

    absent = points[scales(points)].isna().assign(all=0)
    for rows in absent.groupby(list(absent.columns), sort=False).indices.values():
        for name in scales(points.iloc[rows]):
            yield from along(rows, name)
        yield from paths(rows) or (path for k in np.unique(listed[rows]) for path in paths(rows[listed[rows] == k]))


def zero_crossings(points: pd.DataFrame, margins: Sequence[Floats], listed: Ints | None = None) -> pd.DataFrame:
    """Return the points, interpolated linearly between neighbours, where any margin passes through zero.

    `listed` says which of several grids each point is from.
    """
    numeric = scales(points)
    starts, stops, shares = [], [], []
    for line in _lines(points, np.zeros(len(points), dtype=np.intp) if listed is None else listed):
        for start, stop in pairwise(line):
            for margin in margins:
                first, second = margin[start], margin[stop]
                if np.isfinite(first + second) and (first > 0) != (second > 0):
                    starts.append(start)
                    stops.append(stop)
                    shares.append(first / (first - second))
    crossings = points.iloc[starts].reset_index(drop=True)
    for name in numeric:
        along = points[name].to_numpy(dtype=float)
        crossings[name] = along[starts] + np.array(shares) * (along[stops] - along[starts])
    return crossings.sort_values(numeric, kind="stable", ignore_index=True)
