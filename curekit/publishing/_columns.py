"""The stored form of the columns of X, of the cohort, and of a model's arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import MAX_LEVELS, Cohort, Column, Schema
from ._reader import Node, plain

_MOST_COLUMNS = 10_000
_CLOSED = ("left", "right", "both", "neither")


def write_literal(value: Any, what: str) -> Any:
    """Return a label, a level or an argument as plain data. `what` names it if it has no such form."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray | pd.Index | pd.Series) else value
    if isinstance(value, float) and np.isinf(value):
        return {"infinity": int(np.sign(value))}
    if value is None or (isinstance(value, str | int | float) and value == value):
        return value
    if isinstance(value, pd.Interval):
        return {"interval": write_literal([value.left, value.right, value.closed], what)}
    if isinstance(value, Mapping):
        return {"pairs": write_literal([list(pair) for pair in value.items()], what)}
    if isinstance(value, list | tuple | range):
        entries = [write_literal(entry, what) for entry in value]
        return {"tuple": entries} if isinstance(value, tuple) else entries
    raise ValueError(
        f"{what} holds {value!r}, and a {type(value).__name__} cannot be saved. Make it text or a number, and refit."
    )


def read_literal(node: Node, hashable: bool = False) -> Any:
    """Undo `write_literal`."""
    if isinstance(node.value, list):
        node.require(not hashable, "must not be a list")
        return [read_literal(entry) for entry in node.each()]
    if not isinstance(node.value, dict):
        return node.number() if isinstance(node.value, float) else node.value
    if "infinity" in node:
        return float(np.copysign(np.inf, node["infinity"].number()))
    if "tuple" in node:
        return tuple(read_literal(entry, hashable) for entry in node["tuple"].each())
    if "interval" in node:
        *ends, closed = node["interval"].each(3, 3)
        left, right = (read_literal(end) for end in ends)
        node.require({type(left), type(right)} <= {int, float} and left <= right, "must run between two numbers")
        return pd.Interval(left, right, closed.text(_CLOSED))
    node.require(not hashable, "must be text, a number, a tuple or an interval")
    pairs = (pair.each(2, 2) for pair in node["pairs"].each())
    return {read_literal(key, True): read_literal(value) for key, value in pairs}


def write_columns(schema: Schema, cohort: Cohort, ignored: tuple[int, ...]) -> list[dict[str, Any]]:
    """Describe each column. Of those that no prediction reads, which are `ignored`, only the name is told."""
    written = []
    for j, column in enumerate(schema.columns):
        what, kind = f"Column {column.name!r}", "boolean" if column.boolean else "number"
        own = {"name": column.name, "label": None if schema.labels is None else write_literal(schema.labels[j], what)}
        own["kind"] = "ignored" if j in ignored else kind if column.levels is None else "factor"
        if own["kind"] == "factor":
            own["levels"] = write_literal(list(column.levels or ()), what)
            own["unseen"] = write_literal(list(column.unseen), what)
        figures = [0.0] * 3 if j in ignored else [cohort.low[j], cohort.high[j], cohort.typical[j]]
        own |= {"range": plain(figures[:2]), "typical": plain(figures[2])}
        written.append(own | {"two_valued": bool(cohort.two_valued[j]), "incomplete": bool(cohort.incomplete[j])})
    return written


def read_columns(document: Node) -> tuple[Schema, Cohort, tuple[int, ...]]:
    """Return the schema, the cohort and the ignored columns."""
    nodes, size = document["columns"].each(0, _MOST_COLUMNS), document["cohort"]
    kinds = [node["kind"].text(("number", "boolean", "factor", "ignored")) for node in nodes]
    columns = tuple(_read_column(node, kind) for node, kind in zip(nodes, kinds, strict=True))
    labels = tuple(read_literal(node["label"], True) for node in nodes)
    document["columns"].require(len({column.name for column in columns}) == len(columns), "must have distinct names")
    low, high = np.array([node["range"].array(2) for node in nodes]).reshape(-1, 2).T
    typical = np.array([node["typical"].number() for node in nodes])
    for j, (node, column) in enumerate(zip(nodes, columns, strict=True)):
        node.require(low[j] <= typical[j] <= high[j], "must have its typical value in its range")
        node.require(column.levels is None or typical[j] in range(len(column.levels)), "must have a typical level")
    totals = (size[name].number(positive=True) for name in ("subjects", "events"))
    flags = (np.array([node[name].flag() for node in nodes], dtype=bool) for name in ("two_valued", "incomplete"))
    cohort = Cohort(
        next(totals), next(totals), size["last_time"].number(), low, high, typical, next(flags), next(flags)
    )
    schema = Schema(columns, None if all(label is None for label in labels) else labels)
    return schema, cohort, tuple(j for j, kind in enumerate(kinds) if kind == "ignored")


def _read_column(node: Node, kind: str) -> Column:
    if kind != "factor":
        return Column(node["name"].text(), boolean=kind == "boolean")
    levels = tuple(read_literal(level, True) for level in node["levels"].each(1, MAX_LEVELS))
    node["levels"].require(len(set(levels)) == len(levels) and None not in levels, "must be distinct, and not null")
    return Column(node["name"].text(), levels, tuple(read_literal(level, True) for level in node["unseen"].each()))


def write_settings(model: Any) -> dict[str, Any]:
    """Return a model's arguments, but for a life table and those that bear only on how the fit ran."""
    settings = model.get_params(deep=False)
    left_out = {"n_jobs", "verbose"} | {name for name, value in settings.items() if hasattr(value, "get_params")}
    if not isinstance(settings["random_state"], int | np.integer):
        left_out.add("random_state")
    return {name: write_literal(value, name) for name, value in settings.items() if name not in left_out}


def read_settings(node: Node, kind: Any) -> dict[str, Any]:
    """Return the arguments of a class of models."""
    known = kind().get_params(deep=False)
    return {name: read_literal(node[name]) for name in node.keys() if name in known}  # noqa: SIM118
