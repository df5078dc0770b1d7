from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .steps import Workspace

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

ONE: int
RAW: int
EQUALS: int
HINGE: int
LOG: int
CLIPPED: int
ABOVE: int
LN: int
ROOT: int
PRODUCT: int
SUM: int

class Table(Workspace):
    n_rows: int
    n_columns: int
    parts: tuple[_Floats, ...]
    def __init__(self, *parts: _Floats) -> None: ...

class Terms(Workspace):
    size: int
    n_rows: int
    table: Table
    def __init__(
        self,
        table: Table,
        nodes: _Floats,
        terms: _Ints,
        subjects: _Ints | None = None,
        checkpoint: Callable[[], None] | None = None,
    ) -> None: ...
    def matrix(self) -> _Floats: ...
    def moments(self, weight: _Floats) -> tuple[_Floats, _Floats]: ...
