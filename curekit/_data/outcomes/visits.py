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
from .visit_order import warn_if_out_of_order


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
            cells = y[:, j] if labels is None else column_at(y, j)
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
    values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, which makes numpy warn of any arithmetic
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
    if times is not None or times_in(labels) is None:
        warn_if_out_of_order(labels)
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


def column_at(frame: Any, position: int) -> np.ndarray:
    """Return a column of a pandas or polars frame."""
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[:, position].to_numpy()
    return nw.from_native(frame, eager_only=True)[:, position].to_numpy()
