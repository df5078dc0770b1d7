"""The terms of several designs, as a kernel computes them together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .derived import Derived
from .design import Design
from .program import Program
from .terms import Product


@dataclass(frozen=True)
class Joined:
    """The terms of several designs in turn. They read a table whose own columns are followed by `derived`.

    The functions of columns that keep changing are not read there, but `computed`; see `Program.of_products`.
    """

    products: list[Product]
    center: Floats
    scale: Floats
    derived: list[Floats]
    computed: dict[int, tuple[Derived, int]]

    @classmethod
    def of(cls, designs: Sequence[Design], values: Floats, changing: Collection[int] = ()) -> "Joined":
        """Join designs, given the table."""
        products: list[Product] = []
        derived: list[Floats] = []
        computed: dict[int, tuple[Derived, int]] = {}
        starts, end = dict[Derived, int](), values.shape[1]
        for design in designs:
            positions = list(range(design.n_columns))
            for each in design.derived:
                size = len(each.names)
                if each not in starts:
                    starts[each], end, moves = end, end + size, any(j in changing for j in each.columns)
                    computed |= {starts[each] + k: (each, k) for k in range(size * moves)}
                    unread = np.broadcast_to(np.nan, (len(values), size))
                    derived.append(unread if moves else np.asfortranarray(each.matrix(values)))
                positions += range(starts[each], starts[each] + size)
            products += [tuple((positions[j], level) for j, level in term) for term in design.products]
        center, scale = (np.concatenate([getattr(design, name) for design in designs]) for name in ("center", "scale"))
        return cls(products, center, scale, derived, computed)

    @property
    def program(self) -> Program:
        """The standardised terms."""
        return Program.of_products(self.products, self.center.tolist(), self.scale.tolist(), self.computed)
