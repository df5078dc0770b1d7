import numpy as np
from numpy.typing import NDArray

from .steps import Workspace

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class Jumps(Workspace):
    cross: _Floats
    fields: _Floats
    def __init__(self, events: _Floats, edges: _Ints, size: int) -> None: ...
