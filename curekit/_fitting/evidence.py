"""What a fit's log-likelihood is a likelihood of, so that only those of one kind are compared."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats


@dataclass(frozen=True)
class Evidence:
    """The kind of a likelihood, and a few sums over its data.

    Attributes
    ----------
    kind : in words; likelihoods of different kinds have different constants, or condition on different things
    sums : from `digest`
    size : the sample size of Schwarz's criterion
    form : the model apart from its terms
    within : the other forms of which this one is a special case
    edge : a part that this form has, and that vanishes only on the boundary of its parameters
    fault : why the value is no maximised likelihood, if it is not
    """

    kind: str
    sums: tuple[float, ...]
    size: float
    form: str
    within: Collection[str] = ()
    edge: str | None = None
    fault: str | None = None

    def has_same_data(self, other: "Evidence") -> bool:
        """Tell whether two fits had the same outcomes and weights, in any order."""
        return len(self.sums) == len(other.sums) and bool(np.allclose(self.sums, other.sums, rtol=1e-10, atol=0))


def digest(weight: Floats, *columns: Any) -> tuple[float, ...]:
    """Return weighted sums of the columns, and of each times the first. A column may be None; NaN counts as 0."""
    first, sums = weight * np.nan_to_num(columns[0]), [float(weight.sum())]
    for column in columns:
        own = None if column is None else np.nan_to_num(column) if np.isnan(column).any() else column
        sums += [0.0, 0.0] if own is None else [float(weight @ own), float(first @ own)]
    return tuple(sums)
