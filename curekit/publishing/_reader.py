"""Reading a parsed document that may be damaged. Every value is checked as it is taken, and an error says where."""

from collections.abc import Collection
from dataclasses import dataclass
from math import isfinite, prod
from typing import Any, NoReturn

import numpy as np

from .._core import Floats, Ints, listing


class Damaged(ValueError):
    """A document that does not follow the format."""


@dataclass(frozen=True)
class Node:
    """A value, and the path that leads to it."""

    value: Any
    path: str = ""

    def refuse(self, fault: str) -> NoReturn:
        """Raise the error for this value."""
        raise Damaged(f"{self.path or 'the document'} {fault}")

    def require(self, holds: Any, fault: str) -> None:
        """Refuse this value unless a condition holds."""
        if not holds:
            self.refuse(fault)

    @property
    def absent(self) -> bool:
        """Whether the value is null."""
        return self.value is None

    def keys(self) -> list[str]:
        """Return the names in an object."""
        self.require(isinstance(self.value, dict), "must be an object")
        return list(self.value)

    def __contains__(self, key: str) -> bool:
        return key in self.keys()

    def __getitem__(self, key: str) -> "Node":
        self.require(key in self, f"lacks {key!r}")
        return Node(self.value[key], f"{self.path}.{key}".lstrip("."))

    def each(self, fewest: int = 0, most: int = 100_000) -> list["Node"]:
        """Return the entries of a list."""
        self.require(isinstance(self.value, list), "must be a list")
        wanted = fewest if fewest == most else f"{fewest} to {most}"
        self.require(fewest <= len(self.value) <= most, f"must have {wanted} entries, but has {len(self.value)}")
        return [Node(value, f"{self.path}[{k}]") for k, value in enumerate(self.value)]

    def text(self, choices: Collection[str] | None = None) -> str:
        """Return a string, which may have to be one of some."""
        self.require(isinstance(self.value, str), "must be text")
        self.require(choices is None or self.value in choices, f"must be one of {listing(choices or (), 30)}")
        return str(self.value)

    def flag(self) -> bool:
        """Return true or false."""
        self.require(isinstance(self.value, bool), "must be true or false")
        return bool(self.value)

    def index(self, size: int = 2**31) -> int:
        """Return a whole number from 0 to below `size`."""
        self.require(type(self.value) is int and 0 <= self.value < size, f"must be a whole number from 0 to {size - 1}")
        return int(self.value)

    def indices(self, size: int, length: int | None = None) -> Ints:
        """Return a list of such numbers."""
        entries = self.each() if length is None else self.each(length, length)
        return np.array([entry.index(size) for entry in entries], dtype=np.intp)

    def number(self, null: float | None = None, positive: bool = False) -> float:
        """Return a finite number, or `null` in place of a null if that is given."""
        if self.value is None and null is not None:
            return null
        self.require(type(self.value) in (int, float) and abs(self.value) < 1e308, "must be a finite number")
        self.require(self.value > 0 or not positive, "must be positive")
        return float(self.value)

    def array(self, *shape: int | None, null: float | None = None, least: float = -np.inf) -> Floats:
        """Return nested lists of numbers, from `least` up. An axis of None may have any length."""
        cells, found = [self.value], []
        wanted = f"must be an array of shape ({', '.join('any' if size is None else str(size) for size in shape)})"
        for size in shape:
            self.require(all(type(row) is list for row in cells), wanted)
            found.append(size if size is not None else len(cells[0]) if cells else 0)
            self.require(all(len(row) == found[-1] for row in cells), wanted)
            cells = [cell for row in cells for cell in row]
        kinds = {int, float} if null is None else {int, float, type(None)}
        self.require(set(map(type, cells)) <= kinds, f"{wanted} that holds only numbers")
        try:
            array = np.array(cells, dtype=float).reshape(found) if prod(found) else np.empty(found)
        except OverflowError:
            self.refuse("must be finite")
        self.require(not np.isinf(array).any(), "must be finite")
        self.require(not (array < least).any(), f"must not be below {least:g}")
        return array if null is None else np.where(np.isnan(array), null, array)

    def rising(self, fewest: int = 0, least: float = -np.inf) -> Floats:
        """Return a list of numbers in increasing order."""
        array = self.array(None, least=least)
        self.require(len(array) >= fewest, f"must have at least {fewest} entries")
        self.require((array[1:] > array[:-1]).all(), "must be in increasing order")
        return array


def plain(numbers: Any) -> Any:
    """Return a number or an array as JSON has them, with null for what is not finite."""
    if np.ndim(numbers) == 0:
        return float(numbers) if isfinite(numbers) else None
    array = np.asarray(numbers, dtype=float)
    return np.ma.masked_invalid(array).tolist() if not np.isfinite(array).all() else array.tolist()


def significant(numbers: Any, digits: int) -> Floats:
    """Round an array to some significant digits."""
    array = np.asarray(numbers, dtype=float)
    return np.array([float(f"{x:.{digits}g}") for x in array.ravel().tolist()]).reshape(array.shape)
