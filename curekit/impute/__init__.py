"""The imputers that users see."""

from ._cure import CureImputer

__all__ = ["CureImputer"]
