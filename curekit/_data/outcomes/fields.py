"""Reading the times and event indicators that every outcome is made of."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import Bools, DataWarning, Floats, listing, warn
from ..._kernels.cells import tidy_cells
from ..screens import NAMED_FOR_CENSORING

# Times that differ by less than this share of their size, or of the median time, are equal.
_ROUNDING = 1e-10


def check_aligned(**fields: Any) -> None:
    """Require the fields of an outcome to have one length and, if they are pandas series, one index."""
    lengths = {name: len(field) for name, field in fields.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The parts of the outcome differ in length: {lengths}. Give one value for each subject.")
    series = [(name, field) for name, field in fields.items() if isinstance(field, pd.Series)]
    for name, field in series[1:]:
        if not field.index.equals(series[0][1].index):
            raise ValueError(
                f"{series[0][0]} and {name} have different indexes, and rows are matched by position; "
                "put them in the same order first."
            )


def as_vector(field: Any, name: str) -> NDArray[Any]:
    """Return a field as a one-dimensional array."""
    array = np.asarray(field)
    if array.dtype.kind in "US":
        array = np.array(field, dtype=object)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, with a value for each subject; it has shape {array.shape}.")
    return array


def as_numbers(array: NDArray[Any], name: str) -> Floats:
    """Convert to floats: missing values become NaN, and timedeltas days."""
    if array.dtype.kind == "O":
        missing = pd.isna(array)
        if any(isinstance(cell, timedelta | np.timedelta64) for cell in array[~missing][:1]):
            array = pd.to_timedelta(array).to_numpy()
        else:
            numbers = np.asarray(pd.to_numeric(np.where(missing, np.nan, array), errors="coerce"), dtype=float)
            bad = np.flatnonzero(np.isnan(numbers) & ~missing)
            if bad.size:
                raise ValueError(
                    f"{name} must hold numbers, but has {listing(dict.fromkeys(map(str, array[bad[:100]])))} "
                    f"in rows {listing(bad)}; recode it."
                )
            return _tidied(numbers)
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "D"), dtype=float)
    if array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must hold numbers, but has dtype {array.dtype}. For dates, subtract the date of baseline."
        )
    return _tidied(array)


def _tidied(numbers: NDArray[Any]) -> Floats:
    tidy = np.array(numbers, dtype=float, order="C")
    tidy_cells(tidy.reshape(-1, 1))
    return tidy


def read_times(field: Any, name: str = "time") -> Floats:
    """Read times since baseline. Timedeltas become days."""
    array = as_vector(field, name)
    if array.dtype.kind == "b":
        raise ValueError(f"{name} holds True and False. Are the event and the time swapped?")
    times = as_numbers(array, name)
    if np.isfinite(times).all():
        (times,) = merge_near_ties(times)
    for fault, bad in (("missing", np.isnan(times)), ("infinite", np.isinf(times)), ("negative", times < 0)):
        if bad.any():
            raise ValueError(
                f"{name} is {fault} in rows {listing(np.flatnonzero(bad))}. Times count from baseline and must be "
                "finite and at least 0; correct those rows."
            )
    return times


def merge_near_ties(*times: Floats) -> list[Floats]:
    """Make finite times equal where they differ only by rounding error, within and across arrays.

    A time worked out as a difference of ages or dates is off in its last digits, and would break ties.
    """
    ordered = np.sort(np.concatenate([np.zeros(1), *times]))
    gaps = np.diff(ordered)
    near = gaps <= _ROUNDING * np.maximum(ordered[1:], ordered[len(ordered) // 2])
    if not gaps[near].any():
        return list(times)
    starts = np.flatnonzero(np.append(True, ~near))
    lowest = ordered[starts]
    merged = np.where((lowest <= 0) & (np.maximum.reduceat(ordered, starts) >= 0), 0.0, lowest)
    return [merged[np.searchsorted(lowest, each, side="right") - 1] for each in times]


def read_events(field: Any, name: str = "event") -> Bools:
    """Read an indicator coded as booleans, or as 0 and 1."""
    array, label = as_vector(field, name), getattr(field, "name", None)
    reversed_by_name = ""
    if isinstance(label, str) and NAMED_FOR_CENSORING.fullmatch(label):
        reversed_by_name = (
            f"{name} is a column named {label!r}, where by convention 0 is an event and other codes are censoring. "
            f"Here 1 is the event: pass `({label} == 0).to_numpy()` or, if it is the right way round, rename it."
        )
        # A comparison keeps a column's name, so booleans may have been turned round already.
        if (array.dtype.kind != "b" or "cnsr" not in label.lower()) and np.isin(as_numbers(array, name), (0, 1)).all():
            warn(reversed_by_name, DataWarning)
    if array.dtype.kind == "b":
        return array.copy()
    codes = as_numbers(array, name)
    if np.isnan(codes).any():
        raise ValueError(
            f"{name} is missing in rows {listing(np.flatnonzero(np.isnan(codes)))}. Code each subject 1 for an "
            "event or 0 for censoring."
        )
    if ((codes != 0) & (codes != 1)).any():
        found, stray = np.unique(codes), np.flatnonzero((codes != 0) & (codes != 1))
        if reversed_by_name:
            remedy = reversed_by_name
        elif len(stray) <= min(5, len(codes) / 10):
            remedy = f"Correct rows {listing(stray)}."
        elif set(found.tolist()) <= {1, 2}:
            remedy = f"If 1 is censoring and 2 an event, pass `{name} == 2`."
        elif len(found) <= 5 and (found % 1 == 0).all():
            remedy = "Recode it, as np.isin(status, codes) does; for several causes, use competing_risks_outcome."
        else:
            remedy = "Are the event and the time swapped?"
        raise ValueError(f"{name} must be 0 or 1, or False or True, but has the values {listing(found)}. {remedy}")
    return codes == 1


def read_prediction_times(times: Any, name: str = "times") -> Floats:
    """Read the times of a prediction: a scalar or a sequence, in any order. Infinity is allowed."""
    values = as_numbers(as_vector(np.atleast_1d(np.asarray(times)), name), name)
    if not (values >= 0).all():
        raise ValueError(f"{name} count from baseline and must be at least 0; got {listing(values[~(values >= 0)])}.")
    return values


def read_subject_times(times: Any, n_rows: int, name: str) -> Floats:
    """Read a time that is either common to all subjects or given for each."""
    values = read_prediction_times(times, name)
    if len(values) not in (1, n_rows):
        raise ValueError(f"{name} must be one time, or one for each of the {n_rows} rows; got {len(values)}.")
    return np.broadcast_to(values, (n_rows,))


def positive_durations(durations: Floats) -> Floats:
    """Replace zeros by half the smallest positive duration, as a density on the log scale needs."""
    positive = durations > 0
    if positive.all():
        return durations
    if not positive.any():
        raise ValueError("Every duration is 0, so no hazard can be estimated; check the times.")
    return np.where(positive, durations, durations[positive].min() / 2)
