from typing import Any

import numpy as np
from numpy.typing import NDArray

from .steps import Step

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

class SubjectStep(Step): ...

class EffectDraw(SubjectStep):
    def __init__(self, subjects: tuple[Any, ...], effects: _Floats) -> None: ...

class VarianceWalk(SubjectStep):
    def __init__(
        self,
        subjects: tuple[Any, ...],
        cross: _Floats,
        n_observed: float,
        group: _Ints | None,
        shape: _Floats,
        n_steps: int,
    ) -> None: ...

class FixedDraw(SubjectStep):
    def __init__(self, subjects: tuple[Any, ...], cross: _Floats, precision: _Floats) -> None: ...

def trial_likelihoods(
    variances: _Floats,
    gram: _Floats,
    evidence: _Floats,
    rows: _Ints,
    outcome: _Floats,
    weight: _Floats,
    slope: _Floats,
    means: _Floats,
) -> _Floats: ...
