"""The imputers that users see."""

from ._base import Imputer
from ._cause import CauseImputer
from ._covariates import CovariateImputer
from ._cure import CureImputer
from ._dropout import DropoutImputer
from ._lmar import LMARImputer

__all__ = ["CauseImputer", "CovariateImputer", "CureImputer", "DropoutImputer", "Imputer", "LMARImputer"]
