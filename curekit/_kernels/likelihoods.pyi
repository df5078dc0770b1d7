import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def logistic_pass(
    matrix: _Floats, coefficients: _Floats, offset: _Floats | None, outcome: _Floats, weight: _Floats
) -> tuple[float, _Floats]: ...
def cure_pass(
    log_odds: _Floats, exposure: _Floats, status: NDArray[np.int8], weight: _Floats
) -> tuple[float, _Floats, _Floats]: ...
def cure_candidates(log_odds: _Floats, log_risk: _Floats, known: _Floats) -> _Floats: ...
