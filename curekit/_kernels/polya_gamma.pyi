import numpy as np
from numpy.typing import NDArray

def draw_polya_gamma(tilt: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]: ...
def add_normal_evidence(
    slopes: NDArray[np.float64],
    outcome: NDArray[np.float64],
    subject: NDArray[np.intp],
    effects: NDArray[np.float64],
    evidence: NDArray[np.float64],
    rng: np.random.Generator,
) -> None: ...
