"""The likelihood of the visits as a function of one covariate, from which its missing cells are drawn."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._chained import Incomplete, RowLikelihood, tabulated
from .._core import Floats, Ints
from ._fixed import FixedEffects

OfMeans: TypeAlias = Callable[[Floats, Ints], Floats]
"""Maps scaled means (visits by trials by subjects), and who those are, to log-likelihoods (subjects by trials)."""


def column_likelihood(
    table: Incomplete, problem: FixedEffects, coefficients: Floats, of_means: OfMeans, cells: tuple[Floats, Ints, int]
) -> RowLikelihood:
    """Return the likelihood of `cells`: the completed table, some of its rows, and a column."""
    values, rows, column = cells
    design, kind = problem.design, table.types[column]

    def exact(candidates: Floats, subset: Ints | slice) -> Floats:
        own, n_trials = rows[subset], candidates.shape[1]
        subjects = np.concatenate([own] * n_trials)
        trial = values.take(subjects, axis=0)
        trial[:, column] = candidates.T.ravel()
        long = problem.long(follow(table, trial), subjects)
        outside = np.zeros(len(long), dtype=bool)
        for derived in design.derived:
            outside |= ~derived.allows(lambda j: long[:, j])
        if outside.any():
            long[outside] = problem.long(values.take(subjects, axis=0), subjects)[outside]
        found = of_means(design.matrix(long).dot(coefficients).reshape(-1, n_trials, len(own)), own)
        found[outside.reshape(-1, n_trials, len(own)).any(axis=0).T] = -np.inf
        return found

    if kind.support is not None:
        return tabulated(kind.support, exact(np.tile(kind.support, (len(rows), 1)), slice(None)))
    if any({column, *table.followers}.intersection(problem.terms.sources(derived)) for derived in design.derived):
        return exact

    # The means are linear in the column, so the log-likelihood is the parabola through three points.
    lowest, highest = table.values[:, column].min(), table.values[:, column].max()
    step = ((highest - lowest) // 2 if kind.whole else (highest - lowest) / 2) or 1.0
    low, middle, high = exact(np.tile(lowest + step * np.arange(3), (len(rows), 1)), slice(None)).T[:, :, None]
    rise, bend = (high - low) / 2, (high + low) / 2 - middle

    def parabola(candidates: Floats, subset: Ints | slice) -> Floats:
        share = (candidates - lowest) / step - 1
        return np.asarray(share * (rise[subset] + bend[subset] * share))

    return parabola


def follow(table: Incomplete, values: Floats) -> Floats:
    """Work out, in place, the columns that are functions of others."""
    for follower, rule in table.followers.items():
        values[:, follower] = rule(table.types[follower], values)
    return values
