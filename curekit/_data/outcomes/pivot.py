"""From a table with a row for each visit to one with a row for each subject."""

from collections.abc import Hashable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..._core import DataWarning, Floats, Ints, check_flag, listing, warn
from ..containers import column_labels
from .fields import as_numbers
from .visit_order import in_order_of_time
from .visits import column_at, times_in

MAX_VISITS = 1000
# A y with less than this share of its cells filled has no common schedule.
_SPARSE = 0.05
_MAX_SPARSE_CELLS = 20_000_000


def pivot_visits(
    frame: Any,
    *,
    subject: Hashable,
    time: Hashable,
    value: Hashable,
    time_varying: Sequence[Hashable] = (),
    irregular: bool = False,
) -> tuple[Any, Any, Any]:
    """Turn a table with a row for each visit into ``(X, y, times)``, with a row for each subject.

    Parameters
    ----------
    frame : pandas or polars data frame
    subject, time, value : column labels
        Who was measured, the time of the visit, and the measurement. Timedeltas become days. Scheduled visits may
        have labels instead: a categorical's are in its order, and text such as ``"Week 4"`` in order of time.
    time_varying : list of column labels, default=()
        Covariates that change between visits. Each becomes a column of X for every visit, named like
        ``dose_0`` and ``dose_6``; give the model ``time_varying={"dose": ["dose_0", "dose_6"]}``. Every other
        column must be constant within a subject, where it is not missing.
    irregular : bool, default=False
        Each subject has visit times of their own. The visits are then numbered from 0 within each subject, and
        their times become columns of X, named like ``day_0`` and ``day_1``. Both are missing after a subject's last
        row. A row with a time but no measurement is a missed visit, which an imputer fills.

    Returns
    -------
    X, y : data frames
        The subjects are in sorted order; in pandas they are the index. y has a column for each visit, and
        is missing where a visit was.
    times : ndarray or list
        The times or the labels of the visits; if `irregular`, the names of the columns of X that hold the times.

    Examples
    --------
    >>> import pandas as pd
    >>> import curekit as ck
    >>> long = pd.DataFrame({"id": [1, 1, 2], "week": [0, 6, 0], "arm": list("aab"), "pain": [7.0, 4.0, 6.0]})
    >>> X, y, times = ck.pivot_visits(long, subject="id", time="week", value="pain")
    >>> X["arm"].tolist(), y.to_numpy().tolist(), times.tolist()
    (['a', 'b'], [[7.0, 4.0], [6.0, nan]], [0.0, 6.0])
    >>> X, y, times = ck.pivot_visits(long, subject="id", time="week", value="pain", irregular=True)
    >>> list(X), list(y), times
    (['arm', 'week_0', 'week_1'], ['pain_0', 'pain_1'], ['week_0', 'week_1'])
    """
    check_flag("irregular", irregular)
    labels = _check_roles(frame, subject, time, value, time_varying)
    cells = {label: column_at(frame, j) for j, label in enumerate(labels)}
    when, named = _read_when(frame, cells[time], time, irregular)
    for label, bad in ((subject, pd.isna(cells[subject])), (time, ~np.isfinite(when))):
        if bad.any():
            raise ValueError(
                f"Column {label!r} is missing or infinite in rows {listing(np.flatnonzero(bad))}; correct or drop them."
            )
    who, subjects = pd.factorize(cells[subject], sort=True)
    if irregular:
        row_of = _in_turn(who, when, time)
        times = np.arange(float(row_of.shape[1]))
        repeated = row_of[:, 1:][np.diff(np.append(when, np.nan)[row_of]) == 0]
    else:
        times, visit = np.unique(when, return_inverse=True)
        _check_size(len(subjects), len(times), len(who), time, irregular)
        row_of = np.full((len(subjects), len(times)), -1)
        row_of[who, visit] = np.arange(len(who))
        repeated = np.flatnonzero(row_of[who, visit] != np.arange(len(who)))
    if repeated.size:
        shown = cells[time] if named else when
        pairs = dict.fromkeys(zip(subjects[who[repeated]].tolist(), shown[repeated].tolist(), strict=True))
        raise ValueError(
            f"The table has duplicate visits: more than one row for ({subject!r}, {time!r}) = {listing(pairs)}. "
            "Keep one row for each visit, or average them."
        )

    names = named or [int(t) if t % 1 == 0 else t for t in times.tolist()]
    picks: list[tuple[Hashable, Hashable, Ints]] = []
    for label in labels:
        if label in time_varying:
            picks += [(f"{label}_{name}", label, row_of[:, j]) for j, name in enumerate(names)]
        elif label not in (subject, time, value):
            picks.append((label, label, _baseline_rows(cells[label], who, subjects, label)))
    own = {f"{time}_{j}": column for j, column in enumerate(np.append(when, np.nan)[row_of].T if irregular else ())}
    if len({name for name, _, _ in picks} | set(own)) < len(picks) + len(own):
        raise ValueError(
            "A column is already named like a visit of the time or of a time-varying covariate; rename it."
        )
    y = np.append(as_numbers(cells[value], f"Column {value!r}"), np.nan)[row_of]
    names = [f"{value}_{name}" for name in names] if irregular else names
    returned = list(own) or named or times
    if isinstance(frame, pd.DataFrame):
        index = pd.Index(subjects, name=subject)
        X = pd.DataFrame({name: _take(frame[label], rows, index) for name, label, rows in picks} | own, index=index)
        return X, pd.DataFrame(y, index=index, columns=pd.Index(names, name=None if irregular else time)), returned
    return *_other_frames(nw.from_native(frame, eager_only=True), picks, own, y, names), returned


def _in_turn(who: Ints, when: Floats, time: Hashable) -> Ints:
    """Return each subject's rows in order of time, and then -1."""
    counts = np.bincount(who)
    _check_size(len(counts), counts.max(), len(who), time, irregular=True)
    row_of = np.full((len(counts), counts.max()), -1)
    row_of[np.arange(counts.max()) < counts[:, None]] = np.argsort(who, kind="stable")
    return np.take_along_axis(row_of, np.append(when, np.inf)[row_of].argsort(axis=1), axis=1)


def _read_when(frame: Any, cells: np.ndarray, time: Hashable, irregular: bool) -> tuple[Floats, list[Any]]:
    """Return each row's time; or, if the visits have labels, the position of its label and the labels."""
    codes, found = pd.factorize(cells) if cells.dtype.kind in "OUT" and not irregular else (cells, np.empty(0))
    labels = found.tolist()
    if not all(isinstance(label, str) for label in labels) or times_in(labels) is not None:
        return as_numbers(cells, f"Column {time!r}"), []
    dtype = frame[time].dtype
    declared = isinstance(dtype, pd.CategoricalDtype) or type(dtype).__name__ == "Enum"
    ordered = [label for label in dtype.categories if label in labels] if declared else in_order_of_time(labels)
    if ordered is None:
        raise ValueError(
            f"Column {time!r} has the labels {listing(labels, 12)}, whose order in time is not plain. Give it numbers, "
            "or a categorical dtype with the visits in order."
        )
    return np.array([*map(ordered.index, labels), np.nan])[codes], ordered


def _check_size(n_subjects: int, n_visits: int, n_rows: int, time: Hashable, irregular: bool) -> None:
    sparse = n_rows < _SPARSE * n_subjects * n_visits
    too_large = n_visits > MAX_VISITS or (sparse and n_subjects * n_visits > _MAX_SPARSE_CELLS)
    limit = f"the limit is {MAX_VISITS}" if n_visits > MAX_VISITS else "most subjects have few of them"
    if irregular:
        if too_large:
            raise ValueError(f"One subject has {n_visits} visits, and {limit}. Thin or average the longest series.")
        return
    message = (
        f"Column {time!r} has {n_visits} different times, and {limit}. If each subject has times of their own, pass "
        "irregular=True; otherwise give the scheduled time of each visit."
    )
    if too_large:
        raise ValueError(message)
    if sparse:
        warn(message, DataWarning)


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


def _baseline_rows(cells: np.ndarray, who: Ints, subjects: np.ndarray, label: Hashable) -> Ints:
    """Return a row that holds each subject's value, after checking that there is only one."""
    codes = cells if cells.dtype.kind in "iufb" else pd.factorize(cells)[0]
    known = np.flatnonzero(~pd.isna(cells))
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


def _other_frames(
    frame: Any, picks: list[tuple[Any, Any, Ints]], times: dict[str, Floats], y: Floats, names: list[Any]
) -> tuple[Any, Any]:
    backend, frames = frame.implementation, []

    def with_nulls(columns: dict[str, Floats]) -> Any:
        nulled = {name: nw.when(~nw.col(name).is_nan()).then(nw.col(name)) for name in columns}
        return nw.from_dict(columns, backend=backend).with_columns(**nulled)

    for name, label, rows in picks:
        cells = [*frame[label].to_list(), None]
        frames.append(nw.new_series(name, [cells[row] for row in rows], frame[label].dtype, backend=backend).to_frame())
    if times:
        frames.append(with_nulls(times))
    # A frame without columns would have no rows either.
    X = nw.concat(frames, how="horizontal").to_native() if frames else np.empty((len(y), 0))
    return X, with_nulls({str(name): y[:, j] for j, name in enumerate(names)}).to_native()
