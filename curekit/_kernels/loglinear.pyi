import numpy as np
from numpy.typing import NDArray

from .search import Posterior
from .terms import Terms

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class BinRegression(Posterior):
    parameters: _Floats
    def __init__(
        self,
        terms: Terms,
        x: _Floats,
        cuts: _Floats,
        scores: _Floats,
        score: _Ints,
        predictor: _Ints,
        start: _Floats,
        precision: _Floats,
        proper: bool,
    ) -> None: ...
