import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

ONE: int
RAW: int
EQUALS: int
HINGE: int
LOG: int
CLIPPED: int

def expand_predictors(values: _Floats, atoms: _Floats, pairs: _Ints) -> _Floats: ...
def bin_sums(slopes: _Floats, z: _Floats, level: _Ints, by: _Floats) -> tuple[float, _Floats]: ...
def bin_moments(
    slopes: _Floats, z: _Floats, level: _Ints, scores: _Floats, score: _Ints, predictor: _Ints
) -> tuple[float, _Floats, _Floats]: ...
