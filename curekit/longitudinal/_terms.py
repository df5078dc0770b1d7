"""The fixed effects of a model of visits: from a row for each subject to a row for each visit."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Bools, Features, Floats, listing
from .._data import Column, Derived, Feature, Schema, check_size, columns_of, resolve_features, used_columns
from ._schedule import Schedule, visit_columns

_DOT = re.compile(r"(?<![\w.`])\.(?![\w.`])")


@dataclass(frozen=True)
class _Varying:
    """A time-varying covariate: its column at each visit and, for a factor, each column's codes in common terms."""

    columns: tuple[int, ...]
    codes: list[Floats] | None


class VisitTerms:
    """The terms of a model of visits, as features of a long table.

    The long table has the first `n_columns` of X, which leave out only the schedule's, then each time-varying
    covariate, then time or the visit. Its rows are every subject's first visit, then every subject's second, and so on.

    As imputation needs, `auxiliary` columns that the model does not use and the `analysed` terms are added,
    both alone and times time. With one visit, an imputation model has no terms in time.

    Attributes
    ----------
    features : every term but the intercept
    baseline_features : the functions of the columns of X that the terms are made of
    """

    def __init__(
        self,
        schema: Schema,
        values: Floats,
        schedule: Schedule,
        features: Features,
        time_interactions: Any,
        time_varying: Mapping[Hashable, Any] | None = None,
        *,
        weight: Floats | None = None,
        auxiliary: Collection[int] | None = None,
        analysed: Sequence[Feature] = (),
    ) -> None:
        self.schedule, self.n_visits, self.imputes = schedule, len(schedule.times), auxiliary is not None
        self.n_columns = 1 + max(set(range(len(schema.columns))).difference(schedule.columns), default=-1)
        self._width = len(schema.columns)
        covariates = self._lay_out(schema, time_varying)
        time, per_visit = len(self.schema.columns) - 1, {j for varying in self.varying for j in varying.columns}
        if per_visit.intersection(schedule.columns):
            raise ValueError(
                "time_varying names columns that also hold the visits' times or weights; add copies of them to X. "
                "For a function of time, write it in `features`, as in 'ns(time, 3)'."
            )

        scheduled = {j for j in schedule.columns if j < self.n_columns}  # the long table has no others

        def read(argument: str, entries: Any) -> list[Feature]:
            entry = entries.get("outcome") if isinstance(entries, Mapping) else entries
            try:
                found = self._resolve(entries, entry, covariates, values, weight)
            except ValueError as error:
                fault = "is not a covariate" if schedule.columns else "is not a column of X"
                message = str(error).replace("features", argument, 1).replace("is not a column of X", fault)
                raise ValueError(message) from None
            if entry is None or (isinstance(entry, str) and _DOT.search(entry)):
                return [own for own in found if not set(own) & (per_visit | scheduled)]
            taken = [schema.names[j] for j in used_columns([found]) if j in scheduled]
            if taken and not covariates.implied:
                raise ValueError(f"{argument} names {listing(taken)}, which holds the times or weights of a visit.")
            return [own for own in found if scheduled.isdisjoint(columns_of(own))]

        main = read("features", features)
        timed = [feature for feature in main if time in columns_of(feature)]
        crossed = main = [feature for feature in main if feature not in timed]
        if not (isinstance(time_interactions, str) and time_interactions == "all"):
            crossed = read("time_interactions", () if time_interactions is None else time_interactions)
        self._check_products([*main, *crossed], time)

        analysed = [feature for feature in analysed if not set(columns_of(feature)) & set(schedule.columns)]
        if schedule.levels is not None:  # the model says which of its own terms change between visits
            analysed = _extended(main, analysed)[len(main) :]
        main, crossed = _extended(main, analysed), _extended(crossed, analysed)
        used = {*used_columns([main, crossed, timed]), *per_visit, *scheduled}
        added: list[Feature] = [(j,) for j in range(time) if j not in used and self._sources(j) <= set(auxiliary or ())]
        main, crossed = main + added, crossed + added
        self.baseline_features = [own for own in _extended(main, crossed) if max(columns_of(own)) < self.n_columns]
        self.features: list[Feature] = main
        if self.n_visits > 1 or not (self.imputes or schedule.levels):
            self.features = main + _with_time(timed, crossed, time)
        check_size(self.schema, self.features)

    def _lay_out(self, schema: Schema, time_varying: Any) -> Schema:
        """Set the long table's `schema`, and return that of the covariates, which is without time."""
        if time_varying is not None and not isinstance(time_varying, Mapping):
            raise ValueError(
                "time_varying must map a name to its columns, as in {'dose': ['dose_0', 'dose_6']}; "
                f"got {time_varying!r}."
            )
        read = [_read_varying(name, keys, schema, self.n_visits) for name, keys in (time_varying or {}).items()]
        self.varying = [varying for varying, _ in read]
        columns = (*schema.columns[: self.n_columns], *(column for _, column in read))
        labels = (*(schema.labels or range(self.n_columns))[: self.n_columns], *(time_varying or {}))
        last = Column("time") if self.schedule.levels is None else Column("visit", self.schedule.levels)
        named = (replace(column, name=f"`{last.name}`") if column.name == last.name else column for column in columns)
        self.schema = Schema((*named, last), None)
        implied = tuple(feature for feature in schema.implied if max(columns_of(feature)) < self.n_columns)
        return Schema(columns, labels, implied)

    def _resolve(self, entries: Any, entry: Any, schema: Schema, values: Floats, weight: Floats | None) -> Any:
        """Resolve features. A formula learns its knots from the subjects, or if it varies in time, from the visits."""
        last = self.schema.columns[-1]

        def mentions(name: str) -> bool:
            return isinstance(entry, str) and bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", entry))

        others = [name for name in schema.names if name != last.name and mentions(name) and last.name in name]
        in_time = last.name not in schema.names and mentions(last.name) and not others
        if in_time and last.levels is not None:
            raise ValueError(
                "features names 'visit', but each visit has its own mean already. Name what changes between visits in "
                "time_interactions: 'base*visit + arm*visit + age' is features='base + arm + age' with "
                "time_interactions='base + arm'."
            )
        if in_time or any(map(mentions, schema.names[self.n_columns :])):
            exists = self.schedule.exists(values).T.ravel()
            values = self.long(values)[exists]
            weight = None if weight is None else np.tile(weight, self.n_visits)[exists]
        if in_time:
            schema = replace(schema, columns=(*schema.columns, last), labels=(*(schema.labels or ()), last.name))
        return resolve_features(entries, schema, ["outcome"], values, weight)["outcome"]

    def _check_products(self, features: Sequence[Feature], time: int) -> None:
        for feature in features:
            if time in columns_of(feature):
                raise ValueError("time_interactions lists what is multiplied by time, so it cannot name time itself.")
            sources = [self._sources(j) for j in feature if not isinstance(j, Derived)]
            if sum(map(len, sources)) > len(set().union(*sources)):
                raise ValueError(
                    "A product cannot hold both a time-varying covariate and one of its own columns; add a copy of "
                    "that column to X."
                )

    def _sources(self, position: int) -> set[int]:
        """Return the columns of X behind a column of the long table."""
        if position == len(self.schema.columns) - 1:
            return set()
        return {position} if position < self.n_columns else set(self.varying[position - self.n_columns].columns)

    def sources(self, factor: int | Derived | None = None) -> list[int]:
        """Return the covariates in X that a factor depends on, or by default any term."""
        used = used_columns([self.features if factor is None else [(factor,)]])
        return sorted(set().union(*map(self._sources, used)))

    def long(self, values: Floats, when: Floats | None = None) -> Floats:
        """Return the long table of these subjects. `when` replaces the schedule's times, in the same form."""
        first = np.empty((1, len(values), len(self.schema.columns)))
        first[0, :, : self.n_columns] = values[:, : self.n_columns]
        table = first.repeat(self.n_visits, axis=0)
        for position, varying in enumerate(self.varying, self.n_columns):
            for visit, column in enumerate(varying.columns):
                cells = values[:, column]
                if varying.codes is not None:
                    cells = varying.codes[visit][np.nan_to_num(cells, nan=-1).astype(np.intp)]
                table[visit, :, position] = cells
        table[:, :, -1] = (self.schedule.when(values) if when is None else when).T
        return table.reshape(-1, table.shape[2])

    def needed(self, visits: Bools) -> Bools:
        """Mark the cells of X on which the means depend at some visits, given as subjects by visits."""
        needed = np.zeros((len(visits), self._width), dtype=bool)
        for position in set(used_columns([self.features])) - {len(self.schema.columns) - 1}:
            if position < self.n_columns:
                needed[:, position] = True
            else:
                for visit, column in enumerate(self.varying[position - self.n_columns].columns):
                    needed[:, column] |= visits[:, visit]
        return needed


def _with_time(written: list[Feature], crossed: list[Feature], time: int) -> list[Feature]:
    """Return a formula's terms in time, and the products with time itself that their curves do not hold already."""

    def has_line(feature: Feature) -> set[frozenset[int | Derived]]:
        curves = [own for own in feature if isinstance(own, Derived) and own.expression == ("column", time)]
        return {frozenset(feature) - {curve} for curve in curves}

    curved = set().union(*map(has_line, written))
    lines: list[Feature] = [(*feature, time) for feature in [(), *crossed] if frozenset(feature) not in curved]
    alone = [] if frozenset() in curved else lines[:1]
    return _extended(_extended(alone, written), lines)


def _extended(features: list[Feature], more: Sequence[Feature]) -> list[Feature]:
    present = set(map(frozenset, features))
    return features + [feature for feature in dict.fromkeys(more) if frozenset(feature) not in present]


def _read_varying(name: Hashable, keys: Any, schema: Schema, n_visits: int) -> tuple[_Varying, Column]:
    argument = f"time_varying[{name!r}]"
    if str(name) in schema.names:
        raise ValueError(f"{argument} has the name of a column of X; give the covariate another name.")
    positions = visit_columns(keys, schema, n_visits, argument)
    each = [schema.columns[j].levels or () for j in positions]
    if not any(each):
        return _Varying(positions, None), Column(str(name))
    if not all(each):
        raise ValueError(f"{argument} mixes numbers and levels; give its columns one dtype.")
    levels = list(dict.fromkeys(level for own in sorted(each, key=len, reverse=True) for level in own))
    if all(list(own) == sorted(own, key=str) for own in each):
        levels.sort(key=str)
    codes = [np.array([*map(levels.index, own), np.nan]) for own in each]
    return _Varying(positions, codes), Column(str(name), tuple(levels))
