import numpy as np
from numpy.typing import NDArray

from .candidates import Weigher
from .steps import Step
from .terms import Terms

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class BinDraw(Step):
    def __init__(
        self,
        terms: Terms,
        x: _Floats,
        slopes: _Floats,
        weigher: Weigher,
        donors: _Floats,
        starts: _Ints | None,
        cuts: _Floats,
        low: float,
        high: float,
    ) -> None: ...
