from typing import Any

import numpy as np
from numpy.typing import NDArray

from .straight import StraightWeigher

class CureWeigher(StraightWeigher):
    def __init__(self, straight: tuple[Any, ...], hazards: NDArray[np.float64], status: NDArray[np.int8]) -> None: ...
