"""Keeping missing cells inside the domains of a formula's functions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._core import Bools, Floats, Ints
from .._data import Derived
from .column_types import DISCRETE, ColumnType
from .family import RowLikelihood

_ATTEMPTS = 200


def restrict_types(types: Sequence[ColumnType], functions: Sequence[Derived], values: Floats) -> list[ColumnType]:
    """Return the types with bounds at which each function of one column has a value; `C(x)` makes x a factor."""
    types = list(types)
    for function in functions:
        j, kind = function.columns[0], types[function.columns[0]]
        if len(function.columns) > 1 or kind.kind in DISCRETE:
            continue
        if function.basis == "levels" and function.expression[0] == "column":
            support = np.unique(values[~np.isnan(values[:, j]), j])
            types[j] = replace(kind, kind="ordinal", support=support, given=False)
            continue
        kind = replace(kind, low=max(kind.low, function.limits[0]), high=min(kind.high, function.limits[1]))
        (first, last), bounds = kind.observed, np.array([kind.low, kind.high])
        low, high = function.allows(lambda _: np.clip(bounds, 2 * first - last, 2 * last - first))  # noqa: B023
        types[j] = replace(
            kind, low=kind.low if low else max(kind.low, first), high=kind.high if high else min(kind.high, last)
        )
    return types


def inside(functions: Sequence[Derived], values: Floats) -> Bools:
    """Mark the rows in which every function has a value."""
    allowed = np.ones(len(values), dtype=bool)
    for function in functions:
        allowed &= function.allows(values.T.__getitem__)
    return allowed


def move_inside(functions: Sequence[Derived], values: Floats, holes: Bools, donors: Mapping[int, Floats]) -> None:
    """Where a function has no value, try observed values in the holes until it has. Rows do not affect each other."""
    rng = np.random.default_rng(0)
    for _ in range(_ATTEMPTS):
        faults = [(each, ~inside([each], values) & holes[:, each.columns].any(axis=1)) for each in functions]
        if not any(bad.any() for _, bad in faults):
            return
        shares = rng.random(size=[values.shape[1]])
        for function, bad in faults:
            for j in set(function.columns) & set(donors):
                values[bad & holes[:, j], j] = donors[j][int(shares[j] * len(donors[j]))]
    label = next(function.label for function, bad in faults if bad.any())
    raise ValueError(
        f"In some rows, no observed value of the missing cells gives the term {label!r} a finite value. Correct "
        "those rows, or change the term."
    )


def within_domain(likelihood: RowLikelihood, functions: Sequence[Derived], own: Floats, column: int) -> RowLikelihood:
    """Return the likelihood of the rows `own`, with none for a candidate that a function cannot take."""

    def restricted(candidates: Floats, rows: Ints | slice) -> Floats:
        allowed, others = np.ones(candidates.shape, dtype=bool), own[rows]
        for function in functions:
            allowed &= function.allows(lambda j: candidates if j == column else others[:, j, None])
        if allowed.all():
            return likelihood(candidates, rows)
        return np.where(allowed, likelihood(np.where(allowed, candidates, others[:, column, None]), rows), -np.inf)

    return restricted
