import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]
_Column = tuple[int, float, bool, float, float, float]

NORMAL: int
LOGNORMAL: int
COUNT: int

def begin_slices(
    description: _Column, current: _Floats, location: _Floats, uniform: _Floats
) -> tuple[_Floats, _Floats, _Floats]: ...
def propose_slices(description: _Column, state: _Floats, rows: _Ints, uniform: _Floats) -> tuple[_Floats, _Floats]: ...
def judge_slices(
    state: _Floats, rows: _Ints, values: _Floats, log_target: _Floats, first: bool, drawn: _Floats
) -> _Ints: ...
