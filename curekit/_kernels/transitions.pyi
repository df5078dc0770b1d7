import numpy as np
from numpy.typing import NDArray

from .search import Posterior
from .terms import Terms

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class WeibullTransition(Posterior):
    def __init__(self, terms: Terms, split: int, status: _Floats, weight: _Floats) -> None: ...

class CoxTransition(Posterior):
    events: _Floats
    constant: float
    def __init__(self, terms: Terms, bins: _Ints, n_times: int, event: _Floats, weight: _Floats) -> None: ...
    def increments(self, x: _Floats) -> _Floats: ...
    def slopes(self, x: _Floats) -> _Floats: ...

def expected_risk_sets(
    terms: Terms, split: int, status: NDArray[np.int8], weight: _Floats, x: _Floats, bins: _Ints, cumulative: _Floats
) -> _Floats: ...
