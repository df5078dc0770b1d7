"""Screens for input that is probably not what the user meant."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core import DataWarning, Floats, Ints, listing, warn

NAMED_FOR_CENSORING = re.compile(
    r"(is|(?!(.*[_. ])?(not|non|un)[_. ])\w+[_. ])?(cnsr|censored)(_?(flag|fl|ind))?", re.IGNORECASE
)

_NUMBER = re.compile(r"\s*[-+−]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LIKE_A_NUMBER = re.compile(r"\s*[<>]?=?\s*[-+−]?\d+([.,'\s]\d+)*\s*%?\s*")
_LIKE_A_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([T ][\d:.]+Z?)?\s*")
_LIKE_A_STAGE = re.compile(r"(?:[<>≤≥]=?\s*)\d+|\d+\s*(?:[-–/]\s*\d+|\+|[^\W\d]\D*\d?)")
# Letters alone, as in "Tis", name a stage only beside a few numbers, and unless they are short for a missing value.
_LETTERS = re.compile(r"(?!(nd|nk|nr|ns|tbd|dk)$)[a-z]{1,3}", re.IGNORECASE)
_MOST_STAGES, _MOST_BESIDE_LETTERS = 20, 6
_MISSING_CODES = frozenset(
    {"", ".", "?", "-", "--", "'--", "na", "n/a", "n.a", "#n/a", "nan", "null", "<na>", "#null!", "#value!", "#div/0!"}
    | {"unknown", "unk", "missing", "refused", "don'tknow", "nodata", "unavailable", "undetermined"}
    | {"—", "–", "n/k", "n/d", "blank(s)", "unstaged", "unspecified", "declined", "prefernottosay", "donotknow"}
    | {"notspecified", "notdocumented", "notcollected", "notmeasured", "notdetermined", "nottested"}
    | {
        "not" + word
        for word in ("available", "known", "recorded", "reported", "stated", "done", "evaluated", "assessed")
    }
)
# All nines, with their neighbours for a refusal or "does not apply"; and the same below zero.
_NINES = [10.0**digits - 1 for digits in range(1, 9)]
_NUMERIC_CODES = frozenset(
    {nines - less for nines in _NINES for less in (0, 1, 2)}
    | {nines / 9 * digit for nines in _NINES for digit in (7, 8)}
    | {float(f"{nines:.0f}.{tail}") for nines in _NINES for tail in (9, 99)}
)
# So many rows are enough to see that a code inside a column's range is piled up, and that a column is the outcome.
_SAMPLE, _GLANCE = 1000, 150
_FEW_ROWS = 20


def _means_missing(key: str) -> bool:
    """Tell whether a `spelling` stands for a missing value. TCGA puts every such code in brackets."""
    bracketed = key[:1] + key[-1:] == "[]" and key[1:-1].isalpha()
    key = key.replace("_", "").replace("’", "'")
    if bracketed or key in _MISSING_CODES or key.strip("()") in _MISSING_CODES:
        return True
    # Stata's and SAS's .a to .z, and phrases such as "Unknown/Not stated". "Unknown primary" is a diagnosis.
    parts = re.split(r"[/,;]|or(?=not|unk|miss|ref)", key)
    return bool(re.fullmatch(r"\.[a-z]|unknown(if|whether).+", key)) or all(
        len(part) > 1 and part in _MISSING_CODES for part in parts
    )


def refuse_disguised(name: str, levels: tuple[Any, ...], counts: Ints) -> None:
    """Refuse text that is really numbers or dates."""
    texts = [str(level) for level in levels[:10_000]]
    counts = counts[: len(texts)] * np.array([not _means_missing(spelling(text)) for text in texts])
    if 2 * counts[[bool(_LIKE_A_DATE.fullmatch(text)) for text in texts]].sum() > counts.sum():
        raise ValueError(
            f"Column {name!r} holds dates, such as {texts[0]!r}, which are not covariates; convert it to a "
            "number, such as years since a fixed day, or drop it."
        )
    clean = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    near = np.array([bool(_LIKE_A_NUMBER.fullmatch(text)) for text in texts])
    # Bands such as "<=20", "20-50" and ">50" are levels, so a bound counts only beside plain numbers.
    if not clean.any():
        near &= np.array([text.strip()[:1] not in ("<", ">") for text in texts])
    odd = [text for text, is_clean in zip(texts, clean, strict=True) if not is_clean]
    # A few whole numbers beside such as "3A" or "2+" are the labels of stages.
    whole = all(text.strip().isdecimal() for text in set(texts).difference(odd))
    forms = [_LIKE_A_STAGE, _LETTERS] if clean.sum() <= _MOST_BESIDE_LETTERS else [_LIKE_A_STAGE]
    labels = (text.strip() for text in odd if not _means_missing(spelling(text)))
    if whole and len(texts) <= _MOST_STAGES and any(form.fullmatch(text) for text in labels for form in forms):
        return
    if 2 * counts[clean | near].sum() > counts.sum():
        raise ValueError(
            f"Column {name!r} holds numbers stored as text"
            + (f"; these cells are not plain numbers: {listing(odd)}. " if odd else f", such as {listing(texts, 3)}. ")
            + "Convert it to numbers (see `decimal` and `na_values` of pandas.read_csv), or give it a "
            "categorical dtype if the values are meant as levels."
        )


def warn_of_suspect_levels(name: str, levels: list[Any], meant: bool) -> None:
    groups: dict[str, list[Any]] = {}
    for level in levels:
        groups.setdefault(spelling(level), []).append(level)
    for key, group in groups.items():
        if len(group) > 1:
            warn(
                f"Column {name!r} has levels that differ only in case or spaces, a full stop or their Unicode form: "
                f"{listing(group)}. They are treated as different levels; recode them if they mean the same.",
                DataWarning,
            )
        if _means_missing(key) and not meant and not (key in ("-", "–") and any("+" in other for other in groups)):
            warn(
                f"Column {name!r} has the level {group[0]!r}, which looks like a code for a missing value but is "
                "treated as a level. Replace it with None, or give the column a categorical dtype if it is meant.",
                DataWarning,
            )


def spelling(label: Any) -> str:
    """Return a label without case, spaces, invisible characters or a final full stop, in one Unicode form."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    text = "".join(letter for letter in text if not letter.isspace() and unicodedata.category(letter) != "Cf")
    return text.removesuffix(".") or text


def warn_of_numeric_codes(names: Sequence[str], values: Floats, ends: Floats, numeric: Sequence[int]) -> None:
    """Warn of codes such as 999 or -9. `ends` holds each column's least and greatest value."""
    sample, (lows, highs) = values[:: len(values) // _SAMPLE + 1], ends.tolist()
    for j in numeric:
        low, high = lows[j], highs[j]
        codes = _outlying_codes(values[:, j]) if high in _NUMERIC_CODES or -low in _NUMERIC_CODES or low == -1 else []
        if not codes and high > 999:
            codes = [code for code in _NINES[2:] if low <= code < high and _is_piled_up(sample[:, j], code)]
        if codes:
            warn(
                f"Column {names[j]!r} has the value {', '.join(f'{code:.10g}' for code in codes)}, which stands out "
                "from its others like a code for a missing value, but is treated as a number. If it is such a code, "
                "replace it with NaN, as `na_values` of pandas.read_csv does.",
                DataWarning,
            )


def warn_of_coded_times(y: Any) -> None:
    """Warn if a time of a structured y is 999, 9999 or the like, far beyond all the others."""
    for name in getattr(getattr(y, "dtype", None), "names", None) or ():
        time = y[name]
        if time.dtype.kind != "f" or name == "cause" or time.size < _FEW_ROWS or (last := time.max()) not in _NINES[2:]:
            continue
        if 0 < 2 * time[time < last].max(initial=0) < last:
            warn(
                f"The outcome's {name!r} is {last:.0f} in rows {listing(np.flatnonzero(time == last))}, which stands "
                "out like a code for a missing value, but is treated as a time. If it is such a code, give those "
                "subjects their last time of follow-up, or drop them.",
                DataWarning,
            )


def _outlying_codes(x: Floats) -> list[float]:
    """Return the codes at either end of a column that lie apart from all its other values."""
    distinct, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    if len(x) < _FEW_ROWS or len(distinct) < 3:
        return []
    first, stop = 0, len(distinct)
    while first < len(distinct) - 2 and -distinct[first] in (*_NUMERIC_CODES, 1, 2, 3):
        first += 1
    # Codes come in one length: in 0, 1, ..., 8, 9, 99 only the last is one.
    while stop > first + 2 and distinct[stop - 1] in _NUMERIC_CODES and distinct[stop - 1] > 0.7 * distinct[-1]:
        stop -= 1
    low, high = distinct[first], distinct[stop - 1]
    found: list[float] = []
    if first and counts[:first].sum() < 0.6 * counts.sum():
        gap, whole = low - distinct[first - 1], not (distinct % 1).any()
        # Below a column of counts or scores, -1 may be one more of them.
        lone = low >= 0 and (gap > 2 or (stop - first > 10 and counts[:first].sum() > 2 and (gap > 1 or not whole)))
        far = gap > max((high - low) * (0.5 if counts[first - 1] > 2 and not whole else 1), 2)
        found += distinct[:first].tolist() if lone or far else []
    if stop < len(distinct):
        gap, number = distinct[stop] - high, counts[stop:].sum()
        # One subject may well have nine of something that others have three of.
        lone = gap > (high - low) * (1 if number > 2 else 3) and number < 0.6 * counts.sum()
        if distinct[-1] < 10:  # doses of 1, 3 and 9, or days 1, 2 and 7, are no answers to a questionnaire
            numbered = bool((np.diff(distinct[first:stop]) == 1).all())
            lone &= number < (0.1 if not numbered else 0.6 if distinct[-1] == 9 else 0.2) * counts.sum()
        found += distinct[stop:].tolist() if lone or (distinct[-1] > 900 and _is_piled_up(x, distinct[-1])) else []
    return found


def _is_piled_up(x: Floats, code: float) -> bool:
    number = np.count_nonzero(x == code)
    near = x[(np.abs(x - code) < 0.2 * code) & (x != code)] if number >= 5 else x[:0]
    return bool(number >= 5 + 3 * np.unique(near, return_counts=True)[1].max(initial=0))


def find_outcome(values: Floats, y: Any) -> Iterator[tuple[int, str]]:
    """Yield each column that is a time of a structured y in any unit, or its status in any coding, with that field."""
    fields = [name for name in getattr(getattr(y, "dtype", None), "names", None) or () if name != "entry"]
    if not fields or y.shape != (len(values),) or len(values) < _FEW_ROWS or not values.shape[1]:
        return
    # Steps of the golden ratio, since rows at equal steps may all share a place in a repeating design.
    glance = np.unique((np.arange(_GLANCE) * 0.6180339887 % 1 * len(values)).astype(np.intp))
    sample, rows = values[glance], y[glance]
    for name in fields:
        field = rows[name]
        if field.dtype.kind == "f" and name != "cause":
            # A glance can be dominated by one outlier, so all the rows confirm it.
            for test in (_in_line, _in_order):
                yield from ((j, name) for j in test(sample, field) if test(values[:, [j]], y[name]))
        elif name != "persistent":
            yield from (
                (j, name)
                for j in _revealing(sample, (field == field[0]) if field.dtype != bool else field, values, y[name])
            )


def _in_line(sample: Floats, time: Floats) -> list[int]:
    """Return the columns that are a straight line in the time or its logarithm, but for rounding."""
    if not np.isfinite(time).all() or time.min() < 0:
        return []
    seen = ~np.isnan(sample)
    count = np.maximum(seen.sum(axis=0), 1)
    x = np.where(seen, sample - np.where(seen, sample, 0).sum(axis=0) / count, 0)
    t = np.array([time, np.log(np.maximum(time, time.max() * 1e-9 + 1e-300))])
    t -= t.mean(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        explained = (t @ x) ** 2 / (np.einsum("ij,ij->j", x, x) * (t**2 @ seen - (t @ seen) ** 2 / count))
    return np.flatnonzero((explained > 0.995).any(axis=0) & (count >= _FEW_ROWS)).tolist()


def _in_order(sample: Floats, time: Floats) -> list[int]:
    """Return the columns of many values that only rise, or only fall, with the time: its root or its rank."""
    order = np.argsort(time)
    steps = np.diff(sample[order], axis=0)
    moves = np.array([np.count_nonzero(steps > 0, axis=0), np.count_nonzero(steps < 0, axis=0)])
    found = np.flatnonzero((moves.min(axis=0) == 0) & (moves.max(axis=0) >= _FEW_ROWS)).tolist()
    return [j for j in found if not steps[np.diff(time[order]) == 0, j].any()]


def _revealing(sample: Floats, group: Any, values: Floats, field: Any) -> Iterator[int]:
    """Yield the columns of a few codes that tell the status. The first rows of each `group` rule out nearly all."""
    inside, outside = sample[group][:8], sample[~group][:8]
    shared, repeats = (inside[:, None] == outside).any(axis=(0, 1)), (inside[:, None] == inside).sum(axis=(0, 1)) > 8
    for j in np.flatnonzero(~shared & (repeats | (len(inside) < 8))).tolist():
        if np.isin(sample[group, j], sample[~group, j]).any():
            continue
        seen = ~np.isnan(values[:, j]) & ~pd.isna(field)
        (code, codes), (status, statuses) = pd.factorize(values[seen, j]), pd.factorize(field[seen])
        if len(codes) <= 6 and len(statuses) > 1:
            one_each = len(pd.unique(code * len(statuses) + status)) == len(codes)
            if one_each and len(status) - np.bincount(status).max() >= 8:
                yield j


def warn_if_misaligned(X: Any, other: Any, name: str = "y") -> None:
    """Warn if the pandas indexes of X and another argument hold the same subjects in different orders."""
    if not (isinstance(X, pd.DataFrame) and isinstance(other, pd.DataFrame | pd.Series)) or X.index.equals(other.index):
        return
    if len(X) == len(other) and X.index.is_unique and X.index.isin(other.index).all():
        warn(
            f"X and {name} have the same index in different orders, and their rows are matched by position. If the "
            f"index names the subjects, pass {name}.loc[X.index].",
            DataWarning,
        )
