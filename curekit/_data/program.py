"""Recipes for the terms that kernels compute from a table as they go."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._core import Floats, Ints, checkpoint
from .._kernels.terms import EQUALS, ONE, PRODUCT, RAW, Table, Terms
from .terms import Product

Node = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Program:
    """The `nodes` and `terms` that `Terms` takes. Streams share a program, and each binds it to its own table."""

    nodes: Floats
    terms: Ints

    @classmethod
    def of_products(cls, products: Sequence[Product], center: Sequence[float], scale: Sequence[float]) -> "Program":
        """Return a design's terms, each of which is computed once however often it is listed."""
        nodes: dict[Node, int] = {}

        def add(product: Product, centre: float = 0.0, spread: float = 1.0) -> int:
            node: Node = (0, ONE, 0, 0, 0, 1)
            if len(product) == 1:
                column, level = product[0]
                node = (column, RAW if level < 0 else EQUALS, level, 0, centre, spread)
            elif product:
                node = (0, PRODUCT, add(product[:1]), add(product[1:]), centre, spread)
            return nodes.setdefault(node, len(nodes))

        terms = np.array([add(*term) for term in zip(products, center, scale, strict=True)], dtype=np.intp)
        return cls(np.array(list(nodes), dtype=float).reshape(-1, 6), terms)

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
