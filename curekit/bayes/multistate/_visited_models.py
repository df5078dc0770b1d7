"""Summaries of which features the chains had in each submodel (Beesley 2018, 5.3.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core import Bools, Floats, Ints, check_option
from ..._data import Derived, Feature, Schema, columns_of, derived_in, feature_name
from ._prior import Group


class VisitedModels:
    """`included` is chains by draws by `groups`."""

    def __init__(self, schema: Schema, submodels: Sequence[str], groups: Sequence[Group], included: Bools) -> None:
        self.schema, self.submodels, self.groups = schema, submodels, groups
        self.included = np.concatenate(included)
        self.inclusion = self.included.mean(axis=0)

    def by_term(self, size: int) -> Floats:
        """Return the inclusion probability at each position of the solver's vector."""
        inclusion = np.ones(size)
        for group, probability in zip(self.groups, self.inclusion, strict=True):
            inclusion[group.first : group.stop] = probability
        return inclusion

    def by_feature(self) -> pd.Series:
        """Return the inclusion probability of each group."""
        names = [feature_name(group.feature, self.schema) for group in self.groups]
        submodels = [group.submodel for group in self.groups]
        index = pd.MultiIndex.from_arrays([submodels, names], names=["submodel", "feature"])
        return pd.Series(self.inclusion, index=index, name="inclusion")

    def _features(self, chosen: Bools) -> dict[str, list[Any] | str]:
        """Return a model as the argument `features` would give it: lists, or formulas if it may hold functions."""
        features: dict[str, list[Feature]] = {name: [] for name in self.submodels}
        for k in np.flatnonzero(chosen).tolist():
            features[self.groups[k].submodel].append(self.groups[k].feature)
        write = self._as_formula if derived_in([[group.feature for group in self.groups]]) else self._as_list
        return {name: write(listed) for name, listed in features.items()}

    def _as_list(self, features: list[Feature]) -> list[Any]:
        labels = self.schema.labels or range(len(self.schema.columns))
        entries = [tuple(labels[column] for column in columns_of(feature)) for feature in features]
        return [keys if len(keys) > 1 else keys[0] for keys in entries]

    def _as_formula(self, features: list[Feature]) -> str:
        def spell(factor: int | Derived) -> str:
            name = feature_name((factor,), self.schema)
            return f"`{name}`" if name in self.schema.names and not name.isidentifier() else name

        return " + ".join(":".join(map(spell, feature)) for feature in features) or "1"

    def _ranked(self, among: Bools) -> tuple[Bools, Floats]:
        """Return the models of some of the groups from the most visited down, and their shares of the draws."""
        if not among.any():
            return among[None], np.ones(1)
        models, counts = np.unique(self.included & among, axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return models[order], counts[order] / len(self.included)

    def median(self) -> dict[str, list[Any] | str]:
        """Return the median-probability model."""
        return self._features(self.inclusion > 0.5)

    def most_probable(self, independent: Sequence[Ints]) -> dict[str, list[Any] | str]:
        """Return the most probable model, as the best of each set of positions that is independent of the others.

        A chain visits the best model of one set far more often than the best of them all.
        """
        first = [group.first for group in self.groups]
        return self._features(np.any([self._ranked(np.isin(first, own))[0][0] for own in independent], axis=0))

    def ranking(self, submodel: str | None, count: int) -> pd.DataFrame:
        """Return the most visited models of one submodel, or of all together."""
        if submodel is not None:
            check_option("submodel", submodel, self.submodels)
        names = list(self.submodels) if submodel is None else [submodel]
        models, shares = self._ranked(np.array([group.submodel in names for group in self.groups], dtype=bool))
        table = pd.DataFrame([self._features(model) for model in models[:count]], columns=names)
        table.insert(0, "probability", shares[:count])
        return table
