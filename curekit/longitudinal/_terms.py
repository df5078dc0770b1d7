"""The fixed effects of a mixed model: from a row for each subject to a row for each visit."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Bools, Features, Floats
from .._data import Column, Feature, Schema, check_size, resolve_features, used_columns


@dataclass(frozen=True)
class _Varying:
    """A time-varying covariate: its column at each visit and, for a factor, each column's codes in common terms."""

    columns: list[int]
    codes: list[Floats] | None


class VisitTerms:
    """The terms of a mixed model, as features of a long table.

    The long table has the columns of X, then each time-varying covariate, then time. Its rows are every
    subject's first visit, then every subject's second, and so on.

    As imputation needs, `auxiliary` columns that the model does not use and the `analysed` terms are added,
    both alone and times time. With one visit, an imputation model has no terms in time.
    """

    def __init__(
        self,
        schema: Schema,
        times: Floats,
        features: Features,
        time_interactions: Any,
        time_varying: Mapping[Hashable, Any] | None,
        auxiliary: Collection[int] | None = None,
        analysed: Sequence[Feature] = (),
    ) -> None:
        if time_varying is not None and not isinstance(time_varying, Mapping):
            raise ValueError(
                "time_varying must map a name to its columns, as in {'dose': ['dose_0', 'dose_6']}; "
                f"got {time_varying!r}."
            )
        self.times, self.n_columns, self.imputes = times, len(schema.columns), auxiliary is not None
        read = [_read_varying(name, keys, schema, len(times)) for name, keys in (time_varying or {}).items()]
        self.varying = [varying for varying, _ in read]
        columns = (*schema.columns, *(column for _, column in read))
        labels = (*(schema.labels or range(self.n_columns)), *(time_varying or {}))
        covariates = Schema(columns, labels)

        visit_columns = {j for varying in self.varying for j in varying.columns}
        chosen = features.get("outcome") if isinstance(features, Mapping) else features
        main = resolve_features(features, covariates, ["outcome"])["outcome"]
        if chosen is None:
            main = [feature for feature in main if feature[0] not in visit_columns]
        crossed = main
        if not (isinstance(time_interactions, str) and time_interactions == "all"):
            try:
                listed = () if time_interactions is None else time_interactions
                crossed = resolve_features(listed, covariates, ["outcome"])["outcome"]
            except ValueError as error:
                raise ValueError(str(error).replace("features", "time_interactions", 1)) from None
        for feature in (*main, *crossed):
            if sum(len(self._sources(j)) for j in feature) > len(set().union(*map(self._sources, feature))):
                raise ValueError(
                    "A product cannot hold both a time-varying covariate and one of its own columns; add a copy of "
                    "that column to X."
                )

        main, crossed = _extended(main, analysed), _extended(crossed, analysed)
        used = set(used_columns([main, crossed]))
        spare = [j for j in range(len(columns)) if j not in used and j not in visit_columns]
        added: list[Feature] = [(j,) for j in spare if self._sources(j).issubset(auxiliary or ())]
        main, crossed = main + added, crossed + added
        time = len(columns)
        timed = [(time,), *((*feature, time) for feature in crossed)] if len(times) > 1 or not self.imputes else []
        self.features: list[Feature] = [*main, *timed]
        named = (replace(column, name="`time`") if column.name == "time" else column for column in columns)
        self.schema = Schema((*named, Column("time")), None)
        check_size(self.schema, self.features)

    def _sources(self, position: int) -> set[int]:
        return {position} if position < self.n_columns else set(self.varying[position - self.n_columns].columns)

    def long(self, values: Floats) -> Floats:
        """Return the long table of these subjects."""
        first = np.empty((1, len(values), len(self.schema.columns)))
        first[0, :, : self.n_columns] = values
        table = first.repeat(len(self.times), axis=0)
        for position, varying in enumerate(self.varying, self.n_columns):
            for visit, column in enumerate(varying.columns):
                cells = values[:, column]
                if varying.codes is not None:
                    cells = varying.codes[visit][np.nan_to_num(cells, nan=-1).astype(np.intp)]
                table[visit, :, position] = cells
        table[:, :, -1] = self.times[:, None]
        return table.reshape(-1, table.shape[2])

    def needed(self, visits: Bools) -> Bools:
        """Mark the cells of X on which the means depend at some visits, given as subjects by visits."""
        needed = np.zeros((len(visits), self.n_columns), dtype=bool)
        for position in set(used_columns([self.features])) - {len(self.schema.columns) - 1}:
            if position < self.n_columns:
                needed[:, position] = True
            else:
                for visit, column in enumerate(self.varying[position - self.n_columns].columns):
                    needed[:, column] |= visits[:, visit]
        return needed


def _extended(features: list[Feature], more: Sequence[Feature]) -> list[Feature]:
    present = set(map(frozenset, features))
    return features + [feature for feature in dict.fromkeys(more) if frozenset(feature) not in present]


def _read_varying(name: Hashable, keys: Any, schema: Schema, n_visits: int) -> tuple[_Varying, Column]:
    argument = f"time_varying[{name!r}]"
    if str(name) in schema.names:
        raise ValueError(f"{argument} has the name of a column of X; give the covariate another name.")
    if isinstance(keys, str | set) or not isinstance(keys, Collection) or len(keys) != n_visits:
        raise ValueError(f"{argument} must list one column for each of the {n_visits} visits, in order; got {keys!r}.")
    positions = [schema.position(key, argument) for key in keys]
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
