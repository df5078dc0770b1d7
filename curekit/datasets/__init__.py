"""Public data sets, and the simulators of the papers."""

from ._colon import load_colon
from ._competing import load_mgus2, make_competing_risks
from ._cure import load_nwtco, make_cure_data

__all__ = ["load_colon", "load_mgus2", "load_nwtco", "make_competing_risks", "make_cure_data"]
