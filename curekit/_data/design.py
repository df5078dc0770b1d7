"""The design matrix of one submodel: centred, scaled and free of aliased terms."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from .._core import Bools, Floats, Ints
from .._kernels.breslow import add_by_bin
from .._kernels.matrices import expand_terms, split_predictor, weighted_cross
from .._kernels.terms import Table
from .derived import Derived
from .formulas import Feature
from .program import Program
from .table import Schema
from .terms import Product, columns_of, derived_in, expand_features

# A term is aliased when the earlier terms leave less than this share of its variance.
_ALIASED = 1e-10
# So many rows show that a term has more than two values.
_GLANCE = 4096

Predictor: TypeAlias = Callable[[Floats, Ints | slice], Floats]
"""Maps candidates for one column (rows by candidates), and which of the rows they are for, to a linear predictor."""


class Design:
    """The terms of one submodel, standardised on the data that it is built from.

    Models are fitted to `matrix`; `to_user` maps their coefficients to the user's units.

    Parameters
    ----------
    schema, values
        From `read_table`. The columns used must be complete.
    features
        From `resolve_features`.
    intercept
        The name of the constant term, which comes first; None for a submodel without one, such as Cox's.
    weight
        Frequency weights.
    reserved
        Names that the model gives to other parameters of this submodel.
    keep_collinear
        Drop constant terms only. A penalty or a prior identifies the others.
    scale_indicators
        False leaves terms with two values on a unit range, which suits a weak prior better.
    strata
        Each row's stratum, from 0. What their own baselines explain is aliased too.
    """

    def __init__(
        self,
        schema: Schema,
        values: Floats,
        features: Sequence[Feature],
        *,
        intercept: str | None = "intercept",
        weight: Floats | None = None,
        reserved: Collection[str] = (),
        keep_collinear: bool = False,
        scale_indicators: bool = True,
        strata: Ints | None = None,
    ) -> None:
        products, names, owners = expand_features(features, schema, {"intercept", intercept or "intercept", *reserved})
        self.n_columns, self.derived = len(schema.columns), derived_in([features])
        table = Table(values[:, : self.n_columns], *(derived.matrix(values) for derived in self.derived))
        center, scale, correlation = _moments(table, products, np.ones(len(values)) if weight is None else weight)
        kept = scale > 0
        if not keep_collinear:
            kept[kept] = independent_terms(correlation[kept][:, kept])
        if strata is not None and not keep_collinear:
            rows, sums = np.ones(len(values)) if weight is None else weight, np.zeros((strata.max() + 1, len(scale)))
            terms = expand_terms(self._extended(values), *_flatten(products), center, np.where(scale > 0, scale, 1.0))
            add_by_bin(strata + 1, rows, terms, sums, 0)
            between = weighted_cross(sums, 1 / np.maximum(np.bincount(strata, rows), 1e-300), sums) / rows.sum()
            kept[kept] = independent_terms((correlation - between)[np.ix_(kept, kept)])
        if not scale_indicators:
            spread = _two_valued_range(table, products, scale)
            ratio = np.divide(scale, spread, out=np.ones(len(scale)), where=kept)
            scale, correlation = spread, correlation * np.outer(ratio, ratio)

        self.has_intercept = intercept is not None
        lead = int(self.has_intercept)
        self.names: list[str] = ([] if intercept is None else [intercept]) + names
        self.kept: Bools = np.concatenate([np.ones(lead, dtype=bool), kept])
        self.products: list[Product] = [()] * lead + [term for term, keep in zip(products, kept, strict=True) if keep]
        self.features: list[Feature] = [()] * lead + [owner for owner, keep in zip(owners, kept, strict=True) if keep]
        self.center: Floats = np.concatenate([np.zeros(lead), center[kept]])
        self.scale: Floats = np.concatenate([np.ones(lead), scale[kept]])
        self.size = len(self.products)
        self.gram: Floats = np.eye(self.size)
        self.gram[lead:, lead:] = correlation[kept][:, kept]
        self._factors = _flatten(self.products)

    @classmethod
    def restored(
        cls,
        n_columns: int,
        derived: Sequence[Derived],
        names: Sequence[str],
        kept: Bools,
        products: Sequence[Product],
        center: Floats,
        scale: Floats,
    ) -> "Design":
        """Return a design that predicts, from its attributes and no data. The empty product is the intercept."""
        design, owners = cls.__new__(cls), [*range(n_columns), *(each for each in derived for _ in each.names)]
        design.n_columns, design.derived, design.names, design.kept = n_columns, list(derived), list(names), kept
        design.products, design.features = list(products), [tuple(owners[j] for j, _ in term) for term in products]
        design.center, design.scale, design.size, design.gram = center, scale, len(products), np.eye(len(products))
        design.has_intercept, design._factors = () in design.products, _flatten(products)
        return design

    @property
    def kept_names(self) -> list[str]:
        """The names of the columns of `matrix`."""
        return [name for name, keep in zip(self.names, self.kept, strict=True) if keep]

    def _extended(self, values: Floats) -> Floats:
        """Return the table with the terms of the derived factors after its own columns."""
        if not self.derived:
            return np.ascontiguousarray(values)
        parts = [values[:, : self.n_columns], *(derived.matrix(values) for derived in self.derived)]
        return np.ascontiguousarray(np.hstack(parts))

    def matrix(self, values: Floats) -> Floats:
        """Return the standardised terms, subjects by terms."""
        return expand_terms(self._extended(values), *self._factors, self.center, self.scale)

    def to_user(self) -> Floats:
        """Return the matrix that turns coefficients of `matrix` into coefficients of the raw terms."""
        jacobian = np.diag(1 / self.scale)
        if self.has_intercept:
            jacobian[0] -= self.center / self.scale
        return jacobian

    def in_user_units(self, coefficients: Floats) -> Floats:
        """Return `to_user() @ coefficients`."""
        raw = coefficients / self.scale
        if self.has_intercept:
            raw[0] -= raw @ self.center
        return raw

    def terms_of(self, column: int) -> Bools:
        """Mark the columns of `matrix` that depend on a column of X."""
        return np.array([column in columns_of(feature) for feature in self.features], dtype=bool)

    def along(self, values: Floats, column: int, n_levels: int, coefficients: Floats) -> Predictor:
        """Return the linear predictor of these rows as a function of one column.

        `n_levels` is 0 for a numeric column. Outside the domain of a function the predictor is not finite.
        """
        if any(column in derived.columns for derived in self.derived):
            return self._along_curve(values, column, coefficients)
        # A product has distinct columns, so the predictor is a straight line in a number.
        coefficients = np.ascontiguousarray(coefficients)
        parts = split_predictor(
            self._extended(values), *self._factors, self.center, self.scale, coefficients, column, n_levels
        )
        if n_levels:
            table = (parts[0] + parts[1:]).T
            return lambda levels, rows: np.take_along_axis(table[rows], levels.astype(np.intp), axis=1)
        base, slope = parts[0], parts[1]
        return lambda candidates, rows: (base[rows] + slope[rows] * candidates.T).T

    def _along_curve(self, values: Floats, column: int, coefficients: Floats) -> Predictor:
        table, own = self._extended(values), self.terms_of(column)
        raw = coefficients / self.scale
        moving, start = {}, self.n_columns
        for derived in self.derived:
            if column in derived.columns:
                moving[derived] = range(start, start + len(derived.names))
            start += len(derived.names)
        changes = {column, *(position for positions in moving.values() for position in positions)}
        fixed = [tuple(factor for factor in term if factor[0] not in changes) for term in self.products]
        multipliers = expand_terms(table, *_flatten(fixed), np.zeros(self.size), np.ones(self.size)) * raw
        base = multipliers[:, ~own].sum(axis=1) - raw @ self.center

        def predictor(candidates: Floats, rows: Ints | slice) -> Floats:
            parts, others = {column: candidates}, values[rows]
            for derived, positions in moving.items():
                terms = derived.terms(lambda j: candidates if j == column else others[:, j, None])
                parts.update(zip(positions, np.moveaxis(terms, -1, 0), strict=True))
            total = np.repeat(base[rows, None], candidates.shape[1], axis=1)
            with np.errstate(invalid="ignore", over="ignore"):
                for k in np.flatnonzero(own):
                    term = multipliers[rows, k, None]
                    for position, level in self.products[k]:
                        if position in changes:
                            term = term * (parts[position] if level < 0 else parts[position] == level)
                    total += term
            return total

        return predictor

    def without_intercept(self) -> "Design":
        """Return what the same features give in a submodel that has no intercept."""
        rest = copy(self)
        for name in ("names", "kept", "products", "features", "center", "scale"):
            setattr(rest, name, getattr(self, name)[1:])
        rest.has_intercept, rest.size, rest.gram = False, self.size - 1, self.gram[1:, 1:]
        rest._factors = (self._factors[0][1:], *self._factors[1:])
        return rest

    def without(self, column: int) -> "Design":
        """Return the same design less the terms that depend on a column of X."""
        others, rest = ~self.terms_of(column), copy(self)
        rest.products = [term for term, keep in zip(self.products, others, strict=True) if keep]
        rest.features = [owner for owner, keep in zip(self.features, others, strict=True) if keep]
        rest.names = [name for name, keep in zip(self.kept_names, others, strict=True) if keep]
        rest.size, rest.kept = len(rest.products), np.ones(len(rest.products), dtype=bool)
        rest.center, rest.scale, rest.gram = self.center[others], self.scale[others], self.gram[np.ix_(others, others)]
        rest._factors = _flatten(rest.products)
        return rest


def independent_terms(correlation: Floats) -> Bools:
    """Mark the terms that are not linear combinations of earlier ones, given their correlation matrix."""
    size = len(correlation)
    kept = np.ones(size, dtype=bool)
    if size == 0:
        return kept
    factor, failed = lapack.dpotrf(correlation, lower=True)
    if not failed and factor.diagonal().min() ** 2 > _ALIASED:
        return kept
    factor = np.zeros((size, size))
    for j in range(size):
        residual = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        kept[j] = residual[0] > _ALIASED
        if kept[j]:
            factor[j:, j] = residual / np.sqrt(residual[0])
    return kept


def _flatten(products: Sequence[Product]) -> tuple[Ints, Ints, Ints]:
    starts = np.cumsum([0] + [len(term) for term in products], dtype=np.intp)
    columns = np.array([column for term in products for column, _ in term], dtype=np.intp)
    levels = np.array([level for term in products for _, level in term], dtype=np.intp)
    return starts, columns, levels


def _raw_terms(table: Table, products: Sequence[Product], rows: Ints | None = None) -> Floats:
    return Program.of_products(products).bind(table, rows).matrix()


def _moments(table: Table, products: Sequence[Product], weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the terms' weighted means, standard deviations (0 if constant) and correlations."""
    if not products:
        return np.empty(0), np.empty(0), np.empty((0, 0))
    # Measuring from a row of the data keeps the sums accurate, and makes a constant term exactly zero.
    origin = _raw_terms(table, products, np.array([weight.argmax()]))[:, 0]
    program = Program.of_products(products, origin.tolist(), [1.0] * len(products))
    (first, second), total = program.bind(table).moments(np.ascontiguousarray(weight, dtype=float)), weight.sum()
    mean = first / total
    covariance = second / total - mean[:, None] * mean
    if not np.isfinite(covariance).all():
        raise ValueError("X has values too large to square; rescale its columns.")
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale[scale <= 1e-14 * np.abs(origin)] = 0  # differences in the last digits are rounding, not variation
    divisor = np.where(scale > 0, scale, 1)
    return origin + mean, scale, covariance / (divisor[:, None] * divisor)


def _two_valued_range(table: Table, products: Sequence[Product], scale: Floats) -> Floats:
    """Return the range of each term that takes two values, and `scale` for the others."""

    def ranges(terms: Floats) -> Floats:
        low, high = terms.min(axis=1, keepdims=True), terms.max(axis=1, keepdims=True)
        return np.where(((terms == low) | (terms == high)).all(axis=1), (high - low)[:, 0], np.nan)

    found = ranges(_raw_terms(table, products, np.arange(min(table.n_rows, _GLANCE))))
    for j in np.flatnonzero(~np.isnan(found)).tolist() if table.n_rows > _GLANCE else ():
        found[j] = ranges(_raw_terms(table, [products[j]]))[0]
    return np.where(np.isnan(found), scale, found)
