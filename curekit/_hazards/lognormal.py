"""The lognormal baseline."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri_exp

from .._core import Floats
from .._kernels.events import normal_tail
from .law import Accelerated, Slopes


class Lognormal(Accelerated):
    """Log time is normal."""

    def standard(self, z: Floats, shape: Floats) -> tuple[Floats, Floats, Callable[[], tuple[Slopes, Slopes]]]:
        cumulative = normal_tail(z.ravel()).reshape(z.shape)
        log_hazard = cumulative - z * z / 2 - np.log(2 * np.pi) / 2

        def slopes() -> tuple[Slopes, Slopes]:
            hazard = np.exp(log_hazard)
            rise = hazard - z
            return Slopes(hazard, hazard * rise), Slopes(rise, hazard * rise - 1)

        return cumulative, log_hazard, slopes

    def quantile(self, cumulative: Floats) -> Floats:
        return -ndtri_exp(-cumulative)
