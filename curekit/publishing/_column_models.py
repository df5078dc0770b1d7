"""The stored form of one incomplete column's model."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._chained import (
    COLUMN_TYPES,
    BinnedModel,
    Bins,
    ColumnModel,
    ColumnType,
    Errors,
    ParametricModel,
    Predictors,
    ResidualModel,
)
from .._core import Floats
from .._kernels.terms import CLIPPED, EQUALS, HINGE, LOG, ONE, RAW
from ._reader import Node, plain

_ATOMS = {"one": ONE, "value": RAW, "equals": EQUALS, "hinge": HINGE, "log": LOG, "clipped": CLIPPED}
# How finely a column's values are rounded, and how many subjects must share one for it to be kept as it is.
_RESOLUTION, _MANY = 50, 5
_MOST_COUNTED = 100_000


def write_type(kind: ColumnType) -> dict[str, Any]:
    """Return the values that a column may take, and the scale of its model."""
    return {
        "kind": kind.kind,
        "support": None if kind.support is None else plain(kind.support),
        "low": plain(kind.low),
        "high": plain(kind.high),
        "whole": bool(kind.whole),
        "shift": None if kind.shift is None else plain(kind.shift),
        "floor": plain(kind.floor),
        "largest": plain(kind.high if kind.extrapolates else kind.observed[1]),
    }


def read_type(node: Node) -> ColumnType:
    """Undo `write_type`."""
    kind, support = node["kind"].text(COLUMN_TYPES), None if node["support"].absent else node["support"].rising(1)
    low, high = node["low"].number(-np.inf), node["high"].number(np.inf)
    shift = None if node["shift"].absent and kind != "count" else node["shift"].number()
    node.require(low <= high, "must have low below high")
    floor, observed = node["floor"].number(-np.inf), (-np.inf, node["largest"].number(np.inf))
    return ColumnType(kind, support, low, high, node["whole"].flag(), shift, floor, observed)


def write_column_model(model: ColumnModel, parameters: Any) -> dict[str, Any]:
    """Return the distribution of one variable given the others."""
    names, predictors = {code: name for name, code in _ATOMS.items()}, model.predictors
    atoms = [[names[int(operation)], int(j), *plain(rest)] for j, operation, *rest in predictors.atoms]
    written = {"type": write_type(model.kind), "atoms": atoms, "products": predictors.pairs.tolist()}
    if isinstance(model, BinnedModel):
        return written | {"form": "binned", "coef": plain(parameters), "bins": _summarise(model.bins)}
    if isinstance(model, ResidualModel):
        log_spread = np.bincount(model.varying, parameters.log_spread, len(predictors.pairs))
        written |= {"form": "residual", "coef": plain(parameters.mean), "log_spread": plain(log_spread)}
        return written | {"bins": _summarise(parameters.bins, relative=False)}
    dispersion = np.exp(parameters[-1]) if model.kind.kind == "count" else parameters[-1]
    return written | {"form": "parametric", "coef": plain(parameters[:-1]), "dispersion": plain(dispersion)}


def rounded(values: Floats, spread: float, relative: bool = True) -> Floats:
    """Round to a power of ten that is at most a fiftieth of `spread` and, if `relative`, of the value itself."""
    size = np.minimum(np.abs(values), spread) if relative else np.full(len(values), spread)
    digits = -np.floor(np.log10(np.where(size > 0, size, 1.0) / _RESOLUTION))
    return np.array([round(value, int(own)) for value, own in zip(values.tolist(), digits, strict=True)])


def _summarise(bins: Bins, relative: bool = True) -> list[dict[str, Any]]:
    """Return each bin as a histogram: its values are rounded, but for those that many subjects share."""
    if bins.starts is None:
        return [{"values": [value], "counts": [1]} for value in bins.donors.tolist()]
    distinct, inverse, counts = np.unique(bins.donors, return_inverse=True, return_counts=True)
    donors = np.where(counts >= _MANY, distinct, rounded(distinct, bins.donors.std(), relative))[inverse]
    tables = (np.unique(donors[start:stop], return_counts=True) for start, stop in pairwise(bins.starts))
    share = min(_MOST_COUNTED / len(donors), 1.0)
    return [{"values": plain(values), "counts": np.ceil(share * own).astype(int).tolist()} for values, own in tables]


def _read_bins(node: Node) -> Bins:
    donors, total = [], 0
    for own in node.each(1, 1000):
        values = own["values"].array(None)
        counts = own["counts"].indices(_MOST_COUNTED + 1, len(values))
        total += counts.sum()
        own.require(counts.any() and total <= 2 * _MOST_COUNTED, "has counts that are all 0, or too large")
        donors.append(np.repeat(values, counts))
    return Bins(np.concatenate(donors), np.cumsum([0, *map(len, donors)]))


def read_column_model(node: Node, n_columns: int) -> tuple[ColumnModel, Any]:
    """Undo `write_column_model`. The model gives quantiles, and cannot be fitted again."""
    rows = []
    for atom in node["atoms"].each(1, 10_000):
        operation, column, *rest = atom.each(6, 6)
        numbers = [part.number(positive=part is rest[-1]) for part in rest]
        rows.append([column.index(n_columns), _ATOMS[operation.text(_ATOMS)], *numbers])
    pairs = np.array([pair.indices(len(rows), 2) for pair in node["products"].each(1, 10_000)])
    kind, predictors = read_type(node["type"]), Predictors(np.array(rows, dtype=float), pairs, 1)
    model = node["form"].text(("binned", "residual", "parametric"))
    if model == "binned":
        bins = _read_bins(node["bins"])
        unfitted: Any = None
        return BinnedModel(kind, predictors, bins, unfitted, unfitted, 0), node["coef"].array(len(bins), len(pairs))
    coefficients = node["coef"].array(len(pairs))
    if model == "residual":
        errors = Errors(coefficients, node["log_spread"].array(len(pairs)), _read_bins(node["bins"]), np.empty(0))
        return ResidualModel(kind, predictors, np.arange(len(pairs))), errors
    dispersion = node["dispersion"].number(positive=True)
    last = np.log(dispersion) if kind.kind == "count" else dispersion
    return ParametricModel(kind, predictors), np.append(coefficients, last)
