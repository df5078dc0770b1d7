"""The log-logistic baseline."""

from collections.abc import Callable

import numpy as np

from .._core import Floats
from .._fitting import softplus
from .law import Accelerated, Slopes


class Loglogistic(Accelerated):
    """Log time is logistic."""

    def standard(self, z: Floats, shape: Floats) -> tuple[Floats, Floats, Callable[[], tuple[Slopes, Slopes]]]:
        cumulative = softplus(z)
        log_hazard = z - cumulative

        def slopes() -> tuple[Slopes, Slopes]:
            hazard = np.exp(log_hazard)
            bend = hazard * (1 - hazard)
            return Slopes(hazard, bend), Slopes(1 - hazard, -bend)

        return cumulative, log_hazard, slopes

    def quantile(self, cumulative: Floats) -> Floats:
        return cumulative + np.log(-np.expm1(-cumulative))
