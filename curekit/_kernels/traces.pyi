import numpy as np
from numpy.typing import NDArray

from .steps import Step

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class Record(Step):
    def __init__(self, x: _Floats, out: _Floats) -> None: ...

class Copy(Record): ...

class Mean(Record):
    def __init__(self, x: _Floats, rows: _Ints, out: _Floats) -> None: ...

class Products(Record):
    def __init__(
        self, x: _Floats, rows: _Ints, points: _Floats, nominal: bool, outcome: _Floats, out: _Floats
    ) -> None: ...
