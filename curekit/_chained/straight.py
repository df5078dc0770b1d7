"""Linear predictors as functions of one column, in the form that the compiled likelihoods take."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .._data import Product, Program
from .._kernels.terms import Table


@dataclass(frozen=True)
class StraightPredictors:
    """The parts of some predictors, as a `StraightWeigher` describes them. `n_levels` is 0 for a numeric column."""

    program: Program
    starts: Ints
    to_parts: Floats
    n_levels: int

    @classmethod
    def of(
        cls, predictors: Sequence[tuple[Sequence[Product], Floats]], column: int, n_levels: int
    ) -> "StraightPredictors":
        """Split predictors, each given as products and the map from the parameters to their coefficients.

        No product has a column twice, and the empty one is a constant.
        """
        parts: list[dict[Product, Floats]] = []
        for products, to_coefficients in predictors:
            own: list[dict[Product, Floats]] = [{} for _ in range(1 + max(n_levels, 1))]
            for product, row in zip(products, to_coefficients, strict=True):
                part = own[sum(1 + max(level, 0) for j, level in product if j == column)]
                rest = tuple(factor for factor in product if factor[0] != column)
                part[rest] = part.get(rest, 0.0) + row
            parts += own
        rests = [rest for part in parts for rest in part]
        program = Program.of_products(rests, [0.0] * len(rests), [1.0] * len(rests))
        starts = np.array([0, *accumulate(map(len, parts))], dtype=np.intp)
        return cls(program, starts, np.array([row for part in parts for row in part.values()]), n_levels)

    def bind(self, table: Table, rows: Ints, parameters: Floats) -> tuple[Any, ...]:
        """Return the arguments of a `StraightWeigher` of some rows. It reads `parameters` afresh for each draw."""
        return self.program.bind(table, rows), self.starts, self.to_parts, self.n_levels, parameters
