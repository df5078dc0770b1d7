"""The terms that may predict a column: every other column, and curves and products where the data show them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from .._core import Floats, Ints
from .._data import Program, Schema
from .._kernels.terms import CLIPPED, EQUALS, HINGE, LOG, ONE, PRODUCT, RAW, Table
from .column_types import ColumnType

# Each block of bends adds its knots, at these quantiles, to those before it.
_BENDS = ((0.25, 0.5, 0.75), (0.03, 0.1, 0.37, 0.63, 0.9, 0.97))
# So many of the columns most related to the target are offered bends, and products with each other.
_MOST_BENT, _MOST_CROSSED = 8, 6
_WIDEST_PRODUCT = 6
# A bend or a point mass needs this many subjects on either side.
_FEW = 10

Block = list[tuple[int, int]]
"""Terms that enter a model together, each the product of two atoms. Atom 0 is the constant."""


@dataclass(frozen=True)
class Predictors:
    """Terms, each the product of a pair of atoms, which are nodes of `Terms`.

    The first term is the constant, and the first `n_linear` are main effects.
    """

    atoms: Floats
    pairs: Ints
    n_linear: int

    @cached_property
    def program(self) -> Program:
        """The terms as kernels take them."""
        constant = self.atoms[self.pairs, 1] == ONE
        terms, crossed = np.where(constant[:, 0], self.pairs[:, 1], self.pairs[:, 0]), ~constant.any(axis=1)
        products = np.tile([0.0, PRODUCT, 0.0, 0.0, 0.0, 1.0], (int(crossed.sum()), 1))
        products[:, 2:4], terms[crossed] = self.pairs[crossed], len(self.atoms) + np.arange(len(products))
        return Program(np.vstack([self.atoms, products]), terms.astype(np.intp))

    @cached_property
    def _longer(self) -> dict[tuple[int, int], Program]:
        return {}

    def followed_by(self, first: int, stop: int) -> Program:
        """Return the terms, and then the table's columns from `first` to before `stop`."""
        if (first, stop) not in self._longer:
            self._longer[first, stop] = self.program.with_columns(range(first, stop))
        return self._longer[first, stop]

    def __call__(self, values: Floats) -> Floats:
        """Return the terms, as terms by subjects."""
        return self.program.bind(Table(values)).matrix()

    def take(self, terms: Sequence[int] | Ints) -> "Predictors":
        """Return some of the terms, which must be in order."""
        used, pairs = np.unique(self.pairs[terms], return_inverse=True)
        return Predictors(self.atoms[used], pairs.reshape(-1, 2), int(np.searchsorted(terms, self.n_linear)))


class Pool:
    """Every column's possible terms, standardised on a sample of complete rows. Indicators keep a unit range."""

    def __init__(self, schema: Schema, types: Sequence[ColumnType], sample: Floats, columns: Collection[int]) -> None:
        self._atoms: list[tuple[float, ...]] = [(0, ONE, 0, 0)]
        self.linear: dict[int, list[int]] = {}
        self.tame: dict[int, list[int]] = {}
        self.logarithms: dict[int, int] = {}
        self.squares: dict[int, int] = {}
        self.bends: dict[int, list[list[int]]] = {}
        for j in columns:
            x = np.sort(sample[:, j])
            distinct, counts = np.unique(x, return_counts=True)
            if schema.columns[j].levels is not None or len(distinct) <= 2:
                self.linear[j] = self.tame[j] = [self._add(j, EQUALS, level) for level in distinct[1:]]
            else:
                self._add_number(j, types[j], x, distinct[(counts > 0.1 * len(x)) & (counts >= _FEW)])
        self.atoms = np.column_stack([self._atoms, np.zeros(len(self._atoms)), np.ones(len(self._atoms))])
        terms = self._predictors([(k, 0) for k in range(len(self.atoms))], 0)(sample[:: len(sample) // 2000 + 1])
        spread = np.where((self.atoms[:, 1] == EQUALS) | (np.ptp(terms, axis=1) == 0), 1.0, terms.std(axis=1))
        self.atoms[1:, 4], self.atoms[1:, 5] = terms[1:].mean(axis=1), spread[1:]

    def _add(self, column: int, operation: int, a: float = 0.0, b: float = 0.0) -> int:
        self._atoms.append((column, operation, a, b))
        return len(self._atoms) - 1

    def _add_number(self, j: int, kind: ColumnType, x: Floats, masses: Floats) -> None:
        # A skewed column may act on either scale. In squares and products, only its logarithm is safe.
        skewed = kind.shift is not None
        tame = self._add(j, LOG, kind.shift or 0.0, kind.floor) if skewed else self._add(j, CLIPPED, *kind.observed)
        self.linear[j], self.tame[j], self.squares[j] = [self._add(j, RAW)], [tame], tame
        if skewed:
            self.logarithms[j] = tame
        self.bends[j], taken = [[self._add(j, EQUALS, mass)] for mass in masses], set[float]()
        for shares in _BENDS:
            knots = {knot for knot in x[(np.array(shares) * len(x)).astype(np.intp)].tolist() if knot not in taken}
            knots = {knot for knot in knots if len(x) > 2 * _FEW and x[_FEW] < knot < x[-_FEW]}
            taken |= knots
            self.bends[j].append(
                [self._add(j, HINGE, knot, 1 if knot >= x[len(x) // 2] else -1) for knot in sorted(knots)]
            )

    def _predictors(self, terms: Block, n_linear: int) -> Predictors:
        return Predictors(self.atoms, np.array(terms, dtype=np.intp).reshape(-1, 2), n_linear)

    def offer(
        self, without: Collection[int], sample: Floats, responses: Floats, curves: bool = True
    ) -> tuple[Predictors, list[Ints]]:
        """Return the terms for one target, and the positions of each block: first the columns, then the rest.

        `responses` holds standardised functions of the target in the rows of `sample`, as functions by subjects.
        """
        columns = [j for j in self.linear if j not in without and self.linear[j]]
        blocks: list[Block] = [[(atom, 0) for atom in self.linear[j]] for j in columns]
        n_linear = 1 + sum(map(len, blocks))
        blocks += [[(self.logarithms[j], 0)] for j in columns if j in self.logarithms]
        if curves:
            ranked = self._rank(columns, sample, responses)
            blocks += [[(self.squares[j], self.squares[j])] for j in columns if j in self.squares]
            for j in [j for j in ranked if j in self.bends][:_MOST_BENT]:
                blocks += [[(atom, 0) for atom in atoms] for atoms in self.bends[j] if atoms]
            crossed = (list(product(self.tame[j], self.tame[k])) for j, k in combinations(ranked[:_MOST_CROSSED], 2))
            blocks += [block for block in crossed if len(block) <= _WIDEST_PRODUCT]
        terms, edges = [(0, 0), *(term for block in blocks for term in block)], np.cumsum([1, *map(len, blocks)])
        offered = self._predictors(terms, n_linear).take(range(len(terms)))
        return offered, [np.arange(edges[k], edges[k + 1]) for k in range(len(blocks))]

    def _rank(self, columns: list[int], sample: Floats, responses: Floats) -> list[int]:
        """Order columns by how much they, or their squares, say about the responses."""
        if len(columns) <= _MOST_CROSSED:
            return columns
        owned = [(j, (atom, 0)) for j in columns for atom in self.tame[j]]
        owned += [(j, (self.squares[j], self.squares[j])) for j in columns if j in self.squares]
        terms = self._predictors([term for _, term in owned], 0).take(range(len(owned)))(sample)
        strength = ((terms @ responses.T) ** 2).sum(axis=1) / np.maximum(terms.var(axis=1), 1e-12)
        by_column = np.bincount([j for j, _ in owned], strength)
        return sorted(columns, key=lambda j: -by_column[j])
