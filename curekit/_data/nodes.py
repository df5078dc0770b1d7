"""A formula's terms as the nodes that the kernel `Terms` computes."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import TypeAlias

import numpy as np

from .._kernels.terms import ABOVE, EQUALS, HINGE, LN, ONE, PRODUCT, RAW, ROOT, SUM
from .bases import natural_spline
from .derived import Derived, Expression, columns_in, evaluate

Node: TypeAlias = tuple[float, float, float, float, float, float]

_LOGARITHMS = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
_HIGHEST_POWER = 8


class NoKernelError(Exception):
    """A term needs a function that the kernels lack."""


class Nodes:
    """A growing list of nodes, in which each occurs once. The methods return positions in it."""

    def __init__(self) -> None:
        self.positions: dict[Node, int] = {}

    def add(
        self, source: float, operation: int, a: float = 0, b: float = 0, centre: float = 0, scale: float = 1
    ) -> int:
        """Add a node whose `source` is a column of the table."""
        return self.positions.setdefault((source, operation, a, b, centre, scale), len(self.positions))

    def apply(self, node: int, operation: int, a: float = 0, b: float = 0, centre: float = 0, scale: float = 1) -> int:
        """Add one whose source is another node."""
        return self.add(-1 - node, operation, a, b, centre, scale)

    def times(self, left: int, right: int) -> int:
        """Add a product."""
        return self.add(0, PRODUCT, left, right)

    def total(self, parts: Iterable[tuple[float, int]], constant: float = 0.0) -> int:
        """Add a constant plus a weighted sum."""
        scaled = [node if weight == 1 else self.apply(node, RAW, scale=1 / weight) for weight, node in parts if weight]
        if not scaled:
            return self.apply(self.add(0, ONE), RAW, centre=not constant, scale=1 / (constant or 1))
        whole = reduce(lambda left, right: self.add(0, SUM, left, right), scaled)
        return self.apply(whole, RAW, centre=-constant) if constant else whole

    def expression(self, expression: Expression) -> int:
        """Add an expression, which is not finite outside its domain."""
        operation, *arguments = expression
        if not columns_in(expression):
            return self.total([], _number(expression))
        if operation == "column":
            return self.add(arguments[0], RAW)
        if operation == "among":
            return self.total((1, self.add(arguments[0], EQUALS, code)) for code in arguments[1])
        x, last = self.expression(arguments[0]), arguments[-1]
        if operation in _LOGARITHMS:
            return self.apply(x, LN, scale=_LOGARITHMS[operation])
        if operation == "log1p":
            return self.apply(self.total([(1, x)], 1), LN)
        if operation == "sqrt":
            return self.apply(x, ROOT)
        if operation == "abs":
            return self.total((1, self.apply(x, HINGE, 0, side)) for side in (1, -1))
        if operation in ("+", "-") and len(arguments) == 2:
            return self.total([(1, x), (1 if operation == "+" else -1, self.expression(last))])
        if operation == "*":
            return self.times(x, self.expression(last))
        if len(arguments) == 2 and not columns_in(last):
            return self._with_number(operation, x, _number(last))
        raise NoKernelError

    def _with_number(self, operation: str, x: int, number: float) -> int:
        if operation == "/" and number:
            return self.apply(x, RAW, scale=number)
        if operation == "**" and number in range(1, _HIGHEST_POWER + 1):
            return reduce(self.times, [x] * int(number))
        if operation in (">", ">=", "<", "<="):
            above = self.apply(x, ABOVE, number if operation in (">", "<=") else math.nextafter(number, -math.inf))
            return above if operation[0] == ">" else self.total([(-1, above)], 1)
        raise NoKernelError

    def derived(self, derived: Derived) -> list[int]:
        """Add each term of a function."""
        x, constants, size = self.expression(derived.expression), derived.constants, len(derived.names)
        if derived.basis == "value":
            return [x]
        if derived.basis == "powers":
            return [reduce(self.times, [x] * power) for power in range(1, size + 1)]
        if derived.basis == "levels" and derived.expression[0] == "column":
            return [self.apply(x, EQUALS, level) for level in constants[-size:]]
        if derived.basis == "poly":
            terms, last_norm = [self.total([]), self.total([], constants[0])], 0.0
            for centre, norm in zip(constants[1::2], constants[2::2], strict=True):
                raised = self.times(self.apply(x, RAW, centre=centre), terms[-1])
                terms.append(self.total([(1 / norm, raised), (-last_norm / norm, terms[-2])]))
                last_norm = norm
            return terms[2:]
        if derived.basis == "ns":
            return self._spline(x, np.array(constants))
        raise NoKernelError

    def _spline(self, x: int, knots: np.ndarray) -> list[int]:
        """Write the basis as a line plus a cube after each knot, which is exact."""
        span = knots[-1] - knots[0]
        own = (knots - knots[0]) / span
        grid = np.interp(np.arange(4 * len(own) + 1) / 4, np.arange(len(own) + 1), [*own, 2.0])
        cubes = np.maximum(grid[:, None] - own, 0) ** 3
        powers, basis = (
            np.column_stack([np.ones(len(grid)), grid, cubes]),
            natural_spline(knots)(knots[0] + span * grid),
        )
        weights = np.linalg.lstsq(powers, basis)[0]
        if np.abs(weights).max() > 1e5:  # knots so close together that the cubes would cancel to rounding error
            raise NoKernelError
        line = self.apply(x, RAW, centre=knots[0], scale=span)
        nodes = [line, *(reduce(self.times, [self.apply(line, HINGE, knot, 1)] * 3) for knot in own.tolist())]
        return [self.total(zip(each[1:], nodes, strict=True), each[0]) for each in weights.T.tolist()]


def has_kernel(derived: Derived) -> bool:
    """Tell whether the kernels can compute a function."""
    try:
        Nodes().derived(derived)
    except NoKernelError:
        return False
    return True


def _number(expression: Expression) -> float:
    return float(evaluate(expression, lambda _: np.empty(0)))
