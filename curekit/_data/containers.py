"""Arrays, pandas frames and polars frames: reading their columns, and writing cells back."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._core import Floats, Ints


@dataclass(frozen=True)
class Cells:
    """One column, whatever held it.

    With `levels` None, `data` holds numbers and NaN. Otherwise it holds positions in `levels`, and -1
    where a value is missing. `categorical` says that the dtype means levels, and `declared` that it
    also fixes their order. `ordered` levels can be compared, and `graded` ones were chosen to be: a polars
    Enum is always ordered, even if it lists hospitals.
    """

    data: NDArray[Any]
    levels: tuple[Any, ...] | None = None
    categorical: bool = False
    declared: bool = False
    ordered: bool = False
    boolean: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)
    graded: bool = False


def as_container(X: Any) -> Any:
    """Return X as a data frame or a two-dimensional array, without copying if it is one already."""
    if isinstance(X, pd.DataFrame) or nw.dependencies.is_into_dataframe(X):
        return X
    if sparse.issparse(X):
        return X.toarray()
    if isinstance(X, pd.Series):
        raise ValueError(
            "X must be two-dimensional, with a row for each subject, but is a Series. Reshape your data: for one "
            "subject, select a frame, as X.iloc[[0]] does; for one covariate, pass X.to_frame()."
        )
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.nan if X.dtype.kind in "biuf" else np.array(None), X.data)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.array(X, dtype=object)  # numpy would turn the numbers of a mixed list into text
    if array.ndim != 2:
        raise ValueError(
            f"X must be two-dimensional, with a row for each subject, but has {array.ndim} dimensions. "
            "Reshape your data: X.reshape(-1, 1) for one covariate, or X.reshape(1, -1) for one subject."
        )
    return array


def copy_container(X: Any) -> Any:
    """Return a copy that later changes to X do not reach."""
    if isinstance(X, np.ndarray | pd.DataFrame):
        return X.copy()
    return nw.from_native(X, eager_only=True).clone().to_native()


def column_labels(X: Any) -> list[Hashable] | None:
    """Return a frame's column labels, or None for an array."""
    if isinstance(X, np.ndarray):
        return None
    return list(X.columns.tolist() if isinstance(X, pd.DataFrame) else nw.from_native(X, eager_only=True).columns)


def plain_numbers(X: Any) -> Floats | None:
    """Return a new array of X if every column is a numpy integer or float, which needs no reading by column."""
    if isinstance(X, np.ndarray | pd.DataFrame):
        dtypes = [X.dtype] if isinstance(X, np.ndarray) else X.dtypes.tolist()
        if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
            return np.array(X if isinstance(X, np.ndarray) else X.to_numpy(), dtype=float, order="C")
    return None


def plain_columns(X: Any) -> tuple[list[int], NDArray[Any]]:
    """Return the positions and cells of a frame's floats and 64-bit integers, which need no reading by column."""
    if isinstance(X, np.ndarray):
        return [], np.empty((len(X), 0))
    if isinstance(X, pd.DataFrame):
        plain = [isinstance(dtype, np.dtype) and (dtype.kind == "f" or dtype == np.int64) for dtype in X.dtypes]
        positions = np.flatnonzero(plain).tolist()
        return positions, X.take(positions, axis=1).to_numpy(dtype=float)
    frame = nw.from_native(X, eager_only=True)
    positions = [j for j, dtype in enumerate(frame.schema.dtypes()) if dtype.is_float() or dtype == nw.Int64]
    return positions, frame[:, positions].to_numpy() if positions else np.empty((len(frame), 0))


def read_cells(X: Any, position: int, name: str) -> Cells:
    """Read one column of a container."""
    if isinstance(X, np.ndarray):
        return _read_array(X[:, position], name)
    if isinstance(X, pd.DataFrame):
        return _read_pandas(X.iloc[:, position], name)
    frame = nw.from_native(X, eager_only=True)
    return _read_other(frame.get_column(frame.columns[position]), name)


def _not_a_covariate(name: str) -> ValueError:
    return ValueError(
        f"Column {name!r} holds dates or durations, which are not covariates; convert it to a number, "
        "such as years since a fixed day, or drop it."
    )


def _limits(dtype: Any) -> tuple[float, float]:
    """Return the range of a narrow integer dtype. pandas, Arrow and polars all name theirs as numpy does."""
    name = re.match(r"u?int(8|16|32)\b", str(dtype).lower())
    return (-np.inf, np.inf) if name is None else (float(np.iinfo(name[0]).min), float(np.iinfo(name[0]).max))


def _is_dictionary(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "ordered")


def _as_categorical(dictionary: pd.Series) -> pd.Series:
    # Arrow's own conversion fails if a null is among the levels.
    chunks = dictionary.array.__arrow_array__().chunks
    levels = dict.fromkeys(level for chunk in chunks for level in chunk.dictionary.drop_null().to_pylist())
    cells = [cell for chunk in chunks for cell in chunk.dictionary_decode().to_pylist()]
    return pd.Series(pd.Categorical(cells, list(levels), dictionary.dtype.pyarrow_dtype.ordered), dictionary.index)


def _read_pandas(series: pd.Series, name: str) -> Cells:
    series = _as_categorical(series) if _is_dictionary(series) else series
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        ordered = bool(dtype.ordered)
        return Cells(series.array.codes, tuple(dtype.categories.tolist()), True, True, ordered, graded=ordered)
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise _not_a_covariate(name)
    if dtype.kind in "biuf":
        return Cells(series.to_numpy(dtype=float, na_value=np.nan), boolean=dtype.kind == "b", limits=_limits(dtype))
    if isinstance(dtype, pd.StringDtype) and series.notna().any():
        codes, levels = pd.factorize(series)
        return Cells(codes, tuple(levels.to_numpy(dtype=object).tolist()))
    return _read_array(series.to_numpy(dtype=object), name)


def _read_other(series: nw.Series[Any], name: str) -> Cells:
    dtype = series.dtype
    if dtype.is_temporal():
        raise _not_a_covariate(name)
    if dtype.is_numeric() or dtype == nw.Boolean:
        return Cells(series.cast(nw.Float64).to_numpy(), boolean=dtype == nw.Boolean, limits=_limits(dtype))
    cells = np.fromiter(series.to_list(), dtype=object, count=len(series))
    if isinstance(dtype, nw.Enum):
        return Cells(pd.Index(dtype.categories).get_indexer(cells), tuple(dtype.categories), True, True, True)
    read = _read_array(cells, name)
    return Cells(read.data, read.levels, categorical=dtype == nw.Categorical)


def _read_array(cells: NDArray[Any], name: str) -> Cells:
    if cells.dtype.kind in "biuf":
        return Cells(cells.astype(float), boolean=cells.dtype.kind == "b")
    if cells.dtype.kind in "mM":
        raise _not_a_covariate(name)
    cells = cells.astype(object, copy=False)
    missing = pd.isna(cells)
    kinds = set(map(type, cells[~missing]))
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        boolean = bool(kinds) and all(issubclass(kind, bool | np.bool_) for kind in kinds)
        return Cells(np.where(missing, np.nan, cells).astype(float), boolean=boolean)
    for kind in kinds:
        if issubclass(kind, date | time | timedelta | np.datetime64 | np.timedelta64):
            raise _not_a_covariate(name)
        if issubclass(kind, complex):
            raise ValueError(f"Complex data not supported: column {name!r} must hold real numbers.")
        if not issubclass(kind, str | bytes | Real | np.bool_):
            raise TypeError(
                f"Column {name!r} holds a {kind.__name__}; each cell of the argument must be a string or a number."
            )
    codes, levels = pd.factorize(cells)
    return Cells(codes, tuple(levels.tolist()))


def write_cells(X: Any, cells: Mapping[int, tuple[Ints, NDArray[Any]]]) -> Any:
    """Return a copy of X with new values at some rows of some columns, keeping its dtypes and index."""
    if isinstance(X, np.ndarray):
        filled = X.copy()
        for position, (rows, values) in cells.items():
            filled[rows, position] = values
        return filled
    if isinstance(X, pd.DataFrame):
        frame = X.copy()
        for position, (rows, values) in cells.items():
            frame.isetitem(position, _write_pandas(X.iloc[:, position], rows, values))
        return frame
    other = nw.from_native(X, eager_only=True)
    for position, (rows, values) in cells.items():
        series = other.get_column(other.columns[position])
        other = other.with_columns(_write_other(series, rows, values))
    return other.to_native()


def set_column(X: Any, position: int, value: Any) -> Any:
    """Return a copy of X that has one value in every row of a column."""
    rows = np.arange(X.shape[0])
    if isinstance(X, np.ndarray) and X.dtype.kind != "O":
        X = X.astype(float if X.dtype.kind in "biuf" else object)
    cell = np.array([value], dtype=float if isinstance(value, float) else object)
    if not isinstance(X, pd.DataFrame):
        return write_cells(X, {position: (rows, cell.repeat(len(rows)))})
    X = X.copy(deep=False)  # one cell is converted, not every row's
    X.isetitem(position, pd.Series(_write_pandas(X.iloc[:1, position], rows[:1], cell)).array.take(0 * rows))
    return X


def _write_pandas(series: pd.Series, rows: Ints, values: NDArray[Any]) -> Any:
    if _is_dictionary(series):
        return pd.Series(_write_pandas(_as_categorical(series), rows, values), series.index).astype(series.dtype)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "f" == values.dtype.kind:
        cells = series.to_numpy(copy=True)
        cells[rows] = values
        return cells
    if isinstance(series.dtype, pd.CategoricalDtype):
        positions = {level: code for code, level in enumerate(series.dtype.categories.tolist())}
        if positions.keys() >= set(values.tolist()):
            codes = series.array.codes.copy()
            codes[rows] = [positions[value] for value in values.tolist()]
            return pd.Categorical.from_codes(codes, dtype=series.dtype, validate=False)
        # New rows may declare fewer levels than the data that were fitted.
        series = series.cat.add_categories([v for v in pd.unique(values) if v not in series.dtype.categories])
    try:
        column = series.array.copy()
        new = pd.array(values, dtype=series.dtype)
        if series.dtype.kind in "biu" and (np.asarray(new) != values).any():
            raise ValueError("The dtype cannot hold these values.")
        column[rows] = new
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        # The dtype says little when new rows have few observed cells: text may arrive as a column of NaN.
        cells = series.to_numpy(dtype=object, copy=True)
        cells[rows] = values
        return pd.Series(cells, index=series.index).infer_objects()
    return pd.Series(column, index=series.index, dtype=series.dtype)


def _write_other(series: nw.Series[Any], rows: Ints, values: NDArray[Any]) -> nw.Series[Any]:
    cells = np.fromiter(series.to_list(), dtype=object, count=len(series))
    cells[rows] = values
    filled = nw.new_series(
        series.name,
        cells.tolist(),
        dtype=None if values.dtype.kind != "f" else nw.Float64,
        backend=series.implementation,
    )
    if series.dtype.is_integer() and values.dtype.kind == "f" and (values % 1 != 0).any():
        return filled
    if len(rows) == len(series) and not series.dtype.is_numeric() and series.dtype not in (nw.Enum, nw.Categorical):
        return filled
    if series.dtype.is_numeric() and not filled.dtype.is_numeric():
        return filled
    return filled.cast(series.dtype)


def restore_levels(converted: Any, X: Any, filled: Callable[[], Any]) -> Any:
    """If the filled X was converted to the other frame library, give it back its categoricals, which that loses."""
    if type(converted) is type(X) or not all(map(nw.dependencies.is_into_dataframe, (converted, X))):
        return converted
    frame, source = nw.from_native(converted, eager_only=True), filled()
    for position, name in enumerate(frame.columns):
        cells = read_cells(source, position, name)
        if cells.levels is not None and cells.categorical:
            levels = list(map(str, cells.levels))
            text, levels = np.array(levels)[cells.data].tolist(), levels if cells.declared else sorted(levels)
            if isinstance(converted, pd.DataFrame):
                column = pd.Series(pd.Categorical(text, levels, ordered=cells.graded), converted.index)
                frame = frame.with_columns(nw.from_native(column, series_only=True).alias(name))
            else:
                frame = frame.with_columns(nw.new_series(name, text, nw.Enum(levels), backend=frame.implementation))
    return frame.to_native()


def take_rows(X: Any, rows: Ints) -> Any:
    """Return some rows of a container, by position."""
    if isinstance(X, np.ndarray | pd.DataFrame):
        return X.take(rows, axis=0)
    return nw.from_native(X, eager_only=True)[rows].to_native()
