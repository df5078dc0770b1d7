import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]
_Flags = NDArray[np.uint8]

def jackknife(
    time: _Floats, event: _Flags, share: _Floats, order: _Ints, times: _Floats, count: _Floats, integrate: bool
) -> tuple[_Floats, _Floats]: ...
def product_limit_incidence(risk: _Floats, increments: _Floats, cause: int, stops: _Ints) -> _Floats: ...
def concordant_pairs(
    time: _Floats,
    event: _Flags,
    share: _Floats,
    order: _Ints,
    rank: _Ints,
    weight: _Floats,
    entry: _Floats | None = None,
) -> tuple[float, float]: ...
