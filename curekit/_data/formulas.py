"""From the right-hand side of a formula to products of factors.

formulaic parses it, and the tree is expanded here, so that a formula too large is refused before it is built.
Nothing in a formula is ever run: see `functions`.
"""

import ast
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, TypeAlias

from .._core import Floats
from .derived import Derived
from .functions import FunctionReader
from .table import Schema

MAX_TERMS = 2000

Feature: TypeAlias = tuple[int | Derived, ...]
"""The factors that are multiplied: positions of columns, and functions of columns."""

_Sum: TypeAlias = dict[frozenset[int | Derived], Feature]

_WORDS = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>[^`]*)`|(?<![\w.])(?P<name>[^\W\d][\w.]*)(?P<call>\s*\(|\s*=(?!=))?"""
    r"""|(?P<symbol>&&?|\|\|?|!(?!=)|\^|%in%)"""
)
# As words, the logical operators bind more loosely than comparisons, which is how R reads them.
_SPELLINGS = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "^": "**", "%in%": " in "}
_KEYWORDS = {"and": "and", "or": "or", "not": "not", "in": "in"} | {
    spelling: word for word in ("True", "False") for spelling in (word, word.upper())
}


def read_formula(
    formula: str, schema: Schema, values: Floats | None, weight: Floats | None, apart: Collection[int] = ()
) -> list[Feature]:
    """Return a formula's features, in order of degree. Knots and centres come from the observed `values`.

    A "." leaves out the columns at `apart`.
    """
    from formulaic.errors import FormulaicError  # slow to import
    from formulaic.parser import DefaultFormulaParser

    reader = FunctionReader(schema, values, weight, apart)
    text = _WORDS.sub(lambda found: _disguise(found, reader), formula).strip().removeprefix("~")
    if "~" in text or not text.strip():
        raise ValueError(
            f"features takes a formula's right-hand side, such as 'age + sex', or '1' for no terms; got {formula!r}."
        )
    try:
        tree = DefaultFormulaParser(include_intercept=False).get_ast(text, context={})
        features = sorted(_expand(tree, reader).values(), key=len)
    except (FormulaicError, SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(
            f"features has a formula that cannot be read: {formula[:200]!r}. Check its brackets and operators, and "
            "put names with spaces or symbols in backticks."
        ) from error
    return [_coded(feature, features, schema) for feature in features]


def columns_in_formula(formula: str) -> list[str]:
    """Return the names that a formula uses as columns, with "." if it takes every one."""
    words = [found for found in _WORDS.finditer(formula) if not found["call"] and found["name"] not in _KEYWORDS]
    dot = ["."] if re.search(r"(?<![\w.])\.(?![\w.])", _WORDS.sub("x", formula)) else []
    return [found["name"] or found["quoted"] for found in words if found["name"] or found["quoted"]] + dot


def _disguise(found: re.Match[str], reader: FunctionReader) -> str:
    """Replace each column and each text by a plain name, so that odd names never reach a parser."""
    if found["symbol"]:
        return _SPELLINGS[found["symbol"]]
    if found["text"]:
        return reader.name_for_text(found["text"][1:-1])
    name = found["name"] if found["quoted"] is None else found["quoted"]
    if found["name"] in _KEYWORDS and (found["call"] or name not in reader.schema.names):
        return _KEYWORDS[name] + (found["call"] or "")
    if found["call"]:
        reader.check_word(name, "(" in found["call"])
        return name.replace(".", "_") + found["call"].strip()
    return reader.name_for_column(name)


def _expand(node: Any, reader: FunctionReader) -> _Sum:
    pending = []
    while len(getattr(node, "args", ())) == 2:  # a long sum is a deep tree
        pending.append(node)
        node = node.args[0]
    terms = _leaf(node, reader)
    for node in reversed(pending):
        symbol, right = node.operator.symbol, node.args[1]
        if symbol == "**":
            terms = _power(terms, getattr(right, "token", ""))
        elif symbol == "-" and getattr(right, "token", "") == "1":
            raise _intercept_error()
        else:
            terms = _combine(symbol, terms, _expand(right, reader))
    return terms


def _leaf(node: Any, reader: FunctionReader) -> _Sum:
    if hasattr(node, "operator"):
        if node.operator.symbol == ".":
            return _collect((j,) for j in range(len(reader.schema.columns)) if j not in reader.apart)
        if node.operator.symbol == "+":
            return _expand(node.args[0], reader)
        if getattr(node.args[0], "token", "") == "1":
            raise _intercept_error()
        raise ValueError("features has a formula that starts by removing a term; write '. - name' for all but one.")
    if node.token == "1":
        return {}
    return _collect([(reader.read(ast.parse(node.token.strip(), mode="eval").body),)])


def _intercept_error() -> ValueError:
    return ValueError("features cannot remove the intercept with '- 1' or '0': each model keeps its own.")


def _collect(features: Iterable[Feature]) -> _Sum:
    terms: _Sum = {}
    for feature in features:
        terms.setdefault(frozenset(feature), tuple(dict.fromkeys(feature)))
        if len(terms) > MAX_TERMS:
            raise ValueError(
                f"features has a formula that expands to more than {MAX_TERMS} terms, which is the limit. Use fewer "
                "columns or products."
            )
    return terms


def _combine(symbol: str, left: _Sum, right: _Sum) -> _Sum:
    if symbol == "-":
        return {key: feature for key, feature in left.items() if key not in right}
    if symbol == "in":
        symbol, left, right = "/", right, left
    if symbol == "/":
        outer = tuple(factor for feature in left.values() for factor in feature)
        return _collect([*left.values(), *(outer + feature for feature in right.values())])
    if symbol not in ("+", "*", ":"):
        raise ValueError(f"features has a formula with the operator {symbol!r}; use +, -, *, : or /.")
    crossed = {} if symbol == "+" else _collect(a + b for a in left.values() for b in right.values())
    return crossed if symbol == ":" else _collect([*left.values(), *right.values(), *crossed.values()])


def _power(terms: _Sum, exponent: str) -> _Sum:
    if not exponent.isdecimal() or int(exponent) < 1 or len(terms) == 1:
        raise ValueError(
            "features has a formula with a power outside I(). There it crosses a sum, as in '(a + b + c)^2'; for the "
            "square of a column, write 'I(a^2)' or 'poly(a, 2)'."
        )
    result = terms
    for _ in range(min(int(exponent), len(terms)) - 1):
        result = _combine("*", result, terms)
    return result


def _coded(feature: Feature, features: list[Feature], schema: Schema) -> Feature:
    """Give a factor a term for its reference level too if the rest of the product is not in the model, as R does.

    In 'sex + sex:age', each sex then has a slope.
    """
    earlier = features[: features.index(feature)] if len(feature) > 1 else [feature]
    return tuple(
        factor if any(set(feature) - {factor} <= set(other) for other in earlier) else _every_level(factor, schema)
        for factor in feature
    )


def _every_level(factor: int | Derived, schema: Schema) -> int | Derived:
    if isinstance(factor, Derived):
        if factor.basis != "levels" or len(factor.names) == len(factor.constants):
            return factor
        column = schema.columns[factor.expression[1]] if factor.expression[0] == "column" else None
        reference = factor.constants[0]
        name = column.levels[int(reference)] if column and column.levels else f"{reference:.15g}"
        return replace(factor, names=(f"{factor.label}[{name}]", *factor.names))
    name, levels = schema.columns[factor].name, schema.columns[factor].levels
    if levels is None:
        return factor
    names = tuple(f"{name}[{level}]" for level in levels)
    return Derived(name, names, ("column", factor), "levels", tuple(map(float, range(len(levels)))))
