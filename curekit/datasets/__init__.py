"""Public data sets, and the simulators of the papers."""

from ._colon import load_colon
from ._cure import load_nwtco, make_cure_data

__all__ = ["load_colon", "load_nwtco", "make_cure_data"]
