"""The exponential baseline."""

import numpy as np

from .._core import Floats
from .cox import relative_hazard
from .law import Evaluation, Jet, OnLogTime


class Exponential(OnLogTime):
    """The hazard is exp(log_scale + predictor) at all times."""

    @property
    def names(self) -> tuple[str, ...]:
        return ("log_scale",)

    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        log_rate = predictor + theta[0]
        cumulative = relative_hazard(log_rate + clock[0])

        def derive() -> tuple[Jet, Jet]:
            n = len(cumulative)
            return Jet(cumulative[None], cumulative[None, None]), Jet(np.ones((1, n)), np.zeros((1, 1, n)))

        return cumulative, np.broadcast_to(log_rate - self.center, cumulative.shape), derive

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        return np.array([np.mean(np.log(cumulative) - self.clock(time)[0])])

    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta - self.center, np.eye(1)
