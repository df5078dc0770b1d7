from typing import Any

import numpy as np

from .._core.typing import Floats

def log_density(sampler: Any, effects: Floats, precision: float) -> float: ...
def run_sweeps(
    sampler: Any, state: Floats, count: int, n_tuned: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]: ...
