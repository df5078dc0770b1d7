"""From the `features` argument to the terms of each submodel."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, TypeAlias

from .._core import Features, Floats, listing
from .derived import Derived
from .formulas import MAX_TERMS, Feature, columns_in_formula, read_formula
from .table import Schema

Product: TypeAlias = tuple[tuple[int, int], ...]
"""One term: (column, level) for each factor, where the level is -1 for a number.

The terms of `Derived` factors count as further columns, after those of X.
"""


def resolve_features(
    features: Features,
    schema: Schema,
    submodels: Sequence[str],
    values: Floats | None = None,
    weight: Floats | None = None,
    apart: Collection[int] = (),
) -> dict[str, list[Feature]]:
    """Return the features of each submodel. A formula takes its knots from `values`, under frequency weights.

    "Every column", as the default or as a formula's ".", leaves out those at `apart`.
    """

    def resolve(entries: Any) -> list[Feature]:
        formula = isinstance(entries, str)
        listed = (
            read_formula(entries, schema, values, weight, apart) if formula else _resolve_list(entries, schema, apart)
        )
        return listed + [feature for feature in schema.implied if set(feature) not in map(set, listed)]

    if not isinstance(features, Mapping):
        common = resolve(features)
        return {submodel: list(common) for submodel in submodels}
    unknown = [key for key in features if key not in submodels]
    if unknown:
        raise ValueError(f"features has the unknown submodel {listing(unknown)}; choose from {listing(submodels, 20)}.")
    return {submodel: resolve(features.get(submodel)) for submodel in submodels}


def _resolve_list(entries: Any, schema: Schema, apart: Collection[int] = ()) -> list[Feature]:
    if entries is None:
        return [(j,) for j in range(len(schema.columns)) if j not in apart]
    if isinstance(entries, set | frozenset) or not isinstance(entries, Iterable):
        raise ValueError(
            f"features must list columns, as in ['age', ('age', 'sex')], or be a formula; got {entries!r}."
        )
    resolved: dict[frozenset[int], Feature] = {}
    for entry in entries:
        if not isinstance(entry, Hashable):
            raise ValueError(f"features has the entry {entry!r}; write a product as a tuple of columns.")
        keys = entry if isinstance(entry, tuple) and entry not in (schema.labels or ()) else (entry,)
        feature = tuple(schema.position(key, "features") for key in keys)
        if not feature or len(set(feature)) < len(feature):
            raise ValueError(
                f"features has the product {entry!r}, which needs distinct columns; for a power, use a formula."
            )
        if frozenset(feature) in resolved:
            raise ValueError(f"features lists {entry!r} twice; remove one.")
        resolved[frozenset(feature)] = feature
    return list(resolved.values())


def columns_of(feature: Feature) -> tuple[int, ...]:
    """Return the columns that a feature depends on."""
    each = (factor.columns if isinstance(factor, Derived) else (factor,) for factor in feature)
    return tuple(dict.fromkeys(column for columns in each for column in columns))


def used_columns(features: Iterable[Iterable[Feature]]) -> list[int]:
    """Return the columns that any of several lists of features uses."""
    return sorted({column for listed in features for feature in listed for column in columns_of(feature)})


def derived_in(features: Iterable[Iterable[Feature]]) -> list[Derived]:
    """Return the functions of columns in several lists of features, each once."""
    factors = (factor for listed in features for feature in listed for factor in feature)
    return list(dict.fromkeys(factor for factor in factors if isinstance(factor, Derived)))


def feature_name(feature: Feature, schema: Schema) -> str:
    """Return the name of a feature as a whole, such as ``rx:ns(age, 3)``."""
    return ":".join(factor.label if isinstance(factor, Derived) else schema.columns[factor].name for factor in feature)


def check_size(schema: Schema, *submodels: Sequence[Feature]) -> None:
    """Refuse a submodel with too many terms. It reads no rows, so it can come before any work on them."""
    widths = [max(len(column.levels or ()) - 1, 1) for column in schema.columns]
    for features in submodels:
        n_terms = sum(prod(len(j.names) if isinstance(j, Derived) else widths[j] for j in each) for each in features)
        if n_terms > MAX_TERMS:
            raise ValueError(
                f"The model has {n_terms} terms, and the limit is {MAX_TERMS}. Choose fewer with `features`, drop "
                "columns, or group levels."
            )


def expand_features(
    features: Sequence[Feature], schema: Schema, reserved: Collection[str] = ()
) -> tuple[list[Product], list[str], list[Feature]]:
    """Return each term, its name and its feature. A name that is `reserved` or already taken is put in backticks."""
    check_size(schema, features)
    parts: dict[int | Derived, list[_Part]] = {j: _parts(j, schema) for j in used_columns([features])}
    start = len(schema.columns)
    for derived in derived_in([features]):
        parts[derived] = [((position, -1), name) for position, name in enumerate(derived.names, start)]
        start += len(derived.names)
    products, names, owners, taken = [], [], [], set(reserved)
    for feature in features:
        for factors in product(*(parts[j] for j in feature)):
            products.append(tuple(factor for factor, _ in factors))
            name = ":".join(label for _, label in factors)
            while name in taken:
                name = f"`{name}`"
            taken.add(name)
            names.append(name)
            owners.append(feature)
    return products, names, owners


_Part: TypeAlias = tuple[tuple[int, int], str]


def _parts(position: int, schema: Schema) -> list[_Part]:
    column = schema.columns[position]
    if column.levels is None:
        return [((position, -1), column.name)]
    # A factor with one level keeps a constant term, so that it is reported as aliased and does not just vanish.
    first = min(1, len(column.levels) - 1)
    return [((position, k), f"{column.name}[{column.levels[k]}]") for k in range(first, len(column.levels))]


def named_columns(features: Any) -> set[Hashable]:
    """Return the columns that a `features` argument names, without checking them."""
    if isinstance(features, str):
        return set(columns_in_formula(features))
    return set().union(*map(named_columns, features.values())) if isinstance(features, Mapping) else _listed(features)


def _listed(features: Any) -> set[Hashable]:
    if isinstance(features, list | tuple):
        return set().union(*map(_listed, features))
    return {features} if features is not None and isinstance(features, Hashable) else set()
