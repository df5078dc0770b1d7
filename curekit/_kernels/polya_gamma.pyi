import numpy as np
from numpy.typing import NDArray

def draw_polya_gamma(tilt: NDArray[np.float64], seed: int) -> NDArray[np.float64]: ...
