import numpy as np
from numpy.typing import NDArray

from .candidates import Weigher
from .terms import Terms

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class StraightWeigher(Weigher):
    def __init__(
        self, terms: Terms, functions: tuple[_Floats, _Ints], starts: _Ints, to_parts: _Floats, parameters: _Floats
    ) -> None: ...
