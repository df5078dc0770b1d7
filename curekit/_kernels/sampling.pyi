import numpy as np
from numpy.typing import NDArray

def draw_normal_between(low: float, high: float, count: int, rng: np.random.Generator) -> NDArray[np.float64]: ...
