import numpy as np
from numpy.typing import NDArray

from .steps import Step

_Floats = NDArray[np.float64]

LEANS: tuple[float, ...]
REACH: float
FLOOR: float

class Search(Step):
    mode: _Floats
    drawn: _Floats
    size: int
    n_iter: int
    value: float
    decrement: float
    converged: bool
    def __init__(self, start: _Floats, size: int) -> None: ...
    def maximize(self, tol: float, max_iter: int = 200) -> None: ...
    def find_mode(self, reach: float, tol: float) -> None: ...

class Called(Search):
    def draw(self, value: float, factor: _Floats, rng: np.random.Generator) -> None: ...

class Posterior(Search):
    derivatives: _Floats
    def restart(self, start: _Floats, precision: _Floats) -> None: ...
    def log_likelihood(self, x: _Floats, lean: float = -1.0) -> float: ...
    def symmetric(self) -> tuple[_Floats, _Floats]: ...
