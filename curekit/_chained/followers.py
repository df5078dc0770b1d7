"""Incomplete columns that are exact linear functions of others: a copy, other units, the last of some dummies.

Drawn like any other column, each would hold its sources at their starting values. So such a column
predicts nothing, and is computed from its sources.
"""

from dataclasses import dataclass

import numpy as np

from .._core import Bools, Floats
from .._data import Design, Expression, Schema, independent_terms
from .column_types import ColumnType


@dataclass(frozen=True)
class Follower:
    """A column's linear rule. A factor has a column of `coefficients` for each level."""

    sources: tuple[int, ...]
    design: Design
    coefficients: Floats

    def __call__(self, kind: ColumnType, values: Floats) -> Floats:
        fitted = self.design.matrix(values) @ self.coefficients
        if fitted.shape[1] > 1:
            return fitted.argmax(axis=1).astype(float)
        if kind.support is not None:
            return kind.support[np.abs(fitted - kind.support).argmin(axis=1)]
        return np.clip(np.rint(fitted[:, 0]) if kind.whole else fitted[:, 0], kind.low, kind.high)

    def expression(self, kind: ColumnType) -> Expression:
        """Return the rule as a formula's functions take it."""
        n_levels = self.coefficients.shape[1]
        raw = self.design.in_user_units(self.coefficients @ (np.arange(n_levels) if n_levels > 1 else np.ones(1)))
        total: Expression = ("number", float(raw[0]))
        for slope, ((column, level),) in zip(raw[1:].tolist(), self.design.products[1:], strict=True):
            term = ("column", column) if level < 0 else ("among", column, (float(level),))
            total = ("+", total, ("*", ("number", slope), term))
        if kind.support is not None:
            return ("nearest", total, *(("number", value) for value in kind.support.tolist()))
        return ("clip", ("rint", total) if kind.whole else total, ("number", kind.low), ("number", kind.high))


def find_followers(schema: Schema, values: Floats, holes: Bools) -> dict[int, Follower]:
    """Find the columns whose rule holds wherever they are observed, and whose sources are then observed too."""
    complete = values[~holes.any(axis=1)]
    if len(complete) in (0, len(values)):
        return {}
    counts = holes.sum(axis=0)
    order = [int(j) for j in np.argsort(counts, kind="stable")]
    design = Design(schema, complete, [(j,) for j in order], intercept=None, keep_collinear=True)
    if len(complete) < design.size + 10:
        return {}
    free, followers = independent_terms(design.gram), {}
    for column in order:
        own = design.terms_of(column)
        if not counts[column] or not own.any() or free[own].any():
            continue
        slopes = np.linalg.solve(design.gram[np.ix_(free, free)], design.gram[np.ix_(free, own)])
        needed = np.flatnonzero(free)[np.abs(slopes).max(axis=1) > 1e-5]
        sources = tuple(sorted({design.products[term][0][0] for term in needed}))
        observed = ~holes[:, column]
        if holes[np.ix_(observed, sources)].any():
            continue
        rule = Design(schema, values[observed], [(j,) for j in sources])
        levels = schema.columns[column].levels
        target = values[observed, column, None]
        target = target if levels is None else (target == np.arange(len(levels))).astype(float)
        matrix = rule.matrix(values[observed])
        coefficients = np.linalg.lstsq(matrix, target)[0]
        if np.abs(matrix @ coefficients - target).max() < 1e-4 * target.std():
            followers[column] = Follower(sources, rule, coefficients)
    return followers
