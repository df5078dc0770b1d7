import numpy as np
from numpy.typing import NDArray

def draw_effects(
    variances: NDArray[np.float64],
    gram: NDArray[np.float64],
    evidence: NDArray[np.float64],
    projected: NDArray[np.float64],
    normal: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def whiten_effects(
    variances: NDArray[np.float64],
    gram: NDArray[np.float64],
    evidence: NDArray[np.float64],
    projected: NDArray[np.float64],
    n_effects: int,
) -> NDArray[np.float64]: ...
def trial_likelihoods(
    variances: NDArray[np.float64],
    gram: NDArray[np.float64],
    evidence: NDArray[np.float64],
    rows: NDArray[np.intp],
    outcome: NDArray[np.float64],
    weight: NDArray[np.float64],
    slope: NDArray[np.float64],
    means: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def group_moments(
    gram: NDArray[np.float64],
    evidence: NDArray[np.float64],
    projected: NDArray[np.float64],
    group: NDArray[np.intp],
    n_groups: int,
) -> NDArray[np.float64]: ...
def walk_variances(
    variances: NDArray[np.float64],
    moments: NDArray[np.float64],
    squares: float,
    n_observed: float,
    n_free: int,
    steps: NDArray[np.float64],
    exponential: NDArray[np.float64],
) -> NDArray[np.float64]: ...
