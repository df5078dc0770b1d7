from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def step_hidden(
    baselines: Sequence[_Floats],
    slope: float,
    intervals: _Floats,
    predictors: _Floats,
    position: _Floats,
    uniform: _Floats,
) -> _Floats | None: ...
def join_steps(times: _Floats, increments: _Floats, events: _Floats, fewest: float, most: int) -> _Floats: ...
