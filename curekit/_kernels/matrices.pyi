import numpy as np
from numpy.typing import NDArray

def expand_terms(
    values: NDArray[np.float64],
    starts: NDArray[np.intp],
    columns: NDArray[np.intp],
    levels: NDArray[np.intp],
    center: NDArray[np.float64],
    scale: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def weighted_cross(
    left: NDArray[np.float64], weight: NDArray[np.float64], right: NDArray[np.float64]
) -> NDArray[np.float64]: ...
