"""Linear predictors as functions of one column, in the form that the compiled likelihoods take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .._data import Derived, Product, Program
from .._kernels.terms import Table


@dataclass(frozen=True)
class StraightPredictors:
    """The parts of some predictors, as a `StraightWeigher` describes them."""

    program: Program
    functions: Program
    starts: Ints
    to_parts: Floats

    @classmethod
    def of(
        cls,
        predictors: Sequence[tuple[Sequence[Product], Floats]],
        column: int,
        computed: Mapping[int, tuple[Derived, int]] | None = None,
    ) -> "StraightPredictors":
        """Split predictors, each given as products and the map from the parameters to their coefficients.

        The empty product is a constant. No function in `computed` may take both the column and another.
        """
        moving = {column, *(j for j, (function, _) in (computed or {}).items() if column in function.columns)}
        parts: dict[Product, list[dict[Product, Floats]]] = {(): [{} for _ in predictors]}
        for k, (products, to_coefficients) in enumerate(predictors):
            for product, row in zip(products, to_coefficients, strict=True):
                own, rest = (tuple(each for each in product if (each[0] in moving) == side) for side in (True, False))
                part = parts.setdefault(own, [{} for _ in predictors])[k]
                part[rest] = part.get(rest, 0.0) + row
        ordered = [own[k] for k in range(len(predictors)) for own in parts.values()]
        program = Program.of_products([rest for part in ordered for rest in part], computed=computed)
        starts = np.array([0, *accumulate(map(len, ordered))], dtype=np.intp)
        to_parts = np.array([row for part in ordered for row in part.values()])
        return cls(program, Program.of_products(list(parts)[1:], computed=computed), starts, to_parts)

    def bind(self, table: Table, rows: Ints, parameters: Floats) -> tuple[Any, ...]:
        """Return the arguments of a `StraightWeigher` of some rows. It reads `parameters` afresh for each draw."""
        functions = self.functions.nodes, self.functions.terms
        return self.program.bind(table, rows), functions, self.starts, self.to_parts, parameters
