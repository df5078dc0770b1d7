import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def sum_up_to(times: _Floats, increments: _Floats, x: _Floats) -> _Floats: ...
def rank_times(time: _Floats, events: _Floats) -> tuple[_Floats, _Ints]: ...
