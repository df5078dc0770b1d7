"""The longitudinal outcome: subjects by visits, with NaN where a visit was missed."""

from collections.abc import Hashable, Sequence
from datetime import timedelta
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..._core import Bools, DataWarning, Floats, Ints, listing, warn
from ..containers import as_container, column_labels, plain_numbers, write_cells
from .fields import as_numbers, as_vector

MAX_VISITS = 1000


def is_wide(y: Any) -> bool:
    """Tell a table of visits from a plain or a structured y."""
    return nw.dependencies.is_into_dataframe(y) or np.asarray(y).ndim == 2


def read_visits(y: Any) -> tuple[Floats, list[Hashable] | None]:
    """Validate a wide y. Returns a new array, and its column labels if it has any."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if not is_wide(y):
        raise ValueError(
            "y must have a row for each subject and a column for each visit; curekit.pivot_visits makes that from "
            "a long table."
        )
    y = as_container(y)
    labels, visits = column_labels(y), plain_numbers(y)
    if visits is None:
        visits = np.empty(y.shape)
        for j in range(y.shape[1]):
            cells = y[:, j] if labels is None else _column(y, j)
            visits[:, j] = as_numbers(cells, f"Visit {j if labels is None else labels[j]!r} of y")
    _check_measurements(visits)
    return visits, labels


def read_measurements(y: Any) -> Floats:
    """Validate a y with one number for each subject, and return it as a new array with NaN where missing."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if is_wide(y):
        visits, _ = read_visits(y)
        if visits.shape[1] != 1:
            raise ValueError(f"y must hold one number for each subject, but has {visits.shape[1]} columns.")
        return visits[:, 0]
    values = as_numbers(as_vector(y, "y"), "y")
    _check_measurements(values[:, None])
    return values


def _check_measurements(values: Floats) -> None:
    if np.isinf(values).any():
        rows = np.flatnonzero(np.isinf(values).any(axis=1))
        raise ValueError(f"y is infinite in rows {listing(rows)}; correct those cells, or make them missing.")
    if len(values) and np.isnan(values).all():
        raise ValueError("y has no observed values: every one is missing (NaN), so there is nothing to fit.")


def write_outcome(y: Any, missing: Bools, drawn: Floats) -> Any:
    """Return a copy of a wide or a plain y with `drawn` in the cells marked `missing`, taken row by row."""
    if isinstance(y, pd.Series):
        return write_outcome(y.to_frame(), missing, drawn).iloc[:, 0].rename(y.name)
    if nw.dependencies.is_into_series(y):
        frame = write_outcome(nw.from_native(y, series_only=True).to_frame().to_native(), missing, drawn)
        return nw.from_native(frame, eager_only=True)[:, 0].to_native()
    if isinstance(y, list | tuple):
        return write_outcome(np.array(y), missing, drawn).tolist()
    if isinstance(y, pd.DataFrame) and (y.dtypes == np.float64).all():
        return pd.DataFrame(write_outcome(y.to_numpy(), missing, drawn), y.index, y.columns, copy=False)
    if nw.dependencies.is_into_dataframe(y):
        rows, columns = np.nonzero(missing.reshape(y.shape))
        return write_cells(y, {int(j): (rows[columns == j], drawn[columns == j]) for j in np.unique(columns)})
    filled = np.array(y, dtype=float if isinstance(y, np.ma.MaskedArray) else None)
    filled[missing.reshape(filled.shape)] = drawn
    return filled


def warn_if_misaligned(X: Any, y: Any) -> None:
    """Warn if the pandas indexes of X and y hold the same subjects in different orders."""
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame | pd.Series)) or X.index.equals(y.index):
        return
    if len(X) == len(y) and X.index.is_unique and X.index.isin(y.index).all():
        warn(
            "X and y have the same index in different orders, and their rows are matched by position. If the index "
            "names the subjects, pass y.loc[X.index].",
            DataWarning,
        )


def warn_if_retyped(y: Any, missing: Bools) -> None:
    """Warn if `write_outcome` will have to put fractions into columns of integers."""
    if nw.dependencies.is_into_series(y):
        y = nw.from_native(y, series_only=True).alias("y").to_frame().to_native()
    if isinstance(y, pd.DataFrame):
        whole = [dtype.kind in "iu" for dtype in y.dtypes]
    elif nw.dependencies.is_into_dataframe(y):
        whole = [dtype.is_integer() for dtype in nw.from_native(y, eager_only=True).schema.dtypes()]
    else:
        return
    if missing.reshape(y.shape)[:, whole].any():
        warn(
            "y has an integer dtype, but its imputed values are fractions, so the completed y holds floats. "
            "Convert y to floats beforehand.",
            DataWarning,
        )


def resolve_times(times: Any, labels: Sequence[Hashable] | None, n_visits: int, argument: str = "`times`") -> Floats:
    """Return the times of the visits: as given, or y's column names, or else 0, 1, 2, … with a warning."""
    source = "times"
    if times is None:
        times, source = times_in(labels), "y's column names, which are taken as times,"
    if times is None:
        warn(
            "The visits are taken to be at times 0, 1, 2, …, since y's columns are not named by numbers. Pass "
            f"{argument} to say when they were.",
            DataWarning,
        )
        return np.arange(float(n_visits))
    values = as_numbers(as_vector(times, "times"), "times")
    if len(values) != n_visits:
        raise ValueError(f"times has {len(values)} entries but y has {n_visits} visits; give one time for each.")
    if not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError(
            f"{source} must be finite and increasing, but are {listing(values, 12)}. Put the visits in order of time."
        )
    return values


def times_in(labels: Any) -> Any:
    """Return y's column names as times, or None if they are not all numbers."""
    if labels is None or all(isinstance(label, timedelta) for label in labels):
        return labels
    try:
        return [float(label) for label in labels]
    except (TypeError, ValueError):
        return None


def last_seen(observed: Bools) -> Ints:
    """Return the position of each subject's last observed visit, or -1 if there is none."""
    return (observed * np.arange(1, observed.shape[1] + 1)).max(axis=1, initial=0) - 1


def pivot_visits(
    frame: Any, *, subject: Hashable, time: Hashable, value: Hashable, time_varying: Sequence[Hashable] = ()
) -> tuple[Any, Any, Floats]:
    """Turn a table with a row for each visit into ``(X, y, times)``, with a row for each subject.

    Parameters
    ----------
    frame : pandas or polars data frame
    subject, time, value : column labels
        Who was measured, the scheduled time of the visit, and the measurement. Timedeltas become days.
    time_varying : list of column labels, default=()
        Covariates that change between visits. Each becomes a column of X for every visit, named like
        ``dose_0`` and ``dose_6``; give the model ``time_varying={"dose": ["dose_0", "dose_6"]}``. Every other
        column must be constant within a subject, where it is not missing.

    Returns
    -------
    X, y : data frames
        The subjects are in sorted order; in pandas they are the index. y has a column for each time, and
        is missing where a visit was.
    times : ndarray

    Examples
    --------
    >>> import pandas as pd
    >>> import curekit as ck
    >>> long = pd.DataFrame({"id": [1, 1, 2], "week": [0, 6, 0], "arm": list("aab"), "pain": [7.0, 4.0, 6.0]})
    >>> X, y, times = ck.pivot_visits(long, subject="id", time="week", value="pain")
    >>> X["arm"].tolist(), y.to_numpy().tolist(), times.tolist()
    (['a', 'b'], [[7.0, 4.0], [6.0, nan]], [0.0, 6.0])
    """
    labels = _check_roles(frame, subject, time, value, time_varying)
    cells = {label: _column(frame, j) for j, label in enumerate(labels)}
    when = as_numbers(cells[time], f"Column {time!r}")
    for label, bad in ((subject, pd.isna(cells[subject])), (time, ~np.isfinite(when))):
        if bad.any():
            raise ValueError(
                f"Column {label!r} is missing or infinite in rows {listing(np.flatnonzero(bad))}; correct or drop them."
            )
    who, subjects = pd.factorize(cells[subject], sort=True)
    times, visit = np.unique(when, return_inverse=True)
    if len(times) > MAX_VISITS:
        raise ValueError(
            f"Column {time!r} has {len(times)} different times, and the limit is {MAX_VISITS}. Give the scheduled "
            "time of each visit, or round the times."
        )
    row_of = np.full((len(subjects), len(times)), -1)
    row_of[who, visit] = np.arange(len(who))
    repeated = np.flatnonzero(row_of[who, visit] != np.arange(len(who)))
    if repeated.size:
        pairs = dict.fromkeys(zip(subjects[who[repeated]].tolist(), when[repeated].tolist(), strict=True))
        raise ValueError(
            f"The table has duplicate visits: more than one row for ({subject!r}, {time!r}) = {listing(pairs)}. "
            "Keep one row for each visit, or average them."
        )

    names = [int(t) if t % 1 == 0 else t for t in times.tolist()]
    picks: list[tuple[Hashable, Hashable, Ints]] = []
    for label in labels:
        if label in time_varying:
            picks += [(f"{label}_{name}", label, row_of[:, j]) for j, name in enumerate(names)]
        elif label not in (subject, time, value):
            picks.append((label, label, _baseline_rows(cells[label], who, subjects, label)))
    if len({name for name, _, _ in picks}) < len(picks):
        raise ValueError("A column is already named like a visit of a time-varying covariate; rename it.")
    y = np.append(as_numbers(cells[value], f"Column {value!r}"), np.nan)[row_of]
    if isinstance(frame, pd.DataFrame):
        index = pd.Index(subjects, name=subject)
        X = pd.DataFrame({name: _take(frame[label], rows, index) for name, label, rows in picks}, index=index)
        return X, pd.DataFrame(y, index=index, columns=pd.Index(names, name=time)), times
    return *_other_frames(nw.from_native(frame, eager_only=True), picks, y, names), times


def _check_roles(frame: Any, subject: Any, time: Any, value: Any, time_varying: Any) -> list[Hashable]:
    if not nw.dependencies.is_into_dataframe(frame):
        raise ValueError(f"pivot_visits needs a pandas or polars data frame; got {type(frame).__name__}.")
    labels = column_labels(frame) or []
    if isinstance(time_varying, str):
        raise ValueError(f"time_varying must list columns, as in [{time_varying!r}].")
    named = [subject, time, value, *time_varying]
    unknown = [label for label in named if label not in labels]
    if unknown:
        raise ValueError(f"The table has no column {listing(unknown)}; choose from {listing(labels, 20)}.")
    if len(set(named)) < len(named) or len(set(labels)) < len(labels):
        raise ValueError("subject, time, value and time_varying must be different columns, each with its own name.")
    if not frame.shape[0]:
        raise ValueError("The table has no rows; there is nothing to pivot.")
    return labels


def _column(frame: Any, position: int) -> np.ndarray:
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[:, position].to_numpy()
    return nw.from_native(frame, eager_only=True)[:, position].to_numpy()


def _baseline_rows(cells: np.ndarray, who: Ints, subjects: np.ndarray, label: Hashable) -> Ints:
    """Return a row that holds each subject's value, after checking that there is only one."""
    codes, _ = pd.factorize(cells)
    known = np.flatnonzero(codes >= 0)
    rows = np.empty(len(subjects), dtype=np.intp)
    rows[who] = np.arange(len(who))
    rows[who[known]] = known
    changing = np.unique(who[known][codes[known] != codes[rows[who[known]]]])
    if changing.size:
        raise ValueError(
            f"Column {label!r} changes within the subjects {listing(subjects[changing])}, so it is not a baseline "
            f"covariate. Correct it, drop it, or pass time_varying=[{label!r}]."
        )
    return rows


def _take(series: pd.Series, rows: Ints, index: pd.Index) -> pd.Series:
    return series.reset_index(drop=True).reindex(rows).set_axis(index)


def _other_frames(frame: Any, picks: list[tuple[Any, Any, Ints]], y: Floats, names: list[Any]) -> tuple[Any, Any]:
    backend, columns = frame.implementation, {}
    for name, label, rows in picks:
        cells = [*frame[label].to_list(), None]
        columns[name] = nw.new_series(name, [cells[row] for row in rows], frame[label].dtype, backend=backend)
    # A frame without columns would have no rows either.
    frames = [column.to_frame() for column in columns.values()]
    X = nw.concat(frames, how="horizontal").to_native() if frames else np.empty((len(y), 0))
    visits = nw.from_dict({str(name): y[:, j] for j, name in enumerate(names)}, backend=backend)
    nulled = {name: nw.when(~nw.col(name).is_nan()).then(nw.col(name)) for name in visits.columns}
    return X, visits.with_columns(**nulled).to_native()
