from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .jumps import Jumps
from .search import Posterior
from .terms import Terms

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

CERTAIN: float

class End: ...

class CoxCure(Posterior):
    jumps: Jumps
    hazards: _Floats
    def __init__(
        self,
        terms: Terms,
        split: int,
        ends: Sequence[tuple[_Ints, NDArray[np.int8], _Floats]],
        row_events: _Floats | None,
        events: _Floats,
        edges: _Ints,
        start: _Floats,
        precision: _Floats,
    ) -> None: ...
    def eliminate(self, pull: _Floats, bend: _Floats | None) -> float | None: ...
    def jump_step(self, step: _Floats, newton: bool) -> _Floats: ...
    def draw_cumulative(self, x: _Floats, rng: np.random.Generator) -> _Floats: ...
