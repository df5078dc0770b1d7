"""The covariates as one array of numbers, and the schema that says what the numbers mean."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import DataWarning, Floats, Ints, listing, warn
from .._kernels.cells import tidy_cells
from .containers import Cells, as_container, column_labels, plain_columns, plain_numbers, read_cells, write_cells
from .screens import refuse_disguised, warn_of_numeric_codes, warn_of_suspect_levels

MAX_LEVELS = 100


@dataclass(frozen=True)
class Column:
    """What a column held at `fit`.

    A factor has `levels`: those that occurred, the reference first. Its values are stored as positions
    in `levels`. `unseen` are the levels that its dtype declared but that did not occur. `limits` are
    those of an integer dtype. For `ordered` and `graded`, see `Cells`. Levels that were bytes are text,
    and `stored` has them as they were.
    """

    name: str
    levels: tuple[Any, ...] | None = None
    unseen: tuple[Any, ...] = ()
    ordered: bool = False
    boolean: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)
    graded: bool = False
    stored: tuple[Any, ...] | None = None

    def decode(self, values: Floats, as_given: bool = False) -> NDArray[Any]:
        """Turn numbers back into the user's values. Levels that were bytes are text, unless wanted `as_given`."""
        if self.levels is not None:
            levels = self.stored if as_given and self.stored else self.levels
            return np.fromiter(levels, dtype=object, count=len(self.levels))[values.astype(np.intp)]
        return values.astype(bool) if self.boolean else values


@dataclass(frozen=True)
class Schema:
    """The columns of X at `fit`. `labels` is None for an array.

    An imputer's schema has as `implied` the features that a pipeline will make of the columns. Every submodel that
    is resolved against it takes them too.
    """

    columns: tuple[Column, ...]
    labels: tuple[Hashable, ...] | None
    implied: tuple[Any, ...] = ()

    @property
    def names(self) -> list[str]:
        """The columns' names as text."""
        return [column.name for column in self.columns]

    def position(self, key: Hashable, argument: str) -> int:
        """Find the column that an argument names."""
        return find_column(key, self.labels, len(self.columns), argument)

    def complete_column(self, values: Floats, position: int, role: str, remedy: str) -> Floats:
        """Return a column that is never imputed, or refuse its holes. `role` is a clause that says what uses it."""
        cells = values[:, position]
        if (rows := np.flatnonzero(np.isnan(cells))).size:
            raise ValueError(f"Column {self.names[position]!r}, {role}, is missing in rows {listing(rows)}. {remedy}")
        return cells

    def encode(self, X: Any, owner: str) -> Floats:
        """Read new rows as the fitted ones were read. `owner` names the estimator in messages."""
        X = as_container(X)
        self._check_columns(X, owner)
        values = plain_numbers(X) if all(column.levels is None for column in self.columns) else None
        if values is None:
            values = np.empty((X.shape[0], len(self.columns)))
            for position, column in enumerate(self.columns):
                values[:, position] = _encode(read_cells(X, position, column.name), column)
        _tidy(values, self)
        return values

    def fill(self, X: Any, cells: Mapping[int, tuple[Ints, Floats]]) -> Any:
        """Return a copy of X with stored numbers written, as the user's values, at rows of columns."""
        decoded = {j: (rows, self.columns[j].decode(values, as_given=True)) for j, (rows, values) in cells.items()}
        return write_cells(as_container(X), decoded)

    def _check_columns(self, X: Any, owner: str) -> None:
        labels = column_labels(X)
        if labels is not None and self.labels is not None and tuple(labels) != self.labels:
            absent = [label for label in self.labels if label not in labels]
            extra = [label for label in labels if label not in self.labels]
            faults = [f"{what}: {listing(found)}" for what, found in (("missing", absent), ("new", extra)) if found]
            raise ValueError(
                f"The columns of X are not those that {owner} was fitted on "
                f"({'; '.join(faults) or 'they are in another order'}). "
                f"Pass the columns {listing(self.labels, 20)}, in that order."
            )
        if X.shape[1] != len(self.columns):
            raise ValueError(
                f"X has {X.shape[1]} features, but {owner} is expecting {len(self.columns)} features as input."
            )
        if labels is None and self.labels is not None and any(isinstance(label, str) for label in self.labels):
            warn(f"X has no column names, but {owner} was fitted with them; they are matched by position.", DataWarning)


def column_names(labels: Sequence[Hashable] | None, n_columns: int) -> list[str]:
    """Return the names that terms and messages use: a frame's labels as text, or x0, x1, … for an array."""
    return [f"x{j}" for j in range(n_columns)] if labels is None else [str(label) for label in labels]


def find_column(key: Hashable, labels: Sequence[Hashable] | None, n_columns: int, argument: str) -> int:
    """Find the column that an argument names: by label, by name or, in an array, by position."""
    if labels is not None and key in labels:
        return labels.index(key)
    names = column_names(labels, n_columns)
    if key in names:
        return names.index(key)
    if labels is None and isinstance(key, Integral) and 0 <= int(key) < n_columns:
        return int(key)
    raise ValueError(f"{argument} names {key!r}, which is not a column of X. Choose from {listing(names, 20)}.")


def read_table(X: Any) -> tuple[Schema, Floats]:
    """Validate the covariates given to `fit`. Returns their schema and a new array, with NaN where missing."""
    X = as_container(X)
    labels = column_labels(X)
    n_rows, n_columns = X.shape
    if n_rows == 0:
        raise ValueError("X has no rows; there is nothing to fit.")
    names = column_names(labels, n_columns)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"X has more than one column named {listing(repeated)}; rename or drop the others.")

    columns = [Column(name) for name in names]
    values = plain_numbers(X)
    if values is None:
        values = np.empty((n_rows, n_columns))
        plain, numbers = plain_columns(X)
        values[:, plain] = numbers
        for position in sorted(set(range(n_columns)).difference(plain)):
            cells = read_cells(X, position, names[position])
            columns[position] = _describe(cells, names[position])
            values[:, position] = _encode(cells, columns[position])
    schema = Schema(tuple(columns), None if labels is None else tuple(labels))
    ends = _tidy(values, schema)
    for j in np.flatnonzero(ends[0] > ends[1]):
        raise ValueError(f"Column {names[j]!r} has no observed values; drop it before fitting.")
    warn_of_numeric_codes(names, values, ends, [j for j, column in enumerate(columns) if column.levels is None])
    return schema, values


def refuse_missing(values: Floats, schema: Schema, used: list[int], owner: str, imputer: str) -> None:
    """Raise if a used column has missing values, naming the imputer that would fill them."""
    if not np.isnan(values).any():
        return
    counts = np.isnan(values).sum(axis=0)
    found = [f"{schema.names[j]!r} ({counts[j]})" for j in used if counts[j]]
    if found:
        raise ValueError(
            f"{owner} cannot take missing values (NaN), and X has some in {', '.join(found)}. Impute them: "
            f"PooledEstimator({imputer}(), {owner}()) for inference, or make_pipeline({imputer}(), {owner}()) "
            "for prediction."
        )


def _tidy(values: Floats, schema: Schema) -> Floats:
    """Undo what file readers add and refuse infinities. Returns each column's least and greatest value."""
    ends = tidy_cells(values)
    if (ends[0] == -np.inf).any() or (ends[1] == np.inf).any():
        rows, positions = np.nonzero(np.isinf(values))
        raise ValueError(
            f"Column {schema.names[positions[0]]!r} is infinite in rows {listing(rows[positions == positions[0]])}; "
            "correct those cells, or make them missing."
        )
    return ends


def _as_text(cells: Cells) -> Cells:
    """Decode levels that are bytes, as pandas.read_sas gives them."""
    if not any(isinstance(level, bytes) for level in cells.levels or ()):
        return cells
    return replace(cells, levels=tuple(_decoded(level) for level in cells.levels or ()))


def _decoded(level: Any) -> Any:
    try:
        return level.decode() if isinstance(level, bytes) else level
    except UnicodeDecodeError:
        return level.decode("latin-1")


def _describe(given: Cells, name: str) -> Column:
    cells = _as_text(given)
    if cells.levels is None:
        return Column(name, boolean=cells.boolean, limits=cells.limits)
    counts = np.bincount(cells.data[cells.data >= 0], minlength=len(cells.levels))
    if not cells.categorical:
        refuse_disguised(name, cells.levels, counts)
    occurring = np.flatnonzero(counts)
    if len(occurring) > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(occurring)} levels, and the limit is {MAX_LEVELS}. If it is an identifier, "
            "drop it; otherwise group its levels."
        )
    levels = list(dict.fromkeys(cells.levels[k] for k in occurring))
    if not cells.declared:
        levels.sort(key=str)
    warn_of_suspect_levels(name, levels, cells.categorical)
    unseen = tuple(level for level, count in zip(cells.levels, counts, strict=True) if not count)
    originals = dict(zip(cells.levels, given.levels or (), strict=True))
    stored = None if cells is given else tuple(originals[level] for level in levels)
    return Column(name, tuple(levels), unseen, cells.ordered, graded=cells.graded, stored=stored)


def _encode(cells: Cells, column: Column) -> Floats:
    cells = _as_text(cells)
    if column.levels is None:
        if cells.levels is None:
            return cells.data
        if (cells.data < 0).all():
            return np.full(len(cells.data), np.nan)
        raise ValueError(
            f"Column {column.name!r} held numbers at fit, but now holds levels such as {listing(cells.levels, 3)}; "
            "convert it to numbers."
        )

    if cells.levels is None:
        observed = ~np.isnan(cells.data)
        distinct = np.unique(cells.data[observed])
        cells = Cells(np.where(observed, np.searchsorted(distinct, cells.data), -1), tuple(distinct.tolist()))
    assert cells.levels is not None
    positions = {level: float(k) for k, level in enumerate(column.levels)}
    occurs = np.bincount(cells.data[cells.data >= 0], minlength=len(cells.levels)) > 0
    new = [level for level, found in zip(cells.levels, occurs, strict=True) if found and level not in positions]
    undeclared = [level for level in new if level not in column.unseen]
    if undeclared:
        raise ValueError(
            f"Column {column.name!r} has the new level {listing(undeclared)}; at fit it had "
            f"{listing(column.levels, 10)}. Recode it, or declare every level in a categorical dtype before fitting."
        )
    if new:
        warn(
            f"Column {column.name!r} has the level {listing(new)}, which did not occur at fit; it is treated as "
            f"the reference level {column.levels[0]!r}.",
            DataWarning,
        )
    return np.array([positions.get(level, 0.0) for level in cells.levels] + [np.nan])[cells.data]
