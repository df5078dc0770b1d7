from typing import Any

import numpy as np
from numpy.typing import NDArray

PRIORS: tuple[str, ...]

def factor_pass(factor: Any, x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]: ...
def sample_factor(
    factor: Any, prior: Any, walker: Any, gains: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.float64]: ...
