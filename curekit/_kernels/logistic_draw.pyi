import numpy as np
from numpy.typing import NDArray

def draw_logistic(
    matrix: NDArray[np.float64],
    outcome: NDArray[np.float64],
    offset: NDArray[np.float64],
    precision: NDArray[np.float64],
    start: NDArray[np.float64],
    current: NDArray[np.float64],
    normal: NDArray[np.float64],
    uniform: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
