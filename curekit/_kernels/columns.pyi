import numpy as np
from numpy.typing import NDArray

ONE: int
RAW: int
EQUALS: int
HINGE: int
LOG: int
CLIPPED: int

def expand_predictors(
    values: NDArray[np.float64], atoms: NDArray[np.float64], pairs: NDArray[np.intp]
) -> NDArray[np.float64]: ...
def normalise_bins(log_weight: NDArray[np.float64], level: NDArray[np.intp]) -> float: ...
