"""The stored form of the distribution of a new row's holes, which keeps none of the rows that it was learnt from."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._chained import (
    ColumnType,
    Filler,
    Follower,
    LinearFill,
)
from .._core import Bools, Floats, Ints, listing
from .._data import Derived, Schema
from .._fitting import Completions
from ..impute import CovariateImputer
from ._column_models import read_column_model, read_type, rounded, write_column_model, write_type
from ._reader import Node, plain
from ._terms import build_design, factors_of, read_factors

_FALLBACKS = 19


class SavedFiller(Filler):
    """A `Filler` that has a model for the columns that were incomplete, and no rows from which to fit others."""

    incomplete: Bools
    used: Sequence[int]

    def __init__(self, schema: Schema, incomplete: Bools, used: Sequence[int]) -> None:
        self.schema, self.incomplete, self.used = schema, incomplete, used
        self.followers, self.functions, self.lacking, self.variables, self._fits = {}, [], {}, {}, {}

    def _closed(self, values: Floats) -> Floats:
        """Close the holes of rows that have every column in use, and refuse those that have no model."""
        holes = np.isnan(values)
        needed = np.asarray(holes[:, self.used].any(axis=1))
        unknown = np.flatnonzero(holes[needed].any(axis=0) & ~self.incomplete)
        if len(unknown):
            names = self.schema.names
            known = listing([names[j] for j in np.flatnonzero(self.incomplete)], 20) or "no column"
            raise ValueError(
                f"X has missing values in {listing(names[j] for j in unknown)}, which had none when the model was "
                f"fitted. A saved model keeps no rows to learn them from, and can average over holes in {known}. "
                "Fill those cells, or use the model that was not saved."
            )
        return np.where(holes & ~needed[:, None], self.sample[len(self.sample) // 2], values)

    def __call__(self, values: Floats) -> dict[int, tuple[Ints, Floats]]:
        holes, filled = np.isnan(values), self._closed(values)
        if np.isnan(filled).any():
            filled = self._start(filled, np.isnan(filled), None)
        return {int(j): (np.flatnonzero(holes[:, j]), filled[holes[:, j], j]) for j in np.flatnonzero(holes.any(0))}

    def completions(self, values: Floats, n_sets: int = 1) -> Completions:
        values = self._closed(values)
        if np.isnan(values).any():
            return super().completions(values, n_sets)
        return Completions(np.arange(len(values)), lambda _: values)


class SavedImputer(CovariateImputer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """What `load_model` leaves of an imputer: it fills new rows, and has none of its own."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            "This model was loaded from a file, which holds none of the subjects and not the imputer's arguments. "
            "It predicts; for the imputations or a new fit, make the model anew with an imputer such as CureImputer()."
        )

    fit = adopt = complete = completed = imputed_values = _fitted_table = _refuse


def write_missing(filler: Filler, incomplete: Bools, functions: list[Derived]) -> dict[str, Any] | None:
    """Return the models of the incomplete columns, or None if there are none. New functions join the list."""
    if not incomplete.any():
        return None
    functions += [function for function in filler.functions if function not in functions]
    linear, shares = filler.linear, (np.arange(_FALLBACKS) + 0.5) / _FALLBACKS
    ordered = np.sort(filler.sample, axis=0)
    quantiles = ordered[(shares * len(ordered)).astype(np.intp)]
    for j in np.flatnonzero(incomplete) if not isinstance(filler, SavedFiller) else ():
        if filler.types[j].support is None:
            quantiles[:, j] = rounded(quantiles[:, j], ordered[:, j].std())
    correlation = linear.correlation if isinstance(filler, SavedFiller) else _without_rare_levels(linear)
    return {
        "types": [write_type(kind) for kind in filler.types],
        "moments": {"mean": plain(linear.mean), "scale": plain(linear.scale), "correlation": plain(correlation)},
        "domains": [functions.index(function) for function in filler.functions],
        "fallback": [plain(own) if holed else None for own, holed in zip(quantiles.T, incomplete, strict=True)],
        "variables": [_write_variable(filler, j) for j in filler.variables if incomplete[j]],
        "followers": [
            {
                "column": j,
                "terms": factors_of(rule.design, functions),
                "coef": plain(rule.design.to_user() @ rule.coefficients),
            }
            for j, rule in filler.followers.items()
        ],
    }


def _without_rare_levels(linear: LinearFill) -> Floats:
    """Return the correlations, with each level of one or two subjects counted as the commonest of its column.

    An indicator's correlations give the mean row of its level; and so do the other levels', as they sum to one.
    """
    size = len(linear.mean)
    ridge, merged = linear.correlation.diagonal().max() - 1, np.eye(size)  # the ridge is one over the number of rows
    for j in (j for j, kind in enumerate(linear.types) if kind.support is not None):
        own = np.flatnonzero(linear.column_of == j)
        common, shares = own[linear.mean[own].argmax()], linear.mean[own]
        rare = own[(shares > 0) & (shares < 2.5 * ridge) & (own != common)]
        merged[common, rare], merged[rare, rare] = linear.scale[rare] / linear.scale[common], 0.0
    hidden = merged.diagonal() == 0
    if not hidden.any():
        return linear.correlation
    correlation = merged @ (linear.correlation - ridge * np.eye(size)) @ merged.T
    return (correlation + correlation.T) / 2 + np.diag(ridge + hidden)


def _write_variable(filler: Filler, column: int) -> dict[str, Any]:
    dependants = [int(j) for j in filler.lacking.get(column, [])]
    return {
        "columns": [int(j) for j in filler.variables[column]],
        "model": write_column_model(*filler.fitted(column)),
        "dependants": dependants,
        "informed_model": write_column_model(*filler.fitted(column, True)) if dependants else None,
    }


def _read_moments(node: Node, types: list[ColumnType]) -> LinearFill:
    linear = LinearFill.__new__(LinearFill)
    widths = [1 if kind.support is None else len(kind.support) for kind in types]
    linear.types, linear.column_of, size = types, np.repeat(np.arange(len(types)), widths), sum(widths)
    linear.mean, linear.scale = node["mean"].array(size), node["scale"].array(size, least=1e-300)
    linear.correlation = own = node["correlation"].array(size, size)
    node["correlation"].require(np.allclose(own, own.T) and np.linalg.eigvalsh(own)[0] > 0, "must be positive definite")
    return linear


def _read_follower(node: Node, n_columns: int, n_levels: int) -> Follower:
    terms = [read_factors(term, n_columns, []) for term in node["terms"].each(1)]
    design = build_design(n_columns, [""] * len(terms), terms, np.zeros(len(terms)), np.ones(len(terms)))
    sources = tuple(sorted({j for term in design.products for j, _ in term}))
    return Follower(sources, design, node["coef"].array(len(terms), n_levels or 1))


def read_missing(node: Node, filler: SavedFiller, typical: Floats, functions: Sequence[Derived]) -> SavedFiller:
    """Give a new filler the stored models, and return it."""
    columns, size = filler.schema.columns, len(typical)
    filler.sample = np.tile(typical, (_FALLBACKS, 1))
    if node.absent:
        node.require(not filler.incomplete.any(), "must describe the incomplete columns")
        return filler
    filler.types = [read_type(own) for own in node["types"].each(size, size)]
    filler.linear = _read_moments(node["moments"], filler.types)
    filler.functions = [functions[k] for k in node["domains"].indices(len(functions))]
    for j in np.flatnonzero(filler.incomplete):
        filler.sample[:, j] = node["fallback"].each(size, size)[j].array(_FALLBACKS)
    for own in node["variables"].each(0, size):
        members = [member.index(size) for member in own["columns"].each(1, size)]
        filler.variables[members[0]] = members
        filler.lacking[members[0]] = own["dependants"].indices(size).tolist()
        filler._fits[members[0], False] = read_column_model(own["model"], size)
        if filler.lacking[members[0]]:
            filler._fits[members[0], True] = read_column_model(own["informed_model"], size)
    for own in node["followers"].each(0, size):
        column = own["column"].index(size)
        filler.followers[column] = _read_follower(own, size, len(columns[column].levels or ()))
    covered = [*(j for members in filler.variables.values() for j in members), *filler.followers]
    node.require(set(np.flatnonzero(filler.incomplete)) <= set(covered), "must have a model of each incomplete column")
    return filler
