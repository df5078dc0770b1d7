import numpy as np
from numpy.typing import NDArray

def draw_polya_gamma(tilt: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]: ...
