"""The stored form of a model's terms, and of what each fit estimated for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats, Ints
from .._data import Derived, Design, Expression, Schema
from .._fitting import Evidence, Layout, term_index
from ._reader import Node, plain

_BASES = ("value", "levels", "powers", "poly", "ns", "table")
_MOST_TERMS = 10_000
_HUGE = 1e300  # stands for an infinite bound in an expression
# The operations of format 1, by their numbers of arguments.
_ARGUMENTS = {
    **dict.fromkeys(("number", "column", "log", "log1p", "log2", "log10", "sqrt", "exp", "abs", "rint", "not"), (1, 1)),
    **dict.fromkeys(("among", "+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or"), (2, 2)),
    **{"clip": (3, 3), "nearest": (2, 1000)},
}

Factor = tuple[int | Derived, int]
"""A column and its level, or -1 for a number; or a function and the number of its term."""


def factors_of(design: Design, functions: list[Derived]) -> list[list[dict[str, int]]]:
    """Return the factors of each of a design's estimated terms. New functions are added to the list."""
    functions += [function for function in design.derived if function not in functions]
    extra = [{"function": functions.index(each), "term": k} for each in design.derived for k in range(len(each.names))]

    def factor(column: int, level: int) -> dict[str, int]:
        if column >= design.n_columns:
            return extra[column - design.n_columns]
        return {"column": int(column)} | ({} if level < 0 else {"level": int(level)})

    return [[factor(*each) for each in product] for product in design.products]


def write_function(function: Derived) -> dict[str, Any]:
    """Return a formula's function of columns."""

    def nested(part: Any) -> Any:
        if isinstance(part, tuple | list):
            return [nested(each) for each in part]
        return float(np.clip(part, -_HUGE, _HUGE)) if isinstance(part, float) else np.asarray(part).item()

    parts = {"label": function.label, "names": list(function.names), "expression": nested(function.expression)}
    return parts | {"basis": function.basis, "constants": plain(np.array(function.constants))}


def read_function(node: Node, n_columns: int) -> Derived:
    """Undo `write_function`."""
    names, basis = tuple(name.text() for name in node["names"].each(1, 1000)), node["basis"].text(_BASES)
    constants, size = node["constants"].rising() if basis == "ns" else node["constants"].array(None), len(names)
    fits = {
        "value": size == 1,
        "levels": len(constants) >= size,
        "powers": True,
        "poly": len(constants) == 2 * size + 1 and (constants[::2] > 0).all(),
        "ns": len(constants) == size + 1,
        "table": size == 1 and len(constants) % 2 == 0 and len(constants) >= 4,
    }
    node.require(fits[basis], "has names and constants that do not suit its basis")
    expression = _read_expression(node["expression"], n_columns)
    function = Derived(node["label"].text(), names, expression, basis, tuple(constants.tolist()))
    node.require(function.columns, "must read a column")
    return function


def _read_expression(node: Node, n_columns: int) -> Expression:
    operation = node.each(1)[0].text(_ARGUMENTS)
    parts = node.each(*(size + 1 for size in _ARGUMENTS[operation]))[1:]
    if operation == "number":
        return (operation, parts[0].number())
    if operation in ("column", "among"):
        return (operation, parts[0].index(n_columns), *(tuple(part.array(None).tolist()) for part in parts[1:]))
    return (operation, *(_read_expression(part, n_columns) for part in parts))


def read_factors(node: Node, n_columns: int, functions: Sequence[Derived]) -> tuple[Factor, ...]:
    """Return the factors of one term."""

    def factor(own: Node) -> Factor:
        if "function" in own:
            function = functions[own["function"].index(len(functions))]
            return function, own["term"].index(len(function.names))
        return own["column"].index(n_columns), own["level"].index() if "level" in own else -1

    return tuple(map(factor, node.each(0, 100)))


def build_design(
    n_columns: int, names: Sequence[str], terms: Sequence[tuple[Factor, ...] | None], center: Floats, scale: Floats
) -> Design:
    """Return the design of some terms, of which None stands for an aliased one."""
    kept = np.array([term is not None for term in terms], dtype=bool)
    derived = list(dict.fromkeys(j for term in terms for j, _ in term or () if isinstance(j, Derived)))
    starts = dict(zip(derived, np.cumsum([n_columns, *(len(each.names) for each in derived)]).tolist(), strict=False))
    products = [
        tuple((starts[j] + k, -1) if isinstance(j, Derived) else (j, k) for j, k in term)
        for term in terms
        if term is not None
    ]
    return Design.restored(n_columns, derived, names, kept, products, center[kept], scale[kept])


def write_terms(
    index: pd.Index, designs: Sequence[Mapping[str, Design]], functions: list[Derived]
) -> list[dict[str, Any]]:
    """Describe each of ``params_``, given each fit's designs by submodel."""
    found: dict[tuple[str, str], Any] = {}
    for submodel, design in (pair for own in designs for pair in own.items()):
        found = {(submodel, name): None for name in design.names} | found
        for name, factors in zip(design.kept_names, factors_of(design, functions), strict=True):
            if found[submodel, name] not in (None, factors):
                raise ValueError(f"The term {name!r} has another meaning in each imputation, so it cannot be saved.")
            found[submodel, name] = factors
    return [{"submodel": key[0], "name": key[1]} | ({"factors": found[key]} if key in found else {}) for key in index]


def write_estimates(model: Any, designs: Mapping[str, Design]) -> dict[str, Any]:
    """Return what every fit has."""
    units = {
        (submodel, name): own
        for submodel, design in designs.items()
        for name, *own in zip(design.kept_names, design.center, design.scale, strict=True)
    }
    center, scale = np.array([units.get(key, [0.0, 1.0]) for key in model.params_.index]).reshape(-1, 2).T
    arrays = {"coef": model.params_, "covariance": model.covariance_, "center": center, "scale": scale}
    arrays |= {"log_likelihood": model.log_likelihood_, "aic": model.aic_}
    written = {name: plain(array) for name, array in arrays.items()}
    return written | {"converged": bool(model.converged_), "iterations": int(model.n_iter_)}


def read_coefficients(node: Node, size: int) -> tuple[Floats, Floats]:
    """Return a fit's coefficients and their covariance, with NaN for what was not estimated."""
    coef, covariance = node["coef"].array(size, null=np.nan), node["covariance"].array(size, size, null=np.nan)
    valid = np.array_equal(covariance, covariance.T, equal_nan=True) and not (covariance.diagonal() < 0).any()
    node["covariance"].require(valid, "must be symmetric, with no negative variance")
    return coef, covariance


@dataclass(frozen=True)
class Shared:
    """What all the fits of a document have in common. `factors` has the positions of the designs' terms only."""

    document: Node
    schema: Schema
    functions: list[Derived]
    labels: list[tuple[str, str]]
    factors: dict[int, Node]

    @classmethod
    def read(cls, document: Node, schema: Schema) -> "Shared":
        """Read the functions and the terms."""
        functions = [read_function(node, len(schema.columns)) for node in document["functions"].each(0, _MOST_TERMS)]
        nodes = document["terms"].each(0, _MOST_TERMS)
        labels = [(node["submodel"].text(), node["name"].text()) for node in nodes]
        document["terms"].require(len(set(labels)) == len(labels), "must be distinct")
        factors = {k: node["factors"] for k, node in enumerate(nodes) if "factors" in node}
        return cls(document, schema, functions, labels, factors)


class Estimates:
    """One fit's coefficients, in the user's units."""

    def __init__(self, shared: Shared, node: Node) -> None:
        self.shared, self.node, size = shared, node, len(shared.labels)
        self.coef, self.covariance = read_coefficients(node, size)
        self.center, self.scale = node["center"].array(size), node["scale"].array(size, least=1e-300)
        own = self.covariance[np.ix_(~np.isnan(self.coef), ~np.isnan(self.coef))]
        self.has_errors = not (own.size and np.isnan(own).all())

    def design(self, submodel: str, intercept: str | None, extra_columns: int = 0) -> Design:
        """Return a submodel's design, with an intercept of this name or none."""
        shared, n_columns = self.shared, len(self.shared.schema.columns) + extra_columns
        own = [k for k, node in shared.factors.items() if shared.labels[k][0] == submodel and node.value != []]
        terms = [
            None if np.isnan(self.coef[k]) else read_factors(shared.factors[k], n_columns, shared.functions)
            for k in own
        ]
        names, lead = [shared.labels[k][1] for k in own], int(intercept is not None)
        center, scale = np.append(np.zeros(lead), self.center[own]), np.append(np.ones(lead), self.scale[own])
        return build_design(n_columns, [intercept or ""] * lead + names, [()] * lead + terms, center, scale)

    def positions(self, layout: Layout) -> Ints:
        """Return where each parameter of the solver's vector is reported."""
        estimated = {label: k for k, label in enumerate(self.shared.labels) if not np.isnan(self.coef[k])}
        self.node.require(sorted(estimated) == sorted(layout.labels), "must estimate the terms that its model has")
        return np.array([estimated[label] for label in layout.labels], dtype=np.intp)

    def restore(self, model: Any) -> None:
        """Set the attributes that every fit has."""
        index, node = term_index(self.shared.labels), self.node
        model.params_ = pd.Series(self.coef, index=index, name="coef")
        model.covariance_ = pd.DataFrame(self.covariance, index=index, columns=index)
        model.log_likelihood_, model.aic_ = node["log_likelihood"].number(np.nan), node["aic"].number(np.nan)
        model._evidence = Evidence("", (), 0.0, "", fault="a loaded model does not say which data it was fitted to")
        model.converged_, model.n_iter_ = node["converged"].flag(), node["iterations"].index()
