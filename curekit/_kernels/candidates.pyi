from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .steps import Workspace
from .terms import Terms

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class Weigher(Workspace): ...

class Callback(Weigher):
    def __init__(self, make: Callable[[], Any], n_cells: int, batch: int) -> None: ...

class CureWeigher(Weigher):
    def __init__(
        self,
        terms: Terms,
        starts: _Ints,
        to_parts: _Floats,
        n_levels: int,
        drawn: _Floats,
        hazards: _Floats,
        status: NDArray[np.int8],
    ) -> None: ...
