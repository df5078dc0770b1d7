import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def independence_pass(
    response: _Floats, base: _Floats, weight: _Floats, link: int, lean: float
) -> tuple[float, _Floats, _Floats, _Floats]: ...
