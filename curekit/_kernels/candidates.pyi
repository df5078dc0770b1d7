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
        functions: tuple[_Floats, _Ints],
        starts: _Ints,
        to_parts: _Floats,
        drawn: _Floats,
        hazards: _Floats,
        status: NDArray[np.int8],
    ) -> None: ...
