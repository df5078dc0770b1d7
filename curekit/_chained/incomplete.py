"""A table with holes: where they are, and the designs that imputation models use."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .._data import Derived, Design, Feature, Schema, check_size, columns_of, used_columns
from .column_types import resolve_column_types
from .followers import find_followers


class Incomplete:
    """The covariates of an imputation. It is shared by all streams and never changes.

    `order` rearranges the rows for the family's sake, as by time. Everything here, and everything that
    a family sees, is in that order; `original_rows` leads back.

    Attributes
    ----------
    values : the table, with placeholders in the missing cells
    missing : the missing rows of each incomplete column, in the order of imputation
    types : every column's type
    followers : the rule of each incomplete column that is a linear function of others
    others : for each incomplete column, the design of an intercept and every other column, for `as_predictors`
    """

    def __init__(
        self,
        schema: Schema,
        values: Floats,
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, Any] | None = None,
        order: Ints | None = None,
        features: Iterable[Sequence[Feature]] = (),
    ) -> None:
        columns = [(j,) for j in range(len(schema.columns))]
        check_size(schema, columns)
        self.schema = schema
        self.types = resolve_column_types(schema, values, column_types, bounds)
        self.order = np.arange(len(values)) if order is None else order
        self.values = values.take(self.order, axis=0)
        holes = np.isnan(self.values)
        missing = {int(j): np.flatnonzero(holes[:, j]) for j in np.flatnonzero(holes.any(axis=0))}
        for j, rows in missing.items():
            observed = self.values[~holes[:, j], j]
            self.values[rows, j] = observed[np.linspace(0, len(observed) - 1, len(rows)).astype(np.intp)]
        self.followers = find_followers(schema, self.values, holes)
        self.missing = {j: missing[j] for j in sorted(missing, key=lambda j: j in self.followers)}
        every = self.design(columns, values=self.as_predictors(self.values))
        self.others = {j: every.without(j) for j in self.missing}

    def n_levels(self, column: int) -> int:
        """Return the number of a factor's levels, or 0 for a numeric column."""
        return len(self.schema.columns[column].levels or ())

    def as_predictors(self, values: Floats) -> Floats:
        """Put skewed columns on their log scale. Raw, one large value would be exponentiated in another's model."""
        skewed = [(j, kind) for j, kind in enumerate(self.types) if kind.shift is not None]
        values = values.copy() if skewed else values
        for j, kind in skewed:
            values[:, j] = kind.transform(values[:, j])
        return values

    def original_rows(self, column: int) -> Ints:
        """Return the caller's row numbers of a column's missing cells."""
        return self.order[self.missing[column]]

    def restore_order(self, rows: np.ndarray) -> np.ndarray:
        """Put an array with a row for each subject back in the caller's order."""
        restored = np.empty_like(rows)
        restored[self.order] = rows
        return restored

    def completed(self, cells: Mapping[int, Floats]) -> Floats:
        """Return a copy of the table with these values in the missing cells."""
        values = self.values.copy()
        for column, drawn in cells.items():
            values[self.missing[column], column] = drawn
        return values

    def cells(self, values: Floats) -> dict[int, Floats]:
        """Return the values that a completed table has in the missing cells."""
        return {column: values[rows, column] for column, rows in self.missing.items()}

    def design(
        self, features: Sequence[Feature], intercept: str | None = "intercept", values: Floats | None = None
    ) -> Design:
        """Return the design of a model that is drawn under `weak_prior`, which settles any collinearity.

        A follower's sources take its place.
        """
        choices = [
            [self.followers[j].sources if isinstance(j, int) and j in self.followers else (j,) for j in feature]
            for feature in features
        ]
        features = list(
            dict.fromkeys(term for lists in choices for term in product(*lists) if len(set(term)) == len(term))
        )
        return Design(
            self.schema,
            self.values if values is None else values,
            features,
            intercept=intercept,
            keep_collinear=True,
            scale_indicators=False,
        )

    def with_auxiliaries(self, features: Mapping[str, Sequence[Feature]]) -> dict[str, list[Feature]]:
        """Add the columns that no submodel uses to every submodel."""
        used = used_columns(features.values())
        unused = [(j,) for j in range(len(self.schema.columns)) if j not in used]
        return {submodel: [*listed, *unused] for submodel, listed in features.items()}

    def with_products(self, outcome: Floats, values: Floats, column: int, features: Sequence[Feature]) -> Floats:
        """Extend the outcome's terms in a regression imputation model by what the analysis's products imply.

        A product without the column is one more predictor. In a product with it, the other factors
        change how the column bears on the outcome, so they multiply the outcome's terms.
        """
        products = [feature for feature in features if len(feature) > 1 or isinstance(feature[0], Derived)]
        if not products:
            return outcome
        rests = [tuple(j for j in feature if column not in columns_of((j,))) for feature in products]
        partners = [rest for rest, feature in zip(rests, products, strict=True) if rest and rest != feature]
        modifiers, further = (
            Design(self.schema, values, list(dict.fromkeys(listed)), intercept=None).matrix(values)
            for listed in (partners, [feature for feature in products if column not in columns_of(feature)])
        )
        crossed = (outcome[:, :, None] * modifiers[:, None, :]).reshape(len(values), -1)
        return np.column_stack([outcome, further, crossed])
