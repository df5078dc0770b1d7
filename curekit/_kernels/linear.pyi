import numpy as np
from numpy.typing import NDArray

from .steps import Step
from .terms import Terms

_Floats = NDArray[np.float64]

def draw_from_sums(
    n_rows: int, gram: _Floats, moments: _Floats, squares: float, rng: np.random.Generator | None
) -> tuple[_Floats, _Floats, float]: ...

class NormalRegression(Step):
    parameters: _Floats
    def __init__(
        self,
        terms: Terms,
        x: _Floats,
        shift: float | None,
        floor: float,
        edges: tuple[float, float] | None,
        last: _Floats | None,
        proper: bool,
    ) -> None: ...
