import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def draw_categories(log_weight: _Floats, uniform: _Floats) -> _Ints | None: ...
def pick_neighbours(donors: _Floats, wanted: _Floats, insertion: _Ints, rank: _Ints) -> _Ints: ...
