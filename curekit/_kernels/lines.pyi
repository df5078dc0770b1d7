from typing import Any

import numpy as np
from numpy.typing import NDArray

from .steps import Step
from .straight import StraightWeigher
from .terms import Terms

_Floats = NDArray[np.float64]

class LineProducts(Step):
    def __init__(
        self, terms: Terms, lines: _Floats, moments: _Floats, n_effects: int, cross: _Floats, projected: _Floats
    ) -> None: ...

class LineWeigher(StraightWeigher):
    def __init__(
        self, straight: tuple[Any, ...], moments: _Floats, gram: _Floats, evidence: _Floats, variances: _Floats
    ) -> None: ...
