import numpy as np
from numpy.typing import NDArray

def tidy_cells(values: NDArray[np.float64]) -> NDArray[np.float64]: ...
