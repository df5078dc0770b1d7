import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Status = NDArray[np.int8]

def event_pass(
    form: int, mode: int, status: _Status, a: _Floats, H: _Floats, g: _Floats, background: _Floats, weight: _Floats
) -> tuple[float, _Floats]: ...
def event_candidates(
    form: int, mode: int, status: _Status, a: _Floats, H: _Floats, g: _Floats, background: _Floats
) -> _Floats: ...
def generalized_gamma_tail(z: _Floats, q: float, near_normal: bool) -> _Floats: ...
def normal_tail(z: _Floats) -> _Floats: ...
