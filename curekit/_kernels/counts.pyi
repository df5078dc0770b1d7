import numpy as np
from numpy.typing import NDArray

from .search import Posterior
from .terms import Terms

_Floats = NDArray[np.float64]

class CountRegression(Posterior):
    def __init__(
        self, terms: Terms, x: _Floats, offset: float, start: _Floats, precision: _Floats, proper: bool
    ) -> None: ...
