"""The imputers that users see."""

from ._cause import CauseImputer
from ._cure import CureImputer

__all__ = ["CauseImputer", "CureImputer"]
