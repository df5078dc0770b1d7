"""Fits to tables that differ from a first one only in their imputed cells."""

from dataclasses import dataclass, replace

import numpy as np

from .._core import Floats, Ints
from .._data import Schema, derived_in
from .._fitting import Imputed, Solution
from ._fit import Problem
from ._sample import Sample


@dataclass(frozen=True)
class Tables:
    """The first table in the order of its sample, and the `position` there of each row of X."""

    sample: Sample
    values: Floats
    position: Ints

    @classmethod
    def of(cls, sample: Sample, values: Floats, n_rows: int, schema: Schema, cells: Imputed) -> "Tables | None":
        """Return None unless other cells can change nothing but the terms, and are read back as they were imputed."""
        fixed = {*getattr(sample.schema, "blank", ()), *(sample.mortality.columns if sample.mortality else ())}
        if len(values) < n_rows or cells.keys() & (fixed | ({sample.strata.column} if sample.strata else set())):
            return None
        position = np.empty_like(sample.order)
        position[sample.order] = np.arange(n_rows)
        for column, (rows, drawn) in cells.items():
            same_levels = schema.columns[column].levels == sample.schema.columns[column].levels
            if not (same_levels and np.array_equal(values[position[rows], column], drawn)):
                return None
        return cls(sample, values, position)

    def values_with(self, cells: Imputed) -> Floats:
        """Return the table with other cells."""
        values = self.values.copy()
        for column, (rows, drawn) in cells.items():
            values[self.position[rows], column] = drawn
        return values

    def sample_with(self, cells: Imputed) -> tuple[Sample, Floats]:
        """Also return its sample, in which any function of those cells has been checked."""
        sample, values = self.sample, self.values_with(cells)
        if any(cells.keys() & function.columns for function in derived_in(sample.features.values())):
            unsorted = values[self.position], sample.follow_up.weight[self.position]
            apart = getattr(sample.schema, "blank", ()), sample.strata.column if sample.strata else None
            sample = replace(sample, features=sample.specification.resolve(sample.schema, *unsorted, *apart))
        return sample, values


@dataclass(frozen=True)
class Guide:
    """The first fit's parameters, and its maximum if that seems to be the only one."""

    labels: list[tuple[str, str]]
    maximum: Floats | None

    @classmethod
    def of(cls, problem: Problem, solution: Solution, afresh: bool) -> "Guide":
        """Keep what later fits need.

        A fit that is hardly identified, or was slow to climb, may have one of several maxima. Later fits then start
        `afresh`, and so find the one that a fit to their own table finds.
        """
        brisk = max(8, 2 * np.log10(len(problem.values)))  # more subjects take a few more steps to the same tolerance
        alone = not afresh and solution.n_iter <= brisk and problem.is_regular(solution)
        return cls(problem.layout.labels, solution.x if alone else None)

    def start_for(self, problem: Problem) -> Floats | None:
        """Return where to begin another fit. Each has its own centres and scales, but they hardly differ."""
        return self.maximum if problem.layout.labels == self.labels else None
