"""Reading `missingness` and `latent_effect` into logistic models."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._chained import Incomplete
from .._chained.missingness import MissingnessModel, Part
from .._core.arguments import check_number
from .._core.outcomes.visits import last_seen
from .._core.table import Column, Schema
from .._core.terms import Feature, resolve_features
from .._core.typing import Bools, Floats
from .._core.warnings import listing

_PREVIOUS = "y[previous]"


@dataclass(frozen=True)
class OutcomeTerms:
    """What y offers to missingness models, in the row order of the table.

    `terms` may have missing values, and `default` names those that "auto" takes if they are complete.
    `missing` marks a plain y's missing values. `visits` is a wide y, and `visit_of` gives the visit of
    each column of a time-varying covariate.
    """

    terms: Mapping[str, Floats]
    default: Collection[str]
    missing: Bools | None = None
    visits: Floats | None = None
    visit_of: Mapping[int, int] = field(default_factory=dict)


def read_missingness(
    missingness: Any, latent_effect: Any, table: Incomplete, outcome: OutcomeTerms, parts: Mapping[str, float]
) -> list[MissingnessModel]:
    """Return a model for each named variable that has missing values. `parts` maps the latent parts to their units."""
    reader = _Reader(table, outcome, parts)
    fixed = _read_effect(latent_effect, list(parts))
    if isinstance(missingness, str) and missingness == "auto":
        wanted = reader.automatic()
    elif missingness is None or isinstance(missingness, Mapping):
        wanted = dict(reader.entry(key, entries) for key, entries in (missingness or {}).items())
        unused = [name for name in fixed if not any((reader.position[name],) in own for own in wanted.values())]
        if unused and (isinstance(latent_effect, Mapping) or len(unused) == len(parts)):
            raise ValueError(
                f"latent_effect fixes the coefficient of {listing(unused)}, but no missingness model has that term; "
                "add it to `missingness`."
            )
    else:
        raise ValueError(
            "missingness must be 'auto', None, or a dict from a column to the terms of its model, as in "
            f"{{'hpv': ['latent', 'age']}}; got {missingness!r}."
        )

    # Variables that go missing together are one piece of evidence, which must not count twice.
    chosen: dict[bytes, int | None] = {}
    for target, features in wanted.items():
        missing = reader.missing(target)
        first = chosen.setdefault(missing.tobytes(), target) if missing.any() else target
        if set(wanted[first]) != set(features):
            raise ValueError(
                f"{reader.name(first)!r} and {reader.name(target)!r} are missing in the same rows, so they share one "
                "missingness model; keep the entry of just one of them."
            )
    return [reader.model(target, wanted[target], fixed) for target in chosen.values()]


def _read_effect(latent_effect: Any, parts: list[str]) -> dict[str, float]:
    if latent_effect is None:
        return {}
    if not isinstance(latent_effect, Mapping):
        return dict.fromkeys(parts, check_number("latent_effect", latent_effect))
    fixed = {}
    for key, value in latent_effect.items():
        name = key if key in parts else f"latent[{key}]"
        if name not in parts:
            raise ValueError(f"latent_effect has the key {key!r}; the latent variable's parts are {listing(parts)}.")
        if value is not None:
            fixed[name] = check_number(f"latent_effect[{key!r}]", value)
    return fixed


class _Reader:
    """One table of everything that a term may name. A target is a column's position, or None for y."""

    def __init__(self, table: Incomplete, outcome: OutcomeTerms, parts: Mapping[str, float]) -> None:
        self.table, self.outcome, self.parts = table, outcome, parts
        own, self.n_columns = table.schema, len(table.schema.columns)
        added = [*outcome.terms, *([] if outcome.visits is None else [_PREVIOUS]), *parts]
        self.position = {name: j for j, name in enumerate(added, self.n_columns)}
        self.schema = Schema((*own.columns, *map(Column, added)), (*(own.labels or range(self.n_columns)), *added))
        self.values = np.zeros((len(table.values), len(self.schema.columns)))
        self.values[:, : self.n_columns] = table.values
        for name, term in outcome.terms.items():
            self.values[:, self.position[name]] = term
        self.incomplete = {*table.missing, *np.flatnonzero(np.isnan(self.values).any(axis=0)).tolist()}

    def name(self, target: int | None) -> str:
        return "y" if target is None else self.schema.names[target]

    def missing(self, target: int | None) -> Bools:
        """Mark who has the target missing; of visits, who dropped out. Drop-out is a column, to tell it apart."""
        missing = np.zeros(len(self.values), dtype=bool)
        if target is not None:
            missing[self.table.missing.get(target, [])] = True
        elif self.outcome.visits is not None:
            return np.isnan(self.outcome.visits[:, -1:]).repeat(2, axis=1)
        elif self.outcome.missing is not None:
            return self.outcome.missing
        return missing

    def automatic(self) -> dict[int | None, list[Feature]]:
        terms = [*self.parts, *self.outcome.default]
        columns = [*range(self.n_columns), *(self.position[name] for name in terms)]
        features: list[Feature] = [(j,) for j in columns if j not in self.incomplete]
        visits, visit_of = self.outcome.visits, self.outcome.visit_of
        targets = [
            j
            for j, rows in self.table.missing.items()
            # A covariate that is missing only where its visit was adds nothing to the model of the visits.
            if not (visits is not None and j in visit_of and np.isnan(visits[rows, visit_of[j]]).all())
        ]
        return dict.fromkeys([*targets, None], features)

    def entry(self, key: Hashable, entries: Any) -> tuple[int | None, list[Feature]]:
        argument = f"missingness[{key!r}]"
        if isinstance(entries, str) or not isinstance(entries, Iterable):
            raise ValueError(
                f"{argument} must list terms, as in ['latent', 'age', ('latent', 'age')]; got {entries!r}."
            )
        entries = list(entries)
        named = [key, *(name for entry in entries for name in (entry if isinstance(entry, tuple) else (entry,)))]
        clash = [name for name in self.table.schema.names if name in named and name in ("y", "latent", *self.position)]
        if clash:
            raise ValueError(f"In missingness, {clash[0]!r} could be the column of X or not; rename that column.")
        target = None if key == "y" else self.table.schema.position(key, "missingness")
        if target is None and self.outcome.visits is None and self.outcome.missing is None:
            raise ValueError("missingness has an entry for 'y', but event times cannot be missing; remove it.")

        expanded = []
        for entry in entries:
            factors = entry if isinstance(entry, tuple) else (entry,)
            for part in self.parts if "latent" in factors else [""]:
                expanded.append(tuple(part if factor == "latent" else factor for factor in factors))
        try:
            features = resolve_features(list(dict.fromkeys(expanded)), self.schema, [""])[""]
        except (ValueError, TypeError) as error:
            raise ValueError(str(error).replace("features", argument, 1)) from None
        for feature in features:
            self._check(feature, target, argument)
        return target, features

    def _check(self, feature: Feature, target: int | None, argument: str) -> None:
        names = [self.schema.names[j] for j in feature]
        unobserved = [self.schema.names[j] for j in feature if j in self.incomplete]
        if unobserved:
            raise ValueError(
                f"{argument} has the term {unobserved[0]!r}, which has missing values. Missingness may depend only "
                "on the latent variable and on what is observed for everyone; remove the term."
            )
        if sum(name in self.parts for name in names) > 1:
            raise ValueError(f"{argument} multiplies parts of the latent variable, which is not supported.")
        if _PREVIOUS in names and (target is not None or self.position["y[0]"] in self.incomplete):
            raise ValueError(
                f"{argument} has the term {_PREVIOUS!r}, which only the drop-out model 'y' can have, and only if "
                "everyone has the first visit."
            )

    def model(self, target: int | None, features: list[Feature], fixed: Mapping[str, float]) -> MissingnessModel:
        parts = []
        for name, unit in self.parts.items():
            j = self.position[name]
            moderators = [tuple(k for k in feature if k != j) for feature in features if j in feature]
            main = () in moderators
            parts.append(Part(name, unit, main, fixed.get(name) if main else None, [own for own in moderators if own]))
        plain = [feature for feature in features if max(feature) < len(self.schema.columns) - len(self.parts)]
        visits = self.outcome.visits
        if target is not None or visits is None:
            missing = self.missing(target).astype(float)
            return MissingnessModel(self.name(target), self.schema, self.values, missing, plain, parts)

        # Drop-out is a hazard: a row for each subject still there at each visit at which somebody leaves.
        observed = ~np.isnan(visits)
        leaves = last_seen(observed) + 1
        exits = np.unique(leaves[leaves < visits.shape[1]])
        subject, number = np.nonzero(leaves[:, None] >= exits)
        values = np.column_stack([self.values[subject], number])
        latest = np.maximum.accumulate(observed * np.arange(visits.shape[1]), axis=1)
        values[:, self.position[_PREVIOUS]] = visits[subject, latest[subject, exits[number] - 1]]
        schema = Schema((*self.schema.columns, Column("visit", tuple(exits.tolist()))), None)
        missing = (leaves[subject] == exits[number]).astype(float)
        return MissingnessModel("y", schema, values, missing, [(len(schema.columns) - 1,), *plain], parts, subject)
