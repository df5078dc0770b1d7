"""Recipes for the terms that kernels compute from a table as they go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from .._core import Floats, Ints, checkpoint
from .._kernels.terms import EQUALS, ONE, PRODUCT, RAW, Table, Terms
from .derived import Derived
from .nodes import Nodes
from .terms import Product


@dataclass(frozen=True)
class Program:
    """The `nodes` and `terms` that `Terms` takes. Streams share a program, and each binds it to its own table."""

    nodes: Floats
    terms: Ints

    @classmethod
    def of_products(
        cls,
        products: Sequence[Product],
        center: Sequence[float] | None = None,
        scale: Sequence[float] | None = None,
        computed: Mapping[int, tuple[Derived, int]] | None = None,
    ) -> "Program":
        """Return a design's terms, each of which is computed once however often it is listed.

        The columns in `computed` are not read from the table. Each is a term of a function of others.
        """
        nodes, curves = Nodes(), computed or {}
        terms_of = cache(nodes.derived) if curves else nodes.derived

        def add(product: Product, centre: float = 0.0, spread: float = 1.0) -> int:
            if len(product) != 1:
                return (
                    nodes.add(0, PRODUCT, add(product[:1]), add(product[1:]), centre, spread)
                    if product
                    else nodes.add(0, ONE)
                )
            column, level = product[0]
            source = -1 - terms_of(curves[column][0])[curves[column][1]] if column in curves else column
            return nodes.add(source, RAW if level < 0 else EQUALS, level, 0, centre, spread)

        terms = list(map(add, products) if center is None or scale is None else map(add, products, center, scale))
        return cls(np.array(list(nodes.positions), dtype=float).reshape(-1, 6), np.array(terms, dtype=np.intp))

    def with_columns(self, columns: range) -> "Program":
        """Return the terms followed by some of the table's columns as they are."""
        added = np.array([(column, RAW, 0, 0, 0, 1) for column in columns], dtype=float).reshape(-1, 6)
        return Program(np.vstack([self.nodes, added]), np.append(self.terms, len(self.nodes) + np.arange(len(added))))

    def bind(self, table: Table, rows: Ints | None = None) -> Terms:
        """Return the terms of a table's rows, or of some of them."""
        return Terms(table, self.nodes, self.terms, rows, checkpoint)


def plain_terms(*matrices: Floats) -> Terms:
    """Return terms that are already computed, as matrices of subjects by terms."""
    table = Table(*matrices)
    return _identity(table.n_columns).bind(table)


@lru_cache(64)
def _identity(size: int) -> Program:
    return Program(np.empty((0, 6)), np.empty(0, dtype=np.intp)).with_columns(range(size))
