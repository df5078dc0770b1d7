"""Functions of columns that a formula puts in a model, as plain data that can be stored and evaluated anywhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np

from .._core import Floats, listing
from .bases import natural_spline, orthogonal_polynomials

Expression: TypeAlias = tuple[Any, ...]
"""An operation of `OPERATIONS` followed by its arguments; or ``("number", value)``, ``("column", position)``, or
``("among", position, codes)``, which is 1 where a factor has one of those levels."""


def _truth(test: Callable[..., Any]) -> Callable[..., Floats]:
    return lambda *sides: np.where(np.isnan(sum(np.abs(side) for side in sides)), np.nan, test(*sides))


def _nearest(x: Floats, *values: Floats) -> Floats:
    support = np.array(values)
    return np.asarray(support[np.searchsorted((support[1:] + support[:-1]) / 2, x)])


FUNCTIONS: dict[str, Callable[..., Floats]] = {
    name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "sqrt", "exp", "abs")
}
OPERATIONS: dict[str, Callable[..., Floats]] = {
    **FUNCTIONS,
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"<": _truth(np.less), "<=": _truth(np.less_equal), ">": _truth(np.greater), ">=": _truth(np.greater_equal)},
    **{"==": _truth(np.equal), "!=": _truth(np.not_equal)},
    **{"and": _truth(np.logical_and), "or": _truth(np.logical_or), "not": _truth(np.logical_not)},
    **{"rint": np.rint, "clip": np.clip, "nearest": _nearest},
}


def evaluate(expression: Expression, column: Callable[[int], Floats]) -> Floats:
    """Return an expression's value, given each column's. It is NaN or infinite outside a function's domain."""
    operation, *arguments = expression
    if operation == "number":
        return np.asarray(arguments[0], dtype=float)
    if operation == "column":
        return column(arguments[0])
    if operation == "among":
        codes = column(arguments[0])
        return np.where(np.isnan(codes), np.nan, np.isin(codes, arguments[1]))
    with np.errstate(all="ignore"):
        return OPERATIONS[operation](*(evaluate(argument, column) for argument in arguments))


def columns_in(expression: Expression) -> tuple[int, ...]:
    """Return the columns that an expression reads."""
    if expression[0] in ("column", "among"):
        return (expression[1],)
    parts = () if expression[0] == "number" else expression[1:]
    return tuple(sorted({column for part in parts for column in columns_in(part)}))


def substitute(expression: Expression, rules: Mapping[int, Expression]) -> Expression:
    """Return the expression with each column that has a rule replaced by it."""
    operation, *arguments = expression
    if operation == "column":
        return rules.get(arguments[0], expression)
    if operation == "among" and arguments[0] in rules:
        matches = (("==", rules[arguments[0]], ("number", code)) for code in (-1.0, *arguments[1]))
        return reduce(lambda left, right: ("or", left, right), matches)
    if operation in ("among", "number"):
        return expression
    return (operation, *(substitute(argument, rules) for argument in arguments))


@dataclass(frozen=True)
class Derived:
    """An expression, expanded into one term for each of `names` by a `basis` with fixed `constants`.

    =========== ==================================================================================
    ``value``   The expression itself
    ``levels``  Indicators of the last of the constants, as many as there are names; the rest are references
    ``powers``  Its first powers
    ``poly``    Orthogonal polynomials; the constants are those of `bases.polynomial_constants`
    ``ns``      A natural cubic spline; the constants are its knots, the two at the boundary included
    ``table``   Linear interpolation, which goes on beyond the ends; the constants are the points, then the values
    =========== ==================================================================================

    Imputed values of a table's column stay within `limits`, beyond which the function it stands for has no value.
    """

    label: str
    names: tuple[str, ...]
    expression: Expression
    basis: str = "value"
    constants: tuple[float, ...] = ()
    limits: tuple[float, float] = (-np.inf, np.inf)

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """The columns of X that it depends on."""
        return columns_in(self.expression)

    @cached_property
    def _constants(self) -> Floats:
        return np.array(self.constants)

    @cached_property
    def _spline(self) -> Callable[[Floats], Floats]:
        return natural_spline(self._constants)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def terms(self, column: Callable[[int], Floats]) -> Floats:
        """Return the terms along a new last axis. Outside the domain they are not finite."""
        x, constants = evaluate(self.expression, column), self._constants
        with np.errstate(all="ignore"):
            if self.basis == "ns":
                return self._spline(x)
            if self.basis == "poly":
                return orthogonal_polynomials(x, constants)
            if self.basis == "powers":
                return x[..., None] ** np.arange(1, len(self.names) + 1)
            if self.basis == "levels":
                matches = x[..., None] == constants
                return np.where(matches.any(axis=-1, keepdims=True), matches[..., -len(self.names) :], np.nan)
            if self.basis == "table":
                points, heights = constants.reshape(2, -1)
                left = np.clip(np.searchsorted(points, x) - 1, 0, len(points) - 2)
                x = heights[left] + (np.diff(heights) / np.diff(points))[left] * (x - points[left])
        return x[..., None]

    def allows(self, column: Callable[[int], Floats]) -> np.ndarray:
        """Mark the values that lie in the domain."""
        x = evaluate(self.expression, column)
        return np.isin(x, self._constants) if self.basis == "levels" else np.isfinite(x)

    def matrix(self, values: Floats) -> Floats:
        """Return the terms of a table's rows: NaN where a cell is missing, and an error outside the domain."""
        terms = self.terms(lambda j: values[:, j])
        if not np.isfinite(terms).all():
            refuse_outside(self, values)
        return terms


def refuse_outside(derived: Derived, values: Floats) -> None:
    """Raise if a term has no value in a row where its columns are observed."""
    own = values[:, derived.columns]
    bad = np.flatnonzero(~derived.allows(lambda j: values[:, j]) & ~np.isnan(own).any(axis=1))
    if not bad.size:
        return
    found = listing(np.unique(own[bad]) if own.shape[1] == 1 else map(tuple, own[bad].tolist()))
    if derived.basis == "levels":
        raise ValueError(
            f"The term {derived.label!r} did not have the level {found} at fit; recode rows {listing(bad)}."
        )
    raise ValueError(
        f"The term {derived.label!r} is not finite in rows {listing(bad)}, at the values {found}. Correct those "
        "cells, or choose a function that takes them, such as log1p for a column with zeros."
    )
