from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .search import Posterior, Search
from .steps import Step, Workspace

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class Outside(Search): ...

class Rows(Workspace):
    def __init__(
        self,
        factors: _Floats,
        part_of: _Ints,
        fixed: _Floats,
        outcome: _Floats,
        subject: _Ints,
        effects: _Floats,
        to_latent: _Floats,
    ) -> None: ...

class CoefficientDraw(Posterior):
    def __init__(self, rows: Rows, precision: _Floats, coefficients: _Floats, last_mode: _Floats) -> None: ...

class EvidenceDraw(Step):
    def __init__(self, rows: Rows, coefficients: _Floats, evidence: _Floats, first: bool) -> None: ...

def slice_step(
    log_posterior: Callable[[_Floats], float], mode: _Floats, factor: _Floats, point: _Floats, rng: np.random.Generator
) -> _Floats: ...
