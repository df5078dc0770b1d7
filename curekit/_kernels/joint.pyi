from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .search import Posterior, Search

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class Joint(Search):
    information: _Floats
    upper: _Floats
    trace: list[float]
    def __init__(
        self,
        parts: Sequence[Posterior],
        positions: _Ints,
        constant: float,
        start: _Floats,
        ridge: _Floats,
        metric: _Floats,
        max_iter: int,
    ) -> None: ...
