"""Every parametric baseline, by the name that users give."""

from .exponential import Exponential
from .gamma import Gamma, GeneralizedGamma
from .gompertz import Gompertz
from .law import Law
from .loglogistic import Loglogistic
from .lognormal import Lognormal
from .spline import Spline
from .weibull import Weibull

LAWS: dict[str, type[Law]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "spline": Spline,
    "lognormal": Lognormal,
    "loglogistic": Loglogistic,
    "gamma": Gamma,
    "generalized_gamma": GeneralizedGamma,
}
