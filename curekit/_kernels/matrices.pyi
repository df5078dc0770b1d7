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
def split_predictor(
    values: NDArray[np.float64],
    starts: NDArray[np.intp],
    columns: NDArray[np.intp],
    levels: NDArray[np.intp],
    center: NDArray[np.float64],
    scale: NDArray[np.float64],
    coefficients: NDArray[np.float64],
    column: int,
    n_levels: int,
) -> NDArray[np.float64]: ...
def floored_cholesky(information: NDArray[np.float64], floor: float) -> NDArray[np.float64] | None: ...
