from typing import Any

import numpy as np
from numpy.typing import NDArray

from .straight import StraightWeigher

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class PathWeigher(StraightWeigher):
    def __init__(self, straight: tuple[Any, ...], slots: _Ints, known: _Floats) -> None: ...

def path_likelihoods(slots: _Ints, predictors: _Floats, known: _Floats) -> _Floats: ...
