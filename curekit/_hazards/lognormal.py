"""The lognormal baseline."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, ndtri_exp

from .._core import Floats
from .law import Accelerated, Slopes


class Lognormal(Accelerated):
    """Log time is normal."""

    def standard(self, z: Floats, shape: Floats) -> tuple[Floats, Floats, Callable[[], tuple[Slopes, Slopes]]]:
        half_square = z * z / 2
        scaled = np.log(erfcx(np.abs(z) / np.sqrt(2)) / 2)  # the log of the nearer tail, plus half_square
        early = -np.log1p(-np.exp(scaled - half_square))
        cumulative = np.where(z > 0, half_square - scaled, early)
        log_hazard = np.where(z > 0, -scaled, early - half_square) - np.log(2 * np.pi) / 2

        def slopes() -> tuple[Slopes, Slopes]:
            hazard = np.exp(log_hazard)
            rise = hazard - z
            return Slopes(hazard, hazard * rise), Slopes(rise, hazard * rise - 1)

        return cumulative, log_hazard, slopes

    def quantile(self, cumulative: Floats) -> Floats:
        return -ndtri_exp(-cumulative)
