"""The columns of X that are not terms: strata, clusters and expected hazards."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._core import Floats, Ints, listing
from .._data import Schema, as_container, column_labels, column_names, find_column, read_cells


def _blanked(X: Any, positions: tuple[int, ...]) -> Any:
    """Return X with zeros in some columns, in which form any column passes as a covariate and bears on nothing."""
    if not positions:
        return X
    if isinstance(X, np.ndarray):
        X = X.astype(X.dtype if X.dtype.kind in "biuf" else object)
        X[:, list(positions)] = 0
        return X
    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        for position in positions:
            X.isetitem(position, np.zeros(len(X)))
        return X
    frame = nw.from_native(X, eager_only=True)
    return frame.with_columns(nw.lit(0.0).alias(frame.columns[position]) for position in positions).to_native()


@dataclass(frozen=True)
class SetAside:
    """The columns that only `fit` reads, taken out of X before it is read as covariates.

    Attributes
    ----------
    table : X, with zeros at `positions`
    clusters : each row's cluster, numbered from 0
    expected : each row's expected hazard
    """

    table: Any
    positions: tuple[int, ...]
    clusters: Ints | None
    expected: Floats | None


def set_aside(X: Any, cluster: Hashable | None, background: Hashable | None) -> SetAside:
    """Read the columns of the clusters and of the expected hazards, where there are any."""
    if cluster is None and background is None:
        return SetAside(X, (), None, None)
    X, positions, found = as_container(X), [], {}
    for argument, key in (("cluster", cluster), ("background", background)):
        if key is None:
            continue
        positions.append(find_column(key, column_labels(X), X.shape[1], argument))
        name = column_names(column_labels(X), X.shape[1])[positions[-1]]
        cells = read_cells(X, positions[-1], name)
        missing = np.isnan(cells.data) if cells.levels is None else cells.data < 0
        if missing.any():
            raise ValueError(
                f"Column {name!r}, which {argument} names, is missing in rows {listing(np.flatnonzero(missing))}. It "
                "is not imputed; fill it, or drop those rows."
            )
        if argument == "background" and cells.levels is not None:
            raise ValueError(f"Column {name!r}, which background names, must hold each subject's expected hazard.")
        if argument == "background" and (bad := np.flatnonzero((cells.data < 0) | np.isinf(cells.data))).size:
            raise ValueError(
                f"The expected hazard {name!r} is negative or infinite in rows {listing(bad)}; correct it."
            )
        found[argument] = pd.factorize(cells.data)[0] if argument == "cluster" else cells.data.astype(float)
    return SetAside(_blanked(X, tuple(positions)), tuple(positions), found.get("cluster"), found.get("background"))


@dataclass(frozen=True)
class Strata:
    """A column whose values each have a baseline. `stored` are the sorted numbers that stand for them."""

    column: int
    name: str
    stored: Floats
    labels: tuple[Any, ...]

    @classmethod
    def of(cls, schema: Schema, column: int, values: Floats) -> "Strata":
        """Find the strata that occur."""
        own, stored = schema.columns[column], np.unique(values[~np.isnan(values)])
        labels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in own.decode(stored).tolist()]
        return cls(column, own.name, stored, tuple(labels))

    def number(self, values: Floats) -> Ints:
        """Return the stratum of each of these stored numbers, counted from 0."""
        codes = np.minimum(np.searchsorted(self.stored, values), len(self.stored) - 1)
        if (self.stored[codes] != values).any():
            raise self.new_stratum(np.flatnonzero(self.stored[codes] != values))
        return codes

    def new_stratum(self, rows: Ints) -> ValueError:
        """Return the error for rows of a stratum that has no baseline."""
        return ValueError(
            f"Column {self.name!r} has a new stratum in rows {listing(rows)}, and only {listing(self.labels, 10)} have "
            "a fitted baseline. Recode those rows, or fit the model to data that include their stratum."
        )


@dataclass(frozen=True)
class EventSchema(Schema):
    """A schema that ignores the columns at `blank`, and refuses a new stratum."""

    blank: tuple[int, ...] = ()
    strata: Strata | None = None

    @classmethod
    def of(cls, schema: Schema, blank: tuple[int, ...], strata: Strata | None, strict: list[int]) -> Schema:
        """Extend a schema. In the `strict` columns, a level that did not occur cannot pass as the reference level."""
        if not blank and strata is None and not strict:
            return schema
        columns = tuple(replace(own, unseen=()) if j in strict else own for j, own in enumerate(schema.columns))
        return cls(**(vars(schema) | {"columns": columns}), blank=blank, strata=strata)

    def encode(self, X: Any, owner: str) -> Floats:
        X = as_container(X)
        labels = column_labels(X)
        if X.shape[1] != len(self.columns) or (labels and self.labels and tuple(labels) != self.labels):
            return super().encode(X, owner)  # which says what is wrong
        if self.strata is not None and self.columns[self.strata.column].levels is not None:
            cells = read_cells(X, self.strata.column, self.strata.name)
            new = [k for k, level in enumerate(cells.levels or ()) if level not in self.strata.labels]
            if np.isin(cells.data, new).any():
                raise self.strata.new_stratum(np.flatnonzero(np.isin(cells.data, new)))
        return super().encode(_blanked(X, self.blank), owner)
