"""A table with holes: where they are, and the designs that imputation models use."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._core import Bools, Floats, Ints
from .._data import Derived, Design, Feature, Schema, check_size, columns_of, derived_in, substitute, used_columns
from .choice import choose_model
from .column_models import ColumnModel, CompiledModel
from .column_types import ColumnType, resolve_column_types
from .dependants import find_dependants
from .domains import move_inside, restrict_types
from .draws import match_predicted_means
from .dummies import find_dummies, read_variable
from .followers import find_followers
from .predictors import Pool

# A column's model is chosen on at most this many of its observed rows, and its first imputation made from this many.
_SAMPLE, _SEEN = 10_000, 50_000


class Incomplete:
    """The covariates of an imputation. It is shared by all streams and never changes.

    `order` rearranges the rows for the family's sake, as by time. Everything here, and everything that
    a family sees, is in that order; `original_rows` leads back.

    Attributes
    ----------
    values : the table, with placeholders in the missing cells; each column is contiguous
    missing : the missing rows of each incomplete column, in the order of imputation
    seen : rows in which each of those is observed; of a long table, a sample
    types : every column's type
    followers : the rule of each incomplete column that is a linear function of others
    variables : what a sweep draws, each under its first column: one incomplete column, or a set of dummies
    dependants : the columns that are drawn together with a variable, and that do not predict it
    models : the model of each of those
    functions : the functions of columns among `features`, the lists of the outcome's features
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
        self.functions = derived_in(features)
        self.types = restrict_types(resolve_column_types(schema, values, column_types, bounds), self.functions, values)
        self.order = np.arange(len(values)) if order is None else order
        self.values: Floats = np.empty(values.shape, order="F")
        for source, target in zip(values.T, self.values.T, strict=True):
            target[:] = source[self.order]
        holes = np.isnan(self.values)
        missing = {int(j): np.flatnonzero(holes[:, j]) for j in np.flatnonzero(holes.any(axis=0))}
        donors = {j: self.values[~holes[:, j], j] for j in missing}
        seen = {j: np.flatnonzero(~holes[:, j]) for j in missing}
        self.seen = {j: rows[:: len(rows) // _SEEN + 1].copy() for j, rows in seen.items()}
        for j, rows in missing.items():
            self.values[rows, j] = donors[j][np.linspace(0, len(donors[j]) - 1, len(rows)).astype(np.intp)]
        move_inside(self.functions, self.values, holes, donors)
        self.followers = find_followers(schema, self.values, holes)
        self.missing = {j: missing[j] for j in sorted(missing, key=lambda j: j in self.followers)}
        free = [j for j in missing if j not in self.followers]
        dummies = find_dummies(self.types, self.values, holes, free)
        later = {j for columns in dummies.values() for j in columns[1:]}
        single = [j for j in free if j not in later and j not in dummies]
        self.dependants = find_dependants(self.types, self.values, holes, missing, single)
        free.sort(key=lambda j: any(j in own for own in self.dependants.values()))
        self.variables = {j: dummies.get(j, [j]) for j in free if j not in later}
        self.models = self._choose_models(holes, {j: seen[j] for j in self.variables}) if free else {}

    def _choose_models(self, holes: Bools, seen: Mapping[int, Ints]) -> dict[int, ColumnModel]:
        rows = np.unique(np.concatenate([own[:: len(own) // _SAMPLE + 1] for own in seen.values()]))
        sample, unseen = np.ascontiguousarray(self.values[rows]), holes[rows]
        pool = Pool(self.schema, self.types, sample, [j for j in range(holes.shape[1]) if j not in self.followers])
        # Placeholders bear no relation to their rows, and would hide the relations that are sought.
        rng = np.random.default_rng(0)
        for j, columns in self.variables.items():
            if unseen[:, j].any() and len(columns) == 1 and self.types[j].kind != "categorical":
                z, known = pool.offer(columns, sample, sample, curves=False)[0](sample).T, ~unseen[:, j]
                sample[~known, j] = match_predicted_means(self.types[j], z[known], sample[known, j], z[~known], rng)
        models = {}
        for j, columns in self.variables.items():
            own, observed = sample[~unseen[:, j]], read_variable(self.values, columns)[seen[j]]
            own = own[:: len(own) // (2 * _SAMPLE) + 1]
            kind = self.types[j] if len(columns) == 1 else ColumnType("categorical", np.unique(observed))
            tied = [k for source, each in self.dependants.items() if j in (source, *each) for k in each]
            models[j] = choose_model(kind, observed, pool, columns + tied, own, read_variable(own, columns))
        return models

    def is_compiled(self, column: int, weighed: bool = False) -> bool:
        """Tell whether kernels alone can draw a variable. A likelihood, if it is `weighed`, keeps it in any domain."""
        tied = any(column in (source, *each) for source, each in self.dependants.items())
        single = len(self.variables[column]) == 1 and not tied and (weighed or not self.functions_of([column]))
        return single and isinstance(self.models[column], CompiledModel)

    def functions_of(self, columns: Sequence[int]) -> list[Derived]:
        """Return the functions that depend on any of these columns."""
        return [function for function in self.functions if not set(columns).isdisjoint(function.columns)]

    def type_names(self) -> list[str]:
        """Return the name of each column's type: for one that is drawn, that of its model."""
        drawn = {j: self.models[first].kind.kind for first, columns in self.variables.items() for j in columns}
        return [drawn.get(j, kind.kind) for j, kind in enumerate(self.types)]

    def n_levels(self, column: int) -> int:
        """Return the number of a factor's levels, or 0 for a numeric column."""
        return len(self.schema.columns[column].levels or ())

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

    def design(self, features: Sequence[Feature], intercept: str | None = "intercept") -> Design:
        """Return the design of a model that is drawn under `weak_prior`, which settles any collinearity.

        A follower's sources take its place.
        """
        rules = {j: rule.expression(self.types[j]) for j, rule in self.followers.items() if rule.sources}

        def stand_ins(factor: int | Derived, alone: bool) -> Feature:
            if isinstance(factor, Derived):
                return (replace(factor, expression=substitute(factor.expression, rules)),)
            if factor in rules and not alone and not self.n_levels(factor):  # it may be multiplied by its own source
                return (Derived(self.schema.names[factor], (self.schema.names[factor],), rules[factor]),)
            return self.followers[factor].sources if factor in self.followers else (factor,)

        choices = [[stand_ins(factor, len(feature) == 1) for factor in feature] for feature in features]
        features = list(
            dict.fromkeys(term for lists in choices for term in product(*lists) if len(set(term)) == len(term))
        )
        return Design(
            self.schema,
            self.values,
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
