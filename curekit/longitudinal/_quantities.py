"""The mean at each visit, which is linear in the coefficients."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core import Floats, listing
from .._data import Design
from .._fitting import Average, Model, Quantity


class Means(Quantity):
    """`tables(values)` gives the table that the design reads at each visit; `df` takes weights of its kept terms."""

    def __init__(
        self,
        model: Model,
        design: Design,
        tables: Callable[[Floats], Sequence[Floats]],
        n_cells: int,
        df: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.design, self.tables, self.n_cells, self.rule = design, tables, n_cells, df
        self.coefficients = model.params_.to_numpy()[design.kept]
        self.covariance = model.covariance_.to_numpy()[np.ix_(design.kept, design.kept)]
        self.work = n_cells * design.size

    def _terms(self, values: Floats) -> Floats:
        design = self.design
        return np.stack([design.matrix(table) for table in self.tables(values)], axis=1) * design.scale + design.center

    def evaluate(self, values: Floats) -> Floats:
        return self._terms(values) @ self.coefficients

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        terms = self._terms(values)
        return terms @ self.coefficients, average(terms)

    def df(self, slopes: Floats) -> Floats:
        df, varies = super().df(slopes), slopes.any(axis=-1)
        if self.rule is not None and varies.any():
            df[varies] = self.rule(slopes[varies])
        return df


def find_visits(times: Any, labels: Sequence[Any]) -> list[int]:
    """Return the positions of the visits that `times` names; by default all."""
    if times is None:
        return list(range(len(labels)))
    wanted, labels = list(times) if np.ndim(times) else [times], list(labels)
    unknown = [time for time in wanted if time not in labels]
    if unknown or not wanted:
        raise ValueError(
            f"times must be among the model's visits, {listing(labels, 20)}; got {listing(unknown) or 'none'}."
        )
    return [labels.index(time) for time in wanted]
