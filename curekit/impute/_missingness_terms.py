"""What the terms of a missingness model may name, and reading them from the user's entries."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._chained import Incomplete
from .._core import Bools, DataWarning, Floats, Ints, listing, warn
from .._data import Column, Feature, Schema, columns_of, last_seen, resolve_features

PREVIOUS = "y[previous]"

Target: TypeAlias = int | None
"""The variable whose missingness is modelled: a column's position, or None for y."""


@dataclass(frozen=True)
class OutcomeTerms:
    """What y offers to missingness models, in the row order of the table.

    `terms` may have missing values, and `default` names those that "auto" takes if they are complete.
    `missing` marks the values of y to impute, which a visit without a time is not.
    `visits` is a wide y and `labels` its column labels.
    `varying` gives each time-varying covariate's column at each visit. `scheduled` are the columns that hold the
    visits' times or weights.
    """

    terms: Mapping[str, Floats]
    default: Collection[str]
    missing: Bools | None = None
    visits: Floats | None = None
    labels: Sequence[Hashable] | None = None
    varying: Mapping[Hashable, Sequence[int]] = field(default_factory=dict)
    scheduled: Collection[int] = ()


class TermTable:
    """One table of the columns of X, the outcome's terms, each variable's missingness, and last the latent parts.

    Attributes
    ----------
    position : of each name that is not a column of X
    indicator : the position of each target's ``missing[...]``, which is 0 where it is observed. That of
        visits is a factor: the visit at which the subject left.
    leaves, exits : of visits, the position after each drop-out's last one, and those at which somebody leaves
    due : the position of the last visit that each subject could have attended
    """

    def __init__(self, table: Incomplete, outcome: OutcomeTerms, parts: Mapping[str, float]) -> None:
        self.table, self.outcome, self.parts = table, outcome, parts
        own, n_rows = table.schema, len(table.values)
        self.n_columns = len(own.columns)
        added = {Column(name): term for name, term in outcome.terms.items()}
        self._misread: dict[str, str] = {}
        codes: dict[Target, Ints | Bools] = {j: np.isin(np.arange(n_rows), rows) for j, rows in table.missing.items()}
        levels = None
        if outcome.visits is not None:
            seen = ~np.isnan(outcome.visits)
            self.due, last = last_seen(seen | (~seen if outcome.missing is None else outcome.missing)), last_seen(seen)
            self.leaves = np.where(last < self.due, last + 1, seen.shape[1])
            self.exits = np.unique(self.leaves[self.leaves < outcome.visits.shape[1]])
            codes[None] = (self.leaves[:, None] == self.exits) @ np.arange(1, len(self.exits) + 1)
            added |= self._name_visits(outcome.visits) | {Column(PREVIOUS): np.zeros(n_rows)}
            levels = ("none", *self.exit_names)
        elif outcome.missing is not None:
            codes[None] = outcome.missing
        first = self.n_columns + len(added)
        self.indicator = {target: j for j, target in enumerate(codes, first)}
        for target, code in codes.items():
            name = f"missing[{self.name(target)}]"
            # A column of X may itself be called y.
            name = "missing[`y`]" if target is not None and name == "missing[y]" else name
            added[Column(name, levels if target is None else None)] = code.astype(float)
        added |= {Column(name): np.zeros(n_rows) for name in parts}

        self.position = {column.name: j for j, column in enumerate(added, self.n_columns)}
        self.schema = Schema((*own.columns, *added), (*(own.labels or range(self.n_columns)), *self.position))
        self.values = np.column_stack([table.values, *added.values()])
        self.incomplete = {*table.missing, *np.flatnonzero(np.isnan(self.values).any(axis=0)).tolist()}

    def _name_visits(self, visits: Floats) -> dict[Column, Floats]:
        """Offer the visits by label too, and report them so if a position could be taken for another's label."""
        positions = [str(k) for k in range(visits.shape[1])]
        labels = [str(label).removesuffix(".0") for label in self.outcome.labels or positions]
        for position, label in zip(positions, labels, strict=True):
            if position != label and position in labels:
                self._misread[f"y[{position}]"] = (
                    f"counts the visits from 0, so it is the column that y labels {label}, not {position}. Write "
                    f"'y[label={label}]' or 'y[label={position}]' to say which you mean."
                )
        self.exit_names = [f"label={labels[k]}" if self._misread else positions[k] for k in self.exits]
        if labels == positions or len(set(labels)) < len(labels):
            return {}
        return {Column(f"y[label={label}]"): column for label, column in zip(labels, visits.T, strict=True)}

    def name(self, target: Target) -> str:
        """Return the target's name."""
        return "y" if target is None else self.table.schema.names[target]

    def missing(self, target: Target) -> Bools:
        """Mark who has the target missing; of visits, who dropped out."""
        if target not in self.indicator:
            return np.zeros(len(self.values), dtype=bool)
        return self.values[:, self.indicator[target]] > 0

    def is_latent(self, feature: Feature) -> bool:
        """Tell whether a feature holds a part of the latent variable."""
        return max(columns_of(feature)) >= len(self.schema.columns) - len(self.parts)

    def automatic(self) -> dict[Target, list[Feature]]:
        """Return the models of "auto".

        Each is given the missingness of y and of the columns before it. Otherwise the latent variable
        would have to explain why they go missing together.
        """
        terms = [*self.parts, *self.outcome.default]
        columns = [*range(self.n_columns), *(self.position[name] for name in terms)]
        common: list[Feature] = [(j,) for j in columns if j not in self.incomplete]
        earlier: list[Feature] = [(self.indicator[None],)] if self.missing(None).any() else []
        wanted: dict[Target, list[Feature]] = {}
        for column in self.table.missing:
            wanted[column] = common + earlier
            earlier.append((self.indicator[column],))
        wanted[None] = common if self.outcome.visits is None else [*common, (self.position[PREVIOUS],)]
        return wanted

    def read(self, missingness: Mapping[Hashable, Any]) -> dict[Target, list[Feature]]:
        """Return the features of each target that the user names."""
        wanted: dict[Target, list[Feature]] = {}
        for key, entries in missingness.items():
            argument = f"missingness[{key!r}]"
            products = self._products(key, entries, argument)
            features = self._features(products, argument)
            for target in self._targets(key):
                if target in wanted:
                    raise ValueError(f"missingness gives {self.name(target)!r} two models; keep one entry.")
                if target is not None and any(PREVIOUS in factors for factors in products):
                    raise ValueError(
                        f"{argument} has the term {PREVIOUS!r}, which only the drop-out model 'y' can have."
                    )
                wanted[target] = features
        return wanted

    def _targets(self, key: Hashable) -> Sequence[Target]:
        if key != "y":
            return self.outcome.varying.get(key) or [self.table.schema.position(key, "missingness")]
        if None not in self.indicator:
            raise ValueError("missingness has an entry for 'y', but event times cannot be missing; remove it.")
        return [None]

    def _products(self, key: Hashable, entries: Any, argument: str) -> list[tuple[Hashable, ...]]:
        if isinstance(entries, str) or not isinstance(entries, Iterable):
            raise ValueError(
                f"{argument} must list terms, as in ['latent', 'age', ('latent', 'age')]; got {entries!r}."
            )
        products = [entry if isinstance(entry, tuple) else (entry,) for entry in entries]
        named = [name for factors in products for name in factors]
        for name in named:
            if not isinstance(name, Hashable):
                raise ValueError(f"{argument} has the term {name!r}; write a product as a tuple: ('latent', 'age').")
        own = (*self.table.schema.names, *self.outcome.varying)
        clash = [name for name in own if name in (key, *named) and name in ("y", "latent", *self.position)]
        if clash:
            raise ValueError(f"In missingness, {clash[0]!r} could be the column of X or not; rename that column.")
        # Where a column happens to be complete, as in one fold, its missingness is a term of zeros.
        zeros = {f"missing[{name}]" for name in self.table.schema.names}.difference(self.schema.names)
        for name in dict.fromkeys(named):
            if name not in zeros:
                self._check_name(name, argument)
        return [factors for factors in products if zeros.isdisjoint(factors)]

    def _check_name(self, name: Hashable, argument: str) -> None:
        if name == "latent":
            if not self.parts:
                raise ValueError(f"{argument} has the term 'latent', but one component has none; use two or more.")
            return
        if name in self.outcome.varying:
            columns = listing(map(self.name, self.outcome.varying[name]))
            raise ValueError(f"{argument} has the time-varying term {name!r}; name one of its columns, {columns}.")
        try:
            position = self.schema.position(name, argument)
        except ValueError:
            offered = [own for j, own in enumerate(self.schema.names) if j not in self.incomplete]
            count = self.n_columns - len(self.table.missing)
            raise ValueError(
                f"{argument} names {name!r}, which is not a term. Choose from "
                f"{listing(['latent', *(own for own in offered[count:] if own != 'latent')], 30)}"
                + (f", or the complete columns {listing(offered[:count], 20)}." if count else ".")
            ) from None
        if position in self.outcome.scheduled:
            raise ValueError(f"{argument} has the term {name!r}, a visit's time or weight; add a copy of it to X.")
        if position in self.incomplete:
            raise ValueError(
                f"{argument} has the term {self.schema.names[position]!r}, which has missing values. Missingness may "
                "depend only on the latent variable and on what is observed for everyone; remove the term."
            )
        if name in self._misread:
            warn(f"In {argument}, {name!r} {self._misread[str(name)]}", DataWarning)

    def _features(self, products: list[tuple[Hashable, ...]], argument: str) -> list[Feature]:
        expanded = [
            tuple(part if factor == "latent" else factor for factor in factors)
            for factors in products
            for part in (self.parts if "latent" in factors else [""])
        ]
        if any(sum(name in self.parts for name in factors) > 1 for factors in expanded):
            raise ValueError(f"{argument} multiplies parts of the latent variable, which is not supported.")
        try:
            return resolve_features(list(dict.fromkeys(expanded)), self.schema, [""])[""]
        except ValueError as error:
            raise ValueError(str(error).replace("features", argument, 1)) from None
