"""Reading one factor of a formula, such as `ns(log(size), 3)`, from its syntax tree. Only what is listed is allowed."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core import Bools, DataWarning, Floats, listing, warn
from .bases import polynomial_constants, weighted_quantiles
from .derived import FUNCTIONS, OPERATIONS, Derived, Expression, columns_in, evaluate, refuse_outside
from .table import MAX_LEVELS, Schema

_ARGUMENTS = {"C": ("ref",), "poly": ("degree", "raw"), "ns": ("df", "knots", "Boundary.knots")}
_OFFERED = (*FUNCTIONS, "I", *_ARGUMENTS)
_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.And: "and", ast.Or: "or"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_MAX_DEGREE, _MAX_DF = 20, 100


@dataclass
class SharedBases:
    """The knots, centres and levels that all fits to one set of imputations use, by the term's label.

    The first fit learns them, leaving out the cells that `holes` marks by column name.
    """

    holes: Mapping[str, Bools]
    constants: dict[str, tuple[float, ...]] = field(default_factory=dict)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Make the formulas that are read in this block share the bases."""
        token = _shared.set(self)
        try:
            yield
        finally:
            _shared.reset(token)


_shared: ContextVar[SharedBases | None] = ContextVar("shared_bases", default=None)


class FunctionReader:
    """Turns syntax trees into factors. Columns and texts stand in them under the names that `name_for_*` gave."""

    def __init__(
        self, schema: Schema, values: Floats | None, weight: Floats | None, apart: Collection[int] = ()
    ) -> None:
        self.schema, self.values, self.weight, self.apart = schema, values, weight, apart
        self._texts: list[str] = []
        self._read: dict[str, int | Derived] = {}

    def name_for_column(self, name: str) -> str:
        """Return the stand-in for a column, or raise if there is no such column."""
        return f"_c{self.schema.position(name, 'features')}_"

    def name_for_text(self, text: str) -> str:
        """Return the stand-in for a quoted text."""
        self._texts.append(text)
        return f"_t{len(self._texts) - 1}_"

    def check_word(self, name: str, called: bool) -> None:
        """Refuse a function, or the name of an argument, that is not offered."""
        if called and name not in (*_OFFERED, "c"):
            raise ValueError(
                f"features uses the function {name!r}, which is not offered. Choose from {listing(_OFFERED, 20)}."
            )
        if not called and not any(name in names for names in _ARGUMENTS.values()):
            raise ValueError(
                f"features has the unknown argument {name!r}. To compare, write '{name} == ...' inside I()."
            )

    def label(self, node: ast.AST) -> str:
        """Return a part of the formula in the user's names."""

        def spell(found: re.Match[str]) -> str:
            if found[1] == "t":
                return repr(self._texts[int(found[2])])
            name = self.schema.names[int(found[2])]
            return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"

        return re.sub(r"\b_([ct])(\d+)_\b", spell, ast.unparse(node).replace("Boundary_knots", "Boundary.knots"))

    def read(self, node: ast.expr) -> int | Derived:
        """Return a column's position, or a function of columns."""
        label = self.label(node)
        if label not in self._read:
            position = _column(node)
            self._read[label] = self._derive(node, label) if position is None else position
        return self._read[label]

    def _derive(self, node: ast.expr, label: str) -> Derived:
        name = _function(node)
        if name is None:
            raise ValueError(f"features has the term {label!r}, which is no column. Put arithmetic inside I().")
        assert isinstance(node, ast.Call)
        inner, options = (node.args[0], self._options(node, name)) if name in _ARGUMENTS and node.args else (node, {})
        position = _column(inner)
        expression = ("column", position) if name == "C" and position is not None else self._expression(inner)
        if not columns_in(expression):
            raise ValueError(f"features has the term {label!r}, which uses no column; remove it.")
        derived = Derived(label, (label,), expression)
        assert self.values is not None
        refuse_outside(derived, self.values)
        if name == "C":
            return self._levels(derived, options)
        if name == "poly":
            return self._polynomial(derived, options)
        return self._spline(derived, options) if name == "ns" else derived

    def _options(self, call: ast.Call, name: str) -> dict[str, Any]:
        given = [*zip(_ARGUMENTS[name][:1], call.args[1:], strict=False)]
        given += [(str(each.arg).replace("_", "."), each.value) for each in call.keywords]
        if len(call.args) > 2 or len(dict(given)) < len(given) or not set(dict(given)) <= set(_ARGUMENTS[name]):
            raise ValueError(
                f"In the term {self.label(call)!r}, {name} takes a column and {listing(_ARGUMENTS[name])}."
            )
        return {key: self._constant(value) for key, value in given}

    def _constant(self, node: ast.expr) -> Any:
        if isinstance(node, ast.List | ast.Tuple) or _function(node) == "c":
            return [self._constant(item) for item in getattr(node, "elts", getattr(node, "args", ()))]
        if isinstance(node, ast.Name) and node.id.startswith("_t"):
            return self._texts[int(node.id[2:-1])]
        expression = self._expression(node)
        if columns_in(expression):
            raise ValueError(f"features has {self.label(node)!r} where a number or a quoted level is needed.")
        return float(evaluate(expression, np.zeros))

    def _expression(self, node: ast.expr) -> Expression:
        position, name = _column(node), _function(node)
        if position is not None:
            if self.schema.columns[position].levels is not None:
                raise ValueError(
                    f"features does arithmetic on column {self.schema.names[position]!r}, which has levels. Compare "
                    "it with a level, as in I(stage == 'IV'), or convert it to numbers."
                )
            return ("column", position)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) < 1e300:
            return ("number", float(node.value))
        if isinstance(node, ast.Call) and name in (*FUNCTIONS, "I") and len(node.args) == 1 and not node.keywords:
            argument = self._expression(node.args[0])
            return argument if name == "I" else (name, argument)
        if isinstance(node, ast.BinOp) and type(node.op) in _SYMBOLS:
            return (_SYMBOLS[type(node.op)], self._expression(node.left), self._expression(node.right))
        if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Invert):
            operand = self._expression(node.operand)
            sign = -1.0 if isinstance(node.op, ast.USub) else 1.0
            return ("not", operand) if isinstance(node.op, ast.Not) else ("*", ("number", sign), operand)
        if isinstance(node, ast.BoolOp):
            return _joined(_SYMBOLS[type(node.op)], [self._expression(value) for value in node.values])
        if isinstance(node, ast.Compare) and not any(isinstance(op, ast.Is | ast.IsNot) for op in node.ops):
            sides = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            return _joined("and", [self._comparison(*each) for each in sides])
        raise ValueError(
            f"features has {self.label(node)!r}, which a formula cannot hold there. It takes columns, numbers, "
            f"arithmetic and comparisons inside I(), and {listing(FUNCTIONS, 10)} of one argument; C, poly and ns go "
            "outermost."
        )

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Expression:
        if isinstance(op, ast.In | ast.NotIn):
            items = getattr(right, "elts", getattr(right, "args", None) if _function(right) == "c" else None) or [right]
            among = _joined("or", [self._comparison(left, ast.Eq(), item) for item in items])
            return among if isinstance(op, ast.In) else ("not", among)
        symbol = _SYMBOLS[type(op)]
        for own, other, turn in ((left, right, 1), (right, left, -1)):
            position = _column(own)
            if position is not None and (column := self.schema.columns[position]).levels is not None:
                if symbol not in ("==", "!=") and not column.ordered:
                    raise ValueError(f"features uses {symbol!r} on column {column.name!r}, whose levels have no order.")
                codes = np.arange(len(column.levels), dtype=float)
                holds = OPERATIONS[symbol](*(codes, self._code(position, self._constant(other)))[::turn])
                return ("among", position, tuple(codes[holds == 1].tolist()))
        return (symbol, self._expression(left), self._expression(right))

    def _code(self, position: int, level: Any) -> float:
        column = self.schema.columns[position]
        for code, own in enumerate(column.levels or ()):
            if own == level or str(own) == level:
                return float(code)
        raise ValueError(
            f"features names the level {level!r} of {column.name!r}, which has {listing(column.levels or (), 20)}."
        )

    def _sample(self, derived: Derived) -> tuple[Floats, Floats]:
        """Return the expression's observed values and their weights."""
        values, shared = self.values, _shared.get()
        assert values is not None
        x = evaluate(derived.expression, lambda j: values[:, j])
        weight = np.ones(len(x)) if self.weight is None else self.weight
        kept = ~np.isnan(x) & (weight > 0)
        if not kept.any():
            raise ValueError(f"The term {derived.label!r} is observed for nobody; remove it.")
        for j in derived.columns if shared else ():
            holes = shared.holes.get(self.schema.names[j]) if shared else None
            if holes is not None and len(holes) == len(x) and (kept & ~holes).any():
                kept &= ~holes
        return x[kept], weight[kept]

    def _learnt(self, derived: Derived, basis: str, constants: Floats, n_terms: int) -> Derived:
        """Return the basis with these constants or, among imputations, with the first fit's."""
        shared, own = _shared.get(), tuple(constants.tolist())
        common = own if shared is None else shared.constants.setdefault(derived.label, own)
        names = tuple(f"{derived.label}[{k + 1}]" for k in range(n_terms + len(common) - len(own)))
        return replace(derived, names=names, basis=basis, constants=common)

    def _levels(self, derived: Derived, options: dict[str, Any]) -> Derived:
        column = self.schema.columns[derived.columns[0]]
        levels = column.levels if derived.expression[0] == "column" else None
        if levels is None:
            assert self.values is not None
            x = evaluate(derived.expression, self.values.T.__getitem__)
            codes = np.unique(x[~np.isnan(x)]).tolist()
            reference = options.get("ref", codes[0])
        else:
            codes = list(map(float, range(len(levels))))
            reference = self._code(derived.columns[0], options["ref"]) if "ref" in options else 0.0
        if len(codes) > MAX_LEVELS:
            raise ValueError(
                f"The term {derived.label!r} has {len(codes)} levels, and the limit is {MAX_LEVELS}; group them."
            )
        if reference not in codes:
            raise ValueError(f"The term {derived.label!r} has no level {reference!r}; it has {listing(codes, 20)}.")
        codes.sort(key=lambda code: code != reference)
        names = [f"{derived.label}[{levels[int(code)] if levels else format(code + 0.0, '.15g')}]" for code in codes]
        return replace(derived, names=tuple(names[1:] or names), basis="levels", constants=tuple(codes))

    def _polynomial(self, derived: Derived, options: dict[str, Any]) -> Derived:
        degree = _count(derived.label, "degree", options.get("degree", 1.0), _MAX_DEGREE)
        if options.get("raw"):
            return self._learnt(derived, "powers", np.empty(0), degree)
        x, weight = self._sample(derived)
        if len(np.unique(x)) <= degree:
            raise ValueError(f"The term {derived.label!r} needs more than {degree} distinct values; lower its degree.")
        return self._learnt(derived, "poly", polynomial_constants(x, weight, degree), degree)

    def _spline(self, derived: Derived, options: dict[str, Any]) -> Derived:
        label, (x, weight) = derived.label, self._sample(derived)
        if ("df" in options) == ("knots" in options):
            raise ValueError(f"The term {label!r} needs either df, as in ns(age, 3), or knots=[...].")
        ends = _numbers(label, "Boundary.knots", options.get("Boundary.knots", [x.min(), x.max()]))
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise ValueError(f"The term {label!r} needs a column that varies, between two boundary knots.")
        if "knots" in options:
            inner = _numbers(label, "knots", options["knots"])
            if len(inner) >= _MAX_DF or (np.diff([ends[0], *inner, ends[1]]) <= 0).any():
                raise ValueError(
                    f"The term {label!r} needs fewer than {_MAX_DF} distinct knots, strictly between {ends[0]:g} and "
                    f"{ends[1]:g}."
                )
        else:
            df, within = _count(label, "df", options["df"], _MAX_DF), (x >= ends[0]) & (x <= ends[1])
            if not within.any():
                raise ValueError(f"The term {label!r} has no values between its boundary knots.")
            inner = np.setdiff1d(weighted_quantiles(x[within], weight[within], np.arange(1, df) / df), ends)
            if len(inner) < df - 1:
                warn(
                    f"The term {label!r} has so many tied values that its knots coincide, so it gets "
                    f"{len(inner) + 1} degrees of freedom, not {df}. Place them yourself with knots=[...].",
                    DataWarning,
                )
        return self._learnt(derived, "ns", np.array([ends[0], *inner, ends[1]]), len(inner) + 1)


def _column(node: ast.expr) -> int | None:
    return int(node.id[2:-1]) if isinstance(node, ast.Name) and node.id.startswith("_c") else None


def _function(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _joined(operation: str, parts: list[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else (operation, parts[0], _joined(operation, parts[1:]))


def _count(label: str, name: str, value: Any, most: int) -> int:
    if not isinstance(value, float) or value not in range(1, most + 1):
        raise ValueError(f"In the term {label!r}, {name} must be a whole number from 1 to {most}.")
    return int(value)


def _numbers(label: str, name: str, value: Any) -> Floats:
    listed = value if isinstance(value, list) else [value]
    if not all(isinstance(item, float) and np.isfinite(item) for item in listed):
        raise ValueError(f"In the term {label!r}, {name} must be finite numbers.")
    return np.sort(listed)
