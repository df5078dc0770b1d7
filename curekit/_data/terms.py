"""From the `features` argument to the terms of each submodel."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, TypeAlias

from .._core import Features, Floats, listing
from .table import Schema

MAX_TERMS = 2000

Feature: TypeAlias = tuple[int, ...]
"""The positions of the columns that are multiplied."""

Product: TypeAlias = tuple[tuple[int, int], ...]
"""One term: (column, level) for each factor, where the level is -1 for a number."""


def resolve_features(
    features: Features,
    schema: Schema,
    submodels: Sequence[str],
    values: Floats | None = None,
    weight: Floats | None = None,
) -> dict[str, list[Feature]]:
    """Return the features of each submodel. A formula takes its knots from `values`, under frequency weights."""
    if not isinstance(features, Mapping):
        return {submodel: _resolve_list(features, schema) for submodel in submodels}
    unknown = [key for key in features if key not in submodels]
    if unknown:
        raise ValueError(f"features has the unknown submodel {listing(unknown)}; choose from {listing(submodels, 20)}.")
    return {submodel: _resolve_list(features.get(submodel), schema) for submodel in submodels}


def _resolve_list(entries: Any, schema: Schema) -> list[Feature]:
    if entries is None:
        return [(j,) for j in range(len(schema.columns))]
    if isinstance(entries, str | set | frozenset) or not isinstance(entries, Iterable):
        raise ValueError(f"features must list columns, as in ['age', ('age', 'sex')]; got {entries!r}.")
    resolved: dict[frozenset[int], Feature] = {}
    for entry in entries:
        if not isinstance(entry, Hashable):
            raise ValueError(f"features has the entry {entry!r}; write a product as a tuple of columns.")
        keys = entry if isinstance(entry, tuple) and entry not in (schema.labels or ()) else (entry,)
        feature = tuple(schema.position(key, "features") for key in keys)
        if not feature or len(set(feature)) < len(feature):
            raise ValueError(
                f"features has the product {entry!r}, which needs distinct columns; for a power, add a column to X."
            )
        if frozenset(feature) in resolved:
            raise ValueError(f"features lists {entry!r} twice; remove one.")
        resolved[frozenset(feature)] = feature
    return list(resolved.values())


def used_columns(features: Iterable[Iterable[Feature]]) -> list[int]:
    """Return the columns that any of several lists of features uses."""
    return sorted({column for listed in features for feature in listed for column in feature})


def check_size(schema: Schema, *submodels: Sequence[Feature]) -> None:
    """Refuse a submodel with too many terms. It reads no rows, so it can come before any work on them."""
    widths = [max(len(column.levels or ()) - 1, 1) for column in schema.columns]
    for features in submodels:
        n_terms = sum(prod(widths[j] for j in feature) for feature in features)
        if n_terms > MAX_TERMS:
            raise ValueError(
                f"The model has {n_terms} terms, and the limit is {MAX_TERMS}. Choose fewer with `features`, drop "
                "columns, or group levels."
            )


def expand_features(
    features: Sequence[Feature], schema: Schema, reserved: Collection[str] = ()
) -> tuple[list[Product], list[str]]:
    """Return each term and its name. A name that is `reserved` or already taken is put in backticks."""
    check_size(schema, features)
    parts = {j: _parts(j, schema) for j in used_columns([features])}
    products, names, taken = [], [], set(reserved)
    for feature in features:
        for factors in product(*(parts[j] for j in feature)):
            products.append(tuple(factor for factor, _ in factors))
            name = ":".join(label for _, label in factors)
            while name in taken:
                name = f"`{name}`"
            taken.add(name)
            names.append(name)
    return products, names


def _parts(position: int, schema: Schema) -> list[tuple[tuple[int, int], str]]:
    column = schema.columns[position]
    if column.levels is None:
        return [((position, -1), column.name)]
    # A factor with one level keeps a constant term, so that it is reported as aliased and does not just vanish.
    first = min(1, len(column.levels) - 1)
    return [((position, k), f"{column.name}[{column.levels[k]}]") for k in range(first, len(column.levels))]
