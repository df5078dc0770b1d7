import numpy as np
from numpy.typing import NDArray

from .candidates import Weigher
from .steps import Step
from .terms import Terms

_Floats = NDArray[np.float64]

NORMAL: int
LOGNORMAL: int
COUNT: int

class SliceDraw(Step):
    def __init__(
        self,
        terms: Terms,
        x: _Floats,
        parameters: _Floats,
        weigher: Weigher,
        description: tuple[int, float, bool, float, float, float],
    ) -> None: ...
